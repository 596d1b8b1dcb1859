"""Readers for users' flows, surface records and travel times. docs/data.md gives the formats."""

import gzip
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.measure.ridges import PACKETS, Axes
from sparc2d.model.grid import Grid
from sparc2d.model.supergranule import Cell
from sparc2d.userdata.text import parse_number, read_rows, read_table

_UNITS = {
    "Mm": {"Mm": 1.0, "km": 1e-3, "m": 1e-6, "cm": 1e-8},
    "s": {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0},
}


def file_format(path: str | Path) -> str:
    """ "fits", "netcdf" or "text", by content."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(8)
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as unpacked:
                return "fits" if unpacked.read(6) == b"SIMPLE" else "text"
    except (OSError, EOFError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    if start.startswith(b"SIMPLE"):
        return "fits"
    return "netcdf" if start.startswith((b"CDF", b"\x89HDF")) else "text"


def read_flow(path: str | Path, grid: Grid, cell: Cell) -> Array:
    """psi(z, x) in Mm on the grid, from a profile table or a 2-D stream function."""
    from scipy.interpolate import CubicSpline

    if file_format(path) == "text":
        z, amplitude_m_s = read_table(path, 2).T
        x, c_psi = (
            grid.x_Mm,
            np.outer(1e-6 * amplitude_m_s / cell.k_per_Mm, cell.profile(grid.x_Mm)),
        )
    else:
        psi, (heights, positions), _ = _read_image(path, "psi", {"z": "Mm", "x": "Mm"}, "Mm")
        if heights is None or positions is None:
            raise InputError(f"{path} has no z and x coordinates (in FITS: CRVAL, CDELT, CRPIX)")
        z, x = heights, positions
        _require_finite(path, psi, "psi")
        # psi has the kinks of the sound speed; c psi is smooth, so interpolate that.
        c_psi = np.interp(z, grid.z_Mm, grid.c_Mm_s)[:, None] * psi
    for axis, (name, given, wanted) in enumerate((("z", z, grid.z_Mm), ("x", x, grid.x_Mm))):
        steps = np.diff(given)
        if len(given) < 2 or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"{path}: {name} needs two values or more, rising or falling steadily")
        if not (-1000 < given.min() <= 0 <= given.max() + 1e-9 < (10 if name == "z" else 1e4)):
            raise InputError(
                f"{path}: {name} runs from {given.min():g} to {given.max():g}; it must be in Mm "
                "and reach 0" + (", with z negative below the surface" if name == "z" else "")
            )
        order = np.argsort(given)
        spline = CubicSpline(given[order], c_psi.take(order, axis), axis)
        # Zero beyond the file, except upwards, where the last row goes on.
        inside = (wanted >= given.min() - 1e-6) & ((wanted <= given.max() + 1e-6) | (name == "z"))
        c_psi = spline(wanted.clip(given.min(), given.max())) * np.expand_dims(inside, 1 - axis)
    return c_psi / grid.c_Mm_s[:, None]


def surface_cell(path: str | Path, grid: Grid, psi_Mm: Array) -> Array:
    """The horizontal profile f(x) that a stream function has at and above the surface."""
    surface = psi_Mm[grid.z_Mm >= 0]
    if not surface.any():
        raise InputError(f"{path} has no flow at the surface, which must give its shape in x")
    f = np.linalg.svd(surface, full_matrices=False)[2][0]
    return f / f[grid.x_Mm > 0][abs(f[grid.x_Mm > 0]).argmax()]


def read_record(path: str | Path, axes: Axes, source_x_Mm: float) -> Array:
    """vz(time, x), checked against the campaign's pixels, cadence and source."""
    vz, (time, x), attrs = _read_image(path, "vz", {"time": "s", "x": "Mm"}, None)

    def mismatch(found: str, key: str, expected: object) -> InputError:
        return InputError(f"{path} has {found}, but {key} is {expected}")

    if vz.shape[1] != axes.pixels:
        raise mismatch(f"{vz.shape[1]} pixels", "receivers.pixels", axes.pixels)
    if x is not None and not np.allclose(x, axes.x_Mm, atol=0.01 * axes.width_Mm / axes.pixels):
        box = f"{axes.width_Mm:g} (x from {axes.x_Mm[0]:g} to {axes.x_Mm[-1]:g})"
        raise mismatch(f"x from {x[0]:g} to {x[-1]:g} Mm", "grid.width_Mm", box)
    if time is not None and not np.allclose(np.diff(time), axes.cadence_s, rtol=1e-4):
        odd = np.diff(time)[abs(np.diff(time) - axes.cadence_s).argmax()]
        raise mismatch(f"samples {odd:g} s apart", "receivers.cadence_s", axes.cadence_s)
    if time is not None and abs(time[0]) > 1e-3:
        raise InputError(
            f"{path} starts at t = {time[0]:g} s; a record starts with its source, at 0"
        )
    if len(vz) < axes.samples:
        raise mismatch(f"{len(vz)} samples", "receivers.samples", axes.samples)
    stated = attrs.get("source_x_Mm", attrs.get("SOURCE_X", source_x_Mm))
    if abs(float(stated) - source_x_Mm) > 1e-3:
        raise mismatch(f"its source at {stated} Mm", "its entry in sources.x_Mm", source_x_Mm)
    return vz[: axes.samples]


