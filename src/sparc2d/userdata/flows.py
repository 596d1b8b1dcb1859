"""This module reads users' stream functions: a profile against height, or psi(z, x).

A profile stands for psi = f(x) g(z), with the f(x) of a cell of wavenumber k. The file gives it as
the speed c k g, where c is the sound speed.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.supergranule import Cell
from sparc2d.userdata.axes import heights
from sparc2d.userdata.column_labels import Label
from sparc2d.userdata.containers.formats import InMemory, UserInput, as_input
from sparc2d.userdata.containers.stored_array import placeholders
from sparc2d.userdata.named_arrays import read_array
from sparc2d.userdata.resampling import (
    NEGLIGIBLE,
    ROUNDING_MM,
    check_heights,
    check_width,
    is_periodic,
    positions,
    relative_peaks,
    resampled,
)
from sparc2d.userdata.tables.named_columns import Table, holds_table, load_table
from sparc2d.userdata.units import factor

# The words by which a heading is, or is not, that of a profile's speed.
_SPEEDS = {"v", "u", "w", "v0", "vx", "vz", "ux", "uz", "speed", "speeds", "velocity", "vel"}
_SPEEDS |= {"velocities", "amplitude", "amp", "ckg", "flow"}
_NOT_THE_FLOW = {"err", "error", "sigma", "std", "uncertainty", "sound"}
_COMPONENTS = {"vx", "ux", "vz", "uz"}
_MM_PER_M = 1e-6


def holds_profile(path: UserInput) -> bool:
    """Return whether a flow is a table against height, which takes its shape in x from a cell."""
    return holds_table(path, widest=2)


def read_flow(path: UserInput, grid: Grid, cell: Cell) -> Array:
    """Read a profile or a two-dimensional stream function, and resample it onto a grid.

    Parameters
    ----------
    path : str, Path, xarray.Dataset or xarray.DataArray
        It holds a speed against height, or psi(z, x). A 2-D DataArray is psi, whatever its name.
    grid : Grid
        On the section of a 3-D grid, the file's x is the distance from the cell's axis.
    cell : Cell
        It gives a profile its shape in x.

    Returns
    -------
    array
        The stream function psi in Mm, on (z, x).
    """
    psi_Mm, _ = _read(path, grid, cell)
    return psi_Mm


def describe_flow(path: UserInput, grid: Grid, cell: Cell) -> list[str]:
    """Return lines that say what the file holds, then each conversion and assumption."""
    grid = replace(grid, ny=None)  # of a 3-D box, the section through the axis
    psi_Mm, notes = _read(path, grid, cell)
    interior = slice(grid.layer_rows, -grid.layer_rows)
    speed_m_s = Flow.from_stream(grid, psi_Mm).speed_m_s[interior].max(axis=1)  # (z)
    peak_z_Mm = grid.z_Mm[interior][speed_m_s.argmax()]
    peak = f"on the grid, its peak speed is {speed_m_s.max():.4g} m/s at z = {peak_z_Mm:.2f} Mm"
    return [notes[0], peak, *notes[1:]]


def surface_cell(path: UserInput, grid: Grid, psi_Mm: Array) -> Array:
    """Return the horizontal profile f(x) that a stream function has at and above the surface.

    It is the leading singular vector of those rows of `psi_Mm` (z, x), scaled to a peak of +1 at
    positive x. `path` only names the flow in a message.
    """
    path = as_input(path)
    surface = psi_Mm[grid.z_Mm >= 0]
    if not surface.any():
        raise InputError(f"{path} has no flow at the surface, which must give its shape in x")
    _, _, shapes_in_x = np.linalg.svd(surface, full_matrices=False)
    profile = shapes_in_x[0]
    reference = profile[grid.x_Mm > 0]
    if abs(reference).max() <= NEGLIGIBLE * abs(profile).max():  # it all lies at negative x
        reference = profile
    return profile / reference[abs(reference).argmax()]


def _read(path: UserInput, grid: Grid, cell: Cell) -> tuple[Array, list[str]]:
    """Return psi(z, x) in Mm on the grid, and notes, of which the first says what the file holds.

    psi has the kinks of the sound speed c. The product c psi is smooth, so that is interpolated.
    """
    path = as_input(path)
    if holds_profile(path):
        z_Mm, amplitude_m_s, notes = _profile(path)
        c_psi = _MM_PER_M * amplitude_m_s[:, None] / cell.k_per_Mm
        shape_in_x = cell.profile(grid.x_Mm)
        check_heights(path, z_Mm, grid.z_Mm[-1])
    else:
        z_Mm, c_psi, notes = _stream_function(path, grid)
        shape_in_x = np.ones(grid.nx)
    notes += _check_depth(path, grid, z_Mm, relative_peaks(c_psi, 0))
    sampled_z_Mm = np.minimum(grid.z_Mm, z_Mm[-1])  # above the file's top, its last row is repeated
    c_psi_on_grid = resampled(c_psi, 0, z_Mm, sampled_z_Mm)
    return shape_in_x * c_psi_on_grid / grid.c_Mm_s[:, None], notes


def _role(label: Label) -> str | None:
    """Return whether a profile's heading names the "z" or the "speed", or None for neither."""
    if _NOT_THE_FLOW & {*label.words}:
        return None
    if label.axis == "z" and "flow" in label.words:  # "flow depth"
        return "z"
    if _SPEEDS & {*label.words}:
        return "speed"
    return "z" if label.axis in ("z", "radius") else None


