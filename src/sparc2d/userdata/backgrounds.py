"""This module reads backgrounds: a table of a star's structure, or an evolution code's model."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import CM_PER_MM, SOLAR_RADIUS_MM, Background, hydrostatic_pressure

if TYPE_CHECKING:  # the built-in Sun needs no reader, and every job loads it
    from sparc2d.userdata.column_labels import Label
    from sparc2d.userdata.tables.named_columns import Table

MIN_ROWS = 10
ENVELOPE_BASE = 0.5  # r/R; a plane-parallel box has no use for the core

Columns = dict[str, Array]  # by the names in _UNITS, with r/R first

_SOLAR_GM_CM3_S2 = 1.3271244e26
_NEWTON_CGS = 6.6743e-8
_GAS_CONSTANT_CGS = 8.314e7
_LOGARITHM = re.compile(r"^log(?:10)?")  # logrho, log10p
_SUBSCRIPT_S = re.compile(r"^[sS]\b[/ ]?")  # the s of c_s, which is no second
_METRIC_LENGTH = re.compile(r"[kcm]?m", re.IGNORECASE)
_UNITS = {"r/R": "", "c": "cm/s", "rho": "g/cm3", "p": "dyn/cm2", "g": "cm/s2", "Gamma1": ""}
_HEADINGS = {
    "r/R": r"rr|r|x|radius|z|height|depth",
    "c": r"cs?|csound|soundspeed",
    "rho": r"rho|density|dens|\u03c1",
    "p": r"p|pressure|pres",
    "g": r"g|grav|gravity",
    "Gamma1": r"(?:gamma|gam|\u03b3)1?|g1",
    "T": r"t|temp|temperature",
}
_LAYOUT = (
    "without other headings, the columns must be r/R, c (cm/s), rho (g/cm^3), p (dyn/cm^2), and "
    "then g (cm/s^2), Gamma1 or Gamma1, T (K)"
)


def load_background(path: str | Path | None) -> Background:
    """Return the background star in a file, made stable against convection.

    Parameters
    ----------
    path : str, Path or None
        A model in FGONG, GYRE, ADIPLS or MESA format, or a table of r/R, c, rho, p, g and Gamma1,
        in cgs units unless its headings give others. None gives the built-in Sun.

    Returns
    -------
    Background
        The sound speed (Mm/s), density (g/cm^3), gravity (Mm/s^2) and pressure (dyn/cm^2) against
        the height z (Mm), from the bottom up. A file's rows below r/R = 0.5 are left out.

    Raises
    ------
    InputError
        If the file cannot be read, or its columns do not agree with each other physically.

    Examples
    --------
    >>> sun = load_background(None)
    >>> surface_c_km_s = 1e3 * np.interp(0, sun.z_Mm, sun.c_Mm_s)
    >>> star = load_background("model.fgong")  # doctest: +SKIP
    """
    if path is None:
        from sparc2d.model.sun import built_in_sun

        return built_in_sun()
    return _read(path)[0].stabilised()


def describe_background(path: str | Path) -> list[str]:
    """Return lines that say what the file holds, then each conversion and assumption."""
    star, (file_description, *notes) = _read(path)
    c_km_s = np.interp(0, star.z_Mm, 1e3 * star.c_Mm_s)
    g_m_s2 = np.interp(0, star.z_Mm, 1e6 * star.g_Mm_s2)
    change = abs(star.stabilised().rho_g_cm3 / star.rho_g_cm3 - 1).max()
    return [
        f"{file_description}; {len(star.z_Mm)} rows from z = {star.z_Mm[0]:.4g} to "
        f"{star.z_Mm[-1]:.3g} Mm are used, "
        f"with c = {c_km_s:.3g} km/s and g = {g_m_s2:.3g} m/s2 at z = 0",
        *notes,
        f"making it stable against convection changes its density by up to {change:.1%}",
    ]


def _read(path: str | Path) -> tuple[Background, list[str]]:
    """Return the checked background, not yet stabilised, and notes that begin with its format."""
    from sparc2d.userdata.stellar_models import load_stellar_model

    model = load_stellar_model(path)
    if model:
        x = model.columns["r/R"]
        radius_Mm = model.radius_cm / CM_PER_MM
        # Evolution codes double the mesh point at a discontinuity, as at a convection zone's base.
        is_doubled = abs(np.diff(x, prepend=np.inf)) < 1e-9
        kept = ~(x < ENVELOPE_BASE) & ~is_doubled  # a NaN is kept, to be refused below
        columns = {name: values[kept] for name, values in model.columns.items()}
        notes = [f"a stellar model in {model.kind} format with R = {radius_Mm:.2f} Mm"]
    else:
        columns, notes = _table(path)
        radius_Mm = SOLAR_RADIUS_MM
    columns = _ascending_envelope(columns, path)
    x = columns["r/R"]
    rho = columns["rho"]
    p = columns["p"]
    gamma1 = columns.get("Gamma1", np.nan)  # a file has this, or c, or both
    c = columns["c"] if "c" in columns else np.sqrt(gamma1 * p / rho)
    if "g" in columns:
        g = columns["g"]
    else:
        r_cm = x * radius_Mm * CM_PER_MM
        g = _gravity(r_cm, rho, p, path, notes)
    background = Background((x - 1) * radius_Mm, c / CM_PER_MM, rho, g / CM_PER_MM, p)
    _check_physics(background, columns.get("Gamma1", c**2 * rho / p), path)
    return background, notes


def _role(label: "Label") -> str | None:
    """Return which quantity a heading names, itself or as a logarithm, or None."""
    name = _LOGARITHM.sub("", "".join(label.words))
    for role, pattern in _HEADINGS.items():
        if re.fullmatch(pattern, name):
            return role
    return None


def _table(path: str | Path) -> tuple[Columns, list[str]]:
    """Return a table's columns in cgs units, and notes on how they were read."""
    from sparc2d.userdata.tables.named_columns import load_table

    table = load_table(path, _role, len(_UNITS), least_named=4)
    table.remarks = []  # units in remarks are ignored, as _check_physics catches a wrong unit
    named = table.columns()
    has_structure = {"r/R", "rho", "p"} <= named.keys()
    has_sound_speed = "c" in named or "Gamma1" in named
    if not (has_structure and has_sound_speed):
        named = _by_position(table)
    elif len(table.labels) == len(_UNITS):  # one heading that we do not know, in its usual place
        usual = {role: i for i, role in enumerate(_UNITS)}
        if named.items() <= usual.items() and "Gamma1" in named:
            named = usual
    columns = {}
    for role, unit in _UNITS.items():
        if role in named:
            label = table.labels[named[role]]
            if label.name.startswith("log"):
                columns[role] = 10 ** table.numbers(named[role])
            elif role == "r/R":
                columns[role] = _fractional_radius(table, named[role])
            else:
                columns[role] = _in_cgs(table, named[role], role, unit)
    table.note_unused([named[role] for role in columns])
    kind = f"a table of {', '.join(columns)}, in cgs units unless its headings give others"
    return columns, [kind, *table.notes]


