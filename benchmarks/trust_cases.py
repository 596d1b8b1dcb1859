"""Random flows for benchmarks/trust.py, as entries of a config's `models`."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sparc2d.config import Config, build
from sparc2d.model.supergranule import Cell, typical_at_depth

Model = dict[str, Any]
HEIGHTS_MM = np.linspace(-38, 2, 801)


def gaussian(rng: np.random.Generator, depths_Mm: tuple[float, float], sign: int = 0) -> Model:
    """Its width and speed scatter about those of the paper's models at that depth."""
    typical = typical_at_depth(rng.uniform(*depths_Mm))
    return {
        "z0_Mm": float(typical.z0_Mm),
        "sigma_Mm": float(typical.sigma_Mm * rng.uniform(0.8, 1.25)),
        "v0_m_s": float((sign or rng.choice([-1, 1])) * typical.v0_m_s * rng.uniform(0.6, 1.1)),
    }


def amplitude_m_s(model: Model) -> np.ndarray:
    return model["v0_m_s"] * np.exp(-0.5 * ((HEIGHTS_MM - model["z0_Mm"]) / model["sigma_Mm"]) ** 2)


def write_profile(path: Path, values_m_s: np.ndarray) -> str:
    np.savetxt(path, np.column_stack([HEIGHTS_MM, values_m_s]))
    return path.name


def write_cells(path: Path, cells: list[tuple[Model, Cell, float]]) -> str:
    """psi(z, x) of Gaussian cells, each with its horizontal profile and the x of its axis."""
    sun, x_Mm = build.background(Config().model_dump()), np.linspace(-200, 200, 801)
    c_m_s = 1e6 * np.interp(HEIGHTS_MM, sun.z_Mm, sun.c_Mm_s)
    psi_Mm = sum(
        np.outer(amplitude_m_s(model) / (c_m_s * cell.k_per_Mm), cell.profile(x_Mm - axis_Mm))
        for model, cell, axis_Mm in cells
    )
    coordinates = {"z": ("z", HEIGHTS_MM, {"units": "Mm"}), "x": ("x", x_Mm, {"units": "Mm"})}
    xr.Dataset({"psi": (("z", "x"), psi_Mm, {"units": "Mm"})}, coordinates).to_netcdf(path)
    return path.name


def blind(rng: np.random.Generator, folder: Path) -> dict[str, Model]:
    """Ten single cells, and two with a second cell under the first that turns the other way."""
    models = {f"one-cell-{i}": gaussian(rng, (2.5, 8)) for i in range(10)}
    for i, sign in enumerate((1, -1)):
        both = gaussian(rng, (2.5, 4), sign), gaussian(rng, (6.5, 8), -sign)
        table = write_profile(folder / f"two-cells-{i}.txt", sum(map(amplitude_m_s, both)))
        models[f"two-cells-{i}"] = {"flow_file": table}
    return models


def noisy(rng: np.random.Generator, flows: list[str]) -> dict[str, Model]:
    """Each flow twice, so that each of the four levels of noise gets six flows."""
    return {
        f"{flow}-1e{power}": {
            "like": flow,
            "noise": {"supergranules": 10**power, "seed": int(rng.integers(10**6))},
        }
        for i, flow in enumerate(flows)
        for power in (3 + i % 2, 5 + i // 2 % 2)
    }


def free(rng: np.random.Generator, folder: Path) -> dict[str, Model]:
    smaller = Cell(rng.uniform(21, 25), rng.uniform(10, 12))
    pair = [
        (gaussian(rng, (3, 5), 1), Cell(), -rng.uniform(15, 22)),
        (gaussian(rng, (5, 7), 1), smaller, rng.uniform(15, 22)),
    ]
    plain = gaussian(rng, (3.5, 7))
    weak = write_profile(folder / "weak-surface.txt", 0.9 * amplitude_m_s(plain))
    return {
        "narrowing": gaussian(rng, (3.5, 7)) | {"narrowing_Mm": 20},
        "leaning": gaussian(rng, (3.5, 7)) | {"lean": float(rng.uniform(0.6, 1))},
        "two-unequal": {"flow_file": write_cells(folder / "two-unequal.nc", pair)},
        "surface-off": plain | {"surface_file": weak},
    }
