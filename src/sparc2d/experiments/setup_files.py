"""What every experiment's set-up makes, to and from result files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparc2d.config.build import Truth
from sparc2d.experiments.data import Data, Noise, SourceData
from sparc2d.experiments.labels import Labels
from sparc2d.experiments.sensitivity import Kernels, Sensitivity
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.storage import LABELS, Report, Result, Variables

_PROFILES = {
    "z": "z_Mm",
    "c": "c_Mm_s",
    "rho": "rho_g_cm3",
    "gravity": "g_Mm_s2",
    "buoyancy": "buoyancy_per_s",
    "gamma": "gamma_per_s",
    "dlnrho_dz": "dlnrho_dz_per_Mm",
}


def plane(grid: Grid) -> Variables:
    """The coordinates of a (z, x) variable."""
    return {"z": ("z", grid.z_Mm), "x": ("x", grid.x_Mm)}


def grid_report(grid: Grid) -> Report:
    variables: Variables = {axis: (axis, at_Mm) for axis, at_Mm in grid.surface_Mm.items()}
    variables |= {name: ("z", getattr(grid, attribute)) for name, attribute in _PROFILES.items()}
    shape = {key: getattr(grid, key) for key in ("width_Mm", "layer_rows", "dtau_s")}
    return Report(variables, shape, "grid")


def read_grid(file: Result) -> Grid:
    profiles: dict[str, Any] = {attribute: file[name] for name, attribute in _PROFILES.items()}
    return Grid(
        nx=len(file["x"]),
        ny=len(file["y"]) if "y" in file else None,
        width_Mm=float(file.attrs["width_Mm"]),
        layer_rows=int(file.attrs["layer_rows"]),
        dtau_s=float(file.attrs["dtau_s"]),
        **profiles,
    )


def sensitivity_variables(grid: Grid, born: Sensitivity) -> Variables:
    if not (kernels := born.kernels):
        return {"z": ("z", grid.z_Mm), "row_jacobian": ("measurement z", born.by_row)}
    return {
        "z": ("z", grid.z_Mm[kernels.rows]),
        "x": ("x", section_of(grid).x_Mm[kernels.columns]),
        "born_kernel": ("measurement z x", kernels.K_s_per_Mm3),
    }


def read_sensitivity(grid: Grid, file: Result) -> Sensitivity:
    if "row_jacobian" in file:
        return Sensitivity(file["row_jacobian"])
    grid = section_of(grid)
    rows, columns = np.searchsorted(grid.z_Mm, file["z"]), np.searchsorted(grid.x_Mm, file["x"])
    return Sensitivity(kernels=Kernels(file["born_kernel"], rows, columns))


def truth_report(grid: Grid, data_grid: Grid, truth: Truth) -> Report:
    grid, data_grid = section_of(grid), section_of(data_grid)
    variables = plane(grid) | {
        "z_data": ("z_data", data_grid.z_Mm),
        "x_data": ("x_data", data_grid.x_Mm),
        "f": ("x", truth.f),
        "g_true": ("z", truth.g_Mm),
        "g_exact": ("z", truth.g_exact_Mm),
        "psi_true": ("z x", truth.psi_Mm),
        "psi_data": ("z_data x_data", truth.psi_data_Mm),
    }
    return Report(variables, {}, "truth")


def read_truth(file: Result | None) -> Truth | None:
    names = ("f", "g_true", "g_exact", "psi_true", "psi_data")
    return Truth(*(file[name] for name in names)) if file else None


def label_variables(labels: Labels) -> Variables:
    return {name: ("measurement", values) for name, values in labels.items()}


def read_labels(file: Result) -> Labels:
    labels = {name: file[name] for name in LABELS if name in file}
    return {name: v.astype(str) if v.dtype == object else v for name, v in labels.items()}


def data_report(data: SourceData) -> Report:
    variables: Variables = {"used": ("candidate", data.used)}
    if noise := data.noise:
        variables |= {
            "noise": ("measurement", noise.added_s),
            "noise_sigma": ("measurement", noise.sigma_s),
            "whitener": ("whitened measurement", noise.whitener),
        }
    variables |= label_variables(data.labels) | {"target": ("measurement", data.target_s)}
    return Report(variables, {"warnings": "\n".join(data.warnings)}, "data")


def read_data(files: Sequence[Result]) -> Data:
    def noise(file: Result) -> Noise | None:
        if "whitener" not in file:
            return None
        return Noise(file["noise"], file["noise_sigma"], file["whitener"])

    def source(file: Result) -> SourceData:
        warnings = file.attrs.get("warnings", "").splitlines()
        return SourceData(
            file["used"] > 0, read_labels(file), file["target"], noise(file), warnings
        )

    return Data(list(map(source, files)))
