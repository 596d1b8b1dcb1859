"""This module gives the kernels, the noise and the predicted maps as xarray objects.

They are for people who have an inversion of their own. `docs/explanation/kernels.md` has the
equations.
"""

import math
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.errors import InputError
from sparc2d.born.excited_waves import ExcitedWaves
from sparc2d.born.from_maps import (
    BackgroundLike,
    MapsLike,
    extent_Mm,
    opened_maps,
    recorded_settings,
    setup_of,
    spacing_Mm,
    tile_Mm,
)
from sparc2d.born.given_flow import GivenFlow
from sparc2d.born.kernel_table import KernelTable, batches, kernel_table
from sparc2d.born.lines import fit_lines
from sparc2d.born.map_setup import FLOW_GEOMETRIES, HIGHEST_Q_PER_MM, MapSetup
from sparc2d.born.noise_table import noise_table
from sparc2d.born.predicted_maps import on_rows, predicted_times_s
from sparc2d.cubes.maps.map_grid import map_gain, recorded_cutoff_per_Mm

_MEASUREMENT = ("filter", "distance", "geometry")
_Q_LIMITS_PER_MM = (0.1, 1.5)  # of a table's last wavenumber; its cost grows as the cube of that
_BEYOND_CIRCLE_MM = 30.0  # a kernel has faded this far outside its circle


@alone_on_one_blas_thread()
def kernels(
    maps: MapsLike,
    *,
    qy: ArrayLike | None = None,
    qx: ArrayLike | None = None,
    highest_q_per_Mm: float = HIGHEST_Q_PER_MM,
    background: BackgroundLike = None,
) -> xr.DataArray:
    """Return the Born kernels of a cube's travel-time maps, for each wavevector of the flow.

    With tau(q) and v(q, z) the Fourier transforms of a map and of the flow, as by `numpy.fft.fft2`,

        tau(q) = sum over component and z of K(q, z) v(q, z).

    The waves' damping, frequencies and excitation, and the instrument's response, are fitted to
    the power spectrum that the maps hold. The flow is assumed to conserve mass.

    Parameters
    ----------
    maps : xarray.Dataset, str or Path
        The maps of one cube, or their file. `maps.sel` can first choose filters and distances.
    qy, qx : array_like, optional
        Wavenumbers along y and x, in rad/Mm. By default they are those of the maps' own Fourier
        transform up to `highest_q_per_Mm`, rising, and for qx from zero: K(-q) is K(q)*.
    highest_q_per_Mm : float, optional
        The kernels are zero where the wavevector is longer than this, in rad/Mm.
    background : str, Path or Background, optional
        "hmi", "paper", or a file of a solar model. By default, the one that the maps record.

    Returns
    -------
    xarray.DataArray
        K, complex, on (qy, qx, filter, distance, geometry, component, z), in s per m/s. The
        components are vx, vy and vz. z is in Mm, and negative below the surface. K includes each
        row's thickness, which is the coordinate `dz`; `rho` is the density there, in g/cm^3.
        `uncertainty` is the share by which each filter's kernels at each distance may be wrong.
        Leave out those that are not `trusted`, for which it is over a fifth.

    Examples
    --------
    The `we` time of a uniform flow of 100 m/s to the west:

    >>> K = sparc2d.kernels("maps.nc", qy=0, qx=0)  # doctest: +SKIP
    >>> 100 * K.sel(geometry="we", component="vx").sum("z").real  # doctest: +SKIP
    """
    maps = opened_maps(maps)
    wavevectors = _wavevectors(maps, qy, qx, highest_q_per_Mm)
    table = _kernel_table(setup_of(maps, background), highest_q_per_Mm)

    qy_per_Mm, qx_per_Mm = _flattened(wavevectors)
    # (filter, distance, geometry, component, z)
    kernel_shape = (*table.values.shape[2:4], len(FLOW_GEOMETRIES), *table.values.shape[4:])
    values = np.zeros((len(qy_per_Mm), *kernel_shape), np.complex64)
    for batch in batches(len(values)):
        values[batch] = table.at(qy_per_Mm[batch], qx_per_Mm[batch])
    values *= _gain_of_binning(maps, qy_per_Mm, qx_per_Mm, values.ndim)

    coords = {
        **wavevectors,
        **_labels(maps),
        "uncertainty": (_MEASUREMENT[:2], table.uncertainty, {"units": "1"}),
        "trusted": (_MEASUREMENT[:2], table.trusted),
        "component": ["vx", "vy", "vz"],
        "z": ("z", table.z_Mm, {"units": "Mm", "long_name": "height above the surface"}),
        "dz": ("z", table.dz_Mm, {"units": "Mm", "long_name": "thickness of the row"}),
        "rho": ("z", table.rho_g_cm3, {"units": "g cm-3", "long_name": "density"}),
    }
    return xr.DataArray(
        values.reshape(wavevectors["qy"].size, wavevectors["qx"].size, *kernel_shape),
        coords,
        dims=("qy", "qx", *_MEASUREMENT, "component", "z"),
        name="kernel",
        attrs={"units": "s2 m-1", "long_name": "travel time per unit of flow on one row"},
    )


