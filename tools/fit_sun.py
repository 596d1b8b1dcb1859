"""Fit the built-in Sun's formulas to a background table and print `FIT` for model/sun.py."""

import argparse
from dataclasses import asdict
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import Background
from sparc2d.model.sun import BOTTOM_MM, FIT, SunFit, envelope
from sparc2d.userdata.backgrounds import load_background

PROFILES = ("c_Mm_s", "g_Mm_s2", "rho_g_cm3")
DEEP_MM = -0.5


def unpack(values: Array) -> SunFit:
    numbers = iter(values.tolist())
    return SunFit(**{k: tuple(next(numbers) for _ in v) for k, v in asdict(FIT).items()})


def log_errors(fit: SunFit, table: Background) -> Array:
    """ln(fit / table) of each profile on the table's rows."""
    sun = envelope(fit)
    return np.array(
        [
            np.interp(table.z_Mm, sun.z_Mm, np.log(getattr(sun, name)))
            - np.log(getattr(table, name))
            for name in PROFILES
        ]
    )


def fit_table(table: Background) -> SunFit:
    """Least squares, starting from the present fit."""
    # The formulas round off the table's kinks at the surface on purpose, so c counts less there.
    tolerance = np.where(
        table.z_Mm < DEEP_MM, [[0.001], [0.002], [0.005]], [[0.01], [0.002], [0.01]]
    )
    covered = table.z_Mm > BOTTOM_MM

    def residuals(values: Array) -> Array:
        fit = unpack(values)
        misfit = (log_errors(fit, table) / tolerance)[:, covered]
        # Without a penalty, neighbouring bends grow large and cancel each other.
        return np.append(misfit, np.array(fit.bend_exponents) / 0.05)

    # Positive depths and amplitudes keep the logarithms real and N^2 >= 0.
    free = -np.inf
    lower = SunFit(
        atmosphere=(0, 0, free, 0),
        interior=(free, 0, 0),
        bend_depths_Mm=(0.5,) * len(FIT.bend_depths_Mm),
        bend_exponents=(free,) * len(FIT.bend_exponents),
        gravity=(0, free, 0, 0),
        buoyancy=(0, 0, 0, 0.2),
    )
    start, bound = (np.concatenate(list(asdict(fit).values())) for fit in (FIT, lower))
    result = least_squares(residuals, start, bounds=(bound, np.inf), x_scale="jac", max_nfev=200)
    return unpack(np.array([float(f"{value:.5g}") for value in result.x]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="SPARC's six-column background table")
    try:
        table = load_background(parser.parse_args().table)
    except InputError as error:
        parser.error(str(error))
    fit = fit_table(table)
    print("FIT = SunFit(")
    for name, values in asdict(fit).items():
        print(f"    {name}={values},")
    print(")")
    deep = table.z_Mm < DEEP_MM
    for name, misfit in zip(PROFILES, np.abs(np.expm1(log_errors(fit, table))), strict=True):
        print(f"# {name}: {misfit.max():.2%} at worst, {misfit[deep].max():.2%} below {DEEP_MM} Mm")


if __name__ == "__main__":
    main()
