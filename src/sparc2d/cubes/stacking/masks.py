"""This module finds where in a cube's maps a mask or a magnetogram rules out cells."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.origin import centre_deg
from sparc2d.cubes.headers.postel import PostelGrid, off_the_sky
from sparc2d.cubes.headers.tiles import local_axes
from sparc2d.cubes.maps import quality
from sparc2d.cubes.reading import loose_frames
from sparc2d.cubes.reading.cube_attributes import recorded_centre_deg
from sparc2d.cubes.reading.cube_axes import Advice, CubeLayout, with_known_steps
from sparc2d.cubes.reading.cube_files import READING_KEYS, load_array, postel_grid_of
from sparc2d.cubes.stacking.map_selection import measured_with
from sparc2d.cubes.stacking.stack_options import StackOptions
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.storage import Result
from sparc2d.userdata.axes import identified
from sparc2d.userdata.containers.formats import container
from sparc2d.userdata.containers.stored_array import Coordinate, Stored, Wanted
from sparc2d.userdata.named_arrays import UserArray, arranged
from sparc2d.userdata.units import factor

IMAGE_KINDS = ("mask", "magnetogram")
Image = Path | Stored  # a file, or an array in memory
_SMOOTHING_MM = 4.0  # the network's unsmoothed elements exceed any limit, but are far smaller
_COMPRESSED = (".gz", ".bz2", ".xz", ".fz")


@dataclass(frozen=True)
class CubePlace:
    """A CubePlace says where a cube lies, as far as that is needed to lay an image over it."""

    name: str
    middle_Mm: Array | None = None  # its y and x; if None, images are taken to share its axes
    centre_deg: tuple[float, float] = (math.nan, math.nan)  # longitude and latitude of that middle
    is_centred: bool = False  # as in `PostelGrid`
    header: UserArray | None = None  # of its file, from which an image may borrow coordinates
    grid: PostelGrid | None = None

    @classmethod
    def of_file(cls, path: str, layout: CubeLayout) -> "CubePlace":
        """Return the place that a cube's header gives. A downloaded cube may have been deleted."""
        if not (loose_frames.is_pattern(path) or loose_frames.exists(path)):
            return cls(path)
        header = load_array(path, layout, values=False)
        grid = postel_grid_of(header, layout.advice)
        return cls(path, _middle_Mm(grid), _centre_deg(header), grid.is_centred, header, grid)

    @classmethod
    def of_maps(cls, maps: Result) -> "CubePlace":
        """Return the place of the cube, in a file or in memory, in which maps were measured."""
        attrs = maps.attrs
        name = quality.of_maps(maps)["file"]
        if "cube_middle_Mm" not in attrs:  # they were measured in a file
            settings = measured_with(maps)
            reading = {key: settings[key] for key in READING_KEYS if key in settings}
            return cls.of_file(name, CubeLayout(**reading))
        if "cube_layout" in attrs:  # the array came from a file, and may still have its pixels
            place = cls.of_file(name, CubeLayout(**json.loads(attrs["cube_layout"])))
            grid = place.grid
            if grid and np.isin(maps["y"], grid.y_Mm).all() and np.isin(maps["x"], grid.x_Mm).all():
                return place
        return cls(name, attrs["cube_middle_Mm"], (attrs["lon_deg"], attrs["lat_deg"]))


def image_files(options: StackOptions, cube: str) -> dict[str, Path]:
    """Return the path of each image that the options name for a cube, by its kind.

    A * stands for the cube's name. A name with a * and no folder is looked up beside the cube.
    """
    cube_path = Path(cube).parent if loose_frames.is_pattern(cube) else Path(cube)
    if cube_path.is_dir():
        cube_name = cube_path.name
    elif cube_path.suffix in _COMPRESSED:
        cube_name = Path(cube_path.stem).stem
    else:
        cube_name = cube_path.stem
    files = {}
    for kind in IMAGE_KINDS:
        pattern = str(getattr(options, kind) or "")
        if pattern:
            path = Path(pattern.replace("*", cube_name))
            is_beside_cube = "*" in pattern and path.parent == Path()
            files[kind] = cube_path.parent / path if is_beside_cube else path
    return files


