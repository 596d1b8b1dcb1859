"""This module judges results of formats 1 and 2, which have no key, by what else they record.

Those are their settings and the checksums of their inputs. A run lists the results that it finds
current, each with the key that it would have had, so that the jobs which read them can work out
their own. Such a key is *granted*.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from sparc2d.base.errors import StorageError
from sparc2d.base.memo import while_unchanged
from sparc2d.storage import keys, provenance
from sparc2d.storage.provenance import USERS_FILES, merged

GRANTED = ".keys"  # in the output folder; each line has a file's checksum and its key
_DIGITS = 64  # of a checksum, and of a key


class PlannedFile(Protocol):
    """A PlannedFile says how today's config would make a file, as the workflow's recipes do."""

    @property
    def rule(self) -> str: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    @property
    def inputs(self) -> Mapping[str, list[str]]: ...
    @property
    def results(self) -> list[str]: ...
    @property
    def users_files(self) -> list[str]: ...


class FilesOnDisk(Protocol):
    """FilesOnDisk give each file's checksum, and the attributes that say how it was made."""

    def checksum(self, path: str) -> str: ...
    def origin(self, path: str) -> dict[str, str]: ...


def granted_key(path: Path) -> str:
    """Return the key granted to a file, or else its checksum, which no config asks for."""
    checksum = provenance.checksum(path)
    for folder in path.parents:
        granted = _read_granted(folder / GRANTED)
        if checksum in granted:
            return granted[checksum]
    return checksum


@while_unchanged(calls=4)
def _read_granted(file: Path) -> dict[str, str]:
    """Return the keys that a list grants, by checksum. A line that was cut short is left out."""
    try:
        lines = file.read_text().splitlines()
    except (OSError, ValueError):
        return {}
    whole_lines = [line for line in lines if len(line) == 2 * _DIGITS + 1]
    return {line[:_DIGITS]: line[-_DIGITS:] for line in whole_lines}


class Lineage(NamedTuple):
    """A Lineage is what the config now gives a step and all those that lead to it."""

    config: dict[str, Any]
    users_files: frozenset[str]
    corrected: bool  # whether the numerics of one have changed since format 2


