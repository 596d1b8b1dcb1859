"""Users' stream functions: a profile against height, or psi(z, x)."""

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
from sparc2d.userdata.containers.formats import UserInput, as_input
from sparc2d.userdata.containers.stored_array import placeholders
from sparc2d.userdata.named_arrays import read_array
from sparc2d.userdata.resampling import (
    NEGLIGIBLE,
    ROUNDING_MM,
    check_heights,
    check_width,
    is_periodic,
    positions,
    resampled,
    strength,
)
from sparc2d.userdata.tables.named_columns import holds_table, load_table
from sparc2d.userdata.units import factor

_SPEEDS = {"v", "u", "w", "v0", "vx", "vz", "ux", "uz", "speed", "speeds", "velocity", "vel"}
_SPEEDS |= {"velocities", "amplitude", "amp", "ckg", "flow"}
_ERRORS = {"err", "error", "sigma", "std", "uncertainty", "sound"}


def holds_profile(path: UserInput) -> bool:
    """Whether a flow file is a table against height, which takes its shape in x from `cell`."""
    return holds_table(path, widest=2)


def read_flow(path: UserInput, grid: Grid, cell: Cell) -> Array:
    """psi(z, x) in Mm on the grid, from a profile table or a 2-D stream function.

    On the section of a 3-D grid, the file's x is the distance from the cell's axis.
    """
    return _read(path, grid, cell)[0]


def describe_flow(path: UserInput, grid: Grid, cell: Cell) -> list[str]:
    """Lines that say what the file holds, then each conversion and assumption."""
    grid = replace(grid, ny=None)  # of a 3-D box, the section through the axis
    psi_Mm, (held, *notes) = _read(path, grid, cell)
    rows = slice(grid.layer_rows, -grid.layer_rows)
    speed, z_Mm = Flow.from_stream(grid, psi_Mm).speed_m_s[rows].max(axis=1), grid.z_Mm[rows]
    peak = (
        f"on the grid, its peak speed is {speed.max():.4g} m/s at z = {z_Mm[speed.argmax()]:.2f} Mm"
    )
    return [held, peak, *notes]


def surface_cell(path: UserInput, grid: Grid, psi_Mm: Array) -> Array:
    """The horizontal profile f(x) that a stream function has at and above the surface."""
    path = as_input(path)
    surface = psi_Mm[grid.z_Mm >= 0]
    if not surface.any():
        raise InputError(f"{path} has no flow at the surface, which must give its shape in x")
    f = np.linalg.svd(surface, full_matrices=False)[2][0]
    right = f[grid.x_Mm > 0]
    scale = right if abs(right).max() > NEGLIGIBLE * abs(f).max() else f
    return f / scale[abs(scale).argmax()]


def _read(path: UserInput, grid: Grid, cell: Cell) -> tuple[Array, list[str]]:
    path = as_input(path)
    # psi has the kinks of the sound speed; c psi is smooth, so that is what is interpolated.
    if holds_profile(path):
        z, amplitude_m_s, notes = _profile(path)
        c_psi, f = 1e-6 * amplitude_m_s[:, None] / cell.k_per_Mm, cell.profile(grid.x_Mm)
        check_heights(path, z, grid.z_Mm[-1])
    else:
        (z, c_psi, notes), f = _stream_function(path, grid), np.ones(grid.nx)
    notes += _check_depth(path, grid, z, strength(c_psi, 0))
    # Above the file's top, its last row is repeated.
    return f * resampled(c_psi, 0, z, np.minimum(grid.z_Mm, z[-1])) / grid.c_Mm_s[:, None], notes


def _role(label: Label) -> str | None:
    if _ERRORS & {*label.words}:
        return None
    if label.axis == "z" and "flow" in label.words:  # "flow depth"
        return "z"
    if _SPEEDS & {*label.words}:
        return "speed"
    return "z" if label.axis in ("z", "radius") else None


