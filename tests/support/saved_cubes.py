"""A small cube of f modes in a uniform flow, and the ways in which it may be saved as `f`."""

from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from astropy.io import fits
from wave_cubes import f_mode

from sparc2d.config import parse_config
from sparc2d.pipeline.map_settings import cube_settings
from sparc2d.pipeline.map_steps import measure_cube

DEG, DT = 0.12, 45.0
MM = np.radians(DEG) * 696
T, X, ANGLE = DT * np.arange(160), MM * np.arange(48), DEG * (np.arange(48) - 23.5)
TRACKED = {"BUNIT": "m/s", "MAPSCALE": DEG, "CADENCE": DT, "MAP_PA": 0.0}
_AXES = ("CRLN-ARC", "deg", DEG, 120.0, 24.5), ("CRLT-ARC", "deg", DEG, 5.0, 20.5)
for _n, _axis in enumerate([*_AXES, ("TIME", "s", DT, 0.0, 80.5)], start=1):
    _keys = (f"{key}{_n}" for key in ("CTYPE", "CUNIT", "CDELT", "CRVAL", "CRPIX"))
    TRACKED |= dict(zip(_keys, _axis, strict=True))


def sampled(y_Mm, x_Mm, frames=None):
    """The waves at any points. They repeat beyond the cube, as in a periodic box."""
    rng = np.random.default_rng(0)
    k = (2 * np.pi * (np.fft.fftfreq(48, MM) + 1j * np.fft.fftfreq(40, MM)[:, None])).ravel()
    k = k[abs(abs(k) - 1) < 0.3]
    size = 30 * np.exp(-((abs(k) - 1) ** 2) / 0.04)
    omega = f_mode(abs(k)) + 1e-6 * (300 * k.real - 150 * k.imag)
    phase = np.outer(k.real, x_Mm) + np.outer(k.imag, y_Mm) + 2 * np.pi * rng.random((len(k), 1))
    waves = size * np.exp(-1j * np.outer(T[:frames], omega)) @ np.exp(1j * phase)
    return waves.real.astype("f4").reshape(-1, *x_Mm.shape)


V = sampled(*np.meshgrid(MM / DEG * ANGLE[4:-4], MM / DEG * ANGLE, indexing="ij"))


def rice(values, cards=TRACKED, path="f", **more):
    hdu = fits.CompImageHDU(np.nan_to_num(np.rint(2 * values), nan=-32768).astype("i2"))
    hdu.header.update(cards | more, BSCALE=0.5, BZERO=0.0, BLANK=-32768)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path, overwrite=True)


def image(values, cards, path="f"):
    header = fits.Header(cards)
    hdu = fits.PrimaryHDU(values)
    hdu.header.update(header)
    with Path(path).open("wb") as file:  # not through astropy, which refuses BLANK among floats
        data = values.astype(values.dtype.newbyteorder(">")).tobytes()
        file.write(hdu.header.tostring().encode() + data + bytes(-len(data) % 2880))


def netcdf(values, extra=None, encoding=None, **axes):
    """Each of the three axes is name=(points, unit)."""
    axes = axes or {"time": (T, "s"), "y": (X[:40], "Mm"), "x": (X, "Mm")}
    coordinates = {name: (name, points, {"units": unit}) for name, (points, unit) in axes.items()}
    dataset = xr.Dataset({"v": (tuple(axes), values)} | (extra or {}), coordinates)
    dataset.to_netcdf("f", encoding=encoding)


def hdf5(values, name="v", axes=None, labels=(), attrs=None, **options):
    with h5py.File("f", "w") as file:
        array = file.create_dataset(name, data=values, **options)
        file.update(axes or {"t": T, "y": X[:40], "x": X})
        for dimension, label in zip(array.dims, labels, strict=False):
            dimension.label = label
        file.attrs.update(attrs or {})


def measured(path="f", **options):
    config = parse_config({"traveltimes": {"ridges": "f", "distances_Mm": 10} | options})
    return measure_cube(cube_settings(config), Path(path)).as_result(Path("maps.nc"))


def mean_times_s(maps):
    """we and ns."""
    return maps["tau"][0, 0, 2:].mean(axis=(1, 2))