def _in_cgs(table: "Table", column: int, role: str, unit: str) -> Array:
    """Return a column in cgs. An unknown unit passes, as `_check_physics` catches a wrong one."""
    from sparc2d.userdata.units import factor

    label = table.labels[column]
    if not label.unit and not table.cell_units(column)[0]:
        return table.numbers(column)
    stated_unit = _SUBSCRIPT_S.sub("", label.unit)
    is_convertible = unit and stated_unit and factor(stated_unit, unit)
    table.labels[column] = replace(label, unit=stated_unit if is_convertible else unit)
    if unit and stated_unit and not is_convertible:
        table.notes.append(f"the unit of {label.text} is not known, and is taken to be {unit}")
    return table.in_unit(column, role, unit) if unit else table.numbers(column)


def _by_position(table: "Table") -> dict[str, int]:
    """Return the role of each column, for a table without known headings.

    SPARC's table ends with g and Gamma1, and Model S's usual one with Gamma1 and T.
    """
    if len(table.labels) != len(_UNITS):
        dots = any("." in cell for cell in table.rows[0][1])
        raise InputError(
            f"{table.where(0)}: expected {len(_UNITS)} numbers, found {len(table.labels)}; "
            + (_LAYOUT if dots else "use decimal points and no thousands separators")
        )
    rho, p, fifth, last = (table.numbers(column) for column in range(2, 6))
    # If the last column is T, the ideal gas law gives a mean molecular weight near 1.
    with np.errstate(all="ignore"):
        molecular_weight = _GAS_CONSTANT_CGS * rho * last / p
    last_is_temperature = ((molecular_weight > 0.3) & (molecular_weight < 3)).all()
    fifth_is_gamma1 = (fifth < 5).all()
    if fifth_is_gamma1 and last_is_temperature:
        return {"r/R": 0, "c": 1, "rho": 2, "p": 3, "Gamma1": 4}
    return {role: column for column, role in enumerate(_UNITS)}


