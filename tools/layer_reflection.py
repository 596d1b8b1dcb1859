"""Print how much of a wave's amplitude the matched layers send back.

A pulse meets a grid's layer in one box, and runs on in a larger box. The difference of the two
records is the echo. Both boxes continue the background uniformly on either side of the layer's
rows, so that nothing else reflects.
"""

from dataclasses import fields, replace

import numpy as np
from scipy.special import erfc

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid, make_grid
from sparc2d.model.sun import built_in_sun
from sparc2d.waves.solver import Solver

GRIDS = {
    "paper": {"nz": 300, "layer_rows": 10},
    "fast": {"nz": 92, "depth_Mm": 70, "top_Mm": 1.5, "layer_rows": 6},
}
FREQUENCIES_MHZ = {"bottom": (2, 3, 4, 5), "top": (6, 7, 8)}  # the atmosphere traps below 5.4
DURATION_S = 9000  # long enough to tell 6 mHz from the ringing at the cut-off
STEP_S = 7.5  # stable, and so the same, in both boxes
LEVELLING_S = 300  # acoustic depth over which c levels off beyond the wall
RECEIVER_ROWS, SOURCE_ROWS = 6, 16  # from the layer's inner edge


def reflections(grid: Grid, side: str) -> Array:
    """(frequency, angle): for vertical waves, and for those with c k = omega / 2 (30 degrees)."""
    nu_mHz = np.array(FREQUENCIES_MHZ[side])
    far = round(DURATION_S / 3 / grid.dtau_s)  # the far layers' faint echoes come after the fade
    with_layer, larger = (_spectra(grid, side, far, beyond, nu_mHz) for beyond in (0, far))
    ratio = abs(with_layer / larger - 1)
    return np.column_stack([ratio[:, 0], ratio[np.arange(len(nu_mHz)), nu_mHz]])


def _spectra(grid: Grid, side: str, before: int, beyond: int, nu_mHz: Array) -> Array:
    """(frequency, k) near the layer. The n-th wavenumber is at 30 degrees for n mHz."""
    from_wall = np.arange(-beyond, grid.layer_rows + before)
    rows = from_wall.clip(0, grid.layer_rows)
    if side == "top":
        from_wall, rows = from_wall[::-1], grid.nz - 1 - rows[::-1]
    profiles = {f.name: getattr(grid, f.name) for f in fields(grid)}
    profiles = {name: values[rows] for name, values in profiles.items() if np.ndim(values)}
    profiles["z_Mm"] = np.cumsum(grid.dz_Mm[rows])
    # A corner in c at the wall would itself reflect oblique waves in the larger box.
    wall, inner = grid.c_Mm_s[[-1, -2] if side == "top" else [0, 1]]
    reach = LEVELLING_S / grid.dtau_s
    profiles["c_Mm_s"] *= (wall / inner) ** (reach * np.tanh((-from_wall).clip(0) / reach))
    width_Mm = profiles["c_Mm_s"][from_wall.argmax()] / 0.5e-3
    box = replace(grid, nx=32, width_Mm=width_Mm, **profiles)

    solver = Solver(box, precision="float64", faithful_mHz=None, longest_step_s=STEP_S)
    time_s = np.arange(0, DURATION_S, solver.dt_s)
    pulse = np.outer(np.exp(-(((time_s - 200) / 40) ** 2)), np.ones(box.nx // 2, complex))
    source_Mm, receiver_Mm = (
        box.z_Mm[from_wall == grid.layer_rows + n][0] for n in (SOURCE_ROWS, RECEIVER_ROWS)
    )
    stepper = solver.stepper(solver.problem(pulse, source_Mm, receiver_Mm, None, slice(0, 1)))
    stepper.advance(len(time_s))
    fade = erfc(6 * (time_s / DURATION_S - 0.5)) / 2
    return (fade * np.exp(2e-3j * np.pi * np.outer(nu_mHz, time_s))) @ stepper.record()


def main() -> None:
    print("grid   side    mHz  vertical  30 degrees")
    for name, options in GRIDS.items():
        grid = make_grid(built_in_sun(), **options)
        for side, frequencies in FREQUENCIES_MHZ.items():
            for nu, (vertical, oblique) in zip(frequencies, reflections(grid, side), strict=True):
                print(f"{name:7}{side:8}{nu:3}{vertical:10.1e}{oblique:12.1e}")


if __name__ == "__main__":
    main()