@alone_on_one_blas_thread()
def noise_covariance(
    maps: MapsLike,
    *,
    qy: ArrayLike | None = None,
    qx: ArrayLike | None = None,
    highest_q_per_Mm: float = HIGHEST_Q_PER_MM,
    background: BackgroundLike = None,
) -> xr.DataArray:
    """Return the covariance of the noise in a cube's travel-time maps, for each wavevector.

    With tau(q) the mean over the maps' pixels of tau(x) exp(-i q . x), which is what
    `numpy.fft.fft2(tau, norm="forward")` gives,

        N_ab(q) = < tau_a(q) tau_b(q)* >.

    The noise is that of randomly excited waves (Gizon & Birch 2004), and is independent from one
    wavevector to the next. Each of the maps' `tau_half` has twice as much. At q = 0, `oi` has none.

    Parameters
    ----------
    maps : xarray.Dataset, str or Path
        The maps of one cube, or their file. `maps.sel` can first choose filters and distances.
    qy, qx : array_like, optional
        Wavenumbers along y and x, in rad/Mm, as for `kernels`. N(-q) is N(q)*.
    highest_q_per_Mm : float, optional
        The highest of the default wavenumbers, in rad/Mm.
    background : str, Path or Background, optional
        "hmi", "paper", or a file of a solar model. By default, the one that the maps record.

    Returns
    -------
    xarray.DataArray
        N, complex and Hermitian, in s^2, on (qy, qx, filter, distance, geometry, other_filter,
        other_distance, other_geometry).

    Examples
    --------
    The standard error of the mean of one `we` map:

    >>> one = sparc2d.open_result("maps.nc").sel(filter="f", distance=10)  # doctest: +SKIP
    >>> N = sparc2d.noise_covariance(one, qy=0, qx=0)  # doctest: +SKIP
    >>> N.sel(geometry="we", other_geometry="we").real ** 0.5  # doctest: +SKIP
    """
    maps = opened_maps(maps)
    wavevectors = _wavevectors(maps, qy, qx, highest_q_per_Mm)
    qy_per_Mm, qx_per_Mm = _flattened(wavevectors)
    longest_per_Mm = max(np.hypot(qy_per_Mm, qx_per_Mm).max(), _Q_LIMITS_PER_MM[0])
    setup = setup_of(maps, background)
    table = noise_table(setup, fit_lines(setup), longest_per_Mm)

    shape = table.values.shape[2:5]  # of the measurements: (filter, distance, geometry)
    area_Mm2 = math.prod(extent_Mm(maps))
    values = np.zeros((len(qy_per_Mm), math.prod(shape), math.prod(shape)), np.complex64)
    for batch in batches(len(values)):
        values[batch] = table.at(qy_per_Mm[batch], qx_per_Mm[batch]) / area_Mm2
    values *= _gain_of_binning(maps, qy_per_Mm, qx_per_Mm, values.ndim) ** 2

    others = _labels(maps, prefix="other_")
    return xr.DataArray(
        values.reshape(wavevectors["qy"].size, wavevectors["qx"].size, *shape, *shape),
        {**wavevectors, **_labels(maps), **others},
        dims=("qy", "qx", *_MEASUREMENT, *others),
        name="noise_covariance",
        attrs={"units": "s2", "long_name": "covariance of the maps' Fourier coefficients"},
    )


