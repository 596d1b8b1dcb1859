"""This module keeps two runs from writing to one output folder.

Snakemake's own lock covers only runs that start in the same working directory.
"""

import errno
import fcntl
import os
import socket
from pathlib import Path

from sparc2d.base.errors import InputError, StorageError

_OPENING = b"process "  # how each lock file of ours begins
_locks: dict[Path, int] = {}  # the open file that holds each output folder


def lock_outdir(outdir: Path) -> int:
    """Lock the output folder until this process ends, and return the file system's time in ns."""
    try:
        lock = _open_lock_file(outdir)
        _acquire(lock, outdir)
        first_bytes = os.pread(lock, len(_OPENING), 0)
        if not _OPENING.startswith(first_bytes):
            raise InputError(f"will not overwrite {outdir / '.lock'}; choose another outdir")
        holder = f"{os.getpid()} on {socket.gethostname()}\n"
        os.ftruncate(lock, 0)
        os.write(lock, _OPENING + holder.encode())
        return os.fstat(lock).st_mtime_ns
    except OSError as error:
        raise StorageError(
            f"cannot write {outdir} (is the disk full or read-only?): {error}"
        ) from error


def _open_lock_file(outdir: Path) -> int:
    """Make the folder and its lock file if they are missing, and return the file's descriptor."""
    outdir.mkdir(parents=True, exist_ok=True)
    folder = outdir.resolve()
    if folder in _locks:  # from an earlier run through Snakemake's API
        os.close(_locks.pop(folder))
    _locks[folder] = os.open(outdir / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
    return _locks[folder]


def _acquire(lock: int, outdir: Path) -> None:
    """Take the lock, or raise an InputError that names the run which holds it."""
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            return  # some cluster file systems have no locks
        holder = os.read(lock, 200).decode(errors="replace").strip()
        raise InputError(
            f"another run is writing to {outdir} ({holder}). "
            "Wait for it to end, or choose another outdir."
        ) from None
