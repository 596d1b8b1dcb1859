"""This module finds the frequencies of a background's own modes, which place the ridge filters."""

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
    """Return the frequencies of the modes f, p1, p2 and so on, in a plane-parallel background.

    Parameters
    ----------
    background : Background
        The star.
    k_per_Mm : array
        The horizontal wavenumbers, in rad/Mm.
    orders : int
        The number of ridges, counted from the f-mode.
    depth_Mm : float, optional
        The depth of the rigid floor. By default it is that of the background.
    top_Mm : float, optional
        The height of the free surface. Below the acoustic cut-off, a higher one gives more exact
        frequencies.

    Returns
    -------
    array
        The frequencies in mHz, on (order, k).

    Examples
    --------
    >>> from sparc2d.userdata.backgrounds import load_background
    >>> mode_frequencies_mHz(load_background(None), np.array([0.5, 1.0]), orders=3).shape
    (3, 2)
    """
    top_Mm = top_Mm or _surface_Mm(background)
    grid = make_grid(background, nz=400, depth_Mm=depth_Mm, top_Mm=top_Mm)

    # The matrix is quadratic in k, so its values at three wavenumbers give it at any other.
    at_minus_one = _banded_matrix(grid, -1)
    constant = _banded_matrix(grid, 0)
    at_plus_one = _banded_matrix(grid, 1)
    linear = (at_plus_one - at_minus_one) / 2
    quadratic = (at_plus_one + at_minus_one) / 2 - constant

    f_mode = _index_of_f_mode(grid)
    wanted = (f_mode, f_mode + orders - 1)
    omega_squared = []  # (k, order)
    for k in k_per_Mm:
        matrix = constant + k * linear + k**2 * quadratic
        omega_squared.append(eig_banded(matrix, eigvals_only=True, select="i", select_range=wanted))
    omega_per_s = np.sqrt(np.clip(np.transpose(omega_squared), 0, None))
    return 1e3 * omega_per_s / (2 * np.pi)


def _index_of_f_mode(grid: Grid) -> int:
    """Return the f-mode's place among the eigenvalues, which begin with the gravity modes.

    Modes never cross, so the f-mode keeps the index that it has where omega^2 = g k.
    """
    k_per_Mm = 1.0
    gravity_Mm_s2 = np.interp(-1 / k_per_Mm, grid.z_Mm, grid.g_Mm_s2)
    omega_squared = eig_banded(_banded_matrix(grid, k_per_Mm), eigvals_only=True)
    return int(abs(omega_squared - gravity_Mm_s2 * k_per_Mm).argmin())


def _surface_Mm(background: Background) -> float:
    """Return the free surface's height: SURFACE_MM, or two scale heights into a high atmosphere."""
    z_Mm = background.z_Mm
    # N^2 c^2 / g^2 is 0 in a convection zone and 2/3 in an isothermal atmosphere.
    stability = background.buoyancy2_s2() * (background.c_Mm_s / background.g_Mm_s2) ** 2
    in_atmosphere = (stability > 1 / 3) & (abs(z_Mm) < 1)
    base_Mm = float(z_Mm[in_atmosphere].min(initial=np.inf))
    if SURFACE_MM < base_Mm < 1:
        return base_Mm + 0.3
    return SURFACE_MM


def _banded_matrix(grid: Grid, k_per_Mm: float) -> Array:
    """Return the upper bands of the symmetric matrix whose eigenvalues are omega^2.

    The matrix is the potential energy, scaled by the kinetic. The unknowns alternate: the
    displacement xi_x in a cell between two rows, then xi_z on the row above that cell.
    """
    cell_count = grid.nz - 1
    dz = np.diff(grid.z_Mm)
    rho = _between_rows(grid.rho_g_cm3)
    c = _between_rows(grid.c_Mm_s)
    g = _between_rows(grid.g_Mm_s2)

    mass_of_rows = (grid.rho_g_cm3 * grid.dz_Mm)[1:]
    mass = np.column_stack([rho * dz, mass_of_rows]).ravel()
    mass[-1] /= 2  # the top row has no layer above it

    # The pressure p' / (rho c) of a cell comes from xi_z below it, its own xi_x, and xi_z above it.
    from_below = c / dz + g / (2 * c)
    from_above = -c / dz + g / (2 * c)
    entries = np.column_stack([from_below, c * k_per_Mm, from_above]).ravel()
    cells = np.repeat(np.arange(cell_count), 3)
    unknowns = (2 * np.arange(cell_count)[:, None] + np.array([-1, 0, 1])).ravel()
    # The first entry is left out, as the floor does not move.
    pressure = sparse.csr_array((entries[1:], (cells[1:], unknowns[1:])))
    compression = pressure.T @ sparse.diags_array(rho * dz) @ pressure

    buoyancy = np.zeros(2 * cell_count)
    buoyancy[1::2] = mass[1::2] * grid.buoyancy_per_s[1:] ** 2
    buoyancy[-1] += grid.rho_g_cm3[-1] * grid.g_Mm_s2[-1]  # the weight of the raised surface

    scale = sparse.diags_array(mass**-0.5)
    matrix = scale @ (compression + sparse.diags_array(buoyancy)) @ scale
    bands = [np.pad(matrix.diagonal(offset), (offset, 0)) for offset in (2, 1, 0)]
    return np.array(bands)


def _between_rows(values: Array) -> Array:
    """Return the geometric mean of each two neighbouring rows' values."""
    return np.sqrt(values[1:] * values[:-1])
