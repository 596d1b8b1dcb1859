"""This module holds the commands that track frames into cubes, and that fetch data from JSOC."""

import functools
import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from sparc2d.base.errors import InputError
from sparc2d.cli.measuring_commands import _progress_bar, _report


# Typer takes an option's choices from an enumeration.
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
        typer.Option(help="Whether a positive velocity is away or towards, in place of DATASIGN."),
    ] = None,
) -> None:
    """Track full-disc or cut-out Dopplergrams into cubes in Postel's projection."""
    places = _places(lon, lat)
    rejected_bits = _quality_bits(reject_quality)
    cubes = _cube_paths(out, places)
    with _progress_bar("Tracking") as advance:
        from sparc2d.cubes.headers.tiles import Tile
        from sparc2d.cubes.tracking import tracker

        tiles = []
        for lon_deg, lat_deg in places:
            tiles.append(Tile(lon_deg, lat_deg, pixels, pixel_deg, rate.value, from_meridian))
        sign: Any = positive.value if positive else None
        options = tracker.Options(
            remove_observer=not keep_observer,
            remove_rotation=not keep_rotation,
            rejected_bits=rejected_bits,
            cadence_s=cadence,
            positive=sign,
        )
        tracked = tracker.track(frames, tiles, cubes, options, advance, magnetograms or [])

    size = f"{pixels} x {pixels} x {tracked.frames} at {tracked.cadence_s:g} s"
    lines = []
    for cube, coverage in zip(tracked.cubes, tracked.coverage, strict=True):
        frames_with_data = round(coverage * tracked.frames)
        lines.append(f"Wrote {cube}: {size}, with data in {frames_with_data} of the frames.")
    for field_map in tracked.field_maps:
        lines.append(f"Wrote {field_map}.")
    _report("\n".join(lines), tracked.warnings)


def fetch(
    dates: Annotated[
        list[str],
        typer.Argument(help="In TAI: 2014-03-01, or 2014-03-01/2014-03-07, or from time to time."),
    ],
    out: Annotated[Path, typer.Option(help="The folder of downloads.")] = Path("downloads"),
    lon: Annotated[
        list[float] | None,
        typer.Option(metavar="DEG", help="West of the central meridian; repeat for tiles."),
    ] = None,
    lat: Annotated[
        list[float] | None, typer.Option(metavar="DEG", help="North; once, or for each tile.")
    ] = None,
    series: Annotated[
        str, typer.Option(help="Tracked cubes, or frames such as hmi.V_45s and hmi.M_720s.")
    ] = "hmi.tdVtrack_synopHC",
    width_deg: Annotated[
        float, typer.Option(help="Frames for a place are cut to hold a tile this wide.")
    ] = 30.72,
    email: Annotated[
        str | None, typer.Option(help="As registered with JSOC; by default, $JSOC_EMAIL.")
    ] = None,
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="In place of JSOC; by default, $JSOC_URL.")
    ] = None,
    wait_minutes: Annotated[
        float, typer.Option(help="How long JSOC may take to prepare one request.")
    ] = 120,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say how much there is to download.")
    ] = False,
) -> None:
    """Download JSOC's tracked cubes, or frames, for dates and places."""
    from sparc2d.cubes.headers.dates import read_span
    from sparc2d.cubes.jsoc.downloads import Downloads
    from sparc2d.cubes.jsoc.fetching import Fetch, select
    from sparc2d.cubes.jsoc.server import FetchError, Server

    if not 0 <= wait_minutes < math.inf:
        raise InputError(f"--wait-minutes is {wait_minutes:g}; it must be finite, and at least 0")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} must name a folder")
    places = []
    if lon or lat:
        places = _places(lon or [0], lat or [0])
    spans = [read_span(text) for text in dates]
    selections = select(series, spans, places, width_deg)

    say = functools.partial(print, flush=True)
    jsoc = Server(email, server, wait_s=60 * wait_minutes)
    fetcher = Fetch(jsoc, Downloads(out), say)
    fetcher.look(selections)
    if not any(fetcher.listed.values()):
        raise FetchError(fetcher.warnings[0])
    say(fetcher.forecast())
    if not dry_run:
        with _progress_bar("Fetching") as advance:
            fetcher.run(advance)

    files = fetcher.files
    folders = dict.fromkeys(str(path.parent) for path in files)  # in order, without repeats
    where = ", ".join(folders) or str(out)
    _report(f"{len(files)} files are in {where}.", fetcher.warnings + fetcher.downloads.warnings)


def _places(lon: list[float], lat: list[float]) -> list[tuple[float, float]]:
    """Return each tile's longitude and latitude. One that is given once holds for every tile."""
    count = max(len(lon), len(lat))
    if len(lon) not in (1, count) or len(lat) not in (1, count):
        raise InputError(
            f"--lon is given {len(lon)} times and --lat {len(lat)} times; give each once, or once "
            "for every tile"
        )
    if len(lon) == 1:
        lon = lon * count
    if len(lat) == 1:
        lat = lat * count
    return list(zip(lon, lat, strict=True))


def _cube_paths(out: list[Path], places: list[tuple[float, float]]) -> list[Path]:
    """Return each tile's file. One name that is given for several tiles gets their places added."""
    if len(out) != 1 or len(places) == 1 or out[0].is_dir():
        return out
    paths = []
    for lon_deg, lat_deg in places:
        paths.append(out[0].with_stem(f"{out[0].stem}_lon{lon_deg:g}_lat{lat_deg:g}"))
    return paths


def _quality_bits(text: str | None) -> int | None:
    """Return the number that --reject-quality gives, in any base that Python reads."""
    if text is None:
        return None
    try:
        return int(text, 0)
    except ValueError:
        raise InputError(f"--reject-quality {text} must be a number such as 0x80004000") from None
