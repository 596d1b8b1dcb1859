"""This module simulates the cubes on which `flow_maps.py` judges the flow maps, and keeps them.

Each is eight hours of waves in a box of 256 Mm. A tile of 240 Mm is cut from it, so that nothing
is periodic, and is measured with the default settings.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from born_maps import random_flow

import sparc2d
from sparc2d.model.grid import make_grid
from sparc2d.model.solar_flows import moat_flow, reversing_flow, sun_like_flow
from sparc2d.model.sun import built_in_sun

PIXELS = 128
TILE = {"y": slice(4, -4), "x": slice(4, -4)}
LIKE_HMI = {"ridges_of": "hmi", "response_per_Mm": 1.0, "granulation_m_s": 150.0}
# Each case's kind of flow, the number that is added to the seed, and whether it is seen as by HMI
CASES = {
    "sun 1": ("sun", 1, False),
    "sun 2": ("sun", 2, False),
    "sun 3": ("sun", 3, False),
    "cells 1": ("cells", 4, False),
    "cells 2": ("cells", 5, False),
    "reversing": ("reversing", 6, False),
    "moat": ("moat", 7, False),
    "rest": ("rest", 8, False),
    "sun 1, HMI": ("sun", 1, True),
    "cells 1, HMI": ("cells", 4, True),
    "sun 2, HMI": ("sun", 2, True),
    "cells 2, HMI": ("cells", 5, True),
    "sun 3, HMI": ("sun", 3, True),
    "cells 3": ("cells", 9, False),
    "cells 4": ("cells", 10, False),
    "cells 5": ("cells", 11, False),
    "cells 3, HMI": ("cells", 9, True),
    "cells 4, HMI": ("cells", 10, True),
    "cells 5, HMI": ("cells", 11, True),
}


def true_flow(kind: str, seed: int) -> xr.Dataset:
    """Return a flow of this kind, which conserves mass, on the pixels of the box."""
    grid = make_grid(built_in_sun("hmi"), PIXELS, 80, 2.0 * PIXELS, 30.0, 1.5, 6, PIXELS)
    if kind == "cells":
        velocity_m_s = random_flow(grid, np.random.default_rng(seed))
    elif kind == "rest":
        velocity_m_s = np.zeros((3, *grid.shape))
    else:
        if kind == "moat":
            flow = moat_flow(grid, centre_Mm=(12.0, -7.0))
        elif kind == "reversing":
            flow = reversing_flow(grid, seed)
        else:
            flow = sun_like_flow(grid, seed)
        velocity_m_s = np.array([flow.vx_m_s, flow.vy_m_s, flow.vz_m_s])
    axes = {"z": grid.z_Mm, "y": grid.y_Mm, "x": grid.x_Mm}
    truth = xr.Dataset(coords={name: (name, at, {"units": "Mm"}) for name, at in axes.items()})
    for name, values in zip(("vx", "vy", "vz"), velocity_m_s, strict=True):
        truth[name] = (("z", "y", "x"), values.astype(np.float32), {"units": "m/s"})
    return truth


def simulated(folder: Path, name: str, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    """Return a case's maps and its true flow. What the folder holds is not made again."""
    kind, number, is_like_hmi = CASES[name]
    stem = f"{name.replace(',', '').replace(' ', '_')}_seed{seed}"
    cube_path = folder / f"{stem}_cube.nc"
    maps_path = folder / f"{stem}_maps.nc"
    truth = true_flow(kind, seed + number)
    if not cube_path.exists():
        options = LIKE_HMI if is_like_hmi else {}
        cube = sparc2d.simulate_cube(truth, seed=seed + number, index=int(is_like_hmi), **options)
        cube.isel(TILE).to_netcdf(cube_path)
    if not maps_path.exists():
        cube = xr.load_dataarray(cube_path)
        sparc2d.travel_time_maps(cube, periodic=False, threads=1).to_netcdf(maps_path)
    return sparc2d.open_result(maps_path), truth
