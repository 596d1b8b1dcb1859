"""Frames of a pattern on the turning Sun, by spherical trigonometry and without the tracker.

The tracker goes from the Sun to the image. This goes from each pixel to the Sun.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from astropy.io import fits
from numpy import arccos, arcsin, arctan, arctan2, cos, hypot, radians, sin

RADIUS_M, DISTANCE_M = 696e6, 1.48e11
CARRINGTON_RAD_S = radians(360 / 25.38 / 86400)
START = datetime(2014, 3, 1, 12)  # TAI, which was 35 s ahead of UTC


def snodgrass_rad_s(lat):
    return 1e-6 * (2.8364 - 0.3441 * sin(lat) ** 2 - 0.5037 * sin(lat) ** 4)


def plane_waves(x_Mm, y_Mm, time_s):
    """Twelve f modes of l = 350 to 900, with an rms of 245 m/s."""
    rng = np.random.default_rng(0)
    k, angle, phase = rng.uniform([0.5, 0, 0], [1.3, 2 * np.pi, 2 * np.pi], (12, 3)).T
    along = np.multiply.outer(x_Mm, cos(angle)) + np.multiply.outer(y_Mm, sin(angle))
    return 100 * cos(k * along - np.sqrt(274e-6 * k) * time_s + phase).sum(axis=-1)


def on_tile(pattern, pixels, pixel_deg, times_s):
    x_Mm = 696 * radians(pixel_deg) * (np.arange(pixels) - (pixels - 1) / 2)
    return np.array([pattern(*np.meshgrid(x_Mm, x_Mm), time_s) for time_s in times_s])


@dataclass(frozen=True)
class Scene:
    """A pattern about a place, seen in cut-outs that follow it in whole pixels."""

    lon_deg: float = 25.0  # at `mid_s`; the disc's centre starts at 340
    lat_deg: float = 30.0
    mid_s: float = 0.0
    drift_rad_s: float = 0.0
    roll_deg: float = 179.93
    pixels: int = 112
    arcsec: float = 0.504
    b0_deg: float = -7.0
    moving: bool = True  # whether the observer's velocity and the rotation are in the image

    def frame(self, time_s, pattern=plane_waves):
        """The image and its keywords."""
        l0, b0 = radians(340 - 13.2 * time_s / 86400), radians(self.b0_deg)
        lon0 = radians(self.lon_deg) + self.drift_rad_s * (time_s - self.mid_s)
        lat0, roll = radians(self.lat_deg), radians(self.roll_deg)
        centre = cos(lat0) * sin(lon0 - l0) + 1j * (
            sin(lat0) * cos(b0) - cos(lat0) * sin(b0) * cos(lon0 - l0)
        )
        step = radians(self.arcsec / 3600)
        corner = np.round(centre * RADIUS_M / DISTANCE_M / step * np.exp(-1j * roll))
        crpix = (self.pixels / 2 + 0.3) * (1 + 1j) - corner
        count = np.arange(1, self.pixels + 1)
        sky = (count + 1j * count[:, None] - crpix) * step * np.exp(1j * roll)  # west + i north

        off, bearing = arctan(abs(sky)), arctan2(sky.real, sky.imag)
        with np.errstate(invalid="ignore"):
            rho = arcsin(DISTANCE_M / RADIUS_M * sin(off)) - off
        lat = arcsin(sin(b0) * cos(rho) + cos(b0) * sin(rho) * cos(bearing))
        west = arctan2(sin(bearing) * sin(rho) * cos(b0), cos(rho) - sin(b0) * sin(lat))
        turn = l0 + west - lon0
        arc = arccos(np.minimum(sin(lat0) * sin(lat) + cos(lat0) * cos(lat) * cos(turn), 1))
        x, y = cos(lat) * sin(turn), cos(lat0) * sin(lat) - sin(lat0) * cos(lat) * cos(turn)
        image = pattern(696 * arc * x / hypot(x, y), 696 * arc * y / hypot(x, y), time_s)

        vr, vw, vn = 2000 + 1000 * sin(time_s / 1500), 30500.0, -4000.0
        if self.moving:
            image += vr * cos(off) - sin(off) * (vw * sin(bearing) + vn * cos(bearing))
            speed = snodgrass_rad_s(lat) * RADIUS_M * cos(lat)
            sideways = cos(west) * sin(bearing) + sin(west) * sin(b0) * cos(bearing)
            image += speed * (sin(west) * cos(b0) * cos(off) + sideways * sin(off))
        time = START + timedelta(seconds=time_s)
        keywords = {
            "T_REC": f"{time:%Y.%m.%d_%H:%M:%S}_TAI",
            "DATE-OBS": (time - timedelta(seconds=35)).isoformat(),
            **{"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"},
            **{"CRPIX1": crpix.real, "CRPIX2": crpix.imag, "CRVAL1": 0.0, "CRVAL2": 0.0},
            **{"CDELT1": self.arcsec, "CDELT2": self.arcsec, "CROTA2": self.roll_deg},
            **{"CRLN_OBS": np.degrees(l0) % 360, "CRLT_OBS": self.b0_deg, "CAR_ROT": 2147},
            **{"DSUN_OBS": DISTANCE_M, "RSUN_REF": RADIUS_M, "BUNIT": "m/s", "QUALITY": 0},
            **{"OBS_VR": vr, "OBS_VW": vw, "OBS_VN": vn},
        }
        return image, keywords


def save(path, image, keywords, compressed=False, **changes):
    """A keyword changed to None is left out."""
    if compressed:
        hdu = fits.CompImageHDU(np.nan_to_num(np.rint(2 * image), nan=-32768).astype("i2"))
        hdu.header.update(BSCALE=0.5, BZERO=0.0, BLANK=-32768)
    else:
        hdu = fits.PrimaryHDU(None if image is None else image.astype("f4"))
    hdu.header.update({k: v for k, v in (keywords | changes).items() if v is not None})
    path.parent.mkdir(exist_ok=True)
    fits.HDUList([fits.PrimaryHDU(), hdu] if compressed else [hdu]).writeto(path, overwrite=True)
    return path
