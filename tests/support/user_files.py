"""A small campaign, and the clean flow, record and travel times that users' files should give."""

import numpy as np
import pandas as pd
import xarray as xr

from sparc2d.config import build, parse_config
from sparc2d.config.cases import resolve_cases
from sparc2d.config.checks import check_campaign
from sparc2d.config.user_files import describe_user_files
from sparc2d.model.supergranule import Cell

SETTINGS = {
    "invert": ["mine"],
    "grid": {"nx": 64, "nz": 60, "width_Mm": 160, "depth_Mm": 25},
    "basis": {"depth_Mm": 12, "spacing_s": 70},
    "data": {"truth": "exact"},
    "sources": {"x_Mm": [7.0], "max_wavenumber_per_Mm": 1.0},
    "receivers": {"pixels": 64, "samples": 160},
    "measurement": {"ridges": ["f"], "per_ridge": {"f": {"receivers_Mm": [8, 32]}}},
}
_PLAIN = parse_config({**SETTINGS, "invert": []}).model_dump()
GRID, CELL = build.grid(_PLAIN), Cell()
AXES = build.axes(_PLAIN, GRID)


def amplitude_m_s(z_Mm):
    return 200 * np.exp(-0.5 * ((z_Mm + 3) / 1.2) ** 2)


def psi_Mm(z_Mm, x_Mm):
    c_m_s = 1e6 * np.interp(z_Mm, GRID.z_Mm, GRID.c_Mm_s)
    return np.outer(amplitude_m_s(z_Mm) / (c_m_s * CELL.k_per_Mm), CELL.profile(x_Mm))


Z, X = np.arange(-45, 11) / 5, np.linspace(-80, 80, 129)
V = amplitude_m_s(Z)
PROFILE = pd.DataFrame({"z_Mm": Z, "v_m_s": V})
PSI = xr.Dataset({"psi": (("z", "x"), psi_Mm(Z, X))}, {"z": Z, "x": X})
VZ = np.random.default_rng(0).standard_normal((AXES.samples, AXES.pixels))
RECORD = xr.Dataset({"vz": (("time", "x"), VZ)}, {"time": AXES.time_s, "x": AXES.x_Mm})
SHIFTS = pd.DataFrame(
    {"source_x_Mm": 7.0, "ridge": "f", "receiver_x_Mm": [17.5, 20, 25], "shift_s": [-0.5, 1.25, 3]}
)
SHIFTS_READ = {(0, "f", 39): -0.5, (0, "f", 40): 1.25, (0, "f", 42): 3}


def assert_is_the_flow(found):
    """To the accuracy of a cubic spline through the file's rows."""
    exact = psi_Mm(GRID.z_Mm, GRID.x_Mm)
    np.testing.assert_allclose(found, exact, atol=2e-5 * exact.max())


def plan(background=None, **model):
    """Run every check that precedes the jobs, and return what is said of the files."""
    model = {key: str(value) for key, value in model.items()}
    if model.keys() & {"records", "shifts_file"} and "surface_file" not in model:
        model["surface_vx_m_s"] = 20
    star = {"background": {"file": str(background)}} if background else {}
    config = parse_config({**SETTINGS, **star, "models": {"mine": model}})
    cases = [resolve_cases(config)["mine"]]
    check_campaign(config, cases)
    return "\n".join(describe_user_files(config, cases))
