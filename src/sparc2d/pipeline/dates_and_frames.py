"""This module lists the cubes of a model that names dates or frames, with their files and settings.

There are three ways from such a model to its maps:

    dates, and a series of cubes:   fetch -> traveltimes
    dates, and a series of frames:  fetch -> track -> traveltimes
    frames:                         track -> traveltimes
"""

import hashlib
import math
import os
import re
from collections.abc import Iterator
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from sparc2d.base.errors import InputError
from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.cubes.headers.dates import BLOCK_S, Span, joined, read_span
from sparc2d.cubes.headers.tiles import Tile
from sparc2d.cubes.jsoc.selection import (
    TRACKED_SHAPE,
    Place,
    Selection,
    is_tracked,
    place_name,
    stamp,
)
from sparc2d.cubes.jsoc.server import EMAIL_VARIABLE
from sparc2d.pipeline.named_files import NamedFiles
from sparc2d.pipeline.planned_steps import Files, PlannedStep
from sparc2d.storage.provenance import USERS_FILES

_MOST_CUBES = 100_000
_CADENCE_S = 45  # of HMI's Dopplergrams


class CubeSource(NamedTuple):
    """A CubeSource says where one cube comes from: JSOC's records, or the user's frames."""

    place: Place
    selection: Selection | None = None  # of JSOC's records
    frames: str = ""  # a folder or a pattern

    @property
    def needs_tracking(self) -> bool:
        """Return whether the source holds frames, and not a cube that JSOC has tracked."""
        return not (self.selection and self.selection.is_tracked)


