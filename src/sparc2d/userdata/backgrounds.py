"""Backgrounds from files: SPARC's six-column table, or a stellar model in FGONG format."""

import re
import tempfile
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import CM_PER_MM, SOLAR_RADIUS_MM, Background, hydrostatic_pressure
from sparc2d.userdata.text import parse_table, read_text

MIN_ROWS = 10
ENVELOPE_BASE = 0.5  # r/R; a plane-parallel box has no use for the core

_COLUMNS = ("r/R", "c", "rho", "p", "g", "Gamma1")
_LAYOUT = "the columns must be r/R, c (cm/s), rho (g/cm^3), p (dyn/cm^2), g (cm/s^2), Gamma1"


def load_background(path: str | Path | None) -> Background:
    """The stabilised background in a file, told apart by content; None gives the built-in Sun."""
    if path is None:
        from sparc2d.model.sun import built_in_sun

        return built_in_sun()
    text = read_text(path)
    if counts := _fgong_counts(text):
        table, radius_Mm = _fgong_table(text, counts, path)
    else:
        table, radius_Mm = parse_table(text, len(_COLUMNS), path), SOLAR_RADIUS_MM
    x, c, rho, p, g, gamma1 = _ascending_envelope(table, path).T
    background = Background((x - 1) * radius_Mm, c / CM_PER_MM, rho, g / CM_PER_MM, p)
    _check_physics(background, gamma1, path)
    return background.stabilised()


def _fgong_counts(text: str) -> list[int]:
    """FGONG's fifth line: points, global values, values per point, version. Empty if not FGONG."""
    lines = text.split("\n", 5)
    if len(lines) > 4 and re.fullmatch(r"\s*(?:[0-9]+\s+){3}[0-9]+\s*", lines[4]):
        counts = [int(word) for word in lines[4].split()]
        if min(counts[1:3]) >= 10:
            return counts
    return []


def _fgong_table(text: str, counts: list[int], path: str | Path) -> tuple[Array, float]:
    """The envelope of an FGONG model in SPARC's six columns, and the star's radius in Mm."""
    from tomso.fgong import load_fgong

    # tomso reads only named UTF-8 files, so it gets a copy of the decoded text.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "model.fgong"
        copy.write_text("\n".join(line.rstrip() for line in text.split("\n")), encoding="utf-8")
        try:
            model = load_fgong(str(copy), fmt="auto")
        except (ValueError, IndexError, ZeroDivisionError) as error:
            raise InputError(f"{path}: the FGONG file is truncated or damaged ({error})") from None
    if len(model.var) != counts[0]:
        raise InputError(
            f"{path}: the FGONG file is truncated or damaged "
            f"(line 5 announces {counts[0]} points, found {len(model.var)})"
        )
    with np.errstate(all="ignore"):  # g is 0/0 at the centre; other bad values are reported later
        table = np.column_stack([model.x, model.cs, model.rho, model.P, model.g, model.Gamma_1])
    table = table[~(table[:, 0] < ENVELOPE_BASE)]
    # Evolution codes double the mesh point at a discontinuity, such as a convection zone's base.
    repeated = np.abs(np.diff(table[:, 0], prepend=np.inf)) < 1e-9
    return table[~repeated], float(model.R) / CM_PER_MM


def _ascending_envelope(table: Array, path: str | Path) -> Array:
    if len(table) < MIN_ROWS:
        raise InputError(f"{path}: too few rows ({len(table)}); a background needs {MIN_ROWS}")
    if not np.isfinite(table).all():
        name = _COLUMNS[np.argwhere(~np.isfinite(table))[0, 1]]
        raise InputError(f"{path}: {name} is not finite everywhere")
    x = table[:, 0]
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
    direction = 1 if np.median(np.diff(x)) > 0 else -1
    if (wrong := np.flatnonzero(direction * np.diff(x) <= 0)).size:
        i = wrong[0]
        cause = "repeats (are too few digits saved?)" if x[i] == x[i + 1] else "is not monotonic"
        raise InputError(
            f"{path}: the radius {cause}: r/R = {x[i]:.9g} is followed by {x[i + 1]:.9g} "
            f"in data row {i + 2}"
        )
    envelope = x >= ENVELOPE_BASE
    if (cells := np.argwhere((table <= 0) & envelope[:, None])).size:
        row, column = cells[0]
        raise InputError(
            f"{path}: {_COLUMNS[column]} must be positive, but is {table[row, column]:g} "
            f"in data row {row + 1} (r/R = {x[row]:.9g})"
        )
    if envelope.sum() < MIN_ROWS:
        raise InputError(
            f"{path}: too few rows above r/R = {ENVELOPE_BASE} ({envelope.sum()}); "
            f"a background needs {MIN_ROWS}"
        )
    return table[envelope][::direction]


def _check_physics(background: Background, gamma1: Array, path: str | Path) -> None:
    """Wrong units and swapped columns break the relations that tie the columns together."""
    z_Mm, rho, p = background.z_Mm, background.rho_g_cm3, background.p_dyn_cm2
    c_cm_s, g_cm_s2 = background.c_Mm_s * CM_PER_MM, background.g_Mm_s2 * CM_PER_MM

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