class Keyless:
    """Keyless judges the results of one output folder that have no key.

    The three functions take a file's path. They return how the config would make the file, the
    key that the config asks of it, and why it is stale, whether it has a key or not.
    """

    def __init__(
        self,
        outdir: Path,
        records: FilesOnDisk,
        recipe_of: Callable[[str], PlannedFile],
        key_of: Callable[[str], str],
        why_input_stale: Callable[[str], str],
    ) -> None:
        self.outdir = outdir
        self.records = records
        self.file = outdir / GRANTED
        self.grants = False  # only a run does, which holds the folder's lock
        self._recipe_of = recipe_of
        self._key_of = key_of
        self._why_input_stale = why_input_stale
        self._lineage = cache(self._trace_lineage)

    def why_stale(self, path: str, origin: Mapping[str, Any]) -> str:
        """Return why a result is out of date, or "" if it is current, when a run grants its key."""
        for reason in self._reasons(path, origin):
            if reason:
                return reason
        if self.grants and not self._is_granted(path):
            self._grant(path)
        return ""

    def made_figure(self, path: str) -> bool:
        """Return whether this may be a figure of format 1, which kept no record beside them."""
        grid = self.outdir / "setup" / "grid.nc"
        if not path.endswith((".png", ".gif", ".csv")) or not grid.exists():
            return False
        return self.records.origin(str(grid)).get("format_version") == "1"

    def _grant(self, path: str) -> None:
        checksum = self.records.checksum(path)
        key = self._key_of(path)
        self._granted[checksum] = key
        try:
            with self.file.open("a") as file:
                file.write(f"\n{checksum} {key}")
        except OSError as error:
            raise StorageError(f"cannot write {self.file}: {error}") from error

    def _reasons(self, path: str, origin: Mapping[str, Any]) -> Iterator[str]:
        """Yield the outcome of each check in turn: a reason why the result is stale, or ""."""
        recipe = self._recipe_of(path)
        config = json.loads(origin["config"])
        if _is_corrected(recipe):
            yield f"sparc2d's step {recipe.rule} has been corrected"

        # A setting that this step was not given then may have reached it through its inputs.
        settings_now = provenance.recorded(recipe.settings)
        settings_then = merged(_among(config, settings_now), json.loads(origin["step_settings"]))
        for name in keys.differences(settings_then, settings_now):
            yield f"{name} has changed"

        checksums_then = provenance.recorded_inputs(origin)
        still_inputs = set()
        gone = set()
        for name, file, recorded_path in self._matched_inputs(path, origin, checksums_then):
            still_inputs.add(recorded_path)
            if not recorded_path:
                yield f"it was made without {file}"
            elif name != USERS_FILES and self._is_gone(file):
                gone.add(file)
            elif not Path(file).exists():
                yield f"{file} is missing"
            else:
                if name != USERS_FILES:
                    yield self._why_input_stale(file)
                if self.records.checksum(file) != checksums_then[recorded_path]:
                    yield f"{file} has changed"
        for file in checksums_then:
            if file not in still_inputs:
                yield f"it was made from {file}"
        if gone and not self._is_granted(path):
            yield from self._reasons_behind(gone, path, config)

    def _matched_inputs(
        self, path: str, origin: Mapping[str, Any], recorded: Mapping[str, str]
    ) -> Iterator[tuple[str, str, str]]:
        """Yield the name and path of each of today's inputs, and its path in the record or ""."""
        for name, files in self._recipe_of(path).inputs.items():
            if Path(path).name == "spectrum.png":
                files = [_stack_of(file) for file in files]
            recorded_paths = [self._recorded_as(file, name, recorded) for file in files]
            # Later releases give some steps inputs that they did not have.
            if name != USERS_FILES and not any(recorded_paths) and not _had_input(name, origin):
                continue
            for file, recorded_path in zip(files, recorded_paths, strict=True):
                yield name, file, recorded_path

    def _reasons_behind(
        self, gone: set[str], path: str, config: Mapping[str, Any]
    ) -> Iterator[str]:
        """Yield why the inputs that are gone may have differed from what the config asks for.

        `config` has the settings that they were made with, but not the files.
        """
        recipe = self._recipe_of(path)
        lineage = self._lineage(path)
        # Later releases give some steps whole sections that they did not have.
        now = {section: value for section, value in lineage.config.items() if section in config}
        for name in keys.differences(config, now):
            yield f"{name} has changed"
        if lineage.corrected:
            yield "one of sparc2d's steps before it has been corrected"

        unchecked = lineage.users_files.difference(recipe.users_files)
        for earlier in recipe.results:
            if earlier not in gone:
                unchecked -= self._lineage(earlier).users_files
        for file in sorted(unchecked):
            yield f"the result that recorded the contents of {file} is gone"

    def _trace_lineage(self, path: str) -> Lineage:
        recipe = self._recipe_of(path)
        config: dict[str, Any] = {}
        users_files = frozenset(recipe.users_files)
        corrected = _is_corrected(recipe)
        for name in sorted(recipe.inputs.keys() - {USERS_FILES}):
            for file in recipe.inputs[name]:
                earlier = self._lineage(file)
                config = merged(config, earlier.config)
                users_files |= earlier.users_files
                corrected = corrected or earlier.corrected
        config = merged(config, provenance.recorded(recipe.settings))
        return Lineage(config, users_files, corrected)

    def _is_gone(self, file: str) -> bool:
        """Return whether an old result has been deleted, or made again since."""
        return not Path(file).exists() or "key" in self.records.origin(file)

    def _is_granted(self, path: str) -> bool:
        return self._granted.get(self.records.checksum(path)) == self._key_of(path)

    @cached_property
    def _granted(self) -> dict[str, str]:
        return dict(_read_granted(self.file))

    def _recorded_as(self, file: str, name: str, recorded: Mapping[str, str]) -> str:
        """Return a file's path in the record, where the output folder may have had another name."""
        if file in recorded:
            return file
        if name == USERS_FILES:
            return ""
        ending = f"/{Path(file).relative_to(self.outdir)}"
        for recorded_path in recorded:
            if f"/{recorded_path}".endswith(ending):
                return recorded_path
        return ""


def _is_corrected(recipe: PlannedFile) -> bool:
    """Return whether a step's numerics have changed since format 2."""
    return max(keys.numerics(recipe.rule, recipe.settings)) > 1


def _had_input(name: str, origin: Mapping[str, Any]) -> bool:
    return name in json.loads(origin.get("input_names", "{}"))


def _stack_of(file: str) -> str:
    """Return the stack in place of a cube's maps, as format 2 drew the spectrum from that."""
    folder = Path(file).parent
    return str(folder.with_name("stack.nc")) if folder.name == "maps" else file


def _among(settings: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the nested settings that `wanted` has too."""
    shared = {}
    for name, value in settings.items():
        if name not in wanted:
            continue
        is_section = isinstance(value, dict)
        if is_section == isinstance(wanted[name], dict):
            shared[name] = _among(value, wanted[name]) if is_section else value
    return shared