def _profile(path: UserInput) -> tuple[Array, Array, list[str]]:
    """Return a profile's rising heights in Mm, its amplitudes c k g in m/s, and the notes."""
    table = load_table(path, _role, 2)
    z_column, speed_column = _profile_columns(table)
    z_Mm = _profile_heights(table, z_column, speed_column)
    speed_m_s = table.in_unit(speed_column, "speed", "m/s")
    gaps = placeholders(table.numbers(speed_column))
    if gaps.any():
        row = int(gaps.argmax())
        _, cells = table.rows[row]
        raise InputError(f"{table.where(row)}: {cells[speed_column]} looks like a gap's mark")

    needs_order = f"{path}: z needs two values or more, rising or falling steadily"
    if len(z_Mm) < 2:
        raise InputError(needs_order)
    direction = 1 if z_Mm[-1] > z_Mm[0] else -1
    out_of_order = direction * np.diff(z_Mm) <= 0
    if out_of_order.any():
        line_number, _ = table.rows[out_of_order.argmax() + 1]
        raise InputError(f"{needs_order} (see {table.counted_in} {line_number})")

    table.note_unused([z_column, speed_column])
    speed_label = table.labels[speed_column]
    if _COMPONENTS & set(speed_label.words):
        table.notes.append(f"{speed_label.text} is read as c k g, not as one component of the flow")
    peak = abs(speed_m_s).argmax()
    summary = (
        f"a profile of {len(z_Mm)} rows, z from {z_Mm.min():g} to {z_Mm.max():g} Mm, whose "
        f"amplitude peaks at {speed_m_s[peak]:.4g} m/s at z = {z_Mm[peak]:g} Mm"
    )
    return z_Mm[::direction], speed_m_s[::direction], [summary, *table.notes]


def _profile_columns(table: Table) -> tuple[int, int]:
    """Return the columns of z and of the speed. Without headings, z comes first."""
    columns = table.columns()
    if len(columns) == 2:
        return columns["z"], columns["speed"]
    if len(table.labels) != 2:
        has_points = any("." in "".join(cells) for _, cells in table.rows)
        advice = "" if has_points else "; use decimal points and no thousands separators"
        raise InputError(
            f"{table.where(0)}: expected 2 numbers, found {len(table.labels)}; a profile has the "
            f"columns z and v, and needs these headings if it has others too{advice}"
        )
    if columns.get("z") == 1 or columns.get("speed") == 0:
        return 1, 0
    return 0, 1


def _profile_heights(table: Table, z_column: int, speed_column: int) -> Array:
    """Return z in Mm from a column of heights, of depths or of r/R."""
    speed_label = table.labels[speed_column]
    is_stream_function = speed_label.name in ("psi", "g") and not factor(speed_label.unit, "m/s")
    label = table.described(z_column, "z", "Mm")
    if label.name == "r_r" or (label.axis == "radius" and "sun" in label.unit.lower()):
        table.notes.append(f"z is ({label.text} - 1) times {SOLAR_RADIUS_MM:.2f} Mm")
        return (table.numbers(z_column) - 1) * SOLAR_RADIUS_MM
    if label.axis not in ("z", None) or is_stream_function:
        headings = ", ".join(heading.text for heading in table.labels)
        raise InputError(
            f"{table.path} has the columns {headings}; a profile needs a height "
            "z (or a depth, or r/R) and a speed v"
        )
    vertical_Mm = table.in_unit(z_column, "z", "Mm")
    return heights(vertical_Mm, label.text, label.upward, label.is_depth, table.notes)


