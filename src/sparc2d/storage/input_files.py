"""This module makes sure that a result describes the files as they were when they were read."""

from collections.abc import Callable, Iterable
from pathlib import Path

from sparc2d.base.errors import StorageError, raise_if_machine_fault
from sparc2d.storage import provenance
from sparc2d.storage.linked_files import with_linked_files


def stamp(path: str | Path) -> str:
    """Return a file's inode, size and times, which change with it, and cost no reading."""
    status = Path(path).stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


class InputFiles:
    """InputFiles notes the state of some files before they are read, to check them afterwards.

    Parameters
    ----------
    paths : iterable of paths
        The files. One that is missing is left for its reader to name.
    fingerprint : function of a path, optional
        By default, the checksum. `stamp` serves where no checksum is to be recorded.
    """

    def __init__(
        self, paths: Iterable[str | Path], fingerprint: Callable[[str], str] | None = None
    ) -> None:
        self._fingerprint = fingerprint or provenance.checksum
        self._before = {str(path): self._state_of(str(path)) for path in paths}

    @classmethod
    def of_user(cls, paths: Iterable[str | Path]) -> "InputFiles":
        """Return the InputFiles of a user's files, and of any that hold their values."""
        return cls(with_linked_files(paths))

    @property
    def checksums(self) -> dict[str, str]:
        """Return the checksum that each file had before it was read, by its path."""
        return {path: state for path, state in self._before.items() if state}

    def include(self, path: Path) -> bool:
        """Return whether a file is one of these, under any name or link."""
        if not path.exists():
            return False
        inputs = [Path(name) for name in self.checksums]
        return any(file.exists() and path.samefile(file) for file in inputs)

    def check_unchanged(self) -> None:
        """Raise an error if any of the files is no longer what it was."""
        for path, state in self._before.items():
            if self._state_of(path) != state:
                raise StorageError(
                    f"{path} changed while it was being read, so nothing is stored; run again",
                    code="input_changed",
                )

    def _state_of(self, path: str) -> str:
        """Return a file's fingerprint, or "" if there is no such file."""
        try:
            return self._fingerprint(path) if Path(path).is_file() else ""
        except OSError as error:
            raise_if_machine_fault(error, path)
            return ""
