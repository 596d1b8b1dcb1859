"""From YAML files to a validated Config, with errors that name the key."""

import difflib
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError

from sparc2d.base.errors import InputError
from sparc2d.config.schema import Config, Section
from sparc2d.storage.provenance import merged
from sparc2d.userdata.text import read_text

_PASTED = {
    "```": "``` is Markdown's fence and no part of YAML; remove the line",
    r"[ -]*(?:\w+:? *)?\u00a0": "YAML takes a no-break space for a letter; type a plain space",
}


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would silently keep only the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value} appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: str | Path) -> dict[str, Any]:
    text = read_text(path)
    # Snakemake reads the same file as plain YAML, so these cannot be mended here.
    for number, line in enumerate(text.split("\n"), start=1):
        for mark, cause in _PASTED.items():
            if re.match(mark, line):
                raise InputError(f"{path}, line {number}: {cause}")
    try:
        settings = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{path}{line}: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: {error}") from None
    if settings is not None and not isinstance(settings, dict):
        raise InputError(f"{path} must hold lines of the form 'key: value'")
    if not settings:
        _say_empty(str(path))
    return settings or {}


@cache
def _say_empty(path: str) -> None:
    print(f"sparc2d: {path} is empty, so it changes none of the defaults", file=sys.stderr)


def load_config(*paths: str | Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """Later files take precedence over earlier ones, and `overrides` over all."""
    settings: dict[str, Any] = {}
    for path in paths:
        settings = merged(settings, read_yaml(path))
    return parse_config(merged(settings, overrides or {}))


def parse_config(settings: Mapping[str, Any]) -> Config:
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        if mended := _with_keywords_mended(settings, error):
            return parse_config(mended)
        problems = dict(reversed([_explain(problem) for problem in error.errors()]))
        lines = (
            f"  {key}: {text}" if key else f"  {text}" for key, text in sorted(problems.items())
        )
        raise InputError("the config is not valid:\n" + "\n".join(lines)) from None


def _with_keywords_mended(settings: Mapping[str, Any], error: ValidationError) -> Any:
    """The settings with "Exact" or "P1" as the schema spells them; None if there is none such."""
    for problem in error.errors():
        if problem["type"] == "literal_error" and isinstance(typed := problem["input"], str):
            word = unicodedata.normalize("NFKC", typed).strip().rstrip(".").lower()
            if word != typed and f"'{word}'" in problem["ctx"]["expected"]:
                mended = _replaced(settings, problem["loc"], typed, word)
                if mended != settings:
                    return mended
    return None


def _replaced(value: Any, place: tuple[int | str, ...], old: str, new: str) -> Any:
    if isinstance(value, Mapping) and place and place[0] in value:
        return {**value, place[0]: _replaced(value[place[0]], place[1:], old, new)}
    if isinstance(value, list):
        return [_replaced(item, place[1:], old, new) for item in value]
    return new if value == old else value


def suggestion(word: str, known: Iterable[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.55)
    return f"; did you mean {by_lower[close[0]]}?" if close else ""


def _explain(problem: Mapping[str, Any]) -> tuple[str, str]:
    # Pydantic adds the branch of a union that it tried to the key's path.
    path = list(map(str, problem["loc"]))
    named = 2 * (path[:1] == ["models"])  # a model's name may hold anything
    parts = path[:named] + [p for p in path[named:] if "[" not in p and p != "constrained-float"]
    key = ".".join(parts)
    if problem["type"] == "extra_forbidden":
        if named and len(parts) == 3 and parts[2] in Config.model_fields:
            return key, f"all models share one `{parts[2]}`; move it to the top level of the config"
        section = ".".join(["models.NAME", *parts[2:-1]] if parts[0] == "models" else parts[:-1])
        section = "measurement.per_ridge.NAME" if "per_ridge" in parts[:-1] else section
        keys = [key.rpartition(".") for key in all_keys()]
        elsewhere = [f"{parent}.{name}".strip(".") for parent, _, name in keys if name == parts[-1]]
        near = suggestion(parts[-1], (name for parent, _, name in keys if parent == section))
        return key, "unknown key" + (near or suggestion("".join(elsewhere[:1]), elsewhere))
    if problem["type"] == "value_error":
        return key, str(problem["ctx"]["error"])
    if problem["type"] == "model_type":
        return key, f"needs keys under it, not {problem['input']!r}"
    ranged = problem["type"].startswith(("greater", "less")) and "_" in parts[-1]
    hint = " (check the unit in the key's name)" if ranged else ""
    return key, f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}{hint}"


def all_keys(section: type[Section] = Config, prefix: str = "") -> Iterator[str]:
    """Every dotted key, with NAME where the user chooses one."""
    for name, field in section.model_fields.items():
        yield prefix + name
        between = ".NAME." if name in ("models", "per_ridge") else "."
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                yield from all_keys(kind, prefix + name + between)
