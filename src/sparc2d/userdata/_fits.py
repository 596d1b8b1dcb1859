"""Images and tables in FITS files, with the coordinates that astropy.wcs finds in their headers."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d.base.errors import InputError
from sparc2d.userdata._cells import parse_number
from sparc2d.userdata._containers import check_shape, damaged, stream, unpacked
from sparc2d.userdata._stored import Coordinate, Stored, is_image, named, real

_LINEAR = re.compile(r"(?:CRPIX|CRVAL|CDELT)\d+|(?:PC|CD)(?:\d+_\d+|0\d\d0\d\d)")
_AXIS_KEY = re.compile(rf"{_LINEAR.pattern}|(?:CTYPE|CUNIT|CNAME|CROTA)\d")
_TIME_SCALES = ("UTC", "TAI", "TT", "TDB", "MJD", "JD")
_EPOCHS = ("MJDREF", "MJDREFI", "JDREF", "DATEREF")


def shapes(path: str | Path, max_values: int) -> dict[str, tuple[int, ...]]:
    with _opened(path, max_values) as hdus:
        return {hdu.name: hdu.shape for hdu in hdus if hdu.is_image and hdu.shape}


def load(path: str | Path, name: str | None, max_values: int) -> Stored:
    with _opened(path, max_values) as hdus:
        images = [hdu for hdu in hdus if hdu.is_image and is_image(hdu.shape)]
        image, notes = _chosen(path, images, name)
        # Compression moves the image to an extension, and may leave its keywords behind.
        headers = [image.header] if image is hdus[0] else [hdus[0].header, image.header]
        cards = [card for header in headers for card in _cards(header)]
        if hdus[0].shape and any(map(_LINEAR.fullmatch, image.header)):  # each has its own axes
            cards = [c for c in _cards(hdus[0].header) if not _AXIS_KEY.fullmatch(c[0])]
            cards += _cards(image.header)
        keywords = {key: value for key, value, _ in cards}
        if image is not hdus[0] and hdus[0].shape:  # that unit is the primary image's
            keywords["BUNIT"] = image.header.get("BUNIT", "")
        coordinates = _world_axes(path, cards, image.shape, notes)
        coordinates += [
            Coordinate(hdu.name, None, np.array(hdu.data), str(hdu.header.get("BUNIT", "")))
            for hdu in hdus
            if hdu.is_image and len(hdu.shape) == 1
        ]
        values = real(image.data, str(path))
        if image.data.dtype.kind != "f" and "BLANK" in image.header:  # unsigned integers
            values[values == image.header["BLANK"] + image.header.get("BZERO", 0)] = np.nan
        label = image.name if name and named([image.name], name) else name or "the image"
        return Stored(label, values, str(keywords.get("BUNIT", "")), coordinates, cards, notes)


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
def _opened(path: str | Path, max_values: int) -> Iterator[list[Any]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with stream(path) as file:  # before a compressed file is unpacked
                check_shape(path, _shape(fits.Header.fromfile(file)), max_values)
            with unpacked(path, 32 * max_values) as plain, fits.open(plain, memmap=False) as file:
                hdus = []
                for hdu in file:
                    check_shape(path, _shape(hdu.header), max_values)
                    hdus.append(hdu)
                yield hdus
    except InputError:
        raise
    except Exception as error:  # astropy and its decompressors share no class of error
        raise damaged(path, error) from None


def _shape(header: Any) -> list[int]:
    return [header[f"NAXIS{n}"] for n in range(header.get("NAXIS", 0), 0, -1)]


def _chosen(path: str | Path, images: list[Any], name: str | None) -> tuple[Any, list[str]]:
    if not images:
        raise InputError(f"{path} holds no image of two dimensions or more")
    called = [hdu for hdu in images if name and named([hdu.name], name)]
    others = [hdu for hdu in images if any(named([hdu.name], v) for v in ("vx", "vy", "vz", "psi"))]
    unnamed = [hdu for hdu in images if not name or hdu not in others]
    if len(found := called or unnamed) == 1:
        return found[0], []
    if found and isinstance(found[0], fits.PrimaryHDU):
        return found[0], [f"the primary image is read, and {len(found) - 1} more are not"]
    listed = ", ".join(hdu.name or "one without a name" for hdu in images)
    advice = f"; set EXTNAME = '{name.upper()}' on the one to read" if name else ""
    raise InputError(f"{path} holds the images {listed}{advice}")


def _cards(header: Any) -> list[tuple[str, Any, str]]:
    """By the FITS standard, a keyword's unit starts its comment, in square brackets."""
    cards = []
    for card in header.cards:
        with suppress(fits.VerifyError):
            card.verify("silentfix")
        if card.keyword not in ("", "COMMENT", "HISTORY") and card.value is not fits.card.UNDEFINED:
            unit = re.match(r"\s*\[([^\]]*)\]", card.comment)
            cards.append((card.keyword, card.value, unit[1] if unit else ""))
    return cards


