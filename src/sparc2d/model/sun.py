"""This module holds the built-in Suns, two fits of one smooth, convectively stable envelope.

Sound speed, gravity and N^2 >= 0 are formulas; density and pressure follow from them, so the
result is stable and hydrostatic whatever the parameters. `tools/fit_sun.py` fits `paper` to
SPARC's background table, and `tools/fit_hmi_sun.py` fits `hmi` to the observed ridges.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import CM_PER_MM, SOLAR_RADIUS_MM, Background, hydrostatic_pressure

BOTTOM_MM = -210.0
TOP_MM = 4.0
ROWS = 2000

# Widths are fixed, not fitted: a fit would sharpen them beyond what a wave grid resolves.
SURFACE_WIDTH_MM = 0.07
BEND_WIDTH = 0.15  # in ln(depth)


@dataclass(frozen=True)
class SunFit:
    """A SunFit holds the fitted numbers. The functions that unpack each tuple name its entries."""

    atmosphere: tuple[float, ...]
    interior: tuple[float, ...]
    bend_depths_Mm: tuple[float, ...]
    bend_exponents: tuple[float, ...]
    gravity: tuple[float, ...]
    buoyancy: tuple[float, ...]


FIT = SunFit(
    atmosphere=(6.0727, 5.1726, -0.17093, 0.98788),
    interior=(-0.15926, 0.3008, 0.50678),
    bend_depths_Mm=(5.2958, 6.9467, 9.7208, 12.926, 35.086),
    bend_exponents=(-0.08402, 0.35018, -0.46146, 0.30945, -0.099944),
    gravity=(274.05, 0.086214, 12.469, 1.3055),
    buoyancy=(3.6092, 3.6656, 10.157, 0.28574),
)

# A spherical Sun with a neutral interior. Its atmosphere begins 0.3 Mm higher than Model S's,
# which makes up for the convective layer that a stable model cannot have.
HMI_FIT = SunFit(
    atmosphere=(6.9157, 5.1362, 0.31787, 1.572),
    interior=(0.52438, 0.41189, 0.34098),
    bend_depths_Mm=(2.4302, 5.823, 10.281, 14.456, 42.471),
    bend_exponents=(0.24669, 0.33094, -0.35592, 0.059891, -0.10577),
    gravity=(274.0, 0.0, 1.0, 1.3),
    buoyancy=(0.0, 0.0, 1.0, 1.0),
)


def built_in_sun(name: str = "paper") -> Background:
    """Return a background: `paper` has the paper's mode frequencies, and `hmi` the real Sun's."""
    if name == "paper":
        return envelope(FIT)
    if name == "hmi":
        return flattened(envelope(HMI_FIT))
    message = f"there is no built-in Sun {name!r}; choose paper or hmi"
    raise InputError(message, code="bad_background", key="background")


def flattened(star: Background) -> Background:
    """Return the plane-parallel star whose sound waves have the spherical one's frequencies.

    With z = R ln(r / R), and c and g times R / r, rays keep their travel times and angles,
    and the density stays as it is. Without this, deep ridges would lie too low.
    """
    r = 1 + star.z_Mm / SOLAR_RADIUS_MM
    z_Mm = SOLAR_RADIUS_MM * np.log(r)
    return replace(star, z_Mm=z_Mm, c_Mm_s=star.c_Mm_s / r, g_Mm_s2=star.g_Mm_s2 / r).stabilised()


def envelope(fit: SunFit) -> Background:
    """Return the star of a fit, on rows 2 km apart at the surface and 1 Mm apart at the bottom."""
    bottom, top = np.arcsinh(np.array([BOTTOM_MM, TOP_MM]) / 0.4)
    z_Mm = 0.4 * np.sinh(np.linspace(bottom, top, ROWS))
    corner_Mm, _, _ = fit.interior
    depth_Mm = _ramp(corner_Mm - z_Mm, SURFACE_WIDTH_MM)  # 0 in the isothermal atmosphere
    c_Mm_s = _sound_speed_Mm_s(fit, depth_Mm)
    g_Mm_s2 = _gravity_Mm_s2(fit, depth_Mm)
    n2_s2 = _squared_buoyancy(fit, z_Mm, depth_Mm)

    # The density's scale height H obeys 1 / H = -d ln rho / dz = N^2 / g + g / c^2.
    inverse_height = n2_s2 / g_Mm_s2 + g_Mm_s2 / c_Mm_s**2
    e_folds = np.diff(z_Mm) * (inverse_height[1:] + inverse_height[:-1]) / 2
    log_rho = -np.append(0, np.cumsum(e_folds))
    _, _, _, rho_surface_1e7 = fit.atmosphere
    rho_g_cm3 = 1e-7 * rho_surface_1e7 * np.exp(log_rho - np.interp(0, z_Mm, log_rho))
    top_dyn_cm2 = rho_g_cm3[-1] * g_Mm_s2[-1] / inverse_height[-1] * CM_PER_MM**2  # p = rho g H
    p_dyn_cm2 = hydrostatic_pressure(z_Mm, rho_g_cm3, g_Mm_s2, top_dyn_cm2)
    return Background(z_Mm, c_Mm_s, rho_g_cm3, g_Mm_s2, p_dyn_cm2)


def _sound_speed_Mm_s(fit: SunFit, depth_Mm: Array) -> Array:
    """Return the sound speed at these depths below the atmosphere.

    An adiabatic envelope has c^2 proportional to the drop in potential, so a power law in that
    drop stays sensible below the fitted table. Ionisation zones bend the power law.
    """
    c_top_km_s, _, _, _ = fit.atmosphere
    _, offset_Mm, exponent = fit.interior
    log_potential = np.log(depth_Mm + offset_Mm) - np.log1p(-depth_Mm / SOLAR_RADIUS_MM)
    log_c = exponent * (log_potential - np.log(offset_Mm))
    for bend_Mm, change in zip(fit.bend_depths_Mm, fit.bend_exponents, strict=True):
        log_c += change * _ramp(log_potential - np.log(bend_Mm), BEND_WIDTH)
    return 1e-3 * c_top_km_s * np.exp(log_c)


def _gravity_Mm_s2(fit: SunFit, depth_Mm: Array) -> Array:
    """Return GM / r^2, reduced for the mass above r and as in SPARC's stabilised table."""
    g_surface_m_s2, deficit, deficit_depth_Mm, mass_above = fit.gravity
    r_over_R = 1 - depth_Mm / SOLAR_RADIUS_MM
    g_Mm_s2 = 1e-6 * g_surface_m_s2 / r_over_R**2
    g_Mm_s2 *= 1 - mass_above * (1 - r_over_R) ** 3
    g_Mm_s2 *= 1 - deficit * _ramp(1 - depth_Mm / deficit_depth_Mm, 0.05)
    return g_Mm_s2


