"""The science packages' objects, to and from result files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.invert.history import History
from sparc2d.measure.noise import by_source
from sparc2d.measure.ridges import Axes, Packet, Ridge
from sparc2d.model.basis import Basis
from sparc2d.model.grid import Grid
from sparc2d.storage import Result, Variables

_PROFILES = {
    "z": "z_Mm",
    "c": "c_Mm_s",
    "rho": "rho_g_cm3",
    "gravity": "g_Mm_s2",
    "buoyancy": "buoyancy_per_s",
    "gamma": "gamma_per_s",
    "dlnrho_dz": "dlnrho_dz_per_Mm",
}
LABELS = ("source_x", "ridge", "receiver_x")


def grid_variables(grid: Grid) -> Variables:
    return {"x": ("x", grid.x_Mm)} | {n: ("z", getattr(grid, a)) for n, a in _PROFILES.items()}


def read_grid(file: Result) -> Grid:
    profiles: dict[str, Any] = {attribute: file[name] for name, attribute in _PROFILES.items()}
    return Grid(
        nx=len(file["x"]),
        width_Mm=float(file.attrs["width_Mm"]),
        layer_rows=int(file.attrs["layer_rows"]),
        dtau_s=float(file.attrs["dtau_s"]),
        **profiles,
    )


def plane(grid: Grid) -> dict[str, tuple[str, Array]]:
    """The coordinates of a (z, x) variable."""
    return {"z": ("z", grid.z_Mm), "x": ("x", grid.x_Mm)}


def record_variables(axes: Axes, name: str, values: Array) -> dict[str, tuple[str, Array]]:
    return {"time": ("time", axes.time_s), "x": ("x", axes.x_Mm), name: ("time x", values)}


def read_ridge(file: Result) -> Ridge:
    attrs = file.attrs
    axes = Axes(int(attrs["samples"]), attrs["cadence_s"], len(file["k"]), attrs["width_Mm"])
    packet = Packet(
        tuple(attrs["receivers_Mm"]), attrs["speed_Mm_per_min"], attrs["window_half_width_min"]
    )
    edges = np.fft.ifftshift(file["nu_low"]), np.fft.ifftshift(file["nu_high"])
    return Ridge(attrs["name"], axes, *edges, attrs["max_frequency_mHz"], packet, file["arrival"])


def read_basis(grid: Grid, file: Result) -> Basis:
    return Basis(grid, file["f"], file["g_start"], file["profiles"], bool(file.attrs["pointwise"]))


def read_history(file: Result) -> History:
    accepted = file["accepted"].astype(bool)
    return History(file["coefficients"], file["gradient"], file["weighted_residual"], accepted)


def joined(files: Sequence[Result], *names: str) -> dict[str, tuple[str, Array]]:
    """Per-measurement variables of all sources, end to end."""
    columns = {name: np.concatenate([file[name] for file in files]) for name in names}
    return {n: ("measurement", v.astype(str) if n == "ridge" else v) for n, v in columns.items()}


def whitened(data: Sequence[Result], values: Array) -> Array:
    """Values by measurement, weighted as chi weights them: source by source."""
    return (
        by_source([file["whitener"] for file in data], values) if "whitener" in data[0] else values
    )


def row_jacobian(born: Result, data: Sequence[Result]) -> Array:
    """(measurement, z) for the measurements that the data hold."""
    return born["row_jacobian"][np.concatenate([file["used"] for file in data]) > 0].astype(float)
