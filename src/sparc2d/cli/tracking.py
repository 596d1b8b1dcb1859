"""The command that turns frames of the Sun's disc into tracked cubes."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from sparc2d.base.errors import InputError
from sparc2d.cli.cubes import _progress_bar, _report


class _Rate(StrEnum):
    carrington = "carrington"
    differential = "differential"


class _Positive(StrEnum):
    away = "away"
    towards = "towards"


def track(
    frames: Annotated[
        list[Path],
        typer.Argument(help="Frames of HMI or MDI in FITS: files, folders or quoted patterns."),
    ],
    lon: Annotated[
        list[float],
        typer.Option(
            metavar="DEG", help="The centre's Carrington longitude at mid-time; repeat for tiles."
        ),
    ],
    lat: Annotated[
        list[float], typer.Option(metavar="DEG", help="Its latitude; once, or for each tile.")
    ],
    out: Annotated[
        list[Path],
        typer.Option(help="The FITS cube; for each tile, or once, to have their places added."),
    ],
    pixels: Annotated[int, typer.Option(help="Along each side of a tile.")] = 512,
    pixel_deg: Annotated[float, typer.Option(help="A pixel, in heliographic degrees.")] = 0.06,
    rate: Annotated[
        _Rate, typer.Option(case_sensitive=False, help="How fast a tile turns.")
    ] = _Rate.differential,
    from_meridian: Annotated[
        bool, typer.Option("--from-meridian", help="Count --lon west from the central meridian.")
    ] = False,
    magnetograms: Annotated[
        list[Path] | None,
        typer.Option(help="A file, folder or quoted pattern; mean |B| goes to CUBE.field.fits."),
    ] = None,
    keep_observer: Annotated[
        bool, typer.Option("--keep-observer", help="Leave the observer's velocity in.")
    ] = False,
    keep_rotation: Annotated[
        bool, typer.Option("--keep-rotation", help="Leave the Sun's rotation in.")
    ] = False,
    reject_quality: Annotated[
        str | None,
        typer.Option(
            metavar="BITS", help="The bits of QUALITY that reject a frame; 0x80004000 for HMI."
        ),
    ] = None,
    cadence: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="In place of the frames' own.")
    ] = None,
    positive: Annotated[
        _Positive | None,
        typer.Option(help="What a positive velocity in the frames means, in place of DATASIGN."),
    ] = None,
) -> None:
    """Track full-disc or cut-out Dopplergrams into cubes in Postel's projection."""
    places, bits = _places(lon, lat), _bits(reject_quality)
    if len(out) == 1 < len(places) and not out[0].is_dir():
        out = [out[0].with_stem(f"{out[0].stem}_lon{x:g}_lat{y:g}") for x, y in places]
    with _progress_bar("Tracking") as advance:
        from sparc2d.cubes import tracking
        from sparc2d.cubes.tiles import Tile

        tiles = [Tile(*place, pixels, pixel_deg, rate.value, from_meridian) for place in places]
        sign: Any = positive.value if positive else None
        options = tracking.Options(not keep_observer, not keep_rotation, bits, cadence, sign)
        made = tracking.track(frames, tiles, out, options, advance, magnetograms or [])
    size = f"{pixels} x {pixels} x {made.frames} at {made.cadence_s:g} s"
    lines = [
        f"Wrote {cube}: {size}, with data in {round(share * made.frames)} of the frames."
        for cube, share in zip(made.cubes, made.coverage, strict=True)
    ]
    _report("\n".join([*lines, *(f"Wrote {path}." for path in made.field_maps)]), made.warnings)


def _places(lon: list[float], lat: list[float]) -> list[tuple[float, float]]:
    count = max(len(lon), len(lat))
    if {len(lon), len(lat)} - {1, count}:
        raise InputError(
            f"--lon is given {len(lon)} times and --lat {len(lat)} times; give each once, or once "
            "for every tile"
        )
    return [(lon[n % len(lon)], lat[n % len(lat)]) for n in range(count)]


def _bits(text: str | None) -> int | None:
    try:
        return None if text is None else int(text, 0)
    except ValueError:
        raise InputError(f"--reject-quality {text} must be a number such as 0x80004000") from None