def mask_of_maps(
    options: StackOptions, maps: Result, own_images: Mapping[str, Image | None]
) -> Array | None:
    """Return which points (y, x) of these maps are ruled out, or None if they have no image.

    `own_images` take the place of those that the options name.
    """
    name = quality.of_maps(maps)["file"]
    has_no_file = "cube_middle_Mm" in maps.attrs and "cube_layout" not in maps.attrs
    files = image_files(options, name)
    images = {}
    for kind in IMAGE_KINDS:
        if has_no_file and "*" in (getattr(options, kind) or ""):
            raise InputError(
                f"stack.{kind}: * stands for a cube's file, and {name} has none; give a list "
                f"with a {kind} for each of the maps",
                code="no_cube_file",
                key=f"stack.{kind}",
            )
        image = own_images.get(kind, files.get(kind))
        if image is not None:
            images[kind] = image
    if not images:
        return None
    return masked_points(images, CubePlace.of_maps(maps), maps["y"], maps["x"], options.max_field_G)


def masked_points(
    images: Mapping[str, Image],
    cube: CubePlace,
    y_Mm: Array,
    x_Mm: Array,
    max_field_G: float,
    values: bool = True,
) -> Array:
    """Return whether each point (y, x) is masked, has too strong a field, or lies off an image.

    If `values` is false, only the headers are read, to check that the images cover these points.
    """
    is_ruled_out = np.zeros((len(y_Mm), len(x_Mm)), bool)
    for kind, source in images.items():
        image = _read_image(kind, source, cube, values)
        grid = postel_grid_of(image, Advice())
        shift_Mm = np.zeros(2)
        # An array in Mm shares the cube's axes, as it was most likely made from them.
        if grid.is_centred or (cube.is_centred and isinstance(source, Path)):
            shift_Mm = _shift_Mm(image, grid, cube)
        rows = _nearest_pixels(y_Mm - shift_Mm[0], grid.y_Mm)
        columns = _nearest_pixels(x_Mm - shift_Mm[1], grid.x_Mm)
        shown_rows = rows.clip(0, len(grid.y_Mm) - 1)
        shown_columns = columns.clip(0, len(grid.x_Mm) - 1)
        is_shown = np.outer(rows == shown_rows, columns == shown_columns)
        if not is_shown.mean() > 0.5:
            raise InputError(
                f"stack.{kind}: {image.path} shows under half of the tile of {cube.name}",
                code="image_misses_tile",
                key=f"stack.{kind}",
            )
        if not values:
            continue
        if kind == "mask":
            is_marked = _is_masked(image, grid)
        else:
            is_marked = _is_magnetic(image, grid, max_field_G)
        is_ruled_out |= ~is_shown | is_marked[shown_rows[:, None], shown_columns]
    return is_ruled_out


def _nearest_pixels(points_Mm: Array, axis_Mm: Array) -> Array:
    """Return the index of the pixel nearest to each point, on an even axis without ends."""
    step_Mm = axis_Mm[1] - axis_Mm[0]
    return np.rint((points_Mm - axis_Mm[0]) / step_Mm).astype(int)


def _is_masked(mask: UserArray, grid: PostelGrid) -> Array:
    """Return where on its grid a mask is anything but zero, or has no value."""
    is_set = mask.values.astype(np.float32) != 0
    resampled = grid.images(is_set[None].astype(np.float32))[0]
    return ~(resampled < 0.5)


def _is_magnetic(magnetogram: UserArray, grid: PostelGrid, max_field_G: float) -> Array:
    """Return where on its grid the smoothed unsigned field is too strong, or is mostly unknown."""
    unsigned = abs(magnetogram.values.astype(np.float32))
    field_G = grid.images(unsigned[None])[0] * _gauss_per_unit(magnetogram)
    sigma_pixels = [_SMOOTHING_MM / (axis[1] - axis[0]) for axis in (grid.y_Mm, grid.x_Mm)]
    is_known = np.isfinite(field_G)
    smoothed_G = ndimage.gaussian_filter(np.where(is_known, field_G, 0), sigma_pixels)
    known_share = ndimage.gaussian_filter(is_known.astype(float), sigma_pixels)
    return (known_share < 0.5) | (smoothed_G > known_share * max_field_G)