def _world_axes(
    path: str | Path, cards: list[tuple[str, Any, str]], shape: tuple[int, ...], notes: list[str]
) -> list[Coordinate]:
    """A projection, as in a tracked cube, is left in place: its plane is the box's surface."""
    from astropy.wcs import WCS

    keywords, comments = {k: v for k, v, _ in cards}, {k: unit for k, _, unit in cards}
    linear = {
        key: parse_number(str(value), f"{path}, {key}")
        for key, value in keywords.items()
        if _LINEAR.fullmatch(key)
    }
    for key, value in keywords.items():
        if re.fullmatch(r"CROTA\d", key) and parse_number(str(value), f"{path}, {key}") % 360:
            raise InputError(f"{path}: {key} = {value} rotates the image; resample it unrotated")
    count = max([len(shape), *(int(key[-1]) for key in linear)])
    wcs = WCS(fits.Header({"WCSAXES": count, **linear}))
    steps = wcs.wcs.get_cdelt()[:, None] * wcs.wcs.get_pc()  # (world axis, pixel axis)
    sizes = [*shape[::-1], *[1] * (count - len(shape))]  # FITS counts axes from the fastest

    coordinates = []
    for world, row in enumerate(steps):
        n, reach = world + 1, abs(row) * (np.array(sizes) - 1)
        if not reach.any():
            continue
        along, kind = int(reach.argmax()), str(keywords.get(f"CTYPE{n}", "")).strip()
        if reach.sum() - reach[along] > 0.01 * abs(row[along]):
            raise InputError(
                f"{path}: its PC or CD matrix rotates or shears the image; resample it so that "
                "each coordinate runs along one axis"
            )
        if kind.endswith(("-LOG", "-TAB")):
            raise InputError(f"{path}: CTYPE{n} = {kind!r} is not linear; use netCDF for it")
        pixels = np.zeros((sizes[along], count))
        pixels[:, along] = np.arange(sizes[along])
        origin = {f"CRVAL{n}", f"CRPIX{along + 1}"}
        stated = origin & {*linear} or any(
            re.fullmatch(rf"CDELT{n}|(?:PC|CD)0*{n}[_0]\d+", key) for key in linear
        )
        matrix = {key[:2] for key in linear if re.fullmatch(r"(?:PC|CD)\d.*", key)}
        if matrix == {"CD"} and stated and not any(re.match(rf"CD0*{n}[_0]", k) for k in linear):
            raise InputError(f"{path} has a CD matrix, which overrides CDELT{n}, but no CD{n}_{n}")
        if stated and f"CRPIX{along + 1}" not in linear:
            notes.append(f"CRPIX{along + 1} is absent, which by the FITS standard means 0")
        unit = keywords.get(f"CUNIT{n}") or comments.get(f"CDELT{n}") or comments.get(f"CRVAL{n}")
        projected = re.fullmatch(r"..L[NT]-[A-Z]{3}", kind)
        coordinates.append(
            Coordinate(
                kind,
                len(shape) - 1 - along,
                wcs.wcs_pix2world(pixels, 0)[:, world] if stated else None,
                str(unit or ("deg" if projected else "")),
                {"long_name": keywords.get(f"CNAME{n}", "")},
                dated=kind.upper() in _TIME_SCALES or any(keywords.get(key) for key in _EPOCHS),
                anchored=bool(origin & {*linear}),
            )
        )
    return coordinates
