"""This module finds which pixel of a mask or a magnetogram shows each point of a cube's tile."""

import json
import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.file_pixels import FilePixels
from sparc2d.cubes.headers.geometry_keywords import read_geometry
from sparc2d.cubes.headers.image_geometry import ImageGeometry
from sparc2d.cubes.headers.origin import dated_s, image_time_s
from sparc2d.cubes.headers.tile_place import MM_PER_DEG, TilePlace
from sparc2d.cubes.maps import quality
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.cube_axes import Advice, CubeLayout
from sparc2d.cubes.reading.cube_files import READING_KEYS, load_array, place_of, postel_grid_of
from sparc2d.cubes.stacking.map_selection import measured_with
from sparc2d.storage import Result
from sparc2d.userdata.axes import degrees, unit_of
from sparc2d.userdata.containers.stored_array import keyword
from sparc2d.userdata.named_arrays import UserArray

_SAME_SIZE = 0.02  # relative; binning an image may drop a pixel or two
_SAME_POSITION_MM = 1.0
_SAME_TIME_S = 2.0  # dates are rounded to seconds
_GIVE_PLACE = "CTYPEn, CRPIXn and CRVALn in Carrington's coordinates"


@dataclass(frozen=True)
class CubePlace:
    """A CubePlace says where and when a cube lies, as far as is needed to lay an image over it."""

    name: str
    tile: TilePlace = field(default_factory=TilePlace)
    mid_s: float = math.nan  # since 1977 in TAI
    pixels: FilePixels | None = None  # None for older maps whose cube is gone
    has_file: bool = True  # false if the pixels are those of an array in memory

    @classmethod
    def of_cube(cls, name: str, cube: Cube) -> "CubePlace":
        """Return the place of a cube that was read from a file, with or without its values."""
        mid_s = _mid_s(cube.origin.start_tai, cube.origin.stop_tai)
        return cls(name, cube.place or TilePlace(), mid_s, cube.file_pixels)

    @classmethod
    def of_maps(cls, maps: Result) -> "CubePlace":
        """Return the place of the cube, in a file or in memory, in which maps were measured."""
        attrs = maps.attrs
        row = quality.of_maps(maps)
        name = row["file"]
        mid_s = _mid_s(row["start_tai"], row["stop_tai"])
        pixels = FilePixels.from_json(attrs["cube_pixels"]) if "cube_pixels" in attrs else None
        was_in_memory = "cube_middle_Mm" in attrs
        recorded = cls(name, TilePlace.of_attributes(attrs), mid_s, pixels, not was_in_memory)

        if "cube_layout" in attrs:  # the array came from a file, and may still have its pixels
            reading = json.loads(attrs["cube_layout"])
        elif pixels is None and not was_in_memory:  # older maps record less than their cube
            settings = measured_with(maps)
            reading = {key: settings[key] for key in READING_KEYS if key in settings}
        else:
            return recorded
        try:
            header = load_array(name, CubeLayout(**reading), values=False)
            grid = postel_grid_of(header, Advice(), mid_s)
        except InputError:  # the file may be gone
            return recorded
        if not (np.isin(maps["y"], grid.y_Mm).all() and np.isin(maps["x"], grid.x_Mm).all()):
            return recorded
        return replace(recorded, pixels=FilePixels.of(header, grid.geometry), has_file=True)


def _mid_s(start_tai: str, stop_tai: str) -> float:
    """Return the time halfway between two dates, or NaN if they are unknown."""
    if not (start_tai and stop_tai):
        return math.nan
    return (dated_s(start_tai, "TAI") + dated_s(stop_tai, "TAI")) / 2


@dataclass(frozen=True)
class Overlay:
    """An Overlay lays an image over a tile, and gives the image's pixel at each of its points."""

    geometry: ImageGeometry  # of the image
    tile: TilePlace  # in the image's own longitudes; on a plane, only where its middle lies

    def pixels(self, x_Mm: Array, y_Mm: Array) -> Array:
        """Return the image's (column and row, y, x) on a grid, with NaN where it shows nothing."""
        points_Mm = np.array(np.meshgrid(x_Mm, y_Mm))
        if self.geometry.axes != "plane":
            return self.geometry.pixels_of_tile(self.tile, points_Mm)
        middle_Mm = np.reshape([self.tile.x_Mm, self.tile.y_Mm], (2, 1, 1))
        return self.geometry.pixels_about_middle(points_Mm - middle_Mm)

    @classmethod
    def sharing_middle(cls, geometry: ImageGeometry, cube: CubePlace) -> "Overlay":
        """Return the overlay of an image whose middle is that of the cube."""
        x_Mm, y_Mm = cube.pixels.middle_Mm if cube.pixels else (cube.tile.x_Mm, cube.tile.y_Mm)
        middle_deg = (math.nan, math.nan) if geometry.axes == "plane" else geometry.middle
        return cls(geometry, TilePlace(*middle_deg, y_Mm, x_Mm))

    @classmethod
    def of(cls, image: UserArray, cube: CubePlace) -> "Overlay":
        """Return the overlay of an image that has coordinates, or say what either header lacks."""
        time_s = image_time_s(image)
        _check_is_not_left_over(image, time_s, cube)
        geometry = read_geometry(image, time_s)
        if geometry.axes == "plane":
            pixels = FilePixels.of(image, geometry)
            place = place_of(image, pixels)
            if not (place.is_known and cube.tile.is_known):
                return _on_plane(image, geometry, cube)
            geometry = _as_postel(pixels, place)

        if cube.tile.is_known and math.isfinite(geometry.meridian_deg):
            lon_deg = cube.tile.lon_deg - geometry.meridian_deg
            # The tile moves in Carrington's frame. A synoptic chart has no one time to move it to.
            if math.isfinite(time_s - cube.mid_s) and not geometry.spans_all_longitudes:
                lon_deg += math.degrees(1e-6 * cube.tile.drift_urad_s * (time_s - cube.mid_s))
            return cls(geometry, replace(cube.tile, lon_deg=lon_deg))
        return _without_carrington(image, geometry, cube)


