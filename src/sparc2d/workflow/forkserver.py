"""Starts local steps by forking one process that has already imported NumPy and HDF5.

A fresh Python takes half a second to do that, three times per source and iteration, which
is a quarter of a paper-size campaign. The client below stands in for the step: Snakemake
sees its exit code, and the step dies with it. Without a server, it becomes the step itself.

This file imports only the standard library at the top, as the client runs without `site`.
"""

import marshal
import os
import socket
import sys

ADDRESS = "SPARC2D_FORKSERVER"
PRELOADED = (
    "sparc2d.steps.iteration",
    "sparc2d.steps.models",
    "sparc2d.steps.results",  # with SciPy, which takes each of seven other steps a second
    "sparc2d.steps.setup",
    "sparc2d.waves.wavefield",
    "numpy.fft",
)


def client(arguments: list[str]) -> int:
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(os.environ[ADDRESS])
    except (KeyError, OSError):
        os.execv(sys.executable, [sys.executable, "-m", "sparc2d.steps", *arguments])
    request = arguments, os.getcwd(), dict(os.environ)  # noqa: PTH109
    try:
        socket.send_fds(connection, [b"."], [1, 2])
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


def start() -> None:
    """For the jobs of this process. The server ends when this process does, however it does."""
    import atexit
    import subprocess
    import tempfile

    folder = tempfile.mkdtemp(prefix="sparc2d-")  # only its owner can enter
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(f"{folder}/socket")
        except OSError:  # the path is too long, or the file system has no sockets
            os.rmdir(folder)  # noqa: PTH106
            return
        listener.listen(256)
        command = [
            sys.executable,
            "-m",
            "sparc2d.workflow.forkserver",
            "--serve",
            str(listener.fileno()),
        ]
        # Let glibc reuse freed arrays, instead of faulting their pages in again each time.
        reuse = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
        server = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env={**reuse, **os.environ},
            # Beyond the reach of signals to Snakemake's group, so that it can clear up after it.
            start_new_session=True,
        )
    os.environ[ADDRESS] = f"{folder}/socket"
    atexit.register(server.communicate)


def serve(listener: socket.socket) -> None:
    import importlib
    import select
    import shutil
    from contextlib import suppress

    try:
        for module in PRELOADED:
            importlib.import_module(module)
        importlib.import_module("sparc2d.provenance").code_checksum()
        # Standard input is a pipe from Snakemake, which becomes readable only when that ends.
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            connection, _ = listener.accept()
            if os.fork() == 0:
                try:
                    listener.close()
                    _run_step(connection)
                finally:
                    os._exit(1)
            connection.close()
            with suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass
    finally:
        shutil.rmtree(listener.getsockname().removesuffix("/socket"), ignore_errors=True)
        listener.close()
    with suppress(ChildProcessError):
        while True:
            os.wait()


def _run_step(connection: socket.socket) -> None:
    import select
    import threading

    from sparc2d.steps.job import main

    _, (stdout, stderr), _, _ = socket.recv_fds(connection, 1, 2)
    arguments, folder, environment = marshal.load(connection.makefile("rb"))
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    os.chdir(folder)
    os.environ.update(environment)

    def die_with_client() -> None:
        """Or with Snakemake: a step that outlived it would write beside the next run's."""
        try:
            select.select([connection, sys.stdin], [], [])
        finally:
            os._exit(137)

    threading.Thread(target=die_with_client, daemon=True).start()
    status = main(arguments)
    sys.stdout.flush()
    connection.sendall(bytes([status]))


if __name__ == "__main__":
    if sys.argv[1] == "--serve":
        serve(socket.socket(fileno=int(sys.argv[2])))
    else:
        sys.exit(client(sys.argv[1:]))
