"""Images and tables in FITS files."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.containers.fits_axes import LINEAR, world_axes
from sparc2d.userdata.containers.formats import check_shape, damaged, is_packed, stream, unpacked
from sparc2d.userdata.containers.stored_array import (
    Coordinate,
    Stored,
    Wanted,
    is_image,
    is_velocity,
    named,
    rank,
    real,
    unread,
)

_AXIS_KEY = re.compile(rf"{LINEAR.pattern}|(?:CTYPE|CUNIT|CNAME|CROTA)\d")
_BLOCK_BYTES = 2880


def shapes(path: str | Path, max_values: int) -> dict[str, tuple[int, ...]]:
    with _opened(path, max_values) as hdus:
        return {hdu.name: hdu.shape for hdu in hdus if hdu.is_image and hdu.shape}


def load(path: str | Path, wanted: Wanted) -> Stored:
    return load_series(path, wanted, math.inf)[0]


def load_series(path: str | Path, wanted: Wanted, least: float) -> list[Stored]:
    """The wanted array, or each image if the file holds `least` or more instead of a cube."""
    with _opened(
        path, wanted.max_values, first_cube=wanted.rank == 3 and not (wanted.values or wanted.name)
    ) as hdus:
        images = [hdu for hdu in hdus if hdu.is_image and is_image(hdu.shape)]
        frames = [hdu for hdu in images if not wanted.name or named([hdu.name], wanted.name)]
        if len(frames) >= least and all(rank(hdu.shape) == 2 for hdu in frames):
            check_shape(path, (len(frames), *frames[0].shape), wanted.max_values)
            return [_stored(path, hdus[0], frame, wanted) for frame in frames]
        image, notes = _chosen(path, images, wanted)
        vectors = [
            Coordinate(hdu.name, None, _values(path, hdu), str(hdu.header.get("BUNIT", "")))
            for hdu in hdus
            if hdu.is_image and len(hdu.shape) == 1
        ]
        own = _stored(path, hdus[0], image, wanted)
        return [replace(own, coordinates=own.coordinates + vectors, notes=notes + own.notes)]


def _stored(path: str | Path, primary: Any, image: Any, wanted: Wanted) -> Stored:
    cards, notes = _cards(image.header), list[str]()
    if image is not primary:  # compression moves the image, and may leave its keywords behind
        outer = _cards(primary.header)
        if primary.shape:
            has_own_axes = any(map(LINEAR.fullmatch, image.header))
            outer = [c for c in outer if c[0] != "BUNIT"]
            outer = [c for c in outer if not (has_own_axes and _AXIS_KEY.fullmatch(c[0]))]
        cards = outer + cards
    coordinates, used = world_axes(path, cards, image.shape, notes)
    values = _values(path, image) if wanted.values else unread(image.shape)
    name, unit = wanted.name, str({key: value for key, value, _ in cards}.get("BUNIT", ""))
    label = image.name if name and named([image.name], name) else name or "the image"
    return Stored(label, values, unit, coordinates, [c for c in cards if c[0] not in used], notes)


def _values(path: str | Path, hdu: Any) -> Array:
    """An HDU's scaled values, with NaN for BLANK, which some files use even for floats."""
    header, raw = hdu.header, hdu.data
    blank = header.get("BLANK")
    missing = raw == blank if isinstance(blank, int | float) else None
    values = raw.astype(np.float32) if raw.itemsize <= 2 else real(raw, str(path))
    del hdu.data, raw
    scale, zero = (float(header.get(key, usual)) for key, usual in (("BSCALE", 1), ("BZERO", 0)))
    if scale != 1:
        values *= scale
    if zero:
        values += zero
    if missing is not None:
        values[missing] = np.nan
    return values


