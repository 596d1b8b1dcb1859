"""This module records what made a result: its settings, code, packages and inputs."""

import hashlib
import json
import platform
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.memo import while_unchanged
from sparc2d.storage.descriptions import descriptions_in
from sparc2d.storage.files import read

PACKAGES = ("numpy", "scipy", "netCDF4", "h5py", "tomso", "astropy")
USERS_FILES = "own"  # the name of a step's inputs that no rule makes
# The attributes that say how a result was made.
ORIGIN = [
    # These come from `describe`,
    "config",
    "step_settings",
    "code_sha256",
    "all_code_sha256",
    "packages",
    "input_sha256",
    # and a job adds these.
    "input_names",
    "key",
    "values_sha256",
    "input_values_sha256",
]


def recorded(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a step's settings, less those that only describe its code and its inputs."""
    left_out = ("files", "experiment", "downloads", "simulated_pixels")
    return {key: value for key, value in settings.items() if key not in left_out}


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Return two sets of nested settings as one, in which `over` takes precedence key by key."""
    settings = dict(base)
    for key, value in over.items():
        if isinstance(value, Mapping) and isinstance(settings.get(key), Mapping):
            settings[key] = merged(settings[key], value)
        else:
            settings[key] = value
    return settings


@while_unchanged(calls=2**16)
def checksum(path: str | Path) -> str:
    """Return the SHA-256 of a file's contents."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_checksum() -> str:
    """Return a checksum of the source, which tells apart two states of it with the same version."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for pattern in ("**/*.py", "waves/*.pyx", "waves/csrc/*"):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def loaded_packages() -> dict[str, str]:
    """Return the version of each of `PACKAGES` that this process has imported."""
    versions = {}
    for name in PACKAGES:
        if name in sys.modules:
            versions[name] = str(getattr(sys.modules[name], "__version__", "unknown"))
    return versions


def describe(
    settings: Mapping[str, Any],
    inputs: Iterable[Path] | Mapping[str, str],
    upstream: Iterable[Mapping[str, Any]] = (),
) -> dict[str, str]:
    """Return the attributes that say how a result was made.

    `inputs` are the files that were read, or their checksums by path. `upstream` has the attributes
    of the results that it was made from. It takes in their configs, their packages and their
    descriptions of variables.
    """
    step_settings = recorded(settings)
    config: dict[str, Any] = {}
    packages = {"python": platform.python_version()}
    code_checksums = {code_checksum()}
    descriptions = {}
    for attrs in upstream:
        code_checksums |= codes_behind(attrs)
        config = merged(config, json.loads(attrs["config"]))
        packages |= json.loads(attrs["packages"])
        descriptions.update(descriptions_in(attrs))
    config = merged(config, step_settings)
    packages |= loaded_packages()
    if isinstance(inputs, Mapping):
        input_checksums = dict(inputs)
    else:
        input_checksums = {str(path): checksum(path) for path in inputs}
    return descriptions | {
        "config": json.dumps(config, sort_keys=True),
        "step_settings": json.dumps(step_settings, sort_keys=True),
        "code_sha256": code_checksum(),
        "all_code_sha256": " ".join(sorted(code_checksums)),
        "packages": json.dumps(packages, sort_keys=True),
        "input_sha256": json.dumps(input_checksums),
    }


def codes_behind(attrs: Mapping[str, Any]) -> set[str]:
    """Return the checksums of the code that made a result, and all that it was made from."""
    return set(attrs.get("all_code_sha256", attrs["code_sha256"]).split())


def mixed_code(results: Iterable[Mapping[str, Any]]) -> list[CodedWarning]:
    """Return a warning if these results and their sources were not all made by the same code."""
    short_checksums = set()
    for attrs in results:
        short_checksums |= {code[:8] for code in codes_behind(attrs)}
    if len(short_checksums) <= 1:
        return []
    text = (
        f"Its steps were run by {len(short_checksums)} different states of sparc2d's code "
        f"({', '.join(sorted(short_checksums))}). If the numerics changed in between, its "
        "iterations do not belong together; snakemake --forceall makes them all again."
    )
    return [CodedWarning("mixed_code", text)]


def sidecar(path: str | Path) -> Path:
    """Return the hidden file beside an output that says how it was made, with its checksum."""
    path = Path(path)
    return path.with_name(f".{path.name}.json")


def attributes(path: str | Path) -> dict[str, Any]:
    """Return a result's attributes, or those that a figure has beside it. There may be none."""
    if str(path).endswith(".nc"):
        return read(path, only=()).attrs
    with suppress(OSError, ValueError):
        return json.loads(sidecar(path).read_text())
    return {}


def recorded_inputs(attrs: Mapping[str, Any]) -> dict[str, str]:
    """Return the checksum of each file that a result was made from, by path."""
    return json.loads(attrs["input_sha256"])
