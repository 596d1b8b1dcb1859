"""Judges results of formats 1 and 2, which have no key, by the settings and checksums they record.

A run lists those that it finds current, each with the key that it would have had, so that the jobs
which read them can work out their own.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sparc2d.base.errors import StorageError
from sparc2d.base.memo import while_unchanged
from sparc2d.storage import keys, provenance
from sparc2d.storage.provenance import USERS_FILES, merged

if TYPE_CHECKING:
    from sparc2d.workflow.freshness.ledger import Ledger

GRANTED = ".keys"  # in the output folder; each line has a file's checksum and its key


def granted_key(path: Path) -> str:
    """For a job. A file that was granted none gives its checksum, which no config asks for."""
    checksum = provenance.checksum(path)
    found = (_granted(folder / GRANTED).get(checksum) for folder in path.parents)
    return next(filter(None, found), checksum)


@while_unchanged(calls=4)
def _granted(file: Path) -> dict[str, str]:
    with suppress(OSError, ValueError):
        return {line[:64]: line[65:] for line in file.read_text().splitlines() if len(line) == 129}
    return {}


@cache
def _say_unscreened() -> None:
    print(
        "sparc2d: an earlier release measured some of these cubes, and did not screen them for bad "
        "frames or drift. `snakemake --forcerun traveltimes` measures them again.",
        file=sys.stderr,
    )


class Lineage(NamedTuple):
    """Of a step and of all those that lead to it, as the config has them now."""

    config: dict[str, Any]
    users_files: frozenset[str]
    corrected: bool  # whether the numerics of one have changed since format 2


class Keyless:
    def __init__(self, ledger: "Ledger") -> None:
        self.ledger, self.records, self.file = ledger, ledger.records, ledger.outdir / GRANTED
        self.grants = False  # only a run does, which holds the folder's lock
        self._lineage = cache(self._trace)

    def why_stale(self, path: str, origin: Mapping[str, Any]) -> str:
        reason = next(filter(None, self._reasons(path, origin)), "")
        if not reason and "cubes" in json.loads(origin["config"]):
            _say_unscreened()
        if not reason and self.grants and not self._is_granted(path):
            checksum, key = self.records.checksum(path), self.ledger.key(path)
            self._granted[checksum] = key
            try:
                with self.file.open("a") as file:
                    file.write(f"\n{checksum} {key}")
            except OSError as error:
                raise StorageError(f"cannot write {self.file}: {error}") from error
        return reason

    def made_figure(self, path: str) -> bool:
        """Format 1 kept no record beside its figures."""
        grid = self.ledger.outdir / "setup" / "grid.nc"
        figure = path.endswith((".png", ".gif", ".csv")) and grid.exists()
        return figure and self.records.origin(str(grid)).get("format_version") == "1"

    def _reasons(self, path: str, origin: Mapping[str, Any]) -> Iterator[str]:
        recipe, config = self.ledger.recipe(path), json.loads(origin["config"])
        if max(keys.numerics(recipe.rule, recipe.settings)) > 1:
            yield f"sparc2d's step {recipe.rule} has been corrected"
        # A setting that this step was not given then may have reached it through its inputs.
        now = provenance.recorded(recipe.settings)
        then = merged(_among(config, now), json.loads(origin["step_settings"]))
        yield from (f"{name} has changed" for name in keys.differences(then, now))

        recorded, used, gone = provenance.recorded_inputs(origin), set(), []
        for name, files in recipe.inputs.items():
            if Path(path).name == "spectrum.png":
                files = list(map(_stack_of, files))
            names = [self._recorded_as(file, name, recorded) for file in files]
            if name != USERS_FILES and not any(names) and not self._had(name, origin):
                continue
            used.update(names)
            for file, as_recorded in zip(files, names, strict=True):
                if not as_recorded:
                    yield f"it was made without {file}"
                elif name != USERS_FILES and self._is_gone(file):
                    gone.append(file)
                elif not Path(file).exists():
                    yield f"{file} is missing"
                else:
                    yield "" if name == USERS_FILES else self.ledger.why_stale(file)
                    if self.records.checksum(file) != recorded[as_recorded]:
                        yield f"{file} has changed"
        yield from (f"it was made from {file}" for file in recorded if file not in used)
        if gone and not self._is_granted(path):
            yield from self._doubts(path, config, set(gone))

    def _doubts(self, path: str, config: Mapping[str, Any], gone: set[str]) -> Iterator[str]:
        """`config` has the settings that the lost inputs were made with, but not the files."""
        recipe, lineage = self.ledger.recipe(path), self._lineage(path)
        # Later releases give some steps whole sections that they did not have.
        now = {section: value for section, value in lineage.config.items() if section in config}
        yield from (f"{name} has changed" for name in keys.differences(config, now))
        if lineage.corrected:
            yield "one of sparc2d's steps before it has been corrected"
        kept = (self._lineage(file).users_files for file in recipe.results if file not in gone)
        for file in sorted(lineage.users_files.difference(recipe.users_files, *kept)):
            yield f"the result that recorded the contents of {file} is gone"

    def _trace(self, path: str) -> Lineage:
        recipe = self.ledger.recipe(path)
        inputs = sorted(item for item in recipe.inputs.items() if item[0] != USERS_FILES)
        earlier = [self._lineage(file) for _, files in inputs for file in files]
        configs = [*(each.config for each in earlier), provenance.recorded(recipe.settings)]
        corrected = max(keys.numerics(recipe.rule, recipe.settings)) > 1
        return Lineage(
            reduce(merged, configs, {}),
            frozenset(recipe.users_files).union(*(each.users_files for each in earlier)),
            corrected or any(each.corrected for each in earlier),
        )

    def _is_gone(self, file: str) -> bool:
        """Deleted, or made again since."""
        return not Path(file).exists() or "key" in self.records.origin(file)

    def _is_granted(self, path: str) -> bool:
        return self._granted.get(self.records.checksum(path)) == self.ledger.key(path)

    @cached_property
    def _granted(self) -> dict[str, str]:
        return dict(_granted(self.file))

    @staticmethod
    def _had(name: str, origin: Mapping[str, Any]) -> bool:
        """Later releases give some steps inputs that they did not have."""
        return name in json.loads(origin.get("input_names", "{}"))

    def _recorded_as(self, file: str, name: str, recorded: Mapping[str, str]) -> str:
        """Its path in the record, where the output folder may have had another name."""
        if file in recorded or name == USERS_FILES:
            return file if file in recorded else ""
        ending = f"/{Path(file).relative_to(self.ledger.outdir)}"
        return next((other for other in recorded if f"/{other}".endswith(ending)), "")


def _stack_of(file: str) -> str:
    """Format 2 drew the spectrum from the stack, and not from the first cube's maps."""
    folder = Path(file).parent
    return str(folder.with_name("stack.nc")) if folder.name == "maps" else file


def _among(settings: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the nested settings that `wanted` has too."""
    return {
        name: _among(value, wanted[name]) if isinstance(wanted[name], dict) else value
        for name, value in settings.items()
        if name in wanted and isinstance(value, dict) == isinstance(wanted[name], dict)
    }
