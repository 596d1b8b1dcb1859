"""This module makes the rows of two tables: the paper's velocities, and the calibration."""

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
# These columns say how the inversion went.
COURSE = ("chi", "method", "iterations", "stop_reason")
SIGMAS = [quoting.attribute(name, "sigma_total") for name in LANDMARKS]
COLUMNS = ("model", "flow", *LANDMARKS, *KAPPA_L2, *KAPPA_Z, *COURSE, *SIGMAS, "not_determined")
CALIBRATION = (
    "filter",
    "distance_Mm",
    "width_uHz",
    "width_power",
    "blur_Mm",
    "we_moved_s",
    "we_model_s",
    "ratio",
    "warnings",
)


@takes_datasets
def velocities(results: Sequence[Result]) -> list[dict[str, str]]:
    """Return a row for each true, recovered and linear flow, without cells that do not apply."""
    rows = []
    for result in results:
        for which in ("true", "best", "linear"):
            if which in result["which"]:
                rows.append(_velocity_row(result, which))
    return rows


@takes_datasets
def calibration(observables: Sequence[Result]) -> list[dict[str, str]]:
    """Return rows for each filter's fitted damping and blur, and their check by moved cubes."""
    rows = []
    for file in sorted(observables, key=lambda file: file.attrs.get("index", 0)):
        damping_per_s = file.attrs.get("wave_damping_per_s", np.nan)
        unknown = np.full(len(file["distance"]), np.nan)
        moved_s = file.variables.get("we_moved", unknown)
        model_s = file.variables.get("we_model", unknown)
        for index, distance_Mm in enumerate(file["distance"]):
            numbers = {
                "distance_Mm": distance_Mm,
                "width_uHz": 1e6 * damping_per_s / (2 * np.pi),
                "width_power": file.attrs.get("wave_damping_power", np.nan),
                "blur_Mm": file.attrs.get("blur_Mm", np.nan),
                "we_moved_s": moved_s[index],
                "we_model_s": model_s[index],
                "ratio": model_s[index] / moved_s[index],
            }
            row = {"filter": file.attrs["name"]}
            for column, number in numbers.items():
                row[column] = f"{number:.4g}"
            row["warnings"] = file.attrs.get("warnings", "")
            rows.append(row)
    return rows


def _velocity_row(result: Result, which: str) -> dict[str, str]:
    """Return the row of the "true", the "best" or the "linear" flow of an inversion."""
    index = list(result["which"]).index(which)
    row = {"model": result.attrs["model"], "flow": "recovered" if which == "best" else which}
    numbers = {name: result[name][index] for name in LANDMARKS if name in result}
    if which == "best":
        row["method"] = result.attrs["method"]
        row["stop_reason"] = result.attrs["stop_reason"]
        row["not_determined"] = _not_determined(result)
        best_iteration = result.attrs["best_iteration"]
        numbers["chi"] = result["chi"][best_iteration]
        numbers["iterations"] = len(result["chi"])
        for name in SIGMAS:
            if name in result.attrs:
                numbers[name] = result.attrs[name]
        if "kappa_L2" in result:
            numbers.update(zip(KAPPA_L2, result["kappa_L2"][best_iteration], strict=True))
            numbers.update(zip(KAPPA_Z, result["kappa_z"].max(axis=1), strict=True))
    elif which == "linear" and "kappa_L2_linear" in result:
        numbers.update(zip(KAPPA_L2, result["kappa_L2_linear"], strict=True))
    for column, number in numbers.items():
        row[column] = f"{number:.5g}"
    return row


def _not_determined(result: Result) -> str:
    """Return the cell that lists the quantities which the data do not determine, and why."""
    entries = []
    for name, reason in quoting.reasons(result).items():
        entries.append(f"{name} {quoting.quoted(result, name)}: {reason}")
    return "; ".join(entries)
