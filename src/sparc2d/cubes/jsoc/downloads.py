"""This module keeps a folder of downloads, and touches no file there that it did not fetch."""

import fcntl
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from sparc2d.base.errors import StorageError
from sparc2d.cubes.jsoc.server import FetchError, SpoiltError

_SILENCE_S = 60  # a connection that is silent for so long is given up
_CHUNK_BYTES = 2**20
_LOCK_POLL_S = 0.2


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a StorageError, so that it is not taken for the network's."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None


class Downloads:
    """Downloads is a folder of fetched files, which belong to the user.

    A hidden subfolder holds a lock, unfinished files and a journal. The journal has the size of
    each file that was fetched, and the ID of each request.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._hidden = folder / ".sparc2d-fetch"

    @contextmanager
    def locked(self, wait_s: float, say: Callable[[str], None]) -> Iterator[None]:
        """Hold the folder's lock, after waiting for any other fetch into it.

        JSOC takes only one request at a time from a user. The wait ends in an error once the other
        fetch has shown no sign of life for `wait_s`.
        """
        with _writing(self.folder):
            self._hidden.mkdir(parents=True, exist_ok=True)
            lock = (self._hidden / "lock").open("a")
        with lock:
            start_s = time.time()
            is_announced = False
            while not _try_to_lock(lock.fileno()):
                if not is_announced:
                    say(f"Waiting for another fetch into {self.folder}.")
                    is_announced = True
                last_life_s = max(start_s, os.fstat(lock.fileno()).st_mtime)
                if time.time() - last_life_s > wait_s:
                    raise FetchError(
                        f"another fetch into {self.folder} has stood still for "
                        f"{wait_s / 60:g} minutes; end it, and run again"
                    )
                time.sleep(_LOCK_POLL_S)
            # Forget the cached journal, as the other fetch may have added to it.
            self.__dict__.pop("_journal", None)
            yield

    def show_life(self) -> None:
        """Touch the lock, to tell any waiting fetch that this one is still at work."""
        with suppress(OSError):
            os.utime(self._hidden / "lock")

    @cached_property
    def _journal(self) -> dict[str, Any]:
        """Return the journal's entries. Each line is a key and a value, and the last one holds."""
        entries: dict[str, Any] = {}
        with suppress(OSError):
            for line in (self._hidden / "journal").read_text(errors="replace").splitlines():
                with suppress(ValueError, TypeError):  # a kill can cut a line short
                    key, value = json.loads(line)
                    entries[key] = value
        return entries

    def noted(self, key: str | Path) -> Any:
        """Return what the journal holds for a key or a file's name, or None."""
        return self._journal.get(str(key))

    def note(self, key: str | Path, value: Any) -> None:
        """Add a value to the journal. None cancels an earlier one."""
        if self.noted(key) != value:
            with _writing(self.folder), (self._hidden / "journal").open("a") as journal:
                journal.write("\n" + json.dumps([str(key), value]))
            self._journal[str(key)] = value

    def names(self) -> list[Path]:
        """Return the names of the files that we fetched and have not deleted."""
        return [Path(key) for key, size in self._journal.items() if key.endswith(".fits") and size]

    def is_as_fetched(self, name: Path) -> bool:
        """Return whether we fetched this file, and it still has the size that it had then."""
        path = self.folder / name
        return path.is_file() and path.stat().st_size == self.noted(name)

    def download(self, url: str, name: Path, fault: Callable[[Path], str]) -> None:
        """Download a file, which gets its name only once it is whole and sound.

        `fault` is called with the downloaded file, and returns what is wrong with it, or "".
        """
        # Two exports of one record differ in their headers, so only the same URL can be resumed.
        name_digest = _digest(str(name))
        partial = self._hidden / f"{name_digest}.{_digest(url)}.part"
        with _writing(self.folder):
            for other in list(self._hidden.glob(f"{name_digest}.*.part")):
                if other != partial:
                    other.unlink()
            partial.touch()
        self._complete(url, partial)

        problem = fault(partial)
        if problem:
            partial.unlink()
            raise SpoiltError(problem.replace(str(partial), "the file"))
        self.note(name, partial.stat().st_size)
        path = self.folder / name
        with _writing(path):
            path.parent.mkdir(exist_ok=True)
            partial.replace(path)

    def _complete(self, url: str, partial: Path) -> None:
        """Download the rest of a file, and reconnect for as long as each try makes progress."""
        while True:
            bytes_before = partial.stat().st_size
            headers = {"Range": f"bytes={bytes_before}-"} if bytes_before else {}
            try:
                response = urlopen(Request(url, headers=headers), timeout=_SILENCE_S)
            except HTTPError as error:
                if bytes_before and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                    error.close()  # nothing was left to download
                    return
                raise
            with response:
                # A server may ignore the range, and send the whole file.
                start = bytes_before if response.status == HTTPStatus.PARTIAL_CONTENT else 0
                length = response.headers.get("Content-Length")
                os.truncate(partial, start)
                self._append(response, partial)
            if length is None:
                return
            size = partial.stat().st_size
            full_size = start + int(length)
            if size >= full_size:
                return
            if size <= bytes_before:
                raise ConnectionError(f"it broke off after {size} of {full_size} bytes")

    def _append(self, response: Any, partial: Path) -> None:
        """Add all that a server sends to the end of an unfinished file."""
        while True:
            chunk = response.read1(_CHUNK_BYTES)
            if not chunk:
                return
            with _writing(self.folder), partial.open("ab") as file:
                file.write(chunk)
            self.show_life()

    def delete(self, names: Iterable[Path]) -> None:
        """Delete those of these files that are as we fetched them, and any subfolder left empty."""
        for name in names:
            if not self.is_as_fetched(name):
                continue
            with _writing(self.folder / name):
                (self.folder / name).unlink()
            self.note(name, None)
            if name.parent.name:
                with suppress(OSError):  # unless it holds more
                    (self.folder / name.parent).rmdir()


def _digest(text: str) -> str:
    """Return a short hash of a text, which is safe in a file's name."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _try_to_lock(descriptor: int) -> bool:
    """Lock an open file, and return False if another process holds the lock."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # this file system has no locks; JSOC then tells a second request to wait
    return True