def _squared_buoyancy(fit: SunFit, z_Mm: Array, depth_Mm: Array) -> Array:
    """Return N^2 in 1/s^2.

    Under a very stable atmosphere lies a weakly stable layer, which ends in a bump. Below it N = 0.
    """
    _, n_top_mHz, base_Mm, _ = fit.atmosphere
    _, offset_Mm, _ = fit.interior
    layer_1e6_s2, bump_1e6_s2, bump_depth_Mm, bump_width = fit.buoyancy
    from_bump = (np.log(depth_Mm + offset_Mm) - np.log(bump_depth_Mm)) / bump_width
    layer = layer_1e6_s2 / (depth_Mm + offset_Mm) * _step(-from_bump, 0.5)
    interior_s2 = 1e-6 * (layer + bump_1e6_s2 * np.exp(-(from_bump**2)))
    atmosphere_s2 = (2e-3 * np.pi * n_top_mHz) ** 2
    in_atmosphere = _step(z_Mm - base_Mm, SURFACE_WIDTH_MM / 2)
    return in_atmosphere * atmosphere_s2 + (1 - in_atmosphere) * interior_s2


def _ramp(x: Array, width: float) -> Array:
    """Return max(x, 0) with its corner rounded."""
    return width * np.logaddexp(0, x / width)


def _step(x: Array, width: float) -> Array:
    """Return the ramp's slope, which is 0 for x << 0 and 1 for x >> 0."""
    return (1 + np.tanh(x / (2 * width))) / 2
