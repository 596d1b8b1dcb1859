"""This script is the command of a local job. It has the fork server run the step, and waits.

Its arguments are RULE SETTINGS THREADS LOG OUTPUT [INPUTS]. It ends with the step's exit code, and
killing it kills the step. Without a server, it runs the step itself. It starts once for every job,
so it imports as little as it can.
"""

import _socket  # `socket` would double the time to start
import marshal
import os
import sys

ADDRESS = "SPARC2D_FORKSERVER"  # the environment variable that holds the server's socket
INTERRUPTED = 130  # the exit codes that shells give for SIGINT and SIGKILL
KILLED = 137


def main(arguments: list[str]) -> int:
    """Send a step to the server, and return its exit code."""
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.connect(os.environ[ADDRESS])
    except (KeyError, OSError):
        os.execv(sys.executable, [sys.executable, "-m", "sparc2d.steps", *arguments])
    request = (arguments, os.getcwd(), dict(os.environ))  # noqa: PTH109
    # The worker is handed our file descriptors 1 and 2, and prints to them.
    stdout_and_stderr = b"".join(fd.to_bytes(4, sys.byteorder) for fd in (1, 2))
    try:
        connection.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, stdout_and_stderr)])
        connection.sendall(marshal.dumps(request))
        status = connection.recv(1)
    except KeyboardInterrupt:
        return INTERRUPTED
    except ConnectionError:
        status = b""
    if status:
        return status[0]

    rule, _settings, _threads, log, *_ = arguments
    message = f"sparc2d: error in {rule}: the step was killed (out of memory?)"
    print(message, file=sys.stderr)
    with open(log, "w") as file:  # noqa: PTH123
        print(message, file=file)
    return KILLED


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