def read_shifts(
    path: str | Path, axes: Axes, sources_x_Mm: Sequence[float]
) -> dict[tuple[int, str, int], float]:
    """Shifts in seconds by (source index, ridge, pixel)."""
    columns = ("source_x_Mm", "ridge", "receiver_x_Mm", "shift_s")
    rows = read_rows(path)
    names = [[field.strip().lower() for field in fields] for _, fields in rows]
    header = next(
        (i for i, row in enumerate(names) if {c.lower() for c in columns} <= {*row}), None
    )
    if header is None:
        raise InputError(f"{path} needs a header line with the columns {', '.join(columns)}")
    shifts: dict[tuple[int, str, int], float] = {}
    for line, fields in rows[header + 1 :]:
        where = f"{path}, line {line}"
        cells = dict(zip(names[header], fields, strict=False))
        if len(fields) > len(names[header]) or not all(c.lower() in cells for c in columns):
            raise InputError(f"{where}: {len(fields)} values under {len(names[header])} headings")
        ridge = cells["ridge"].strip().lower()
        source, receiver, shift = (
            parse_number(cells[c.lower()], where) for c in columns if c != "ridge"
        )
        index = int(abs(np.array(sources_x_Mm) - source).argmin())
        pixel = int(abs(axes.x_Mm - receiver).argmin())
        if ridge not in PACKETS:
            raise InputError(f"{where}: the ridge {ridge!r} is none of {', '.join(PACKETS)}")
        if abs(sources_x_Mm[index] - source) > 0.01:
            raise InputError(f"{where}: the source at {source:g} Mm is not in sources.x_Mm")
        if abs(axes.x_Mm[pixel] - receiver) > 0.05 * axes.width_Mm / axes.pixels:
            raise InputError(
                f"{where}: the receiver at {receiver:g} Mm is on no pixel; the nearest is at "
                f"{axes.x_Mm[pixel]:g} Mm (see receivers.pixels and grid.width_Mm)"
            )
        if (index, ridge, pixel) in shifts:
            raise InputError(f"{where}: this source, ridge and receiver are listed twice")
        shifts[index, ridge, pixel] = shift
    return shifts


def _require_finite(path: str | Path, values: Array, name: str) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"{path}: {name} is not finite at {np.argwhere(~np.isfinite(values))[0]}")


def _in_units(path: str | Path, values: Array, given: str | None, unit: str | None) -> Array:
    if unit is None or not given:
        return values
    if given.strip() not in _UNITS[unit]:
        raise InputError(f"{path}: the unit {given!r} is none of {', '.join(_UNITS[unit])}")
    return values * _UNITS[unit][given.strip()]


def _read_image(
    path: str | Path, name: str, axes: dict[str, str], unit: str | None
) -> tuple[Array, list[Array | None], dict[str, Any]]:
    """A 2-D array, its coordinates where the file has them, and its attributes."""
    if file_format(path) == "fits":
        return _read_fits(path, axes, unit)
    with storage.opened(path) as file:

        def values(key: str, unit: str | None) -> Array:
            filled = np.ma.filled(file[key][...].astype(float), np.nan)
            return _in_units(path, filled, getattr(file[key], "units", None), unit)

        if name not in file.variables:
            raise InputError(f"{path} has no variable {name}, only {', '.join(file.variables)}")
        dimensions = [d for d in file[name].dimensions if len(file.dimensions[d]) > 1]
        if sorted(dimensions) != sorted(axes):
            raise InputError(f"{path}: {name} has dimensions {dimensions}, not {list(axes)}")
        image = values(name, unit).squeeze().transpose([dimensions.index(d) for d in axes])
        coordinates = [values(d, u) if d in file.variables else None for d, u in axes.items()]
        return image, coordinates, {key: file.getncattr(key) for key in file.ncattrs()}


def _read_fits(
    path: str | Path, axes: dict[str, str], unit: str | None
) -> tuple[Array, list[Array | None], dict[str, Any]]:
    from astropy.io import fits

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*truncated.*")
            data, header = fits.getdata(path, header=True, memmap=False)
    except (OSError, ValueError, TypeError, IndexError, EOFError, Warning) as error:
        raise InputError(f"{path} is truncated, damaged or holds no image: {error}") from None
    # SPARC writes (time, y, x) with one y. FITS counts axes from the fastest.
    numbers = [data.ndim - i for i, size in enumerate(data.shape) if size > 1]
    if len(numbers) != 2:
        raise InputError(f"{path} has shape {data.shape}; it needs the axes {list(axes)}")
    coordinates: list[Array | None] = []
    for n, axis_unit in zip(numbers, axes.values(), strict=True):
        pixel = np.arange(header[f"NAXIS{n}"]) + 1 - header.get(f"CRPIX{n}", 1)
        along = header.get(f"CRVAL{n}", 0) + header.get(f"CDELT{n}", 0) * pixel
        stated = f"CDELT{n}" in header
        coordinates.append(
            _in_units(path, along, header.get(f"CUNIT{n}"), axis_unit) if stated else None
        )
    return (
        _in_units(path, data.squeeze().astype(float), header.get("BUNIT"), unit),
        coordinates,
        dict(header),
    )
