"""Cubes of random waves, made from dispersion relations alone and without the solver."""

from functools import cache

import numpy as np
import xarray as xr
from astropy.io import fits
from scipy import fft

from sparc2d.measure.filters import Dispersion
from sparc2d.model.sun import built_in_sun

G_MM_S2 = 274e-6
MM_PER_DEGREE = 12.1473


def f_mode(k):
    return np.sqrt(G_MM_S2 * k)


def p1_mode(k):
    """A parabola in k through HMI's omega^2 at l = 300, 650 and 1000."""
    observed = np.polyfit(np.array([300, 650, 1000]) / 696, np.square([2.2906, 3.1404, 3.8757]), 2)
    return 2e-3 * np.pi * np.sqrt(np.polyval(observed, k))


def amplitude(omega):
    """Five-minute oscillations."""
    return np.exp(-(((omega / (2e-3 * np.pi) - 3.0) / 0.45) ** 2) / 2)


def random_waves(seed, shape, pixel_Mm, cadence_s, flow_m_s=(0, 0), ridge=f_mode, lifetime_s=1e4):
    """(time, y, x) in a periodic box. The flow (vy, vx) is two numbers or two maps.

    Each step turns every wave's phase, damps it and excites it afresh. A uniform flow adds
    k . v to its frequency; any other carries the field by a step of v . grad + div(v) / 2.
    """
    rng, (frames, ny, nx) = np.random.default_rng(seed), shape
    ky, kx = (2 * np.pi * np.fft.fftfreq(n, pixel_Mm) for n in (ny, nx))
    k = np.array(np.meshgrid(ky, kx, indexing="ij"), np.float32)
    omega, step_Mm = ridge(np.hypot(*k)), (1e-6 * cadence_s * np.array(flow_m_s)).astype("f4")
    size, uniform = amplitude(omega).astype("f4"), step_Mm.ndim == 1
    kept = np.exp(-cadence_s / lifetime_s)
    phase = omega * cadence_s + (np.tensordot(step_Mm, k, 1) if uniform else 0)
    turn, fresh = (kept * np.exp(-1j * phase)).astype("c8"), float(np.sqrt(1 - kept**2))

    def noise():
        return size * rng.standard_normal((ny, 2 * nx), np.float32).view("c8")

    def carried(a):
        along = (step_Mm * fft.ifft2(1j * k * a)).sum(axis=0)
        return -(fft.fft2(along) + (1j * k * fft.fft2(step_Mm * fft.ifft2(a))).sum(axis=0)) / 2

    waves = size * np.exp(2j * np.pi * rng.random((ny, nx))).astype("c8") * 2**0.5
    cube = np.empty(shape, np.float32)
    for frame in range(frames):
        cube[frame] = fft.ifft2(waves, norm="ortho").real
        waves = waves * turn + fresh * noise()
        if not uniform:
            waves += carried(waves + carried(waves) / 2)
    return 300 / cube[0].std() * cube


def save_netcdf(path, cube, pixel_Mm, cadence_s, frames=slice(None)):
    steps = {"time": (cadence_s, "s"), "y": (pixel_Mm, "Mm"), "x": (pixel_Mm, "Mm")}
    coordinates = {
        name: (name, step * np.arange(count), {"units": unit})
        for (name, (step, unit)), count in zip(steps.items(), cube.shape, strict=True)
    }
    xr.Dataset({"v": (tuple(steps), cube)}, coordinates).isel(time=frames).to_netcdf(path)
    return path


def save_like_jsoc(path, cube, pixel_Mm, cadence_s, missing=(), **keywords):
    """Scaled 16-bit integers, Rice-compressed, with BLANK in the missing frames."""
    counts = np.empty(cube.shape, np.int16)
    for frame, image in enumerate(cube):
        counts[frame] = -32768 if frame in missing else np.rint((image - 100) / 0.25)
    hdu = fits.CompImageHDU(counts, compression_type="RICE_1", tile_shape=(1, *cube.shape[1:]))
    hdu.header.update(BSCALE=0.25, BZERO=100.0, BLANK=-32768, BUNIT="m/s")
    degrees = pixel_Mm / MM_PER_DEGREE
    axes = [("CRLN-ARC", "deg", degrees, 120), ("CRLT-ARC", "deg", degrees, -8)]
    for n, axis in enumerate([*axes, ("TIME", "s", cadence_s, 0)], 1):
        keys = (f"{key}{n}" for key in ("CTYPE", "CUNIT", "CDELT", "CRVAL", "CRPIX"))
        hdu.header.update(zip(keys, (*axis, (cube.shape[-n] + 1) / 2), strict=True))
    hdu.header.update(keywords)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)
    return path


@cache
def observed_ridges():
    """Where sparc2d puts its filters. The cubes above do not use it."""
    return Dispersion.of(built_in_sun("hmi"))