def _profile(path: UserInput) -> tuple[Array, Array, list[str]]:
    """A profile table's rising heights in Mm, its amplitudes c k g in m/s, and the notes."""
    table = load_table(path, _role, 2)
    named, labels = table.columns(), table.labels
    if len(named) < 2 and len(labels) != 2:
        dots = any("." in cell for _, cells in table.rows for cell in cells)
        raise InputError(
            f"{table.where(0)}: expected 2 numbers, found {len(labels)}; a profile has the columns "
            "z and v, and needs these headings if it has others too"
            + ("" if dots else "; use decimal points and no thousands separators")
        )
    swapped = named.get("z") == 1 or named.get("speed") == 0
    height, speed = (named["z"], named["speed"]) if len(named) == 2 else (swapped, not swapped)
    is_stream = labels[speed].name in ("psi", "g") and not factor(labels[speed].unit, "m/s")
    label = table.described(int(height), "z", "Mm")
    if label.name == "r_r" or (label.axis == "radius" and "sun" in label.unit.lower()):
        z = (table.numbers(height) - 1) * SOLAR_RADIUS_MM
        table.notes.append(f"z is ({label.text} - 1) times {SOLAR_RADIUS_MM:.2f} Mm")
    elif label.axis not in ("z", None) or is_stream:
        raise InputError(
            f"{path} has the columns {', '.join(c.text for c in labels)}; a profile needs a height "
            "z (or a depth, or r/R) and a speed v"
        )
    else:
        z = table.in_unit(height, "z", "Mm")
        z = heights(z, label.text, label.upward, label.is_depth, table.notes)
    v = table.in_unit(speed, "speed", "m/s")
    if (gaps := placeholders(table.numbers(speed))).any():
        row = int(gaps.argmax())
        raise InputError(f"{table.where(row)}: {table.rows[row][1][speed]} looks like a gap's mark")
    direction = 1 if z[-1] > z[0] else -1
    if len(z) < 2 or (wrong := direction * np.diff(z) <= 0).any():
        where = (
            f" (see {table.counted_in} {table.rows[wrong.argmax() + 1][0]})" if len(z) > 1 else ""
        )
        raise InputError(f"{path}: z needs two values or more, rising or falling steadily{where}")
    table.note_unused([height, speed])
    if {"vx", "ux", "vz", "uz"} & {*labels[speed].words}:
        table.notes.append(
            f"{labels[speed].text} is read as c k g, not as one component of the flow"
        )
    held = (
        f"a profile of {len(z)} rows, z from {z.min():g} to {z.max():g} Mm, whose amplitude peaks "
        f"at {v[abs(v).argmax()]:.4g} m/s at z = {z[abs(v).argmax()]:g} Mm"
    )
    return z[::direction], v[::direction], [held, *table.notes]


def _stream_function(path: UserInput, grid: Grid) -> tuple[Array, Array, list[str]]:
    """The file's rising heights, c psi at those heights on the grid's columns, and the notes."""
    array = read_array(path, "psi", {"z": "Mm", "x": "Mm"}, "Mm")
    (z, x), half = positions(array, "psi"), grid.width_Mm / 2
    if min(array.values.shape) < 2:
        raise InputError(f"{path}: z and x each need two values or more")
    check_heights(path, z, grid.z_Mm[-1])
    if x[-1] - x[0] < grid.width_Mm / grid.nx:
        raise InputError(f"{path}: x runs from {x[0]:g} to {x[-1]:g} Mm, less than one column")
    c_psi = np.interp(z, grid.z_Mm, grid.c_Mm_s)[:, None] * array.values
    if grid.volume:
        x, c_psi = _about_the_axis(path, x, c_psi)
    check_width(path, "x", c_psi, 1, x, (-half, half))
    along_x, peak_Mm = strength(c_psi, 1), z[strength(c_psi, 0).argmax()]
    notes = [
        f"psi on {len(z)} x {len(x)} points, z from {z[0]:g} to {z[-1]:g} Mm and x from "
        f"{x[0]:g} to {x[-1]:g} Mm, with c psi largest at z = {peak_Mm:g} Mm",
        *array.notes,
    ]
    for end in () if is_periodic(c_psi, 1, x, grid.width_Mm) else (0, -1):
        if abs(x[end]) < half - ROUNDING_MM:
            notes.append(f"the flow is zero beyond x = {x[end]:g} Mm{_cut_off(along_x[end])}")
    return z, resampled(c_psi, 1, x, grid.x_Mm, grid.width_Mm), notes


def _about_the_axis(path: UserInput, x: Array, c_psi: Array) -> tuple[Array, Array]:
    """A round cell's psi on both sides of its axis, from the side of positive x."""
    right, peak = x > ROUNDING_MM, abs(c_psi).max()
    if right.sum() < 2:
        raise InputError(f"{path}: in 3-D, x is the distance from the axis, and must run above 0")
    both = np.r_[-x[right][::-1], 0, x[right]]
    odd = np.hstack([-c_psi[:, right][:, ::-1], np.zeros((len(c_psi), 1)), c_psi[:, right]])
    mirrored = ~right & (x >= both[0])
    apart = abs(c_psi[:, mirrored] - resampled(odd, 1, both, x[mirrored])).max(initial=0)
    if apart > NEGLIGIBLE * peak:
        raise InputError(
            f"{path}: in 3-D the cell is round and x is the distance from its axis, so psi must "
            f"be 0 at x = 0 and change sign with x. It misses that by {apart / peak:.0%} of its "
            "peak; centre the cell on x = 0, or give only x > 0"
        )
    return both, odd


def _check_depth(path: UserInput, grid: Grid, z: Array, along_z: Array) -> list[str]:
    if not z[0] - ROUNDING_MM <= 0 <= z[-1] + ROUNDING_MM:
        raise InputError(
            f"{path}: z runs from {z[0]:g} to {z[-1]:g} Mm; it must reach the surface, 0"
        )
    bottom, top = grid.z_Mm[grid.layer_rows], grid.z_Mm[-1]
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
    return [f"the flow is zero below z = {z[0]:g} Mm{_cut_off(along_z[0])}"] if z[0] < -0.1 else []


def _cut_off(fraction: float) -> str:
    return f", where the file ends at {fraction:.0%} of its peak" if fraction > NEGLIGIBLE else ""