@alone_on_one_blas_thread()
def predict_maps(
    maps: MapsLike, flow: xr.Dataset, *, background: BackgroundLike = None
) -> xr.DataArray:
    """Return the `oi`, `we` and `ns` maps that a flow would give, without noise.

    They are linear in the flow: tau(q) = sum over z of K(q, z) . v(q, z), with the `kernels` of
    these maps. The flow is assumed to conserve mass.

    Parameters
    ----------
    maps : xarray.Dataset, str or Path
        The maps of one cube, or their file. They say where and how to measure; their times are
        not used.
    flow : xarray.Dataset
        `vx` (west), `vy` (north) and `vz` (up) in m/s, on (z, y, x) in Mm, with z negative below
        the surface. x and y are evenly spaced, count from the maps' origin, and cover the maps.
        Above, below and beside its grid the flow keeps its last value, unless it spans the box of
        periodic maps, where it repeats. Structure finer than 4 Mm in wavelength is left out.
    background : str, Path or Background, optional
        "hmi", "paper", or a file of a solar model. By default, the one that the maps record.

    Returns
    -------
    xarray.DataArray
        The travel times in s, on the maps' (filter, distance, geometry, y, x).

    Examples
    --------
    >>> maps = sparc2d.open_result("maps.nc")  # doctest: +SKIP
    >>> residual = maps.tau - sparc2d.predict_maps(maps, flow)  # doctest: +SKIP
    """
    maps = opened_maps(maps)
    given = GivenFlow.of(flow)
    given.check_covers(maps["y"].values, maps["x"].values)
    setup = setup_of(maps, background)
    is_periodic = recorded_settings(maps)["traveltimes"]["periodic"]
    if not (is_periodic and np.allclose(given.extent_Mm, tile_Mm(maps), rtol=1e-3)):
        given = given.continued(setup.distances_Mm.max() + _BEYOND_CIRCLE_MM)

    table = _kernel_table(setup, float(np.clip(given.highest_q_per_Mm(), *_Q_LIMITS_PER_MM)))
    interpolation = on_rows(given.z_Mm, table.z_Mm).astype(np.float32)
    velocity_m_s = given.velocity_m_s
    # Work on the flow's heights or on the table's rows, whichever are fewer.
    if len(given.z_Mm) < len(table.z_Mm):
        table = table.projected(np.array([interpolation] * 3))
    else:
        velocity_m_s = np.array([np.tensordot(interpolation, v, 1) for v in velocity_m_s])
    y_Mm = maps["y"].values - given.first_Mm[0]
    x_Mm = maps["x"].values - given.first_Mm[1]
    cutoff_per_Mm = recorded_cutoff_per_Mm(maps.attrs)
    return xr.DataArray(
        predicted_times_s(table, velocity_m_s, given.pixel_Mm, y_Mm, x_Mm, cutoff_per_Mm),
        {**_labels(maps), "y": maps["y"].variable, "x": maps["x"].variable},
        dims=(*_MEASUREMENT, "y", "x"),
        name="tau",
        attrs={"units": "s", "long_name": "travel time that the flow would give"},
    )


def _kernel_table(setup: MapSetup, highest_q_per_Mm: float) -> KernelTable:
    """Fit the waves to the cube, and return their kernels."""
    return kernel_table(ExcitedWaves.fitted(setup, fit_lines(setup)), highest_q_per_Mm)


def _gain_of_binning(maps: xr.Dataset, qy_per_Mm: Array, qx_per_Mm: Array, ndim: int) -> Array:
    """Return what these maps keep of each wavevector, along the first of `ndim` axes."""
    gain = map_gain(np.hypot(qy_per_Mm, qx_per_Mm), recorded_cutoff_per_Mm(maps.attrs))
    return np.expand_dims(gain, tuple(range(1, ndim)))


def _labels(maps: xr.Dataset, prefix: str = "") -> dict[str, xr.Variable]:
    """Return the coordinates that name the measurements."""
    labels = {
        "filter": (maps["filter"].values, maps["filter"].attrs),
        "distance": (maps["distance"].values, maps["distance"].attrs),
        "geometry": (list(FLOW_GEOMETRIES), {}),
    }
    return {prefix + name: xr.Variable(prefix + name, *label) for name, label in labels.items()}


def _wavevectors(
    maps: xr.Dataset, qy: ArrayLike | None, qx: ArrayLike | None, highest_q_per_Mm: float
) -> dict[str, xr.Variable]:
    """Return the coordinates qy and qx: those that were given, or else the maps' own."""
    low, high = _Q_LIMITS_PER_MM
    if not (isinstance(highest_q_per_Mm, Real) and low <= highest_q_per_Mm <= high):
        raise InputError(f"highest_q_per_Mm is {highest_q_per_Mm}, but must be {low} to {high}")
    pixel_Mm = spacing_Mm(maps)
    own_qy = 2 * np.pi * np.sort(fft.fftfreq(maps["y"].size, pixel_Mm[0]))
    own_qx = 2 * np.pi * fft.rfftfreq(maps["x"].size, pixel_Mm[1])
    coordinates = {}
    for name, given, own in (("qy", qy, own_qy), ("qx", qx, own_qx)):
        if given is None:
            given = own[abs(own) <= highest_q_per_Mm]
        try:
            q_per_Mm = np.atleast_1d(np.asarray(given, float))
        except (TypeError, ValueError):
            q_per_Mm = np.zeros(0)
        if q_per_Mm.ndim > 1 or not q_per_Mm.size or not (abs(q_per_Mm) <= high).all():
            raise InputError(f"{name} must be one or more wavenumbers, of at most {high} rad/Mm")
        attrs = {"units": "rad Mm-1", "long_name": f"wavenumber along {name[1]}"}
        coordinates[name] = xr.Variable(name, q_per_Mm, attrs)
    return coordinates


def _flattened(wavevectors: dict[str, xr.Variable]) -> tuple[Array, Array]:
    """Return qy and qx of every wavevector of a grid, row by row."""
    qy, qx = np.meshgrid(wavevectors["qy"].values, wavevectors["qx"].values, indexing="ij")
    return qy.ravel(), qx.ravel()
