"""A result's key: one hash of all that decides its numbers.

A job works it out from what it has read, and the workflow from the config alone, with no result on
disk. The result is current if the two agree.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sparc2d.storage.files import Result, header
from sparc2d.storage.provenance import ORIGIN, recorded
from sparc2d.storage.versions import ABSENT_MEANT, NUMERICS


def key(
    rule: str,
    settings: Mapping[str, Any],
    inputs: Mapping[str, Iterable[str]],
    users_files: Mapping[str, str],
) -> str:
    """`inputs` has the keys of the results read, by name, and `users_files` checksums by path."""
    made_from = {name: sorted(set(keys)) for name, keys in inputs.items()}
    values = sorted(_flat(recorded(settings), ABSENT_MEANT))
    parts = rule, numerics(rule, settings), values, made_from, users_files
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def numerics(rule: str, settings: Mapping[str, Any]) -> tuple[int, int]:
    """The version of the step, and that of its experiment's part in it."""
    experiment = settings.get("experiment", "").rpartition(":")[2]
    return NUMERICS.get(rule, 1), NUMERICS.get(f"{experiment}.{rule}", 1)


def differences(
    then: Mapping[str, Any], now: Mapping[str, Any], absent: Mapping[str, Any] = ABSENT_MEANT
) -> list[str]:
    """The dotted names of the settings that would give another key."""
    old, new = dict(_flat(then, absent)), dict(_flat(now, absent))
    return [".".join(name) for name in new | old if old.get(name) != new.get(name)]


def values_checksum(result: Result) -> str:
    """Unlike a file's own checksum, it leaves out where, and by which code, the file was made."""
    digest = hashlib.sha256()
    names = result.attrs.keys() - {*ORIGIN, *header("")}
    for each in (result.variables, {name: np.ravel(result.attrs[name]) for name in names}):
        for name, values in sorted(each.items()):
            is_text = values.dtype.kind in "OU"
            digest.update(name.encode())
            digest.update(repr(values.tolist()).encode() if is_text else values.tobytes())
    return digest.hexdigest()


def _flat(
    settings: Mapping[str, Any], absent: Mapping[str, Any]
) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in settings.items():
        if isinstance(value, dict):
            below = _flat(value, absent.get(name, {}))
            yield from (((name, *names), each) for names, each in below)
        elif value is not None and value != absent.get(name):
            yield (name,), _by_value(value)


def _by_value(value: Any) -> Any:
    """800 and 800.0 are the same setting."""
    if isinstance(value, list):
        return list(map(_by_value, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value
