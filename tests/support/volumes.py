"""A 3-D campaign small enough for tests."""

import copy

from sparc2d.storage.provenance import merged

TINY_3D = {
    "outdir": "out",
    "invert": ["cell"],
    "grid": {"nx": 32, "ny": 32, "nz": 50, "width_Mm": 72, "depth_Mm": 18, "layer_rows": 4},
    # One source can use the cell's symmetry about y = 0, and the other cannot.
    "sources": {"x_Mm": [-9, 3], "y_Mm": [0, 11], "max_wavenumber_per_Mm": 1.0, "width_Mm": 14},
    "receivers": {"samples": 110, "pixels": 32},
    "measurement": {
        "ridges": ["f", "p1"],
        "per_ridge": {"f": {"receivers_Mm": [8, 23]}, "p1": {"receivers_Mm": [8, 30]}},
        "spacing_Mm": 4.5,
    },
    "cell": {"wavelength_Mm": 26, "radius_Mm": 8},
    "data": {"truth": "exact"},
    "basis": {"depth_Mm": 9, "spacing_s": 70, "half_width_Mm": 28, "spacing_Mm": 4},
    "optimizer": {"max_iterations": 3},
    "models": {"cell": {"z0_Mm": -3, "sigma_Mm": 1.2, "v0_m_s": 200}},
    "plots": {"dpi": 40},
}


def tiny_3d(**changes):
    return copy.deepcopy(merged(TINY_3D, changes))


# Cubes so small that only their plumbing and the rough size of their times can be judged.
TINY_CUBES = {
    "outdir": "out",
    "invert": ["cells"],
    "models": {"cells": {"simulated_cubes": 2, "z0_Mm": -3.5, "sigma_Mm": 1.5, "v0_m_s": 400}},
    "background": {"name": "hmi"},
    "solver": {"wave_damping_per_s": 3e-4, "wave_damping_power": 1},
    "grid": {"nx": 32, "ny": 32, "nz": 46, "width_Mm": 64, "depth_Mm": 16, "layer_rows": 4},
    "traveltimes": {
        "ridges": ["f"],
        "flat_orders": 0,
        "distances_Mm": [15, 20],
        "band_mHz": [1.2, 4.5],
        "min_wavenumber_per_Mm": 0.4,
        "max_wavenumber_per_Mm": 1.35,
    },
    "stack": {"radius_Mm": 10, "ring_Mm": 5, "threshold_sigma": 1.5, "distance_Mm": 20},
    "cube_simulation": {"pixels": 64, "width_Mm": 128, "frames": 300, "cadence_s": 60},
    "basis": {
        "horizontal": "free",
        "depth_Mm": 8,
        "spacing_s": 110,
        "half_width_Mm": 28,
        "spacing_Mm": 7,
    },
    "optimizer": {"max_iterations": 2, "max_step_m_s": 1000},
    "plots": {"dpi": 40},
}


def tiny_cubes(**changes):
    return copy.deepcopy(merged(TINY_CUBES, changes))
