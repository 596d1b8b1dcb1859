"""Small set-ups that the physics tests share."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.measure.modes import mode_frequencies_mHz
from sparc2d.measure.ridges import PACKETS, Axes, Ridge, edges_between_modes
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.background import CM_PER_MM, Background
from sparc2d.model.basis import Basis
from sparc2d.model.flow import Flow
from sparc2d.model.grid import make_grid
from sparc2d.model.splines import FittedSpline
from sparc2d.model.sun import built_in_sun
from sparc2d.model.supergranule import PAPER_MODELS
from sparc2d.waves.adjoint import stream_kernel
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source

SUN = built_in_sun()
G_MM_S2 = 2.74e-4
GAMMA = 5 / 3
SOURCE = Source(x_Mm=-7.3)
KNOTS_MM = (-12.0, -8.5, -6.0, -4.2, -2.7, -1.3, 0.0, 1.2)


def error(value, truth):
    return np.linalg.norm(value - truth) / np.linalg.norm(truth)


def ideal_gas(z_Mm, c_Mm_s, gamma=GAMMA):
    """The hydrostatic atmosphere of constant gravity that has this sound speed."""
    per_Mm = gamma * G_MM_S2 / c_Mm_s**2
    p = np.exp(-np.append(0, np.cumsum(np.diff(z_Mm) * (per_Mm[1:] + per_Mm[:-1]) / 2)))
    rho = gamma * p / (c_Mm_s * CM_PER_MM) ** 2
    return Background(z_Mm, c_Mm_s, rho, np.full_like(z_Mm, G_MM_S2), p)


def solver(nx=64, samples=40, background=SUN, nz=70, **options):
    grid = make_grid(background, nx, nz, 1.5625 * nx, depth_Mm=40, top_Mm=1.5, layer_rows=6)
    return Solver(grid, Sampling(samples=samples, pixels=nx), **options)


def solver_3d(nx=32, ny=32, samples=10, nz=44, pixels=None, **options):
    grid = make_grid(SUN, nx, nz, 1.75 * nx, depth_Mm=14, top_Mm=1.5, layer_rows=4, ny=ny)
    return Solver(grid, Sampling(samples=samples, pixels=pixels or nx), **options)


def eddies(grid, seed=0, speed_m_s=200):
    """A smooth 3-D flow with vorticity and no symmetry, near the surface."""
    rng = np.random.default_rng(seed)
    x, y = (2 * np.pi * at / grid.width_Mm for at in np.meshgrid(grid.x_Mm, grid.y_Mm))
    z = grid.z_Mm[:, None, None]

    def component():
        waves = zip(rng.integers(-3, 4, (4, 2)), rng.uniform(0, 7, 4), strict=True)
        total = sum(np.cos(m * x + n * y + phase * (1 + z / 9)) for (m, n), phase in waves)
        return speed_m_s / 2 * total * np.exp(-(((z + 1) / 3) ** 2))

    return Flow(component(), component(), component())


@cache
def modes():
    """Wavenumbers, and the frequencies of f to p3 at them."""
    k_per_Mm = np.linspace(0, 2.1, 22)
    return k_per_Mm, mode_frequencies_mHz(SUN, k_per_Mm, 4, depth_Mm=40)


def ridges(axes, far_Mm=70):
    return [
        Ridge(
            name,
            axes,
            *edges_between_modes(name, axes, *modes()),
            6.0,
            replace(PACKETS[name], receivers_Mm=(12, far_Mm)),
        )
        for name in ("f", "p1", "p2")
    ]


@dataclass(frozen=True)
class Survey:
    """One source's travel times through SG2, as a spline, on three ridges."""

    solver: Solver
    axes: Axes
    quiet: Array  # flow-free, with the source at x = 0
    ridges: list[Ridge]
    basis: Basis
    truth: Array

    @property
    def rows(self):
        return self.solver.rows_above(self.basis.bottom_Mm)

    def times(self, reference):
        return TravelTimes(self.ridges, SOURCE.x_Mm, reference)

    def record(self, flow):
        return self.solver.simulate(SOURCE, flow, rows=self.rows)

    def kernel(self, times, flow, precision="float64"):
        """K_psi of chi = sum(shifts^2) / 2, by the adjoint."""
        solver, snapshots = replace(self.solver, precision=precision), []
        record = solver.simulate(SOURCE, flow, snapshots.append, self.rows)
        forcing = times.adjoint_source(times.shifts(record))
        return stream_kernel(solver, SOURCE, flow, self.rows, snapshots, forcing)


@cache
def survey(nx=128, samples=320, far_Mm=55):
    waves = solver(nx, samples, precision="float64")
    grid, model = waves.grid, PAPER_MODELS["SG2"]
    axes = Axes(samples, waves.sampling.cadence_s, nx, grid.width_Mm)
    quiet = waves.simulate(Source())
    spline = FittedSpline.fit(grid.z_Mm, model.profile_Mm(grid), KNOTS_MM)
    basis = Basis.fitted(grid, model.cell.profile(grid.x_Mm), spline)
    truth = spline.coefficients_Mm[: spline.free] / spline.taper
    timed = [ridge.timed(quiet) for ridge in ridges(axes, far_Mm)]
    return Survey(waves, axes, quiet, timed, basis, truth)
