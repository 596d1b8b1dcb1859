"""This module runs local steps in workers, forked from one process that has done the imports.

A fresh Python needs half a second to import NumPy and HDF5, and even a fresh fork needs 0.05 s
to fault its memory in, three times per source and iteration. So a worker takes one step after
another, each from a client (client.py), and there are as many workers as steps that run at once.
"""

import atexit
import gc
import importlib
import marshal
import os
import select
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sparc2d.base.startup import ONE_BLAS_THREAD
from sparc2d.experiments.interface import USUAL
from sparc2d.storage import provenance
from sparc2d.workflow.workers.client import ADDRESS, KILLED

# The server imports the modules of these rules' steps. With `inversion` it imports SciPy too, which
# would take each of seven other steps a second.
USUAL_RULES = ("model", "forward", "inversion")
PRELOADED = ("sparc2d.waves.wavefield", "numpy.fft")
# These let glibc reuse freed arrays, instead of faulting their pages in again each time.
_REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


def start(experiment: str = USUAL, rules: Iterable[str] = USUAL_RULES) -> None:
    """Start a server for this process's jobs. It ends when this process does, even if killed."""
    if sys.platform != "linux":  # elsewhere, forking is not safe once NumPy has been imported
        return
    folder = tempfile.mkdtemp(prefix="sparc2d-")  # only its owner can enter
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(f"{folder}/socket")
        except OSError:  # the path is too long, or the file system has no sockets
            Path(folder).rmdir()
            return
        listener.listen(256)
        command = [
            sys.executable,
            "-m",
            "sparc2d.workflow.workers.forkserver",
            "--serve",
            str(listener.fileno()),
            experiment,
            *sorted(set(rules)),
        ]
        server = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env={**_REUSE_MEMORY, **os.environ, **ONE_BLAS_THREAD},
            # In a session of its own, it survives a Ctrl-C to Snakemake, and can clean up.
            start_new_session=True,
        )
    os.environ[ADDRESS] = f"{folder}/socket"
    atexit.register(server.communicate)


def serve(listener: socket.socket, experiment: str, *rules: str) -> None:
    """Hand each client that connects to a worker, until Snakemake ends."""
    idle: dict[socket.socket, bool] = {}  # whether each worker is idle, by its channel
    try:
        preload(experiment, rules)
        while True:
            ready, _, _ = select.select([listener, sys.stdin, *idle], [], [])
            # Standard input is a pipe from Snakemake, which becomes readable only when that ends.
            if sys.stdin in ready:
                break
            for channel in idle.keys() & ready:
                if _receives(channel):
                    idle[channel] = True
                else:  # the worker has ended
                    del idle[channel]
                    channel.close()
            if listener in ready:
                _hand_to_worker(listener, idle)
            _collect_ended_workers()
    finally:
        folder = listener.getsockname().removesuffix("/socket")
        shutil.rmtree(folder, ignore_errors=True)
        for channel in (listener, *idle):
            channel.close()
    with suppress(ChildProcessError):
        while True:  # until no worker is left
            os.wait()


def preload(experiment: str, rules: Sequence[str]) -> None:
    """Import all that these rules' steps need, so that every worker starts with it."""
    from sparc2d.steps import MODULES

    gc.disable()
    steps = [f"sparc2d.steps.{name}" for name, own in MODULES.items() if set(own) & set(rules)]
    steps += ["scipy.interpolate"] if "inversion" in rules else []
    for module in (*steps, experiment.partition(":")[0], *PRELOADED):
        importlib.import_module(module)
    provenance.code_checksum()  # which is cached, so that no worker has to read the source
    # Otherwise each worker's garbage collector would touch the imported objects, and so copy their
    # memory.
    gc.freeze()
    gc.enable()


def _hand_to_worker(listener: socket.socket, idle: dict[socket.socket, bool]) -> None:
    """Pass a waiting client's connection to an idle worker, or else to a new one."""
    idle_channels = [channel for channel, is_idle in idle.items() if is_idle]
    channel = idle_channels[0] if idle_channels else _fork_worker([listener, *idle])
    idle[channel] = False
    connection, _ = listener.accept()
    # If the worker has just been killed, its client says so.
    with connection, suppress(ConnectionError):
        socket.send_fds(channel, [b"."], [connection.fileno()])


def _collect_ended_workers() -> None:
    """Wait for the workers that have already ended, so that they leave the process table."""
    with suppress(ChildProcessError):
        while True:
            ended, _ = os.waitpid(-1, os.WNOHANG)
            if not ended:
                return


def _receives(channel: socket.socket) -> bool:
    """Return whether a worker has sent the byte that says it is idle, and has not hung up."""
    with suppress(ConnectionError):
        return bool(channel.recv(1))
    return False


def _fork_worker(not_its_own: list[socket.socket]) -> socket.socket:
    """Start a worker, and return the channel to it.

    The worker is sent a client's connection through it, and answers with a byte when it is idle.
    """
    ours, theirs = socket.socketpair()
    if os.fork() == 0:
        try:
            for other in (ours, *not_its_own):
                other.close()
            _work(theirs)
        finally:
            os._exit(0)
    theirs.close()
    return ours


def _work(channel: socket.socket) -> None:
    """Run steps until the server hangs up, or a step fails or imports a new package."""
    packages = provenance.loaded_packages()
    reusable = True
    while reusable:
        _, descriptors, _, _ = socket.recv_fds(channel, 1, maxfds=1)
        if not descriptors:
            return
        with socket.socket(fileno=descriptors[0]) as connection:
            status = _run_step(connection)
            # A failure can leave HDF5 files open, and a package that this step has imported
            # would enter the provenance of the next.
            reusable = status == 0 and provenance.loaded_packages() == packages
            if reusable:
                channel.sendall(b".")
            connection.sendall(bytes([status]))


def _run_step(connection: socket.socket) -> int:
    """Run a step in the client's folder and environment, printing to the client's streams."""
    from sparc2d.steps.job import main

    _, streams, _, _ = socket.recv_fds(connection, 1, maxfds=2)
    with connection.makefile("rb") as request:
        arguments, folder, environment = marshal.load(request)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    own_streams = [os.dup(1), os.dup(2)]
    _print_to(streams)
    with _dying_with(connection):
        status = main(arguments, reused=True)
    _print_to(own_streams)  # release the client's streams, as their reader waits for them to close
    return status


def _print_to(streams: list[int]) -> None:
    """Make these two file descriptors the standard output and error, and close the originals."""
    sys.stdout.flush()
    for number, stream in zip((1, 2), streams, strict=True):
        os.dup2(stream, number)
        os.close(stream)


@contextmanager
def _dying_with(connection: socket.socket) -> Iterator[None]:
    """Kill the step if its client or Snakemake ends.

    A step that outlived them could write the same files as the next run.
    """
    finished, running = socket.socketpair()  # closing the second makes the first readable

    def watch() -> None:
        ready, _, _ = select.select([connection, sys.stdin, finished], [], [])
        if finished not in ready:
            os._exit(KILLED)

    watcher = threading.Thread(target=watch, daemon=True)
    with finished:
        with running:
            watcher.start()
            yield
        watcher.join()


if __name__ == "__main__":
    _script, _flag, descriptor, *experiment_and_rules = sys.argv
    serve(socket.socket(fileno=int(descriptor)), *experiment_and_rules)
