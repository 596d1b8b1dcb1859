"""Where a mask or a magnetogram rules out cells, on the pixels of a cube's maps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.settings import StackKeys, TravelTimesKeys
from sparc2d.cubes.headers import loose_frames
from sparc2d.cubes.headers.origin import centre_deg
from sparc2d.cubes.headers.postel import PostelGrid, off_the_sky
from sparc2d.cubes.headers.tiles import local_axes
from sparc2d.cubes.reading.cube_files import cube_array, plane_of, with_steps
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.userdata.axes import identified
from sparc2d.userdata.containers.formats import container
from sparc2d.userdata.containers.stored_array import Wanted
from sparc2d.userdata.named_arrays import UserArray, arranged
from sparc2d.userdata.units import factor

_KINDS = ("mask", "magnetogram")
_STRONG_G = 100.0
_SMOOTHING_MM = 4.0  # the network's unsmoothed elements exceed any limit, but are far smaller


def mask_files(options: StackKeys, cube: str) -> Iterator[tuple[str, Path]]:
    """The kind (mask or magnetogram) and the path of each image that the options name.

    A * stands for the cube's name. A name with a * and no folder is looked up beside the cube.
    """
    own = Path(cube).parent if loose_frames.is_pattern(cube) else Path(cube)
    stem = Path(own.stem).stem if own.suffix in (".gz", ".bz2", ".xz", ".fz") else own.stem
    for kind in _KINDS:
        if text := str(options.get(kind) or ""):
            path = Path(text.replace("*", own.name if own.is_dir() else stem))
            yield kind, own.parent / path if "*" in text and path.parent == Path() else path


def ruled_out(
    options: StackKeys,
    cube: str,
    given: TravelTimesKeys,
    y_Mm: Array,
    x_Mm: Array,
    values: bool = True,
) -> Array:
    """Whether each point (y, x) is masked, has too strong a field, or lies outside an image.

    If `values` is false, only the headers are read, to check that the images cover these points.
    """
    out = np.zeros((len(y_Mm), len(x_Mm)), bool)
    for kind, path in mask_files(options, cube):
        # A downloaded cube may have been deleted. The image is then taken to share its centre.
        is_there = loose_frames.is_pattern(cube) or loose_frames.exists(cube)
        tile = cube_array(cube, given.get("variable"), given, values=False) if is_there else None
        array = _image(path, tile, values)
        plane = plane_of(array)
        shifts_Mm = _shifts_Mm(array, plane, tile, plane_of(tile)) if tile else np.zeros(2)
        rows, columns = (
            np.rint((wanted - shift - own[0]) / (own[1] - own[0])).astype(int)
            for wanted, shift, own in zip(
                (y_Mm, x_Mm), shifts_Mm, (plane.y_Mm, plane.x_Mm), strict=True
            )
        )
        ny, nx = len(plane.y_Mm), len(plane.x_Mm)
        shown = np.outer((rows >= 0) & (rows < ny), (columns >= 0) & (columns < nx))
        if not shown.mean() > 0.5:
            raise InputError(f"stack.{kind}: {path} shows under half of the tile of {cube}")
        if not values:
            continue
        image = abs(array.values.astype(np.float32))
        if kind == "mask":
            marked = ~(plane.images((image != 0)[None].astype(np.float32))[0] < 0.5)
        else:
            field_G = plane.images(image[None])[0] * _gauss(path, array.unit)
            sigma = [_SMOOTHING_MM / (own[1] - own[0]) for own in (plane.y_Mm, plane.x_Mm)]
            known = np.isfinite(field_G)
            total, share = (
                ndimage.gaussian_filter(a, sigma)
                for a in (np.where(known, field_G, 0), 1.0 * known)
            )
            marked = (share < 0.5) | (total > share * options.get("max_field_G", _STRONG_G))
        out |= ~shown | marked[rows.clip(0, ny - 1)[:, None], columns.clip(0, nx - 1)]
    return out


def _image(path: Path, tile: UserArray | None, values: bool) -> UserArray:
    """Reads a mask or magnetogram. One without coordinates takes those of the cube's file."""
    stored = off_the_sky(path, container(path).load(path, Wanted(None, 2, values=values)))
    stated = identified(path, stored, ["y", "x"], {}, [])[1]
    try:
        stored = with_steps(path, stored, stated, {})
    except InputError:
        if tile is None:
            raise InputError(f"{path} has no coordinates, and its cube is gone") from None
        own = [tile.stated_axes[axis] for axis in "yx"]
        if not any(c.name for c in stated.values()):  # then their order is the cube's too
            own.sort(key=lambda c: c.dimension or 0)
        dimensions = [stated[axis].dimension or 0 for axis in "yx"]
        if [stored.values.shape[d] for d in dimensions] != [c.size for c in own]:
            raise InputError(
                f"{path} has no coordinates, so it needs the {own[0].size} by {own[1].size} pixels "
                f"of {tile.path}"
            ) from None
        borrowed = [replace(c, dimension=d) for c, d in zip(own, dimensions, strict=True)]
        stored = replace(stored, coordinates=borrowed, attributes=tile.attributes)
    return arranged(path, stored, {"y": "Mm", "x": "Mm"}, None, {})


def _shifts_Mm(image: UserArray, plane: PostelGrid, tile: UserArray, tiles: PostelGrid) -> Array:
    """The offsets to add to the image's y and x to get the cube's."""
    if not (plane.is_centred or tiles.is_centred):
        return np.zeros(2)
    middles = [[own.y_Mm.mean(), own.x_Mm.mean()] for own in (tiles, plane)]
    up, west, north = local_axes(*centre_deg(tile)) @ local_axes(*centre_deg(image))[0]
    apart = np.array([north, west]) if up > 0 else np.full(2, 0 if math.isnan(up) else 1)
    return np.subtract(middles[0], middles[1]) + SOLAR_RADIUS_MM * apart


def _gauss(path: Path, unit: str) -> float:
    if unit.lower().replace("^", "") in ("", "g", "gauss", "mx/cm2"):
        return 1.0
    if scale := factor(unit, "G"):
        return scale
    raise InputError(f"stack.magnetogram: {path} is in {unit}, which is not a magnetic field")
