"""From a file's pixels to an even grid in Postel's projection, with west along +x and north +y."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.userdata.axes import axis_of, counts_longitude, degrees, is_on_sky, unit_of
from sparc2d.userdata.containers.stored_array import Coordinate, Stored, keyword
from sparc2d.userdata.named_arrays import UserArray
from sparc2d.userdata.text import parse_number
from sparc2d.userdata.units import factor

_AU_MM = 149_597.87
_NEAR_CENTRE_DEG = 18.0  # beyond it, an image of the disc is foreshortened by over 5%
_LARGEST_STRAIN = 0.03  # a smaller error of scale or direction is not worth resampling for
_LOBES = 3  # of Lanczos's kernel
# The radius on the map, for each angle from its centre.
_AZIMUTHAL: dict[str, Callable[[Array], Array]] = {
    "ARC": lambda angle: angle,
    "TAN": np.tan,
    "SIN": np.sin,
    "STG": lambda angle: 2 * np.tan(angle / 2),
    "ZEA": lambda angle: 2 * np.sin(angle / 2),
}
_CYLINDRICAL = ("CEA", "MER", "SFL", "GLS", "CAS")


def off_the_sky(path: str | Path, stored: Stored) -> Stored:
    """The array with arcseconds converted to Mm, which holds only near the disc's centre."""
    on_sky = [c for c in stored.coordinates if axis_of(c) in ("y", "x") and c.size and is_on_sky(c)]
    if not on_sky:
        return stored

    def number(key: str) -> float | None:
        text = keyword(stored.attributes, key)
        return parse_number(text, f"{path}, {key}") if text else None

    if distance_m := number("DSUN_OBS"):
        distance_Mm, source = distance_m / 1e6, "DSUN_OBS"
    elif radius_arcsec := number("RSUN_OBS"):
        distance_Mm, source = SOLAR_RADIUS_MM / math.radians(radius_arcsec / 3600), "RSUN_OBS"
    else:
        distance_Mm, source = _AU_MM, "a distance of 1 AU, as there is no DSUN_OBS"
    Mm_per_arcsec = math.radians(1 / 3600) * (distance_Mm - SOLAR_RADIUS_MM)

    def in_Mm(c: Coordinate) -> Coordinate:
        scale = Mm_per_arcsec * (factor(unit_of(c), "arcsec") or 1)
        values, axis = scale * np.asarray(c.values, float), str(axis_of(c))
        if not c.anchored:  # then only XCEN and YCEN can say where it is
            values += Mm_per_arcsec * (number(f"{axis}CEN") or 0) - values.mean()
        return replace(c, name=axis, values=values, unit="Mm", attrs={"on_sky": True})

    coordinates = [in_Mm(c) if any(c is s for s in on_sky) else c for c in stored.coordinates]
    reaches = [abs(np.asarray(c.values)).max() for c in coordinates if c.attrs.get("on_sky")]
    corner_deg = math.degrees(math.asin(min(1, math.hypot(*reaches) / SOLAR_RADIUS_MM)))
    if corner_deg > _NEAR_CENTRE_DEG:
        raise InputError(
            f"{path} is an image of the disc, in arcseconds, and reaches {corner_deg:.0f} degrees "
            f"from its centre. Beyond {_NEAR_CENTRE_DEG:g} it must be remapped: track its frames "
            "with sparc2d track FRAMES --lon DEG --lat DEG --out CUBE.fits"
        )
    note = f"an arcsecond is {Mm_per_arcsec:.4f} Mm at the disc's centre, from {source}"
    return replace(stored, coordinates=coordinates, notes=[*stored.notes, note])


