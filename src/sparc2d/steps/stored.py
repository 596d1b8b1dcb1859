"""The engine's objects, to and from result files."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.build import Settings, Truth
from sparc2d.inversion.conclusion import PRIOR_LENGTHS, Variables, course, plane
from sparc2d.inversion.data import Data, Labels, Noise, SourceData, count_curves
from sparc2d.inversion.evaluation import Evaluation, SourceKernel
from sparc2d.inversion.start import Start
from sparc2d.inversion.sun import Place, Sensitivity
from sparc2d.inversion.update import Jacobian, State, trial_coefficients
from sparc2d.invert.evidence import Regularisation
from sparc2d.invert.history import History
from sparc2d.invert.priors import Scales, SurfaceFlow
from sparc2d.measure.ridges import Axes, Packet, Ridge
from sparc2d.model.basis import Basis
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Mapping, Pointwise, TensorSplines
from sparc2d.model.section import section_of
from sparc2d.model.splines import FittedSpline
from sparc2d.storage import Result

_PROFILES = {
    "z": "z_Mm",
    "c": "c_Mm_s",
    "rho": "rho_g_cm3",
    "gravity": "g_Mm_s2",
    "buoyancy": "buoyancy_per_s",
    "gamma": "gamma_per_s",
    "dlnrho_dz": "dlnrho_dz_per_Mm",
}
LABELS = ("source_x", "ridge", "receiver_x", "source_y", "receiver_y")
STACK_LABELS = ("filter", "distance", "component", "r")


def grid_variables(grid: Grid) -> Variables:
    across: Variables = {"y": ("y", grid.y_Mm)} if grid.ny else {}
    return (
        {"x": ("x", grid.x_Mm)}
        | across
        | {n: ("z", getattr(grid, a)) for n, a in _PROFILES.items()}
    )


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


def record_variables(axes: Axes, name: str, values: Array) -> Variables:
    surface = ["y", "x"] if axes.has_y else ["x"]
    coordinates = {"time": ("time", axes.time_s)} | {axis: (axis, axes.x_Mm) for axis in surface}
    return coordinates | {name: (" ".join(coordinates), values)}


def source_attributes(axes: Axes, place: Place) -> dict[str, float]:
    return {"source_x_Mm": place[0]} | ({"source_y_Mm": place[1]} if axes.has_y else {})


def read_ridge(file: Result) -> Ridge:
    attrs = file.attrs
    in_time, has_y = (int(attrs["samples"]), attrs["cadence_s"]), bool(attrs.get("has_y"))
    axes = Axes(*in_time, len(file["k"]), attrs["width_Mm"], has_y)
    packet = Packet(
        tuple(attrs["receivers_Mm"]), attrs["speed_Mm_per_min"], attrs["window_half_width_min"]
    )
    edges = np.fft.ifftshift(file["nu_low"]), np.fft.ifftshift(file["nu_high"])
    top_mHz, stride = attrs["max_frequency_mHz"], int(attrs.get("stride", 1))
    name, sigma_km_s = attrs["name"], attrs.get("sigma_km_s")
    return Ridge(name, axes, *edges, top_mHz, packet, file["arrival"], stride, sigma_km_s)


def ridge_variables(ridge: Ridge) -> Variables:
    axes = ridge.axes
    return {
        "k": ("k", np.fft.fftshift(axes.k_per_Mm)),
        "nu_low": ("k", np.fft.fftshift(ridge.nu_low_mHz)),
        "nu_high": ("k", np.fft.fftshift(ridge.nu_high_mHz)),
        "distance": ("distance", axes.x_Mm[axes.pixels // 2 :]),
        "arrival": ("distance", ridge.arrival_s),
    }


def ridge_attributes(ridge: Ridge) -> dict[str, Any]:
    own = {"name": ridge.name, "max_frequency_mHz": ridge.max_frequency_mHz}
    attrs = own | asdict(ridge.axes) | asdict(ridge.packet)
    attrs |= {"sigma_km_s": ridge.sigma_km_s} if ridge.sigma_km_s else {}
    return attrs | ({"has_y": 1, "stride": ridge.stride} if attrs.pop("has_y") else {})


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
    from sparc2d.invert.kernels import Kernels

    grid = section_of(grid)
    rows, columns = np.searchsorted(grid.z_Mm, file["z"]), np.searchsorted(grid.x_Mm, file["x"])
    return Sensitivity(kernels=Kernels(file["born_kernel"], rows, columns))


# One model


def truth_variables(grid: Grid, data_grid: Grid, truth: Truth) -> Variables:
    grid, data_grid = section_of(grid), section_of(data_grid)
    return plane(grid) | {
        "z_data": ("z_data", data_grid.z_Mm),
        "x_data": ("x_data", data_grid.x_Mm),
        "f": ("x", truth.f),
        "g_true": ("z", truth.g_Mm),
        "g_exact": ("z", truth.g_exact_Mm),
        "psi_true": ("z x", truth.psi_Mm),
        "psi_data": ("z_data x_data", truth.psi_data_Mm),
    }


def read_truth(file: Result | None) -> Truth | None:
    names = ("f", "g_true", "g_exact", "psi_true", "psi_data")
    return Truth(*(file[name] for name in names)) if file else None


def start_variables(start: Start) -> Variables:
    mapping, variables = start.mapping, plane(start.mapping.grid)
    if spline := start.spline:
        variables |= {
            "knots": ("knots", spline.knots_Mm),
            "splines": ("z spline", spline.splines(mapping.grid.z_Mm)),
            "spline_true": ("spline", spline.coefficients_Mm),
            "taper": ("profile", spline.taper),
        }
    if isinstance(mapping, TensorSplines):
        variables["shapes"] = ("x shape", mapping.shapes)
    if start.surface:
        variables["surface_vx"] = ("x", start.surface.vx_m_s)
        variables["surface_vx_sigma"] = ("", start.surface.sigma_m_s)
    return variables | {
        "f": ("x", mapping.f),
        "g_start": ("z", mapping.g_start_Mm),
        "profiles": ("z profile", mapping.profiles),
    }


def read_start(grid_file: Result, file: Result) -> Start:
    grid = section_of(read_grid(grid_file))
    if "shapes" in file:
        mapping = TensorSplines(grid, file["profiles"], file["shapes"])
        if "surface_vx" not in file:
            return Start(mapping)
        return Start(mapping, SurfaceFlow(file["surface_vx"], float(file["surface_vx_sigma"])))
    basis = Basis(grid, file["f"], file["g_start"], file["profiles"])
    if file.attrs["pointwise"]:
        return Start(Pointwise(basis))
    if "knots" not in file:
        return Start(basis)
    return Start(basis, spline=FittedSpline(file["knots"], file["spline_true"]))


def label_variables(labels: Labels) -> Variables:
    return {name: ("measurement", values) for name, values in labels.items()}


def read_labels(file: Result) -> Labels:
    labels = {name: file[name] for name in (*LABELS, *STACK_LABELS) if name in file}
    return {name: v.astype(str) if v.dtype == object else v for name, v in labels.items()}


def data_variables(data: SourceData) -> Variables:
    variables: Variables = {"used": ("candidate", data.used)}
    if noise := data.noise:
        variables |= {
            "noise": ("measurement", noise.added_s),
            "noise_sigma": ("measurement", noise.sigma_s),
            "whitener": ("whitened measurement", noise.whitener),
        }
    return variables | label_variables(data.labels) | {"target": ("measurement", data.target_s)}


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


def read_jacobian(file: Result, settings: Settings) -> Jacobian:
    noisy = "filter" in file or settings["noise"]["supergranules"] is not None
    return Jacobian(file["weighted_jacobian"], count_curves(read_labels(file)), noisy)


# The iterations


def misfit_variables(labels: Labels, residual_s: Array, weighted: Array) -> Variables:
    return label_variables(labels) | {
        "residual": ("measurement", residual_s),
        "chi": ("", weighted @ weighted / 2),
        "weighted_residual": ("measurement", weighted),
    }


def source_kernel_variables(grid: Grid, kernel: SourceKernel) -> Variables:
    z_Mm = grid.z_Mm[kernel.first_row :][: len(kernel.K_psi)]
    return {"z": ("z", z_Mm), "x": ("x", grid.x_Mm), "K_psi": ("z x", kernel.K_psi)}


def evaluation_variables(trial: Evaluation) -> Variables:
    return {
        "K_psi": ("z x", trial.K_psi),
        "gradient": ("coefficient", trial.gradient),
        "chi": ("", trial.chi),
        "residual": ("measurement", trial.residual_s),
        "weighted_residual": ("measurement", trial.weighted),
    }


def read_evaluation(file: Result) -> Evaluation:
    return Evaluation(file["residual"], file["weighted_residual"], file["K_psi"], file["gradient"])


def state_variables(state: State) -> Variables:
    return course(state) | {
        "coefficients": ("iteration coefficient", state.history.coefficients),
        "gradient": ("iteration coefficient", state.history.gradient),
        "weighted_residual": ("iteration measurement", state.history.residual),
        "next_coefficients": ("coefficient", state.next_coefficients),
    }


def read_state(file: Result) -> State:
    accepted = file["accepted"].astype(bool)
    return State(
        History(file["coefficients"], file["gradient"], file["weighted_residual"], accepted),
        read_regularisations(file),
        file["capped"] if "capped" in file else np.zeros(len(accepted)),  # format 1 has none
        file["next_coefficients"],
        str(file.attrs["verdict"]),
    )


def read_trial(grid: Result, model: Result, state: Result | None) -> tuple[Mapping, Array]:
    """The mapping, and the coefficients that the iteration after this state tries."""
    mapping = read_start(grid, model).mapping
    return mapping, trial_coefficients(mapping, read_state(state) if state else None)


def read_regularisations(file: Result) -> list[Regularisation]:
    """Of each iteration. In format 1, all are curvature penalties."""
    chosen = [Regularisation(float(weight)) for weight in file["weight"]]
    for i, amplitude in enumerate(file.variables.get("prior_amplitude", [])):
        if np.isfinite(amplitude):
            lengths = {length: float(file[name][i]) for name, length in PRIOR_LENGTHS.items()}
            chosen[i] = Regularisation(chosen[i].weight, Scales(**lengths), float(amplitude))
    return chosen