def _fractional_radius(table: "Table", column: int) -> Array:
    """Return r/R from a column of r/R, of radii, of heights or of depths."""
    from sparc2d.userdata.axes import heights

    label = table.labels[column]
    if label.axis == "z":
        z_Mm = table.in_unit(column, "r/R", "Mm")
        z_Mm = heights(z_Mm, label.text, label.upward, label.is_depth, table.notes)
        return 1 + z_Mm / SOLAR_RADIUS_MM
    if not _METRIC_LENGTH.match(label.unit):
        return table.numbers(column)
    table.notes.append(f"the surface is taken to lie at r = {SOLAR_RADIUS_MM:.4f} Mm")
    return table.in_unit(column, "r/R", "Mm") / SOLAR_RADIUS_MM


def _gravity(r_cm: Array, rho: Array, p: Array, path: str | Path, notes: list[str]) -> Array:
    """Return g in cm/s2 as G m / r^2 for the Sun's mass, unless the table's dp/dz disagrees."""
    mass_per_cm = 4 * np.pi * r_cm**2 * rho
    shell_masses = np.diff(r_cm) * np.convolve(mass_per_cm, [0.5, 0.5], "valid")  # trapezoids
    mass_from_top = np.cumsum(shell_masses[::-1])
    mass_above = np.append(mass_from_top[::-1], 0)
    g = (_SOLAR_GM_CM3_S2 - _NEWTON_CGS * mass_above) / r_cm**2
    # Compare over about a scale height: between close rows, the rounding of r would dominate.
    rows = np.arange(len(p))
    ln_p = np.log(p)
    low = np.minimum(np.searchsorted(-ln_p, -ln_p - 0.5), rows - 1).clip(0)
    high = np.maximum(np.searchsorted(-ln_p, -ln_p + 0.5), rows + 1).clip(max=rows[-1])
    with np.errstate(all="ignore"):
        # d ln p = -g dr / (p / rho), summed as the weight of a gas of density rho / p.
        expected = hydrostatic_pressure(r_cm / CM_PER_MM, rho / p, g / CM_PER_MM, 0)
        ratio = (ln_p[low] - ln_p[high]) / (expected[low] - expected[high])
    if not ((ratio > 1 / 1.5) & (ratio < 1.5)).all():
        worst = ratio[np.argmax(abs(ratio - 1))]
        raise InputError(
            f"{path} has no column g, and its dp/dz gives {worst:.3g} times the Sun's gravity: "
            f"columns may be swapped, or units mixed; {_LAYOUT}"
        )
    if np.percentile(abs(ratio - 1), 90) < 0.02:
        notes.append("it has no column g, so g follows from the Sun's mass")
        return g
    notes.append("it has no column g, so g follows from dp/dz, which differs from the Sun's")
    return g * ratio


def _ascending_envelope(columns: Columns, path: str | Path) -> Columns:
    """Return the rows above `ENVELOPE_BASE` in order of rising radius, after checking them."""
    names = list(columns)
    table = np.column_stack(list(columns.values()))  # (row, quantity)
    if len(table) < MIN_ROWS:
        raise InputError(f"{path}: too few rows ({len(table)}); a background needs {MIN_ROWS}")
    if not np.isfinite(table).all():
        name = names[np.argwhere(~np.isfinite(table))[0, 1]]
        raise InputError(f"{path}: {name} is not finite everywhere")
    x = table[:, 0]
    _check_reaches_surface(x, path)
    direction = _direction(x, path)
    envelope = x >= ENVELOPE_BASE
    bad_cells = np.argwhere((table <= 0) & envelope[:, None])
    if bad_cells.size:
        row, column = bad_cells[0]
        raise InputError(
            f"{path}: {names[column]} must be positive, but is {table[row, column]:g} "
            f"in data row {row + 1} (r/R = {x[row]:.9g})"
        )
    if envelope.sum() < MIN_ROWS:
        raise InputError(
            f"{path}: too few rows above r/R = {ENVELOPE_BASE} ({envelope.sum()}); "
            f"a background needs {MIN_ROWS}"
        )
    ascending = table[envelope][::direction]
    return dict(zip(names, ascending.T, strict=True))


