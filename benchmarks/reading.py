"""How the time to read a user's file grows with its size: python benchmarks/reading.py"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

from sparc2d import userdata
from sparc2d.measure.ridges import Axes
from sparc2d.model.grid import make_grid
from sparc2d.model.supergranule import Cell
from sparc2d.userdata.backgrounds import load_background

SUN = load_background(None)
GRID = make_grid(SUN, 480, 92, 800, 70, 1.5, 6)
Reader = Callable[[], object]


def profile(path: Path, times: int) -> Reader:
    z = np.linspace(-14, 2, 300 * times)
    np.savetxt(path, np.c_[z, np.exp(-((z + 4) ** 2))], delimiter=",", header="z [Mm],v [km/s]")
    return partial(userdata.read_flow, path, GRID, Cell())


def stream_function(path: Path, times: int) -> Reader:
    z = np.linspace(-14, 2, 300 * times)
    psi = np.outer(np.exp(-((z + 4) ** 2)), Cell().profile(np.linspace(-100, 100, 512)))
    xr.DataArray(psi, {"z": z, "x": np.linspace(-100, 100, 512)}, name="psi").to_netcdf(path)
    return partial(userdata.read_flow, path, GRID, Cell())


def record(path: Path, times: int) -> Reader:
    axes = Axes(520 * times, 30, 512, 800)
    vz = np.random.default_rng(0).standard_normal((axes.samples, axes.pixels), "f4")
    fits.writeto(path, vz, fits.Header({"CRPIX2": 1, "CDELT2": 30}))
    return partial(userdata.read_record, path, axes, 0)


def travel_times(path: Path, times: int) -> Reader:
    axes, sources = Axes(520, 30, 512, 800), list(range(2 * times))
    rows = (f"{s},{r},{x},1.25" for s in sources for r in ("f", "p1") for x in axes.x_Mm)
    path.write_text("\n".join(["source_x_Mm,ridge,receiver_x_Mm,shift_s", *rows, ""]))
    return partial(userdata.read_shifts, path, axes, sources)


def background(path: Path, times: int) -> Reader:
    z = np.linspace(-100, 0, 2500 * times)
    c, rho, p, g = (
        np.interp(z, SUN.z_Mm, values)
        for values in (1e8 * SUN.c_Mm_s, SUN.rho_g_cm3, SUN.p_dyn_cm2, 1e8 * SUN.g_Mm_s2)
    )
    np.savetxt(path, np.c_[1 + z / 695.9894677, c, rho, p, g, c**2 * rho / p])
    return partial(load_background, path)


def seconds(read: Reader) -> float:
    """The least CPU time of four; the first also imports libraries."""
    taken = []
    for _ in range(4):
        start = time.process_time()
        read()
        taken.append(time.process_time() - start)
    return min(taken)


if __name__ == "__main__":
    print(f"{'file':16}{'usual, ms':>12}{'ten times, ms':>16}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for write in (profile, stream_function, record, travel_times, background):
            usual, large = (
                seconds(write(Path(folder, f"{write.__name__}{n}"), n)) for n in (1, 10)
            )
            print(f"{write.__name__:16}{1e3 * usual:12.1f}{1e3 * large:16.1f}{large / usual:8.1f}")
