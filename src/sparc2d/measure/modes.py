"""The frequencies of a background's own modes, which place the ridge filters."""

import numpy as np
from scipy import sparse
from scipy.linalg import eig_banded

from sparc2d.base.arrays import Array
from sparc2d.model.background import Background
from sparc2d.model.grid import Grid, make_grid

# A free surface just above the photosphere carries the ridges on past the acoustic cut-off,
# and leaves out the atmosphere's own modes, which would upset the count of radial orders.
SURFACE_MM = 0.15


def mode_frequencies_mHz(
    background: Background,
    k_per_Mm: Array,
    orders: int,
    depth_Mm: float | None = None,
    top_Mm: float | None = None,
) -> Array:
    """The frequencies (order, k) of f, p1, p2, ...

    Below the acoustic cut-off, a higher `top_Mm` gives more exact frequencies.
    """
    grid = make_grid(
        background, nz=400, depth_Mm=depth_Mm, top_Mm=top_Mm or _surface_Mm(background)
    )
    # The matrix is quadratic in k, so its values at three wavenumbers give it at any other.
    behind, level, ahead = (_bands(grid, k) for k in (-1, 0, 1))
    slope, curvature = (ahead - behind) / 2, (ahead + behind) / 2 - level
    # Modes never cross, so the f-mode keeps the index that it has where omega^2 = g k.
    k_short = 1.0
    surface_gravity = np.interp(-1 / k_short, grid.z_Mm, grid.g_Mm_s2)
    spectrum = eig_banded(_bands(grid, k_short), eigvals_only=True)
    f_mode = int(abs(spectrum - surface_gravity * k_short).argmin())
    wanted = (f_mode, f_mode + orders - 1)
    matrices = (level + k * slope + k**2 * curvature for k in k_per_Mm)
    omega2 = [eig_banded(m, eigvals_only=True, select="i", select_range=wanted) for m in matrices]
    return 1e3 * np.sqrt(np.clip(np.transpose(omega2), 0, None)) / (2 * np.pi)


def _surface_Mm(background: Background) -> float:
    """The free surface's height: SURFACE_MM, or two scale heights into a higher atmosphere."""
    z_Mm = background.z_Mm
    # N^2 c^2 / g^2 is 0 in a convection zone and 2/3 in an isothermal atmosphere.
    stiff = background.buoyancy2_s2() * (background.c_Mm_s / background.g_Mm_s2) ** 2 > 1 / 3
    base_Mm = float(z_Mm[stiff & (abs(z_Mm) < 1)].min(initial=np.inf))
    return base_Mm + 0.3 if SURFACE_MM < base_Mm < 1 else SURFACE_MM


def _bands(grid: Grid, k_per_Mm: float) -> Array:
    """The upper bands of the symmetric matrix whose eigenvalues are omega^2.

    It is the potential energy scaled by the kinetic. The unknowns are xi_x between rows and xi_z on
    them, interleaved.
    """
    dz, n = np.diff(grid.z_Mm), grid.nz - 1
    rho, c, g = (np.sqrt(q[1:] * q[:-1]) for q in (grid.rho_g_cm3, grid.c_Mm_s, grid.g_Mm_s2))
    mass = np.column_stack([rho * dz, (grid.rho_g_cm3 * grid.dz_Mm)[1:]]).ravel()
    mass[-1] /= 2
    # p' / (rho c) in each cell, from xi_z below it, its own xi_x, and xi_z above it.
    entries = np.column_stack([c / dz + g / (2 * c), c * k_per_Mm, -c / dz + g / (2 * c)])
    columns = 2 * np.arange(n)[:, None] + np.array([-1, 0, 1])
    cells = np.repeat(np.arange(n), 3)
    pressure = sparse.csr_array((entries.ravel()[1:], (cells[1:], columns.ravel()[1:])))
    restoring = np.zeros(2 * n)
    restoring[1::2] = mass[1::2] * grid.buoyancy_per_s[1:] ** 2
    restoring[-1] += grid.rho_g_cm3[-1] * grid.g_Mm_s2[-1]  # the weight of the raised surface
    stiffness = pressure.T @ sparse.diags_array(rho * dz) @ pressure + sparse.diags_array(restoring)
    scale = sparse.diags_array(mass**-0.5)
    matrix = scale @ stiffness @ scale
    return np.array([np.pad(matrix.diagonal(m), (m, 0)) for m in (2, 1, 0)])