def _check_reaches_surface(x: Array, path: str | Path) -> None:
    """Refuse a column x that is not r/R up to the surface, and say what it looks like."""
    if x.min() < 0 or not 0.99 < x.max() < 1.2:
        cause = "must reach the surface, r/R = 1"
        for unit, per_Mm in (("Mm", 1), ("km", 1e3), ("m", 1e6), ("cm", 1e8)):
            if abs(x.max() / (SOLAR_RADIUS_MM * per_Mm) - 1) < 0.2:
                cause = f"looks like r in {unit}"
        if x.min() < 0:
            cause = "looks like a height or a depth"
        raise InputError(
            f"{path}: the first column runs from {x.min():.6g} to {x.max():.6g} and {cause}; "
            + _LAYOUT
        )


def _direction(x: Array, path: str | Path) -> int:
    """Return 1 if x = r/R rises from row to row, and -1 if it falls. Refuse any other order."""
    direction = 1 if np.median(np.diff(x)) > 0 else -1
    wrong = np.flatnonzero(direction * np.diff(x) <= 0)
    if wrong.size:
        i = wrong[0]
        cause = "repeats (are too few digits saved?)" if x[i] == x[i + 1] else "is not monotonic"
        raise InputError(
            f"{path}: the radius {cause}: r/R = {x[i]:.9g} is followed by {x[i + 1]:.9g} "
            f"in data row {i + 2}"
        )
    return direction


def _check_physics(background: Background, gamma1: Array, path: str | Path) -> None:
    """Check the relations between the columns, which wrong units or swapped columns break."""
    z_Mm = background.z_Mm
    rho = background.rho_g_cm3
    p = background.p_dyn_cm2
    c_cm_s = background.c_Mm_s * CM_PER_MM
    g_cm_s2 = background.g_Mm_s2 * CM_PER_MM

    def refuse(cause: str) -> InputError:
        return InputError(f"{path}: {cause}; {_LAYOUT}")

    if gamma1.min() < 1 or gamma1.max() > 5:
        raise refuse(
            f"Gamma1 runs from {gamma1.min():.3g} to {gamma1.max():.3g}, outside 1 to 5: "
            "are columns swapped?"
        )
    if not 1e3 < g_cm_s2[-1] < 1e6:
        cause = "SI units (m/s^2)" if 100 < g_cm_s2[-1] <= 1e3 else "other units or swapped columns"
        raise refuse(f"g = {g_cm_s2[-1]:.3g} at the top (the Sun has 2.7e4) suggests {cause}")

    ratio = c_cm_s / np.sqrt(gamma1 * p / rho)
    worst = np.argmax(np.abs(np.log(ratio)))
    if abs(np.log(ratio[worst])) > 0.1:
        cause = "are columns swapped, or units mixed?"
        for unit, factor in (("m/s", 1e-2), ("km/s", 1e-5), ("Mm/s", 1e-8)):
            if np.allclose(ratio / factor, 1, atol=0.1):
                cause = f"c looks like {unit}"
        raise refuse(
            f"c is {ratio[worst]:.3g} times sqrt(Gamma1 p / rho) at z = {z_Mm[worst]:.4g} Mm: "
            + cause
        )

    # Loose, because real tables are coarse and are spliced near the surface.
    balance = p / hydrostatic_pressure(z_Mm, rho, background.g_Mm_s2, p[-1])
    worst = np.argmax(np.abs(np.log(balance)))
    if abs(np.log(balance[worst])) > np.log(1.5):
        raise refuse(
            f"not in hydrostatic balance: at z = {z_Mm[worst]:.4g} Mm, p is {balance[worst]:.3g} "
            "times the weight of the gas above: are columns swapped, or units mixed?"
        )
