"""This module writes what every experiment's set-up makes as result files, and reads it back."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.base.coded_warnings import read_warnings, warning_attributes
from sparc2d.config.build import Truth
from sparc2d.experiments.data import Data, Noise, SourceData
from sparc2d.experiments.labels import Labels
from sparc2d.experiments.sensitivity import Kernels, Sensitivity
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.storage import LABELS, Report, Result, Variables

# The attribute of a Grid that each variable of its file holds.
_PROFILES = {
    "z": "z_Mm",
    "c": "c_Mm_s",
    "rho": "rho_g_cm3",
    "gravity": "g_Mm_s2",
    "buoyancy": "buoyancy_per_s",
    "gamma": "gamma_per_s",
    "dlnrho_dz": "dlnrho_dz_per_Mm",
}


def section_coordinates(grid: Grid) -> Variables:
    """Return the coordinates of a variable on (z, x)."""
    return {"z": ("z", grid.z_Mm), "x": ("x", grid.x_Mm)}


# The grid


def grid_report(grid: Grid) -> Report:
    """Return the contents of a grid's file: its coordinates, and the background on its rows."""
    variables: Variables = {}
    for axis, positions_Mm in grid.surface_Mm.items():
        variables[axis] = (axis, positions_Mm)
    for name, attribute in _PROFILES.items():
        variables[name] = ("z", getattr(grid, attribute))
    attrs = {"width_Mm": grid.width_Mm, "layer_rows": grid.layer_rows, "dtau_s": grid.dtau_s}
    return Report(variables, attrs, "grid")


def read_grid(file: Result) -> Grid:
    """Return the grid that `grid_report` has stored."""
    profiles: dict[str, Any] = {attribute: file[name] for name, attribute in _PROFILES.items()}
    return Grid(
        nx=len(file["x"]),
        ny=len(file["y"]) if "y" in file else None,
        width_Mm=float(file.attrs["width_Mm"]),
        layer_rows=int(file.attrs["layer_rows"]),
        dtau_s=float(file.attrs["dtau_s"]),
        **profiles,
    )


# The Born derivatives


def sensitivity_variables(grid: Grid, born: Sensitivity) -> Variables:
    """Return the variables that store Born derivatives, by row or as kernels."""
    kernels = born.kernels
    if not kernels:
        return {"z": ("z", grid.z_Mm), "row_jacobian": ("measurement z", born.by_row)}
    return {
        "z": ("z", grid.z_Mm[kernels.rows]),
        "x": ("x", section_of(grid).x_Mm[kernels.columns]),
        "born_kernel": ("measurement z x", kernels.K_s_per_Mm3),
    }


def read_sensitivity(grid: Grid, file: Result) -> Sensitivity:
    """Return the Born derivatives that `sensitivity_variables` has stored."""
    if "row_jacobian" in file:
        return Sensitivity(file["row_jacobian"])
    section = section_of(grid)
    rows = np.searchsorted(section.z_Mm, file["z"])
    columns = np.searchsorted(section.x_Mm, file["x"])
    return Sensitivity(kernels=Kernels(file["born_kernel"], rows, columns))


# The true flow


def truth_report(grid: Grid, data_grid: Grid, truth: Truth) -> Report:
    """Return the contents of a true flow's file, on the inversion's grid and on the data's."""
    data_section = section_of(data_grid)
    variables = section_coordinates(section_of(grid)) | {
        "z_data": ("z_data", data_section.z_Mm),
        "x_data": ("x_data", data_section.x_Mm),
        "f": ("x", truth.f),
        "g_true": ("z", truth.g_Mm),
        "g_exact": ("z", truth.g_exact_Mm),
        "psi_true": ("z x", truth.psi_Mm),
        "psi_data": ("z_data x_data", truth.psi_data_Mm),
    }
    return Report(variables, {}, "truth")


def read_truth(file: Result | None) -> Truth | None:
    """Return the true flow that `truth_report` has stored, or None if there is no file."""
    if not file:
        return None
    return Truth(
        f=file["f"],
        g_Mm=file["g_true"],
        g_exact_Mm=file["g_exact"],
        psi_Mm=file["psi_true"],
        psi_data_Mm=file["psi_data"],
    )


# The labels


def label_variables(labels: Labels) -> Variables:
    """Return the variables that store labels.

    Unless the labels are those of `storage.LABELS`, in that order, one more variable lists them.
    """
    variables: Variables = {name: ("measurement", values) for name, values in labels.items()}
    usual_names = [name for name in LABELS if name in labels]
    if list(labels) != usual_names:
        variables["label_names"] = ("label", np.array(list(labels)))
    return variables


def _label_names(file: Result) -> list[str]:
    if "label_names" in file:
        return [str(name) for name in file["label_names"]]
    return [name for name in LABELS if name in file]


def read_labels(file: Result) -> Labels:
    """Return all the labels that `label_variables` has stored, in their order."""
    labels = {}
    for name in _label_names(file):
        values = file[name]
        labels[name] = values.astype(str) if values.dtype == object else values
    return labels


def read_with_labels(read: Callable[..., Result], path: Path, *names: str) -> Result:
    """Read only these variables of a large file, and its labels."""
    file = read(path, (*names, *LABELS, "label_names"))
    if "label_names" not in file:
        return file
    return read(path, (*names, *_label_names(file), "label_names"))


# The data


def data_report(data: SourceData) -> Report:
    """Return the contents of the file of one batch's data."""
    variables: Variables = {"used": ("candidate", data.used)}
    if data.noise:
        variables["noise"] = ("measurement", data.noise.added_s)
        variables["noise_sigma"] = ("measurement", data.noise.sigma_s)
        variables["whitener"] = ("whitened measurement", data.noise.whitener)
    variables |= label_variables(data.labels)
    variables["target"] = ("measurement", data.target_s)
    return Report(variables, warning_attributes(data.warnings), "data")


def read_data(files: Sequence[Result]) -> Data:
    """Return the data of all batches, from the file of each."""
    return Data([_read_batch(file) for file in files])


def _read_batch(file: Result) -> SourceData:
    """Return one batch's data, as `data_report` has stored them."""
    noise = None
    if "whitener" in file:
        noise = Noise(file["noise"], file["noise_sigma"], file["whitener"])
    return SourceData(
        used=file["used"] > 0,
        labels=read_labels(file),
        target_s=file["target"],
        noise=noise,
        warnings=read_warnings(file.attrs),
    )
