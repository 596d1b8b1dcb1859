"""This module runs `sparc2d simulate`: one simulation outside any campaign, written to a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sparc2d.api.simulating import FLOW, simulated_record, with_one_source
from sparc2d.base.errors import InputError
from sparc2d.config.cases import GAUSSIAN
from sparc2d.config.loading import read_yaml
from sparc2d.storage.ownership import Outputs
from sparc2d.storage.provenance import merged

# The command's option for each key of the config.
_OPTIONS = {
    "sources.x_Mm": "--source-x",
    "sources.y_Mm": "--source-y",
    "sources.z_Mm": "--source-z",
    "receivers.z_Mm": "--receiver-z",
    "background.file": "--background",
}
_OPTIONS_OF_GAUSSIAN = {"z0_Mm": "--z0", "sigma_Mm": "--sigma", "v0_m_s": "--v0"}


def simulate_once(
    configfiles: Sequence[Path], options: dict[str, Any], out: Path, flow_file: Path | None = None
) -> None:
    """Simulate one source, and write its record. `options` are overrides of the config files."""
    z0_Mm = options.get("models", {}).get(FLOW, {}).get("z0_Mm", 0)
    if z0_Mm > 0:
        raise InputError(f"--z0 {z0_Mm:g} lies above the surface; heights are negative below it")
    settings: dict[str, Any] = {}
    for path in configfiles:
        settings = merged(settings, read_yaml(path))
    overrides = dict(options)
    source_keys = overrides.pop("sources", {})
    typed_as = _typed_options(options)
    config = with_one_source(merged(settings, overrides), source_keys, typed_as)

    inputs = [Path(path) for path in (*configfiles, config.background.file, flow_file) if path]
    outputs = Outputs({out: "record"}, inputs)

    model = {}
    if flow_file:
        model = {"flow_file": str(flow_file)}
    elif "models" in options:
        model = config.models[FLOW].model_dump(include=set(GAUSSIAN))
    report = simulated_record(config, model, typed_as, configfiles)
    outputs.write_result(out, report)


def _typed_options(options: dict[str, Any]) -> dict[str, str]:
    """Return the options that the user typed, by their keys, so that errors can name them."""
    typed_as = {}
    for dotted_key, option in _OPTIONS.items():
        section, key = dotted_key.split(".")
        if key in options.get(section, {}):
            typed_as[dotted_key] = option
    if "threads" in options:
        typed_as["threads"] = "--threads"
    if "models" in options:
        for key, option in _OPTIONS_OF_GAUSSIAN.items():
            typed_as[key] = option  # as the checks of the physics know it
            typed_as[f"models.{FLOW}.{key}"] = option  # as the schema knows it
    return typed_as
