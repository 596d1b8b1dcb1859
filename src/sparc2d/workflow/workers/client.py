"""The command of a local job. It has the fork server run the step, and waits for it.

Its arguments are RULE SETTINGS THREADS LOG OUTPUT [INPUTS]. It ends with the step's exit code, and
killing it kills the step. Without a server, it runs the step itself. It starts once for every job,
so it imports as little as it can.
"""

import _socket  # `socket` would double the time to start
import marshal
import os
import sys

ADDRESS = "SPARC2D_FORKSERVER"


def main(arguments: list[str]) -> int:
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.connect(os.environ[ADDRESS])
    except (KeyError, OSError):
        os.execv(sys.executable, [sys.executable, "-m", "sparc2d.steps", *arguments])
    request = arguments, os.getcwd(), dict(os.environ)  # noqa: PTH109
    stdout_and_stderr = b"".join(fd.to_bytes(4, sys.byteorder) for fd in (1, 2))
    try:
        connection.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, stdout_and_stderr)])
        connection.sendall(marshal.dumps(request))
        status = connection.recv(1)
    except KeyboardInterrupt:
        return 130
    except ConnectionError:
        status = b""
    if status:
        return status[0]
    rule, _, _, log, *_ = arguments
    message = f"sparc2d: error in {rule}: the step was killed (out of memory?)"
    print(message, file=sys.stderr)
    with open(log, "w") as file:  # noqa: PTH123
        print(message, file=file)
    return 137


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