def _check_is_not_left_over(image: UserArray, time_s: float, cube: CubePlace) -> None:
    """Refuse a field map that lies beside a cube, but was tracked with an earlier one."""
    is_field_map = keyword(image.attributes, "CONTENT") == "mean unsigned field"
    is_named_for_cube = Path(str(image.path)).name == f"{Path(cube.name).stem}.field.fits"
    if is_field_map and is_named_for_cube and abs(time_s - cube.mid_s) > _SAME_TIME_S:
        raise InputError(
            f"{image.path} is left over from a cube of another time than {cube.name}; track "
            "that again with --magnetograms",
            code="old_field_map",
        )


def _as_postel(pixels: FilePixels, place: TilePlace) -> ImageGeometry:
    """Return a plane whose attributes place it on the Sun, as the Postel projection that it is."""
    plane = pixels.geometry
    centre_Mm = np.subtract((place.x_Mm, place.y_Mm), pixels.middle_Mm)
    column, row = plane.pixels_about_middle(centre_Mm).tolist()
    return ImageGeometry(
        axes="carrington",
        shape=plane.shape,
        steps=np.divide(plane.steps, MM_PER_DEG).tolist(),
        reference_pixel=(column, row),
        reference=(place.lon_deg, place.lat_deg),
        projection="ARC",
        meridian_deg=0.0,
    )


def _has_size_of(cube: CubePlace, geometry: ImageGeometry) -> bool:
    """Return whether an image is as large as the cube, though its pixels may be binned."""
    if cube.pixels is None or not np.isfinite(geometry.middle).all():
        return False
    sizes_Mm = np.sort(geometry.size_Mm)
    return np.allclose(sizes_Mm, np.sort(cube.pixels.geometry.size_Mm), rtol=_SAME_SIZE)


def _on_plane(image: UserArray, geometry: ImageGeometry, cube: CubePlace) -> Overlay:
    """Return the overlay of an image whose coordinates are lengths, which are the cube's own."""
    axes = [image.stated_axes["x"], image.stated_axes["y"]]
    has_observer = keyword(image.attributes, "CRLN_OBS", "OBS_L0", "DSUN_OBS", "RSUN_OBS")
    if has_observer and not all(unit_of(axis) for axis in axes):
        raise InputError(
            f"{image.path} names an observer, but no unit for its axes; give it CUNIT1 and CUNIT2, "
            "and CTYPE1 and CTYPE2, such as arcsec, HPLN-TAN and HPLT-TAN",
            code="image_without_place",
        )
    is_about_zero = math.hypot(*geometry.middle) < _SAME_POSITION_MM
    is_in_degrees = any(degrees(axis) is not None for axis in axes)
    has_origin = all(axis.anchored for axis in axes) and (is_about_zero or not is_in_degrees)
    # Positions that count from a corner cannot be those of a tile that counts from its middle.
    first_Mm = np.array([np.asarray(image.coordinates[axis])[0] for axis in ("x", "y")])
    pixel_Mm = np.linalg.norm(geometry.steps, axis=0)
    starts_at_zero = (abs(first_Mm) < 1.01 * pixel_Mm).all()  # or at the first pixel's far edge
    is_cube_centred = (
        cube.pixels is not None and math.hypot(*cube.pixels.middle_Mm) < _SAME_POSITION_MM
    )
    if (not has_origin or (starts_at_zero and is_cube_centred)) and _has_size_of(cube, geometry):
        return Overlay.sharing_middle(geometry, cube)
    if not has_origin:
        raise InputError(
            f"{image.path} differs in size from {cube.name}, and does not say where it lies. "
            f"Give it the positions of the maps in Mm, or {_GIVE_PLACE}",
            code="image_without_place",
        )
    x_Mm, y_Mm = geometry.middle
    return Overlay(geometry, TilePlace(y_Mm=y_Mm, x_Mm=x_Mm))


def _without_carrington(image: UserArray, geometry: ImageGeometry, cube: CubePlace) -> Overlay:
    """Return the overlay of an image on the Sun, if it or the cube lacks a Carrington place."""
    of_cube = cube.pixels.geometry if cube.pixels else None
    is_anchored = image.stated_axes["x"].anchored or geometry.axes == "sky"
    if of_cube and of_cube.axes == geometry.axes and is_anchored:
        # One of the two names no time or observer, so they share those of the cube.
        geometry = replace(
            geometry,
            observer_lat_deg=of_cube.observer_lat_deg,
            observer_distance_radii=of_cube.observer_distance_radii,
        )
        return Overlay(geometry, TilePlace(*of_cube.middle))
    if not (cube.tile.is_known and is_anchored) and _has_size_of(cube, geometry):
        return Overlay.sharing_middle(geometry, cube)

    if not cube.tile.is_known:
        problem = (
            f"{cube.name} does not say where on the Sun it lies, so {image.path} cannot be laid "
            f"over it. Give the cube {_GIVE_PLACE} and measure it again, or cut the image to the "
            "cube's size"
        )
    elif geometry.axes == "sky":
        problem = (
            f"{image.path} is in arcseconds, and does not say where it was taken from; give it "
            "CRLN_OBS, CRLT_OBS and DSUN_OBS"
        )
    elif is_anchored:
        problem = f"{image.path} has Stonyhurst's longitudes and no time; give it DATE-OBS"
    else:
        problem = f"{image.path} does not say where on the Sun it lies; give it {_GIVE_PLACE}"
    raise InputError(problem, code="image_without_place")
