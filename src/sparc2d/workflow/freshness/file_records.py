"""What files on disk say about how they were made, remembered from one run to the next.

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
from sparc2d.storage import keys, provenance

NOTES = Path(".snakemake/sparc2d")  # nothing in it is needed to continue a campaign
KEPT = {*provenance.ORIGIN, "format_version"} - {"packages", "all_code_sha256"}


class Records:
    def __init__(self, outdir: Path) -> None:
        name = hashlib.sha256(os.fsencode(outdir)).hexdigest()[:16]
        self.file, self._changed = NOTES / f"files-{name}.json", False

    def origin(self, path: str) -> dict[str, str]:
        def read() -> dict[str, str]:
            attrs = provenance.attributes(path)
            unused = {"config"} if "key" in attrs else set()
            return {name: str(attrs[name]) for name in attrs.keys() & KEPT - unused}

        return self._remembered(path, "origin", read) if path.endswith(".nc") else read()

    def checksum(self, path: str) -> str:
        try:
            return self._remembered(path, "sha256", lambda: provenance.checksum(path))
        except OSError as error:  # a user's file; the checks before a run name it
            return str(error)

    def was_edited(self, path: str, since: str) -> bool:
        """Whether the file's numbers have changed since the result `since` was made from it."""
        user = self.origin(since)
        if "key" not in user or self.checksum(path) in user["input_sha256"]:
            return False
        return self._values(path) not in user["input_values_sha256"]

    def is_ours(self, path: str) -> bool:
        """Whether a job made the file. What `sparc2d stack` and the like write is the user's."""
        origin = self.origin(path)
        if path.endswith(".nc"):
            return "input_names" in origin or origin["format_version"] == "1"
        return bool(origin) and origin.get("values_sha256") in (None, self.checksum(path))

    def _values(self, path: str) -> str:
        if not path.endswith(".nc"):
            return self.checksum(path)
        return self._remembered(path, "values", lambda: keys.values_checksum(storage.read(path)))

    def save(self) -> None:
        if self._changed and NOTES.parent.is_dir():
            with suppress(StorageError), storage.atomically(self.file, durable=False) as partial:
                partial.write_text(json.dumps(self._known))
        self._changed = False

    @cached_property
    def _known(self) -> dict[str, dict[str, Any]]:
        with suppress(OSError, ValueError):
            return json.loads(self.file.read_text())
        return {}

    def _remembered(self, path: str, key: str, read: Callable[[], Any]) -> Any:
        file = Path(path).stat()
        if time.time() - file.st_ctime < SETTLED_S:
            return read()
        # Unlike the time of modification, that of the last change cannot be set back.
        version = [file.st_ino, file.st_size, file.st_ctime_ns]
        if self._known.get(path, {}).get("version") != version:
            self._known[path] = {"version": version}
        if key not in self._known[path]:
            self._known[path][key], self._changed = read(), True
        return self._known[path][key]
