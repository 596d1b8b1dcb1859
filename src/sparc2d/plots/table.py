"""The paper's table of velocities, with the misfits and the course of each inversion."""

from collections.abc import Sequence

import numpy as np

from sparc2d.plots.style import SYMBOLS, takes_datasets
from sparc2d.storage import Result, quoting

LANDMARKS = (
    "max_vx_m_s",
    "surface_vx_m_s",
    "vx_peak_depth_Mm",
    "max_vz_m_s",
    "surface_vz_m_s",
    "vz_peak_depth_Mm",
    "peak_depth_Mm",
    "reversal_depth_Mm",
    "return_speed_m_s",
    "mass_flux_kg_s",
)
KAPPA_L2 = [f"kappa_L2_{field}" for field in SYMBOLS]
KAPPA_Z = [f"max_kappa_z_{field}" for field in SYMBOLS]
COURSE = ("chi", "method", "iterations", "stop_reason")
SIGMAS = [quoting.attribute(name, "sigma_total") for name in LANDMARKS]
COLUMNS = ("model", "flow", *LANDMARKS, *KAPPA_L2, *KAPPA_Z, *COURSE, *SIGMAS, "not_determined")
CALIBRATION: tuple[str, ...] = ("filter", "distance_Mm", "width_uHz", "width_power", "blur_Mm")
CALIBRATION += ("we_moved_s", "we_model_s", "ratio", "warnings")


@takes_datasets
def velocities(results: Sequence[Result]) -> list[dict[str, str]]:
    """A row for each true, recovered and linear flow. What does not apply is left out."""
    return [
        _row(result, which)
        for result in results
        for which in ("true", "best", "linear")
        if which in result["which"]
    ]


@takes_datasets
def calibration(observables: Sequence[Result]) -> list[dict[str, str]]:
    """Rows for each filter's fitted damping and blur, and their check against moved cubes."""
    rows = []
    for file in sorted(observables, key=lambda file: file.attrs.get("index", 0)):
        attrs, unknown = file.attrs, np.full(len(file["distance"]), np.nan)
        width_uHz = 1e6 * attrs.get("wave_damping_per_s", np.nan) / (2 * np.pi)
        fitted = width_uHz, *(attrs.get(key, np.nan) for key in ("wave_damping_power", "blur_Mm"))
        times_s = (file.variables.get(key, unknown) for key in ("we_moved", "we_model"))
        for distance_Mm, moved_s, model_s in zip(file["distance"], *times_s, strict=True):
            numbers = distance_Mm, *fitted, moved_s, model_s, model_s / moved_s
            cells = attrs["name"], *(f"{n:.4g}" for n in numbers), attrs.get("warnings", "")
            rows.append(dict(zip(CALIBRATION, cells, strict=True)))
    return rows


def _row(result: Result, which: str) -> dict[str, str]:
    index, best = list(result["which"]).index(which), result.attrs["best_iteration"]
    text = {"model": result.attrs["model"], "flow": which.replace("best", "recovered")}
    numbers = {name: result[name][index] for name in LANDMARKS if name in result}
    if which == "best":
        text |= {key: result.attrs[key] for key in ("method", "stop_reason")}
        numbers |= {"chi": result["chi"][best], "iterations": len(result["chi"])}
        numbers |= {key: result.attrs[key] for key in SIGMAS if key in result.attrs}
        text["not_determined"] = "; ".join(
            f"{name} {quoting.quoted(result, name)}: {reason}"
            for name, reason in quoting.reasons(result).items()
        )
        if "kappa_L2" in result:
            numbers.update(zip(KAPPA_L2, result["kappa_L2"][best], strict=True))
            numbers.update(zip(KAPPA_Z, result["kappa_z"].max(axis=1), strict=True))
    elif which == "linear" and "kappa_L2_linear" in result:
        numbers.update(zip(KAPPA_L2, result["kappa_L2_linear"], strict=True))
    return text | {name: f"{value:.5g}" for name, value in numbers.items()}
