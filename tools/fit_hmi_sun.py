"""Fit the built-in Sun's formulas to observed ridges and print `HMI_FIT` for model/sun.py.

The ridges set the top few Mm, where a stable model must differ from the convecting Sun. A solar
model sets the rest, so that ridges beyond the table come out right as well.
"""

import argparse
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.measure.modes import mode_frequencies_mHz
from sparc2d.model.background import SOLAR_RADIUS_MM, Background
from sparc2d.model.sun import HMI_FIT, SunFit, envelope, flattened
from sparc2d.userdata.backgrounds import load_background
from sparc2d.userdata.text import parse_table, read_text

PROFILES = ("c_Mm_s", "g_Mm_s2", "rho_g_cm3")
# The fitted numbers' lower bounds. Gravity is the Sun's own, and the interior is neutral.
FITTED = {
    "atmosphere": (0, 0, -np.inf, 0),
    "interior": (-np.inf, 0.05, 0),
    "bend_depths_Mm": (0.8,) * len(HMI_FIT.bend_depths_Mm),
    "bend_exponents": (-np.inf,) * len(HMI_FIT.bend_exponents),
}
DEPTH_MM = np.geomspace(0.1, 200, 80)  # at which the structure is compared
RIDGE_TOLERANCE = 0.002
ATMOSPHERE_KM_S, ATMOSPHERE_MHZ = 6.9, 5.15  # Model S's c and N at the temperature minimum


def structure_errors(sun: Background, model: Background) -> Array:
    """(profile, depth): ln(sun / model)."""
    ours, theirs = (
        np.array([np.interp(-DEPTH_MM, b.z_Mm, np.log(getattr(b, name))) for name in PROFILES])
        for b in (sun, model)
    )
    return ours - theirs


def ridge_errors(sun: Background, table: Array) -> Array:
    """Model over observed frequency, less 1, for each row of the table."""
    order, degree, observed_uHz = table.T[:3]
    # nu^2 is so smooth in k that a polynomial through a few wavenumbers gives the rest.
    nodes = np.geomspace(degree.min(), degree.max(), 5)
    modes = mode_frequencies_mHz(sun, nodes / SOLAR_RADIUS_MM, int(order.max()) + 1, 60, 1.2)
    curves = np.polynomial.polynomial.polyfit(np.log(nodes), np.log(modes.T), len(nodes) - 1)
    log_mHz = np.polynomial.polynomial.polyval(np.log(degree), curves[:, order.astype(int)], False)
    return 1e3 * np.exp(log_mHz) / observed_uHz - 1


def unpack(values: Array) -> SunFit:
    numbers = iter(values.tolist())
    return replace(HMI_FIT, **{k: tuple(next(numbers) for _ in v) for k, v in FITTED.items()})


def fit_ridges(table: Array, model: Background, steps: int) -> SunFit:
    """Least squares, starting from the present fit."""
    shallow = 1 / (1 + DEPTH_MM**2)
    tolerance = np.array([0.004 + 0.1 * shallow, 0.01 + 0 * shallow, 0.03 + 1.0 * shallow])

    def residuals(values: Array) -> Array:
        fit = unpack(values)
        sun = envelope(fit)
        c_top_km_s, n_top_mHz, base_Mm, _ = fit.atmosphere
        parts = (
            ridge_errors(flattened(sun), table) / RIDGE_TOLERANCE,
            (structure_errors(sun, model) / tolerance).ravel(),
            # The atmosphere keeps the Sun's acoustic cut-off, and begins near z = 0.
            [(c_top_km_s - ATMOSPHERE_KM_S) / 0.05, (n_top_mHz - ATMOSPHERE_MHZ) / 0.05],
            [base_Mm / 0.05, (fit.interior[0] - base_Mm) / 0.1],
            np.array(fit.bend_exponents) / 0.2,  # or neighbouring bends grow and cancel
        )
        return np.concatenate(parts)

    start = np.concatenate([asdict(HMI_FIT)[name] for name in FITTED])
    scale = np.maximum(abs(start), 0.1)
    bounds = np.concatenate(list(FITTED.values())), np.inf
    result = least_squares(
        residuals, start, bounds=bounds, x_scale=scale, ftol=3e-3, max_nfev=steps
    )
    return unpack(np.array([float(f"{value:.5g}") for value in result.x]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="columns n, l, frequency and width in uHz")
    parser.add_argument("model", type=Path, help="a solar model, such as Model S in FGONG format")
    parser.add_argument("--hold-out", type=int, nargs="+", default=[], metavar="N")
    parser.add_argument("--steps", type=int, default=30, help="the most models to try")
    options = parser.parse_args()
    try:
        table = parse_table(read_text(options.table), 4, options.table)
        model = load_background(options.model)
    except InputError as error:
        parser.error(str(error))
    fit = fit_ridges(table[~np.isin(table[:, 0], options.hold_out)], model, options.steps)
    print("HMI_FIT = SunFit(")
    for name, values in asdict(fit).items():
        print(f"    {name}={values},")
    print(")")
    errors = ridge_errors(flattened(envelope(fit)), table)
    for order in np.unique(table[:, 0]):
        off, note = errors[table[:, 0] == order], " (held out)" * (order in options.hold_out)
        print(f"# n = {order:g}: {off.min():+.2%} to {off.max():+.2%}{note}")
    misfits = abs(np.expm1(structure_errors(envelope(fit), model)))
    for name, misfit in zip(PROFILES, misfits, strict=True):
        print(f"# {name}: {misfit.max():.1%} at worst, {misfit[DEPTH_MM > 3].max():.1%} below 3 Mm")


if __name__ == "__main__":
    main()