class DatesAndFrames:
    """DatesAndFrames plans the fetching and tracking of a config's cubes, without a network.

    A model that names neither dates nor frames has no sources here, and so no files and no steps.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.frames = cache(_frame_paths)
        self._sources: dict[str, dict[str, CubeSource]] = {}  # by the model that owns the data

    def sources(self, case: Case) -> dict[str, CubeSource]:
        """Return the source of each of the model's cubes, by the cube's name.

        A name depends on no other cube, so adding a day renames none.
        """
        if case.owner not in self._sources:
            if "dates" in case.origin:
                sources = self._sources_of_dates(case)
            else:
                sources = self._sources_of_frames(case)
            self._sources[case.owner] = {name: sources[name] for name in sorted(sources)}
        return self._sources[case.owner]

    def _sources_of_dates(self, case: Case) -> dict[str, CubeSource]:
        """Return a source for each tile in each block of time that the model's dates cover."""
        series = self.config.fetch.series
        try:
            spans = [read_span(text) for text in case.origin["dates"]]
        except InputError as error:
            raise InputError(f"dates: {error}") from None
        if is_tracked(series):
            spans = [span.widened() for span in spans]
        blocks: list[Span] = []
        for span in joined(spans):
            blocks.extend(span.cut(BLOCK_S))

        places = _places(case)
        count = len(blocks) * len(places)
        if count > _MOST_CUBES:
            raise InputError(f"dates and tiles make {count:,} cubes; the limit is {_MOST_CUBES:,}")

        tracking = self.config.tracking
        width_deg = min(tracking.pixels * tracking.pixel_deg, 180)
        sources = {}
        for block in blocks:
            for place in places:
                name = f"{stamp(block.start_s)}_{place_name(place)}"
                sources[name] = CubeSource(place, Selection(series, block, place, width_deg))
        return sources

    def _sources_of_frames(self, case: Case) -> dict[str, CubeSource]:
        """Return a source for each tile in each folder or pattern of frames."""
        sources = {}
        for pattern in case.origin.get("frames", []):
            stem = re.sub(r"[^A-Za-z0-9]+", "_", pattern)[-40:].strip("_")
            digest = hashlib.sha256(pattern.encode()).hexdigest()[:8]
            for place in _places(case):
                sources[f"{stem}-{digest}_{place_name(place)}"] = CubeSource(place, frames=pattern)
        return sources

    # Checks

    def verify(self, case: Case) -> None:
        """Check the model's dates, tiles and frames, without contacting JSOC."""
        sources = self.sources(case)
        places = _places(case)
        if len({place_name(place) for place in places}) < len(places):
            raise InputError("tiles lists one place twice")
        if "dates" in case.origin and not find_spec("drms"):
            raise InputError("dates need drms: pip install 'sparc2d[jsoc]'")
        if any(source.needs_tracking for source in sources.values()):
            self._check_tiles(case)
        self._check_frames(case)

    def _check_tiles(self, case: Case) -> None:
        """Refuse a tile that cannot be tracked."""
        tracking = self.config.tracking
        from_meridian = "frames" in case.origin and tracking.from_meridian
        for lon_deg, lat_deg in _places(case):
            Tile(lon_deg, lat_deg, tracking.pixels, tracking.pixel_deg)  # it checks its arguments
            if from_meridian and abs(lon_deg) >= 90:
                raise InputError(
                    f"tiles: {lon_deg:g} degrees from the central meridian is off the disc; "
                    "for Carrington's longitudes, set tracking.from_meridian: false"
                )

    def _check_frames(self, case: Case) -> None:
        """Refuse frames that lack their keywords, and a frame that would go into two cubes."""
        pattern_of: dict[Path, str] = {}
        for pattern in case.origin.get("frames", []):
            paths = self.frames(pattern)
            _check_keywords(paths[0], self.config.tracking.reject_quality)
            for path in paths:
                first_pattern = pattern_of.setdefault(Path(path).resolve(), pattern)
                if first_pattern != pattern:
                    raise InputError(f"frames: {first_pattern} and {pattern} both hold {path}")

    # Sizes

    def values(self, case: Case) -> float:
        """Return the number of values in the model's largest cube, or 0 if it has no source."""
        largest: float = 0
        for source in self.sources(case).values():
            if source.needs_tracking:
                values = self.frame_count(source) * self.config.tracking.pixels**2
            else:
                values = math.prod(TRACKED_SHAPE)
            largest = max(largest, values)
        return largest

    def download_bytes(self, case: Case) -> float:
        """Return the size of the model's largest download, before compression."""
        largest: float = 0
        for source in self.sources(case).values():
            if source.selection:
                file_count = self.frame_count(source) if source.needs_tracking else 1
                largest = max(largest, source.selection.bytes_each() * file_count)
        return largest

    def frame_count(self, source: CubeSource) -> float:
        """Return how many frames a cube is tracked from, if none is missing."""
        if source.selection:
            return source.selection.span.length_s / _CADENCE_S
        return len(self.frames(source.frames))

    # Steps

    def steps(self, case: Case, name: str) -> Iterator[PlannedStep]:
        """Yield the steps that fetch and track one cube."""
        source = self.sources(case).get(name)
        if not source:
            return
        if source.selection:
            yield PlannedStep("fetch", self._link_file(case, name), self.fetch(case, name), {})
        if source.needs_tracking:
            cube_file = self._tracked_file(case, name)
            inputs = self.track_inputs(case, name)
            yield PlannedStep("track", cube_file, self.track(case, name), inputs)

    def last_steps(self, case: Case, name: str, maps_file: str) -> Iterator[PlannedStep]:
        """Yield the step that deletes a measured cube's downloads, if the config asks for it."""
        for note_file in self.deletions(case, name):
            yield PlannedStep("discard", note_file, self.discard(case, name), {"maps": [maps_file]})

    # Files

    def _path(self, case: Case, folder: str, name: str) -> str:
        return str(Path(self.config.outdir, case.owner, folder, name))

    def _link_file(self, case: Case, name: str) -> str:
        return self._path(case, "fetched", f"{name}.link")

    def _tracked_file(self, case: Case, name: str) -> str:
        return self._path(case, "tracked", f"{name}.fits")

    def cube_files(self, case: Case, name: str) -> list[str]:
        """Return the file that is measured, or none if the model has neither dates nor frames."""
        source = self.sources(case).get(name)
        if not source:
            return []
        if source.needs_tracking:
            return [self._tracked_file(case, name)]
        return [self._link_file(case, name)]

    def downloaded_cube(self, case: Case, name: str) -> str | None:
        """Return the file in which one of JSOC's own cubes arrives, or None for any other cube."""
        source = self.sources(case).get(name)
        if not source or not source.selection or source.needs_tracking:
            return None
        file = source.selection.file(source.selection.span.mid_s)
        return str(Path(self.config.fetch.folder, file))

    def track_inputs(self, case: Case, name: str) -> Files:
        """Return what a cube is tracked from: the user's frames, or the link to a download."""
        pattern = self.sources(case)[name].frames
        if pattern:
            return {USERS_FILES: self.frames(pattern)}
        return {"fetched": [self._link_file(case, name)]}

    def deletions(self, case: Case, *only: str) -> list[str]:
        """Return the notes that say that the downloads are gone, of all cubes or of those named."""
        if not (self.config.fetch.delete_downloads and "dates" in case.origin):
            return []
        names = only or self.sources(case)
        return [self._path(case, "fetched", f"{name}.deleted") for name in names]

    # Settings

    def fetch(self, case: Case, name: str) -> dict[str, Any]:
        """Return the settings of the step `fetch` for one cube.

        A cube is the same wherever it is kept, so `downloads` is not recorded with the cube.
        """
        options = self.config.fetch
        selection = self.sources(case)[name].selection
        assert selection
        request: dict[str, Any] = {"series": options.series}
        if selection.is_cut_out:
            request["width_deg"] = selection.width_deg
        return {
            "fetch": request,
            "records": {name: {"span_s": selection.span, "place_deg": selection.place}},
            "downloads": {"folder": options.folder, "wait_minutes": options.wait_minutes},
        }

    def discard(self, case: Case, name: str) -> dict[str, Any]:
        """Return the settings of the step `discard`, with the downloads that are inputs too."""
        settings = self.fetch(case, name)
        selection = selection_of(settings)
        inputs = [str(file) for file in self._named_downloads if selection.time_of(file)]
        settings["downloads"]["inputs"] = inputs
        return settings

    @cached_property
    def _named_downloads(self) -> list[Path]:
        """Return the downloads that the config names as inputs, be they fetched yet or not."""
        from sparc2d.cubes.jsoc.downloads import Downloads

        named = NamedFiles(self.config)
        folder = Path(self.config.fetch.folder).resolve()
        names = {name for name in Downloads(folder).names() if named.include(folder / name)}
        names |= {path.relative_to(folder) for path in named.paths if folder in path.parents}
        return sorted(names)

    def track(self, case: Case, name: str) -> dict[str, Any]:
        """Return the settings of the step `track` for one cube."""
        source = self.sources(case)[name]
        options = self.config.tracking.model_dump()
        if source.selection:  # the tiles of dates always count from the central meridian
            options["from_meridian"] = True
        return {"tracking": options, "tiles": {name: source.place}}