def _stream_function(path: UserInput, grid: Grid) -> tuple[Array, Array, list[str]]:
    """Return the file's rising heights, c psi there on the grid's columns, and the notes."""
    is_data_array = isinstance(path, InMemory) and not isinstance(path.data, Mapping)
    array = read_array(path, None if is_data_array else "psi", {"z": "Mm", "x": "Mm"}, "Mm")
    z, x = positions(array, "psi")  # in Mm
    if min(array.values.shape) < 2:
        raise InputError(f"{path}: z and x each need two values or more")
    check_heights(path, z, grid.z_Mm[-1])
    if x[-1] - x[0] < grid.width_Mm / grid.nx:
        raise InputError(f"{path}: x runs from {x[0]:g} to {x[-1]:g} Mm, less than one column")
    c_psi = np.interp(z, grid.z_Mm, grid.c_Mm_s)[:, None] * array.values
    if grid.volume:
        x, c_psi = _about_the_axis(path, x, c_psi)
    half_width_Mm = grid.width_Mm / 2
    check_width(path, "x", c_psi, 1, x, (-half_width_Mm, half_width_Mm))

    peak_Mm = z[relative_peaks(c_psi, 0).argmax()]
    notes = [
        f"psi on {len(z)} x {len(x)} points, z from {z[0]:g} to {z[-1]:g} Mm and x from "
        f"{x[0]:g} to {x[-1]:g} Mm, with c psi largest at z = {peak_Mm:g} Mm",
        *array.notes,
    ]
    if not is_periodic(c_psi, 1, x, grid.width_Mm):
        peaks = relative_peaks(c_psi, 1)
        for end in (0, -1):
            if abs(x[end]) < half_width_Mm - ROUNDING_MM:
                notes.append(f"the flow is zero beyond x = {x[end]:g} Mm{_cut_off(peaks[end])}")
    return z, resampled(c_psi, 1, x, grid.x_Mm, grid.width_Mm), notes


def _about_the_axis(path: UserInput, x_Mm: Array, c_psi: Array) -> tuple[Array, Array]:
    """Return x and a round cell's c psi on both sides of its axis, from the side of positive x.

    psi is odd in x. Whatever the file has at x <= 0 must agree with that.
    """
    is_right = x_Mm > ROUNDING_MM
    if is_right.sum() < 2:
        raise InputError(f"{path}: in 3-D, x is the distance from the axis, and must run above 0")
    right_x_Mm = x_Mm[is_right]
    right_half = c_psi[:, is_right]
    on_axis = np.zeros((len(c_psi), 1))
    mirrored_x_Mm = np.r_[-right_x_Mm[::-1], 0, right_x_Mm]
    mirrored = np.hstack([-right_half[:, ::-1], on_axis, right_half])

    is_left = ~is_right & (x_Mm >= mirrored_x_Mm[0])
    expected_left = resampled(mirrored, 1, mirrored_x_Mm, x_Mm[is_left])
    apart = abs(c_psi[:, is_left] - expected_left).max(initial=0)
    peak = abs(c_psi).max()
    if apart > NEGLIGIBLE * peak:
        raise InputError(
            f"{path}: in 3-D the cell is round and x is the distance from its axis, so psi must "
            f"be 0 at x = 0 and change sign with x. It misses that by {apart / peak:.0%} of its "
            "peak; centre the cell on x = 0, or give only x > 0"
        )
    return mirrored_x_Mm, mirrored


def _check_depth(path: UserInput, grid: Grid, z: Array, along_z: Array) -> list[str]:
    """Refuse a flow that misses the surface or leaves the box, and return a note on its base.

    `along_z` is the flow's size at each of the file's heights `z` (Mm), as a fraction of its peak.
    """
    if not z[0] - ROUNDING_MM <= 0 <= z[-1] + ROUNDING_MM:
        raise InputError(
            f"{path}: z runs from {z[0]:g} to {z[-1]:g} Mm; it must reach the surface, 0"
        )
    bottom = grid.z_Mm[grid.layer_rows]
    top = grid.z_Mm[-1]
    below = np.where(z < bottom - ROUNDING_MM, along_z, 0)
    if below.max() > NEGLIGIBLE:
        raise InputError(
            f"{path}: the flow reaches outside the box. It has {below.max():.0%} of its peak at "
            f"z = {z[below.argmax()]:g} Mm, but the box ends in an absorbing layer below "
            f"{bottom:.1f} Mm; raise grid.depth_Mm"
        )
    # Any flow may continue through the top, so refuse only one that lies mostly above the top.
    if along_z.any() and along_z[z <= top].max() < 0.5:
        raise InputError(
            f"{path}: the flow reaches outside the box. It peaks at z = {z[along_z.argmax()]:g} "
            f"Mm, above the box's top at {top:g} Mm; z is negative below the surface"
        )
    if z[0] < -0.1:
        return [f"the flow is zero below z = {z[0]:g} Mm{_cut_off(along_z[0])}"]
    return []


def _cut_off(fraction: float) -> str:
    """Return the end of a note on a flow that still has this fraction of its peak at an edge."""
    return f", where the file ends at {fraction:.0%} of its peak" if fraction > NEGLIGIBLE else ""
