"""What made a result: settings, code, packages and inputs."""

import hashlib
import json
import platform
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from sparc2d.base.memo import while_unchanged
from sparc2d.storage.files import read

PACKAGES = ("numpy", "scipy", "netCDF4", "h5py", "tomso", "astropy")
USERS_FILES = "own"  # the name of a step's inputs that no rule makes
# The attributes that say how a result was made: those of `describe`, and then those of a job.
ORIGIN = ["config", "step_settings", "code_sha256", "all_code_sha256", "packages", "input_sha256"]
ORIGIN += ["input_names", "key", "values_sha256", "input_values_sha256"]


def recorded(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A step's settings, less those that only say where to find its code and its inputs."""
    places = ("files", "experiment", "downloads")
    return {key: value for key, value in settings.items() if key not in places}


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings, the second taking precedence key by key."""
    result = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both else value
    return result


@while_unchanged(calls=1024)
def checksum(path: str | Path) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_checksum() -> str:
    """Tells apart two states of the source that share a version number."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for pattern in ("**/*.py", "waves/*.pyx", "waves/csrc/*"):
        for path in sorted(root.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def loaded_packages() -> dict[str, str]:
    """The version of each package that this process has imported, of those that bear on results."""
    loaded = (name for name in PACKAGES if name in sys.modules)
    return {name: str(getattr(sys.modules[name], "__version__", "unknown")) for name in loaded}


def describe(
    settings: Mapping[str, Any], inputs: Iterable[Path], upstream: Iterable[Mapping[str, Any]] = ()
) -> dict[str, str]:
    """Attributes for a result. Its config takes in that of the results it was made from."""
    config, settings = dict[str, Any](), recorded(settings)
    packages, codes = {"python": platform.python_version()}, {code_checksum()}
    for attrs in upstream:
        codes |= codes_behind(attrs)
        config = merged(config, json.loads(attrs["config"]))
        packages |= json.loads(attrs["packages"])
    packages |= loaded_packages()
    return {
        "config": json.dumps(merged(config, settings), sort_keys=True),
        "step_settings": json.dumps(settings, sort_keys=True),
        "code_sha256": code_checksum(),
        "all_code_sha256": " ".join(sorted(codes)),
        "packages": json.dumps(packages, sort_keys=True),
        "input_sha256": json.dumps({str(path): checksum(path) for path in inputs}),
    }


def codes_behind(attrs: Mapping[str, Any]) -> set[str]:
    """The checksums of the code that made a result, and all that it was made from."""
    return set(attrs.get("all_code_sha256", attrs["code_sha256"]).split())


def mixed_code(results: Iterable[Mapping[str, Any]]) -> list[str]:
    """A warning, if these results and their sources were not all made by the same code."""
    codes = sorted({code[:8] for attrs in results for code in codes_behind(attrs)})
    warning = (
        f"Its steps were run by {len(codes)} different states of sparc2d's code "
        f"({', '.join(codes)}). If the numerics changed in between, its iterations do not belong "
        "together; snakemake --forceall makes them all again."
    )
    return [warning] if codes[1:] else []


def sidecar(path: str | Path) -> Path:
    """Where a figure or a table, which has no attributes, keeps those of `describe`."""
    return Path(path).with_name(f".{Path(path).name}.json")


def attributes(path: str | Path) -> dict[str, Any]:
    """A result's own, or those that a figure has beside it. Empty if it has none."""
    if str(path).endswith(".nc"):
        return read(path, only=()).attrs
    with suppress(OSError, ValueError):
        return json.loads(sidecar(path).read_text())
    return {}


def recorded_inputs(attrs: Mapping[str, Any]) -> dict[str, str]:
    """The checksum of each file that a result was made from, by path."""
    return json.loads(attrs["input_sha256"])