def fetching_needs(config: Config, cases: list[Case]) -> list[str]:
    """Return sentences for a plan, which say what fetching these models' dates will need."""
    if not any("dates" in case.origin for case in cases):
        return []
    state = "is set" if os.environ.get(EMAIL_VARIABLE, "").strip() else "is not set"
    lines = [
        "Fetching needs an e-mail address that is registered with JSOC, in the environment "
        f"variable {EMAIL_VARIABLE}, which {state}."
    ]
    if is_tracked(config.fetch.series):
        lines.append(
            f"JSOC moves the cubes of {config.fetch.series} to tape, and those are left out. "
            "With fetch.series: hmi.V_45s, cubes are tracked here from frames."
        )
    return lines


def selection_of(settings: dict[str, Any]) -> Selection:
    """Return the records of JSOC that the settings of a step `fetch` ask for."""
    (records,) = settings["records"].values()
    west_deg, north_deg = records["place_deg"]
    start_s, stop_s = records["span_s"]
    return Selection(span=Span(start_s, stop_s), place=(west_deg, north_deg), **settings["fetch"])


def _places(case: Case) -> list[Place]:
    """Return the centres of the model's tiles, in degrees west and north."""
    tiles = case.origin.get("tiles", [(0, 0)])
    # Adding zero makes floats, and turns -0.0 into 0.0, so that one place has one name.
    return [(west_deg + 0.0, north_deg + 0.0) for west_deg, north_deg in tiles]


def _frame_paths(pattern: str) -> list[str]:
    """Return the files of the frames in a folder, or of those that match a pattern."""
    from sparc2d.cubes.headers.frame_files import find_frames

    paths = [str(path) for path in find_frames([pattern])]
    for path in paths:
        if "{" in path or "}" in path:
            raise InputError(f"frames: {path} has braces in its name, which Snakemake expands")
    return paths


def _check_keywords(path: str, rejected_bits: int | None) -> None:
    """Read one frame's header, so that frames without keywords are refused before any job."""
    from sparc2d.cubes.headers.frames import read_frame

    read_frame(Path(path), rejected_bits)
