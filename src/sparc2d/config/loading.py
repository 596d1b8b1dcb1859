"""This module reads YAML files into a validated Config, with errors that name the key."""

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

# What a line that was pasted from a web page may begin with, and what to say of it.
_PASTED = {
    "```": "``` is Markdown's fence and no part of YAML; remove the line",
    r"[ -]*(?:\w+:? *)?\u00a0": "YAML takes a no-break space for a letter; type a plain space",
}
_LEAST_LIKENESS = 0.55  # of a known word to a mistyped one, for it to be suggested
Problem = Mapping[str, Any]  # one of the errors that pydantic reports


class _Loader(yaml.SafeLoader):
    """This loader refuses a repeated key, of which YAML would silently keep only the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Build a mapping as usual, but refuse a key that appears twice."""
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key {key.value} appears twice", problem_mark=key.start_mark
                )
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Return the settings in a YAML file, which are not yet validated."""
    text = read_text(path)
    _refuse_pasted_marks(path, text)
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


def _refuse_pasted_marks(path: str | Path, text: str) -> None:
    """Refuse the marks of `_PASTED`. Snakemake reads the same file, so they cannot be mended."""
    for number, line in enumerate(text.split("\n"), start=1):
        for pattern, cause in _PASTED.items():
            if re.match(pattern, line):
                raise InputError(f"{path}, line {number}: {cause}")


@cache
def _say_empty(path: str) -> None:
    """Tell the user, just once, that a config file is empty."""
    print(f"sparc2d: {path} is empty, so it changes none of the defaults", file=sys.stderr)


def load_config(
    *paths: str | Path,
    overrides: Mapping[str, Any] | None = None,
    typed_as: Mapping[str, str] | None = None,
) -> Config:
    """Return the config that these files and overrides make together.

    Later files take precedence over earlier ones, and `overrides` over all. `typed_as` is as for
    `parse_config`.
    """
    settings: dict[str, Any] = {}
    for path in paths:
        settings = merged(settings, read_yaml(path))
    settings = merged(settings, overrides or {})
    return parse_config(settings, typed_as)


def parse_config(settings: Mapping[str, Any], typed_as: Mapping[str, str] | None = None) -> Config:
    """Return the validated config, or raise an InputError that lists every key at fault.

    If the user gave a key under another name, such as an option of a command, `typed_as` has that
    name by the dotted key. Errors then use it.
    """
    typed_as = typed_as or {}
    try:
        return Config.model_validate(settings, context=typed_as)
    except ValidationError as error:
        problems = error.errors()
    mended = _with_keyword_mended(settings, problems)
    if mended:
        return parse_config(mended, typed_as)
    raise _invalid_config(problems, typed_as)


def _invalid_config(problems: Iterable[Problem], typed_as: Mapping[str, str]) -> InputError:
    """Return the error that explains the first problem of each key."""
    explanations: dict[str, str] = {}
    heading = "the config is not valid:"
    for problem in problems:
        path = _key_path(problem)
        name = _typed_name(path, typed_as)
        explanation = _explanation(problem, path)
        if name:
            heading = "the settings are not valid:"
        else:
            name = ".".join(path)
            is_out_of_range = problem["type"].startswith(("greater", "less"))
            if is_out_of_range and "_" in path[-1]:
                explanation += " (check the unit in the key's name)"
        explanations.setdefault(name, explanation)

    lines = [heading]
    for name, explanation in sorted(explanations.items()):
        lines.append(f"  {name}: {explanation}" if name else f"  {explanation}")
    only_key = next(iter(explanations)) if len(explanations) == 1 else ""
    return InputError("\n".join(lines), code="invalid_config", key=only_key)


def _typed_name(path: list[str], typed_as: Mapping[str, str]) -> str:
    """Return the name under which the user gave this key, or "" if it was the key itself."""
    for length in range(len(path), 0, -1):
        key = ".".join(path[:length])
        if key in typed_as:
            inner_keys = [name for name in path[length:] if not name.isdigit()]
            return ".".join([typed_as[key], *inner_keys])
    return ""


def _with_keyword_mended(settings: Mapping[str, Any], problems: Iterable[Problem]) -> Any:
    """Return the settings with "Exact" or "P1" as the schema spells it. None if there is none."""
    for problem in problems:
        typed = problem["input"]
        if problem["type"] != "literal_error" or not isinstance(typed, str):
            continue
        word = unicodedata.normalize("NFKC", typed).strip().rstrip(".").lower()
        if word != typed and f"'{word}'" in problem["ctx"]["expected"]:
            mended = _replaced(settings, problem["loc"], typed, word)
            if mended != settings:
                return mended
    return None


def _replaced(value: Any, path: tuple[int | str, ...], old: str, new: str) -> Any:
    """Return a copy of nested settings, with a word replaced at the end of this path of keys."""
    if isinstance(value, Mapping) and path and path[0] in value:
        key = path[0]
        return {**value, key: _replaced(value[key], path[1:], old, new)}
    if isinstance(value, list):
        return [_replaced(item, path[1:], old, new) for item in value]
    return new if value == old else value


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean ...?" with the known word that is most like this one, or ""."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=_LEAST_LIKENESS)
    if not close:
        return ""
    return f"; did you mean {by_lower_case[close[0]]}?"


def _key_path(problem: Problem) -> list[str]:
    """Return the keys that lead to a problem, such as ["grid", "nx"]."""
    path: list[str] = []
    for step in map(str, problem["loc"]):
        # Pydantic adds the branch of a union that it tried. A model's name may hold anything.
        is_branch = "[" in step or step == "constrained-float"
        if path == ["models"] or not is_branch:
            path.append(step)
    return path


def _explanation(problem: Problem, path: list[str]) -> str:
    """Return what is wrong with a key, in plain words."""
    if problem["type"] == "extra_forbidden":
        return _explanation_of_unknown_key(path)
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] == "model_type":
        return f"needs keys under it, not {problem['input']!r}"
    expected = problem["msg"].removeprefix("Input ")
    return f"{expected}, not {problem['input']!r}"


def _explanation_of_unknown_key(path: list[str]) -> str:
    """Suggest a similar key of the same section, or else the same key in another section."""
    *parents, typed = path
    is_of_model = parents[:1] == ["models"]
    if is_of_model and len(parents) == 2 and typed in Config.model_fields:
        return f"all models share one `{typed}`; move it to the top level of the config"
    if "per_ridge" in parents:
        parents = ["measurement", "per_ridge", "NAME"]
    elif is_of_model:
        parents[1] = "NAME"

    neighbours = []
    namesakes = []
    for key in all_keys():
        section, _, name = key.rpartition(".")
        if section == ".".join(parents):
            neighbours.append(name)
        if name == typed:
            namesakes.append(key)
    hint = suggestion(typed, neighbours)
    if not hint and namesakes:
        hint = f"; did you mean {namesakes[0]}?"
    return f"unknown key{hint}"


def all_keys(section: type[Section] = Config, prefix: str = "") -> Iterator[str]:
    """Yield every dotted key, with NAME where the user chooses a name."""
    for name, field in section.model_fields.items():
        yield prefix + name
        separator = ".NAME." if name in ("models", "per_ridge") else "."
        for field_type in (field.annotation, *get_args(field.annotation)):
            if isinstance(field_type, type) and issubclass(field_type, Section):
                yield from all_keys(field_type, prefix + name + separator)
