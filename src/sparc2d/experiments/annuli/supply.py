"""Where a model's cubes come from if it names dates or frames: their names, files and settings.

dates, and a series of cubes:   fetch -> traveltimes
dates, and a series of frames:  fetch -> track -> traveltimes
frames:                         track -> traveltimes
"""

import hashlib
import math
import re
from collections.abc import Iterator
from functools import cache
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
from sparc2d.experiments.design import Files, PlannedStep
from sparc2d.storage.provenance import USERS_FILES

_MOST_CUBES = 100_000
_CADENCE_S = 45


class CubeSource(NamedTuple):
    """Where one cube comes from."""

    place: Place
    selection: Selection | None = None  # of JSOC's records
    frames: str = ""  # or a folder or pattern of the user's

    @property
    def needs_tracking(self) -> bool:
        return not (self.selection and self.selection.is_tracked)


class Supply:
    def __init__(self, config: Config) -> None:
        self.config, self._sources = config, dict[str, dict[str, CubeSource]]()
        self.frames = cache(_frames)

    def sources(self, case: Case) -> dict[str, CubeSource]:
        """By the cube's name, which depends on no other cube, so adding a day renames none."""
        if case.owner not in self._sources:
            found = self._of_dates(case) if "dates" in case.origin else self._of_frames(case)
            self._sources[case.owner] = dict(sorted(found, key=lambda pair: pair[0]))
        return self._sources[case.owner]

    def _of_dates(self, case: Case) -> Iterator[tuple[str, CubeSource]]:
        series, tracking = self.config.fetch.series, self.config.tracking
        try:
            spans = [read_span(text) for text in case.origin["dates"]]
        except InputError as error:
            raise InputError(f"dates: {error}") from None
        spans = joined(span.widened() if is_tracked(series) else span for span in spans)
        blocks = [block for span in spans for block in span.cut(BLOCK_S)]
        if (count := len(blocks) * len(_places(case))) > _MOST_CUBES:
            raise InputError(f"dates and tiles make {count:,} cubes; the limit is {_MOST_CUBES:,}")
        width_deg = min(tracking.pixels * tracking.pixel_deg, 180)
        for block in blocks:
            for place in _places(case):
                source = CubeSource(place, Selection(series, block, place, width_deg))
                yield f"{stamp(block.start_s)}_{place_name(place)}", source

    def _of_frames(self, case: Case) -> Iterator[tuple[str, CubeSource]]:
        for given in case.origin.get("frames", []):
            stem = re.sub(r"[^A-Za-z0-9]+", "_", given)[-40:].strip("_")
            name = f"{stem}-{hashlib.sha256(given.encode()).hexdigest()[:8]}"
            for place in _places(case):
                yield f"{name}_{place_name(place)}", CubeSource(place, frames=given)

    def verify(self, case: Case) -> None:
        """Checks the dates, tiles and frames, without contacting JSOC."""
        tracking, sources = self.config.tracking, self.sources(case)
        if len({place_name(place) for place in _places(case)}) < len(_places(case)):
            raise InputError("tiles lists one place twice")
        if "dates" in case.origin and not find_spec("drms"):
            raise InputError("dates need drms: pip install 'sparc2d[jsoc]'")
        if any(source.needs_tracking for source in sources.values()):
            for place in _places(case):
                Tile(*place, tracking.pixels, tracking.pixel_deg)
                if "frames" in case.origin and tracking.from_meridian and abs(place[0]) >= 90:
                    raise InputError(
                        f"tiles: {place[0]:g} degrees from the central meridian is off the disc; "
                        "for Carrington's longitudes, set tracking.from_meridian: false"
                    )
        held_by: dict[Path, str] = {}
        for given in case.origin.get("frames", []):
            _check_first(self.frames(given), tracking.reject_quality)
            for path in self.frames(given):
                if (other := held_by.setdefault(Path(path).resolve(), given)) != given:
                    raise InputError(f"frames: {other} and {given} both hold {path}")

    def values(self, case: Case) -> float:
        """The number of values in the largest cube."""

        def of(source: CubeSource) -> float:
            if not source.needs_tracking:
                return math.prod(TRACKED_SHAPE)
            return self.frame_count(source) * self.config.tracking.pixels**2

        return max(map(of, self.sources(case).values()), default=0)

    def download_bytes(self, case: Case) -> float:
        """The size of the largest download, before compression."""
        return max(
            each.selection.bytes_each() * (self.frame_count(each) if each.needs_tracking else 1)
            for each in self.sources(case).values()
            if each.selection
        )

    def frame_count(self, source: CubeSource) -> float:
        if source.selection:
            return source.selection.span.length_s / _CADENCE_S
        return len(self.frames(source.frames))

    def steps(self, case: Case, name: str) -> Iterator[PlannedStep]:
        """Those that lead to one cube."""
        if not (source := self.sources(case).get(name)):
            return
        if source.selection:
            yield PlannedStep("fetch", self._link(case, name), self.fetch(case, name), {})
        if source.needs_tracking:
            inputs = self.track_inputs(case, name)
            yield PlannedStep("track", self._tracked(case, name), self.track(case, name), inputs)

    def last_steps(self, case: Case, name: str, maps: str) -> Iterator[PlannedStep]:
        """Those that follow the measuring of one cube."""
        for note in self.deletions(case, name):
            yield PlannedStep("discard", note, self.fetch(case, name), {"maps": [maps]})

    # Files

    def _path(self, case: Case, folder: str, name: str) -> str:
        return str(Path(self.config.outdir, case.owner, folder, name))

    def _link(self, case: Case, name: str) -> str:
        return self._path(case, "fetched", f"{name}.link")

    def _tracked(self, case: Case, name: str) -> str:
        return self._path(case, "tracked", f"{name}.fits")

    def cube_files(self, case: Case, name: str) -> list[str]:
        """The one that is measured, or none if the model has neither dates nor frames."""
        if not (source := self.sources(case).get(name)):
            return []
        return [self._tracked(case, name) if source.needs_tracking else self._link(case, name)]

    def track_inputs(self, case: Case, name: str) -> Files:
        if given := self.sources(case)[name].frames:
            return {USERS_FILES: self.frames(given)}
        return {"fetched": [self._link(case, name)]}

    def deletions(self, case: Case, *only: str) -> list[str]:
        """The notes that say that each cube's downloads are gone."""
        if not (self.config.fetch.delete_downloads and "dates" in case.origin):
            return []
        names = only or self.sources(case)
        return [self._path(case, "fetched", f"{name}.deleted") for name in names]

    # Settings

    def fetch(self, case: Case, name: str) -> dict[str, Any]:
        """A cube is the same wherever it is kept, so `downloads` is not recorded with it."""
        selection, options = self.sources(case)[name].selection, self.config.fetch
        assert selection
        records = {"span_s": selection.span, "place_deg": selection.place}
        width = {"width_deg": selection.width_deg} if selection.is_cut_out else {}
        return {
            "fetch": {"series": options.series, **width},
            "records": {name: records},
            "downloads": {"folder": options.folder, "wait_minutes": options.wait_minutes},
        }

    def track(self, case: Case, name: str) -> dict[str, Any]:
        source, options = self.sources(case)[name], self.config.tracking.model_dump()
        options["from_meridian"] |= bool(source.selection)
        return {"tracking": options, "tiles": {name: source.place}}


def selection_of(settings: dict[str, Any]) -> Selection:
    (records,) = settings["records"].values()
    west_deg, north_deg = records["place_deg"]
    span = Span(*records["span_s"])
    return Selection(span=span, place=(west_deg, north_deg), **settings["fetch"])


def _places(case: Case) -> list[Place]:
    return [(west + 0.0, north + 0.0) for west, north in case.origin.get("tiles", [(0, 0)])]


def _frames(given: str) -> list[str]:
    from sparc2d.cubes.headers.frame_files import find_frames

    paths = list(map(str, find_frames([given])))
    if braced := next((path for path in paths if set(path) & set("{}")), None):
        raise InputError(f"frames: {braced} has braces in its name, which Snakemake expands")
    return paths


def _check_first(paths: list[str], rejected_bits: int | None) -> None:
    """A folder that lacks its keywords is thus refused before any job."""
    from sparc2d.cubes.headers.frames import read_frame

    read_frame(Path(paths[0]), rejected_bits)