def _read_image(kind: str, source: Image, cube: CubePlace, values: bool) -> UserArray:
    """Return a mask or a magnetogram on (y, x). A file without coordinates takes the cube's."""
    if isinstance(source, Stored):
        name: str | Path = f"the {kind}"
        stored = source
    else:
        name = source
        stored = container(source).load(source, Wanted(None, 2, values=values))
    is_file = isinstance(source, Path)
    stored = off_the_sky(name, stored)
    _, stated = identified(name, stored, ["y", "x"], {}, [])
    try:
        stored = with_known_steps(name, stored, stated, CubeLayout(assumes_units=is_file))
    except InputError:
        if is_file and cube.header is not None:
            stored = _with_axes_of(cube.header, name, stored, stated)
        elif is_file and cube.middle_Mm is None:
            message = f"{name} has no coordinates, and its cube is gone"
            raise InputError(message, code="image_without_axes") from None
        else:
            message = f"{name} needs coordinates y and x with `units`, such as those of its cube"
            raise InputError(message, code="image_without_axes") from None
    return arranged(name, stored, {"y": "Mm", "x": "Mm"}, None, {})


def _with_axes_of(
    cube: UserArray, name: str | Path, image: Stored, stated: dict[str, Coordinate]
) -> Stored:
    """Return an image that has no coordinates, with those of a cube's file and its keywords."""
    cube_axes = [cube.stated_axes["y"], cube.stated_axes["x"]]
    if not any(coordinate.name for coordinate in stated.values()):
        cube_axes.sort(key=lambda axis: axis.dimension or 0)  # their order is the cube's too
    dimensions = [stated["y"].dimension or 0, stated["x"].dimension or 0]
    borrowed = []
    for axis, dimension in zip(cube_axes, dimensions, strict=True):
        if image.values.shape[dimension] != axis.size:
            raise InputError(
                f"{name} has no coordinates, so it needs the {cube_axes[0].size} by "
                f"{cube_axes[1].size} pixels of {cube.path}",
                code="image_without_axes",
            ) from None
        borrowed.append(replace(axis, dimension=dimension))
    return replace(image, coordinates=borrowed, attributes=cube.attributes)


def _shift_Mm(image: UserArray, grid: PostelGrid, cube: CubePlace) -> Array:
    """Return the offsets to add to an image's y and x to get the cube's."""
    if cube.middle_Mm is None:
        return np.zeros(2)
    towards_image = local_axes(*_centre_deg(image))[0]
    up, west, north = local_axes(*cube.centre_deg) @ towards_image
    if math.isnan(up):  # either place is unknown, so the two are taken to share a middle
        apart_radii = np.zeros(2)
    elif up > 0:
        apart_radii = np.array([north, west])
    else:  # the image is of the far side, and so is put well clear of the tile
        apart_radii = np.ones(2)
    return cube.middle_Mm - _middle_Mm(grid) + SOLAR_RADIUS_MM * apart_radii


def _middle_Mm(grid: PostelGrid) -> Array:
    return np.array([grid.y_Mm.mean(), grid.x_Mm.mean()])


def _centre_deg(array: UserArray) -> tuple[float, float]:
    """Return the longitude and latitude of an array's middle, by its axes or its attributes."""
    lon_deg, lat_deg = centre_deg(array)
    if math.isnan(lon_deg):
        return recorded_centre_deg(array)
    return lon_deg, lat_deg


def _gauss_per_unit(magnetogram: UserArray) -> float:
    """Return the factor from a magnetogram's unit to gauss."""
    unit = magnetogram.unit
    if unit.lower().replace("^", "") in ("", "g", "gauss", "mx/cm2"):
        return 1.0
    scale = factor(unit, "G")
    if not scale:
        raise InputError(
            f"stack.magnetogram: {magnetogram.path} is in {unit}, which is not a magnetic field",
            code="not_a_field",
            key="stack.magnetogram",
        )
    return scale