def columns(path: str | Path, max_values: int) -> list[Coordinate]:
    """The columns of the file's table; none if it has no table."""
    from astropy.table import Table

    with _opened(path, max_values) as hdus:
        tables = [hdu for hdu in hdus if not hdu.is_image]
        if len(tables) > 1:
            raise InputError(f"{path} holds {len(tables)} tables; it is not clear which to read")
        found = []
        for hdu in tables:
            table = Table.read(hdu, unit_parse_strict="silent")
            for column in hdu.columns:
                # IDL writes a structure of arrays as one row.
                values: Any = np.ma.ravel(table[column.name].data)
                if values.dtype.kind in "fiu":
                    values = np.ma.filled(values.astype(float), np.nan)
                found.append(Coordinate(column.name, 0, np.array(values), column.unit or ""))
        return found


@contextmanager
def _opened(path: str | Path, max_values: int, first_cube: bool = False) -> Iterator[list[Any]]:
    """Opens a FITS file, after checking the sizes of its arrays, and yields its HDUs.

    With `first_cube`, a compressed file whose first header describes a cube yields that header
    alone, and is not unpacked.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with stream(path) as file:  # before a compressed file is unpacked
                check_shape(path, _shape(header := fits.Header.fromfile(file)), max_values)
            if first_cube and is_packed(path) and {"CDELT1", "CDELT2", "CDELT3"} <= {*header}:
                yield [SimpleNamespace(header=header, shape=_shape(header), is_image=True, name="")]
                return
            options = {"memmap": False, "do_not_scale_image_data": True}
            with unpacked(path, 32 * max_values) as plain, fits.open(plain, **options) as file:
                hdus = []
                for hdu in file:
                    check_shape(path, _shape(hdu.header), max_values)
                    hdus.append(hdu)
                # The padding of the last block holds no data, and some writers leave it out.
                last = hdus[-1].fileinfo()
                if last["datLoc"] + last["datSpan"] - _BLOCK_BYTES >= plain.stat().st_size:
                    raise damaged(path, "it is shorter than its header says")
                yield hdus
    except (InputError, MemoryError):
        raise
    except Exception as error:  # astropy and its decompressors share no class of error
        raise damaged(path, error) from None


def _shape(header: Any) -> list[int]:
    return [header[f"NAXIS{n}"] for n in range(header.get("NAXIS", 0), 0, -1)]


def _chosen(path: str | Path, images: list[Any], wanted: Wanted) -> tuple[Any, list[str]]:
    if not images:
        raise InputError(f"{path} holds no image of two dimensions or more")
    if not (name := wanted.name):
        images = [hdu for hdu in images if rank(hdu.shape) == wanted.rank] or images
        images = [hdu for hdu in images if wanted.rank == 3 and is_velocity(hdu.name)] or images
    called = [hdu for hdu in images if name and named([hdu.name], name)]
    others = [hdu for hdu in images if any(named([hdu.name], v) for v in ("vx", "vy", "vz", "psi"))]
    unnamed = [hdu for hdu in images if not name or hdu not in others]
    if len(found := called or unnamed) == 1:
        return found[0], []
    if found and isinstance(found[0], fits.PrimaryHDU):
        return found[0], [f"the primary image is read, and {len(found) - 1} more are not"]
    listed = ", ".join(hdu.name or "one without a name" for hdu in images[:8])
    advice = f"; set EXTNAME = '{name.upper()}' on the one to read" if name else ""
    raise InputError(f"{path} holds the images {listed}{advice}")


def _cards(header: Any) -> list[tuple[str, Any, str]]:
    """Each card's keyword, value and unit. In FITS, a unit starts the comment, in brackets."""
    cards = []
    for card in header.cards:
        if card.keyword in ("", "COMMENT", "HISTORY"):
            continue
        with suppress(fits.VerifyError):  # one that cannot be mended is left out
            try:
                _ = card.value
            except fits.VerifyError:
                card.verify("silentfix")
            if card.value is not fits.card.UNDEFINED:
                unit = re.match(r"\s*\[([^\]]*)\]", card.comment)
                cards.append((card.keyword, card.value, unit[1] if unit else ""))
    return cards
