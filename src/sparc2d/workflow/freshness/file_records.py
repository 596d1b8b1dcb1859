"""This module remembers, from run to run, what files on disk say about how they were made.

Opening and checksumming every file of a large campaign takes minutes. Looking at each file's size
and times, to see that it is the one read before, takes seconds.
"""

import hashlib
import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d.base.errors import StorageError
from sparc2d.base.memo import SETTLED_S
from sparc2d.storage import keys, linked_files, ownership, provenance

NOTES = Path(".snakemake/sparc2d")  # nothing in it is needed to continue a campaign
# The attributes that say how a file was made, and that are remembered between runs.
KEPT = {*provenance.ORIGIN, "format_version"} - {"packages", "all_code_sha256"}


class Records:
    """Records are the origins and checksums of one output folder's files, each read only once."""

    def __init__(self, outdir: Path) -> None:
        folder_hash = hashlib.sha256(os.fsencode(outdir)).hexdigest()[:16]
        self.file = NOTES / f"files-{folder_hash}.json"
        self._changed = False

    def origin(self, path: str) -> dict[str, str]:
        """Return the attributes that say how a file was made."""
        if path.endswith(".nc"):
            return self._remembered(path, "origin", _read_origin)
        return _read_origin(path)  # from a sidecar, which can change while the file does not

    def checksum(self, path: str) -> str:
        """Return the checksum of a file's bytes, or the reason why they cannot be read."""
        try:
            return self._remembered(path, "sha256", provenance.checksum)
        except OSError as error:  # a user's file; the checks before a run name it
            return str(error)

    def with_linked_files(self, paths: list[str]) -> list[str]:
        """Return a user's files, and any others in which they keep their values."""

        def names_in(path: str) -> list[str]:
            return self._remembered(path, "links", linked_files.linked_names)

        return linked_files.with_linked_files(paths, names_in)

    def was_edited(self, path: str, since: str) -> bool:
        """Return whether a file's numbers have changed since the result `since` read them."""
        later_origin = self.origin(since)
        if "key" not in later_origin:
            return False
        if self.checksum(path) in later_origin["input_sha256"]:
            return False
        return self._values_checksum(path) not in later_origin["input_values_sha256"]

    def is_ours(self, path: str) -> bool:
        """Return whether a job made a file. What a command such as `stack` writes is the user's."""
        origin = self.origin(path)
        if path.endswith(".nc"):
            return "input_names" in origin or origin["format_version"] == "1"
        return "input_names" in origin or "step_settings" in origin

    def has_checksum(self, path: str) -> bool:
        """Return whether a file's job left a checksum. Old releases and killed jobs left none."""
        return "values_sha256" in self.origin(path)

    def is_as_written(self, path: str) -> bool:
        """Return whether a file still has the checksum that its job left."""
        if path.endswith(".nc"):
            return self._remembered(path, "as written", ownership.is_as_written)
        return self.origin(path)["values_sha256"] == self.checksum(path)

    def save(self) -> None:
        """Store what has been read for the next run, if this is a working directory of a run."""
        if self._changed and NOTES.parent.is_dir():
            with suppress(StorageError), storage.atomically(self.file, durable=False) as partial:
                partial.write_text(json.dumps(self._known))
        self._changed = False

    def _values_checksum(self, path: str) -> str:
        """Return the checksum of a result's numbers, or of any other file's bytes."""
        if path.endswith(".nc"):
            return self._remembered(path, "values", _read_values_checksum)
        return self.checksum(path)

    @cached_property
    def _known(self) -> dict[str, dict[str, Any]]:
        """Return what earlier runs have read, by each file's path."""
        try:
            return json.loads(self.file.read_text())
        except (OSError, ValueError):
            return {}

    def _remembered(self, path: str, fact: str, read: Callable[[str], Any]) -> Any:
        """Return `read(path)`, which is called again only if the file may have changed."""
        status = Path(path).stat()
        if time.time() - status.st_ctime < SETTLED_S:
            return read(path)
        # Unlike the time of modification, that of the last change cannot be set back.
        version = [status.st_ino, status.st_size, status.st_ctime_ns]
        facts = self._known.get(path, {})
        if facts.get("version") != version:
            facts = {"version": version}
            self._known[path] = facts
        if fact not in facts:
            facts[fact] = read(path)
            self._changed = True
        return facts[fact]


def _read_origin(path: str) -> dict[str, str]:
    """Return those of a file's attributes that the ledger needs, as text."""
    attrs = provenance.attributes(path)
    names = attrs.keys() & KEPT
    if "key" in attrs:
        names.discard("config")  # which is long, and judges only results without a key
    return {name: str(attrs[name]) for name in names}


def _read_values_checksum(path: str) -> str:
    return keys.values_checksum(storage.read(path))
