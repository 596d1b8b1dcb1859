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
from sparc2d.storage import provenance
from sparc2d.storage.provenance import attributes

NOTES = Path(".snakemake/sparc2d")  # nothing in it is needed to continue a campaign
KEPT = ("step_settings", "input_sha256", "code_sha256")


class Records:
    def __init__(self, outdir: Path) -> None:
        name = hashlib.sha256(os.fsencode(outdir)).hexdigest()[:16]
        self.file, self._changed = NOTES / f"records-{name}.json", False

    def origin(self, path: str) -> dict[str, str]:
        if not path.endswith(".nc"):
            return attributes(path)
        return self._remembered(
            path, "origin", lambda: {k: v for k, v in attributes(path).items() if k in KEPT}
        )

    def checksum(self, path: str) -> str:
        return self._remembered(path, "sha256", lambda: provenance.checksum(path))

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
