"""A folder of downloads. They are the user's files, and we touch none that we did not fetch."""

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

_SILENCE_S, _CHUNK_BYTES = 60, 1 << 20


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None


class Downloads:
    """The folder of downloads. A hidden subfolder holds a lock, unfinished files and a journal.

    The journal has the size of each file that was fetched, and the ID of each request.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._own = folder, folder / ".sparc2d-fetch"

    @contextmanager
    def turn(self, wait_s: float, say: Callable[[str], None]) -> Iterator[None]:
        """Holds the folder's lock, after waiting for any other fetch into it.

        JSOC takes only one request at a time from a user.
        """
        with _writing(self.folder):
            self._own.mkdir(parents=True, exist_ok=True)
            lock = (self._own / "lock").open("a")
        with lock:
            since_s, said = time.time(), False
            while not _takes(lock.fileno()):
                if not said:
                    say(f"Waiting for another fetch into {self.folder}.")
                said, idle_s = True, time.time() - max(since_s, os.fstat(lock.fileno()).st_mtime)
                if idle_s > wait_s:
                    raise FetchError(
                        f"another fetch into {self.folder} has stood still for "
                        f"{wait_s / 60:g} minutes; end it, and run again"
                    )
                time.sleep(0.2)
            self.__dict__.pop("_journal", None)  # the other fetch may have added to it
            yield

    def show_life(self) -> None:
        with suppress(OSError):
            os.utime(self._own / "lock")

    @cached_property
    def _journal(self) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        with suppress(OSError):
            for line in (self._own / "journal").read_text(errors="replace").splitlines():
                with suppress(ValueError, TypeError):  # a kill can cut a line short
                    entries.update([json.loads(line)])
        return entries

    def noted(self, key: str | Path) -> Any:
        return self._journal.get(str(key))

    def note(self, key: str | Path, value: Any) -> None:
        if self.noted(key) != value:
            with _writing(self.folder), (self._own / "journal").open("a") as journal:
                journal.write("\n" + json.dumps([str(key), value]))
            self._journal[str(key)] = value

    def names(self) -> list[Path]:
        """The names of the files that we fetched and have not deleted."""
        return [Path(key) for key, size in self._journal.items() if key.endswith(".fits") and size]

    def is_as_fetched(self, name: Path) -> bool:
        path = self.folder / name
        return path.is_file() and path.stat().st_size == self.noted(name)

    def download(self, url: str, name: Path, fault: Callable[[Path], str]) -> None:
        """Downloads a file, which gets its name only once it is whole and passes `fault`."""
        # Two exports of one record differ in their headers, so only the same URL can be resumed.
        partial = self._own / f"{_digest(str(name))}.{_digest(url)}.part"
        with _writing(self.folder):
            for other in set(self._own.glob(f"{_digest(str(name))}.*.part")) - {partial}:
                other.unlink()
            partial.touch()
        self._complete(url, partial)
        if problem := fault(partial):
            partial.unlink()
            raise SpoiltError(problem.replace(str(partial), "the file"))
        self.note(name, partial.stat().st_size)
        with _writing(path := self.folder / name):
            path.parent.mkdir(exist_ok=True)
            partial.replace(path)

    def _complete(self, url: str, partial: Path) -> None:
        """Downloads the rest of a file, and reconnects for as long as each try makes progress."""
        while True:
            before = partial.stat().st_size
            request = Request(url, headers={"Range": f"bytes={before}-"} if before else {})
            try:
                response = urlopen(request, timeout=_SILENCE_S)
            except HTTPError as error:
                if not before or error.code != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                    raise
                return error.close()  # nothing was left
            with response:
                start = before if response.status == HTTPStatus.PARTIAL_CONTENT else 0
                length = response.headers.get("Content-Length")
                os.truncate(partial, start)
                while chunk := response.read1(_CHUNK_BYTES):
                    with _writing(self.folder), partial.open("ab") as file:
                        file.write(chunk)
                    self.show_life()
            size = partial.stat().st_size
            if length is None or size >= start + int(length):
                return
            if size <= before:
                raise ConnectionError(f"it broke off after {size} of {start + int(length)} bytes")

    def delete(self, names: Iterable[Path]) -> None:
        for name in filter(self.is_as_fetched, names):
            with _writing(self.folder / name):
                (self.folder / name).unlink()
            self.note(name, None)
            if name.parent.name:
                with suppress(OSError):  # unless it holds more
                    (self.folder / name.parent).rmdir()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _takes(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # this file system has no locks; JSOC then tells a second request to wait
    return True
