"""This module keeps a folder of downloads, and touches no file there that it did not fetch."""

import fcntl
import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError, StorageError, raise_if_machine_fault
from sparc2d.base.memo import SETTLED_S
from sparc2d.cubes.jsoc.server import FetchError, SpoiltError
from sparc2d.storage.input_files import stamp
from sparc2d.storage.ownership import set_aside
from sparc2d.storage.provenance import checksum

_HIDDEN = ".sparc2d-fetch"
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
    each file that was fetched, its checksums, and the ID of each request. It also has the `stamp`
    with which a file was last found fit for use, so that a rerun need not read it again.

    The rule of `storage.ownership` holds here. A file that has changed is never deleted, and is set
    aside before it is fetched again. `warnings` says what was found and done.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.warnings: list[str] = []
        self._hidden = folder / _HIDDEN

    @classmethod
    def holding(cls, path: Path) -> "Downloads":
        """Return the folder of downloads that a file is in. Cut-outs lie in its subfolders."""
        is_cut_out = not (path.parent / _HIDDEN).exists()
        return cls(path.parent.parent if is_cut_out else path.parent)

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
        """Return whether we fetched this file, and it still has the checksum that it had then."""
        checksums = self._checksums(name)
        return bool(checksums) and checksum(self.folder / name) == checksums["file"]

    def is_spoilt(self, name: Path) -> bool:
        """Return whether a file that we fetched has changed, with no sign that this was meant.

        A program that rewrites a FITS file changes its headers, and damage seldom does.
        """
        checksums = self._checksums(name)
        if not checksums or self.is_as_fetched(name):
            return False
        self._note_stamp(name, None)
        return _headers_checksum(self.folder / name) in ("", checksums["headers"])

    def is_usable(self, name: Path, fault: Callable[[Path], str]) -> bool:
        """Return whether a record's file is on disk and sound, so that it need not be fetched.

        A faulty file that we fetched can be fetched again. Any other in its place is an error.
        """
        path = self.folder / name
        if not os.path.lexists(path):
            return False
        if not path.is_file():
            raise _not_ours(f"{path} is a folder, or a link that leads nowhere")
        if not self._was_fetched(name):
            problem = fault(path)
            if problem:
                raise _not_ours(problem)
            return True

        stamp_now = stamp(path)
        if stamp_now == self.noted(f"{name} stamp"):
            return True
        is_settled = time.time() - path.stat().st_mtime >= SETTLED_S
        if not self.is_as_fetched(name):
            if self.is_spoilt(name) or fault(path):
                return False
            if self._checksums(name):
                text = f"{path} has been edited since it was fetched, and is used as it is"
                self._warn("edited_download", text)
        if is_settled:
            self._note_stamp(name, stamp_now)
        return True

    def _was_fetched(self, name: Path) -> bool:
        """Return whether we fetched a file of this name, and a plain file is there still."""
        path = self.folder / name
        return bool(self.noted(name)) and path.is_file() and not path.is_symlink()

    def _checksums(self, name: Path) -> dict[str, str]:
        """Return the checksums that a file had when we fetched it. Earlier releases noted none."""
        if not self._was_fetched(name):
            return {}
        return self.noted(f"{name} checksums") or {}

    def _note_stamp(self, name: Path, value: str | None) -> None:
        with suppress(StorageError):  # it only saves time, and the folder may be read-only
            self.note(f"{name} stamp", value)

    def _warn(self, code: str, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(CodedWarning(code, text))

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
        self._make_way(name)
        checksums = {"file": checksum(partial), "headers": _headers_checksum(partial)}
        self.note(f"{name} checksums", checksums)
        self.note(name, partial.stat().st_size)
        path = self.folder / name
        with _writing(path):
            # With an earlier time, even a change within this tick of the clock shows in the stamp.
            earlier_s = time.time() - SETTLED_S
            os.utime(partial, (earlier_s, earlier_s))
            path.parent.mkdir(exist_ok=True)
            partial.replace(path)
        self._note_stamp(name, stamp(path))

    def _make_way(self, name: Path) -> None:
        """Make sure that nothing is lost when a new download takes this name."""
        path = self.folder / name
        if not os.path.lexists(path) or self.is_as_fetched(name):
            return
        if not self._was_fetched(name):
            raise _not_ours(f"{path} is in the way")
        kept = set_aside(self.folder, name)
        text = f"{path} had changed, so it was fetched again; the changed file is now {kept}"
        self._warn("download_set_aside", text)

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
                if os.path.lexists(self.folder / name):
                    text = f"{self.folder / name} is kept, as it is not known to be as fetched"
                    self._warn("download_kept", text)
                continue
            with _writing(self.folder / name):
                (self.folder / name).unlink()
            self.note(name, None)
            if name.parent.name:
                with suppress(OSError):  # unless it holds more
                    (self.folder / name.parent).rmdir()


def _not_ours(problem: str) -> InputError:
    """Return the error for something of the user's that lies where a download would go."""
    message = f"{problem}. sparc2d did not fetch it, and will not replace it; move it away"
    return InputError(message, code="output_taken")


def _headers_checksum(path: Path) -> str:
    """Return a checksum of a FITS file's headers, or "" if they cannot be read."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            hdus = fits.open(file, disable_image_compression=True)
            return _digest("".join(hdu.header.tostring() for hdu in hdus))
    except Exception as error:  # astropy has no one class of error
        raise_if_machine_fault(error, path)
        return ""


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