@dataclass(frozen=True, eq=False)
class PostelGrid:
    y_Mm: Array
    x_Mm: Array
    quarter_turns: int
    sources: Array | None  # (2, y, x): the row and column of each point, if they are not whole
    is_centred: bool  # positions count from the tile's centre, and are not the file's own
    notes: list[str]

    @classmethod
    def of(cls, array: UserArray) -> "PostelGrid":
        """The plane for an array, whose y and x must be evenly spaced and in Mm."""
        y_Mm, x_Mm = (np.asarray(array.coordinates[axis]) for axis in "yx")
        north, west = (array.stated_axes[axis] for axis in "yx")
        turns, angle = round(array.turn_deg / 90) % 4, math.radians(array.turn_deg)
        turned = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        # This matrix takes the file's (x, y) to west and north on the file's map.
        matrix = turned @ np.array([[1, west.shear], [north.shear, 1]])
        own = np.array([x_Mm[-1] - x_Mm[0], y_Mm[-1] - y_Mm[0]]) / [len(x_Mm) - 1, len(y_Mm) - 1]
        order = slice(None, None, -1 if turns % 2 else 1)
        steps, counts = (own * np.hypot(*matrix))[order], np.array([len(x_Mm), len(y_Mm)])[order]
        new_x, new_y = (
            s * (np.arange(n) - (n - 1) / 2) for s, n in zip(steps, counts, strict=True)
        )

        def pixels(x: Array, y: Array) -> Array:
            """The file's column and row, from its middle, for each point of the new grid."""
            on_map = _projected(array, *np.meshgrid(x, y))
            return np.tensordot(np.linalg.inv(matrix * own), on_map, 1)

        notes = [f"it is turned by {array.turn_deg:g} degrees"] * bool(array.turn_deg)
        coarse_x, coarse_y = (np.linspace(axis[0], axis[-1], 33) for axis in (new_x, new_y))
        change = np.gradient(pixels(coarse_x, coarse_y), coarse_y, coarse_x, axis=(1, 2))
        found = np.array([change[1] * steps[0], change[0] * steps[1]]).T  # (..., file's, new)
        plain = np.linalg.matrix_power([[0, 1], [-1, 0]], turns)
        sources = None
        if (strain := abs(found - plain).max()) > _LARGEST_STRAIN:
            columns, rows = pixels(new_x, new_y)
            sources = np.array([rows + (len(y_Mm) - 1) / 2, columns + (len(x_Mm) - 1) / 2])
            notes.append(
                f"its rotation or projection distorts it by up to {strain:.0%}, so it is "
                "resampled to Postel's projection, with north up"
            )
        # A longitude or latitude says where the tile is on the Sun, and not where a pixel is in it.
        is_angle = degrees(west) is not None or degrees(north) is not None
        if is_angle or array.turn_deg or west.shear or north.shear:
            return cls(new_y, new_x, turns, sources, True, notes)
        return cls(y_Mm, x_Mm, 0, None, False, notes)

    def images(self, values: Array) -> Array:
        """The file's images, as (frame, y, x) on this plane, with NaN where it has no data."""
        if self.sources is None:
            return np.rot90(values, -self.quarter_turns, axes=(1, 2))
        shape = values.shape[1:]
        weights, nearest, inside = _interpolation(self.sources.reshape(2, -1), shape)
        images = np.empty((len(values), len(nearest)), np.float32)
        for image, frame in zip(images, values, strict=True):
            flat = frame.ravel()
            known = abs(flat) < 1e20  # the kernel would spread a mark for a missing value
            filled = np.where(known, flat, flat[known].mean() if known.any() else 0)
            image[:] = np.where(inside & known[nearest], weights @ filled, np.nan)
        return images.reshape(-1, len(self.y_Mm), len(self.x_Mm))


def is_heliographic(x: Coordinate) -> bool:
    """Whether x is a longitude or a map projection's axis. Other degrees count as lengths."""
    return counts_longitude(x) or ("projection" in x.attrs and degrees(x) is not None)


def _projected(array: UserArray, west_Mm: Array, north_Mm: Array) -> Array:
    """Where these points of Postel's projection lie in the file's projection, from its middle."""
    x, latitudes = array.stated_axes["x"], degrees(array.stated_axes["y"])
    if latitudes is None or not is_heliographic(x):
        return np.array([west_Mm, north_Mm])
    name, middle = x.attrs.get("projection", "CAR"), math.radians(latitudes.mean())
    radius_Mm = np.maximum(np.hypot(west_Mm, north_Mm), 1e-9)
    angle, directions = radius_Mm / SOLAR_RADIUS_MM, np.array([west_Mm, north_Mm]) / radius_Mm
    if name in _AZIMUTHAL:
        return SOLAR_RADIUS_MM * _AZIMUTHAL[name](angle) * directions
    up, (west, north) = np.cos(angle), np.sin(angle) * directions
    if counts_longitude(x):
        latitude = np.arcsin(up * math.sin(middle) + north * math.cos(middle))
        longitude = np.arctan2(west, up * math.cos(middle) - north * math.sin(middle))
        return SOLAR_RADIUS_MM * np.array([longitude * math.cos(middle), latitude - middle])
    # The FITS standard centres a cylindrical projection on the tile; JSOC's tracker may not.
    is_standard = not keyword(array.attributes, "MAPPROJ") or abs(middle) < 0.1
    if name not in _CYLINDRICAL or not is_standard:
        raise InputError(
            f"{array.path} is in the projection {name}, whose scale is not clear here; remap it "
            "to Postel's (ARC), as sparc2d track does"
        )
    longitude, latitude = np.arctan2(west, up), np.arcsin(north)
    heights = {"CEA": north, "MER": np.arctanh(north)}
    widths = longitude * np.cos(latitude) if name in ("SFL", "GLS") else longitude
    return SOLAR_RADIUS_MM * np.array([widths, heights.get(name, latitude)])


def _interpolation(points: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Lanczos interpolation of an image to these points.

    Returns the sparse matrix, each point's nearest pixel, and whether each point is on the image.
    """
    from scipy import sparse

    sizes = np.array(shape)[:, None]
    inside = ((points > -0.5) & (points < sizes - 0.5)).all(axis=0)
    taps = np.floor(points).astype(np.int32)[..., None] + np.arange(1 - _LOBES, _LOBES + 1)
    kernel = np.sinc(points[..., None] - taps) * np.sinc((points[..., None] - taps) / _LOBES)
    kernel = (kernel / kernel.sum(axis=-1, keepdims=True)).astype(np.float32)
    rows, columns = taps.clip(0, sizes[..., None] - 1).astype(np.int32)
    weights = (kernel[0][:, :, None] * kernel[1][:, None]).ravel()
    pixels = (rows[:, :, None] * shape[1] + columns[:, None]).ravel()
    starts = np.arange(0, len(pixels) + 1, (2 * _LOBES) ** 2)
    matrix = sparse.csr_array((weights, pixels, starts), (len(inside), math.prod(shape)))
    nearest = np.ravel_multi_index(tuple(np.rint(points).astype(int)), shape, mode="clip")
    return matrix, nearest, inside
