"""Which files are up to date, judged from what each file records about how it was made.

A file is up to date if it records the settings that the config gives its step, and if its inputs
are up to date and have the checksums that it records. Times of modification, Snakemake's own
records, the text of a rule and the release that made the file all play no part.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.config import Config
from sparc2d.storage import provenance
from sparc2d.workflow.recipes import USERS_FILES, Recipe, Recipes, results_among
from sparc2d.workflow.records import Records

MISSING, FORCED = "it is missing", "it is forced"
ABSENT = object()


class Ledger:
    def __init__(self, recipes: Recipes, outdir: Path) -> None:
        self.recipes, self.outdir, self.records = recipes, outdir, Records(outdir)
        self.forced: Callable[[Recipe], bool] = lambda recipe: False
        self.tolerates_damage = False  # or a damaged result is an InputError
        self._reasons: dict[str, str] = {}
        self._deleted: dict[tuple[str, str], str] = {}

    def why_made(self, path: str) -> str:
        """Why the file has to be made, or "" if it is up to date. It is judged only once."""
        if path not in self._reasons:
            try:
                self._reasons[path] = self._judge(self.recipes.of_file(path))
            except InputError as error:
                if not self.tolerates_damage:
                    raise
                self._reasons[path] = str(error)
        return self._reasons[path]

    def is_due(self, path: str) -> bool:
        """Whether it has already been found to need making."""
        return bool(self._reasons.get(path))

    def note_made(self, path: str, check: bool) -> None:
        """Snakemake has made the file, and so has made whatever it was waiting for.

        A queue can lose a job and yet report it done, and the old file is then still in place.
        """
        if not self.is_due(path):
            return
        recipe = self.recipes.of_file(path)
        for earlier in results_among(recipe.inputs()):
            self.note_made(earlier, check)
        if check and (reason := self._compare(recipe)):
            raise InputError(f"{path} is out of date after its job has ended ({reason}); run again")
        self._reasons[path] = ""

    def _judge(self, recipe: Recipe) -> str:
        return FORCED if self.forced(recipe) else self._compare(recipe)

    def _compare(self, recipe: Recipe) -> str:
        path = recipe.output
        if not Path(path).exists():
            return MISSING
        if not (origin := self.records.origin(path)):
            return "nothing says how it was made"
        other_release = origin["code_sha256"] != provenance.code_checksum()
        then, now = json.loads(origin["step_settings"]), recipe.settings()
        for key in differences(then, now, _defaults() if other_release else ABSENT):
            return f"{key} has changed"

        recorded, used = provenance.recorded_inputs(origin), set()
        for name, files in recipe.inputs().items():
            keys = [self._recorded_as(file, name, recorded) for file in files]
            if other_release and not any(keys):
                continue  # that release had no such input
            for file, key in zip(files, keys, strict=True):
                if reason := self._judge_input(file, name, recorded.get(key), path):
                    return reason
            used.update(keys)
        return next((f"it was made from {file}" for file in recorded if file not in used), "")

    def _judge_input(self, file: str, name: str, checksum: str | None, user: str) -> str:
        if checksum is None:
            return f"it was made without {file}"
        if not Path(file).exists():
            return f"{file} is missing" if name == USERS_FILES else self._judge_deleted(file, user)
        if name != USERS_FILES and (reason := self.why_made(file)):
            return reason
        return "" if self.records.checksum(file) == checksum else f"{file} has changed"

    def _judge_deleted(self, file: str, user: str) -> str:
        """A file that was deleted to save space does no harm if it would come out the same."""
        if (file, user) not in self._deleted:
            self._deleted[file, user] = next(filter(None, self._doubts(file, user)), "")
        return self._deleted[file, user]

    def _doubts(self, file: str, user: str) -> Iterator[str]:
        recipe, made = self.recipes.of_file(file), Path(user).stat().st_mtime
        if self.forced(recipe):
            yield FORCED
        then, now = json.loads(provenance.attributes(user)["config"]), recipe.settings()
        # `then` holds the settings of all the steps that led to `user`.
        for key in differences(provenance.merged(then, now), then, _defaults()):
            yield f"{key} has changed"
        for name, files in recipe.inputs().items():
            for earlier in map(Path, files):
                if not earlier.exists():
                    own = name == USERS_FILES
                    yield (
                        f"{earlier} is missing" if own else self._judge_deleted(str(earlier), user)
                    )
                    continue
                yield "" if name == USERS_FILES else self.why_made(str(earlier))
                times = earlier.stat()
                if (times.st_ctime if name == USERS_FILES else times.st_mtime) > made:
                    yield f"{earlier} has changed"

    def _recorded_as(self, file: str, name: str, recorded: Mapping[str, str]) -> str:
        """Its path in the record, where the output folder may have had another name."""
        path = Path(file)
        if str(path) in recorded:
            return str(path)
        if name == USERS_FILES:
            return ""
        ending = f"/{path.relative_to(self.outdir)}"
        return next((other for other in recorded if f"/{other}".endswith(ending)), "")


def differences(then: Any, now: Any, default: Any = ABSENT, key: str = "") -> Iterator[str]:
    """The keys whose values differ. Numbers are compared by value, so 800 equals 800.0.

    Releases add keys, with defaults that keep to what was done before. So a key that only one
    side has is no difference if it is null, or has its value in `default`.
    """
    if default is not ABSENT and (then is ABSENT or now is ABSENT):
        if isinstance(given := now if then is ABSENT else then, dict):
            then, now = {}, given
        elif given is None or given == default:
            return
    if isinstance(then, dict) and isinstance(now, dict):
        for name in now | then:
            below = default.get(name) if isinstance(default, dict) else None
            yield from differences(
                then.get(name, ABSENT),
                now.get(name, ABSENT),
                ABSENT if default is ABSENT else below,
                f"{key}.{name}" if key else name,
            )
    elif then != now:
        yield key


@cache
def _defaults() -> dict[str, Any]:
    return Config().model_dump(mode="json")
