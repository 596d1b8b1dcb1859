"""Fetches JSOC's files for given dates and places, with the keywords in each file's header."""

import bisect
import math
import shutil
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from astropy.io import fits

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.dates import BLOCK_S, DAY_S, Span, joined
from sparc2d.cubes.headers.frame_files import FrameFile
from sparc2d.cubes.headers.frame_times import jsoc_date, tai_seconds
from sparc2d.cubes.jsoc.downloads import Downloads
from sparc2d.cubes.jsoc.selection import Place, Selection, is_tracked, stamp
from sparc2d.cubes.jsoc.server import FetchError, Server, SpoiltError, TooLargeError

# These keep each export request, and each query for frames 45 s apart, within JSOC's limits.
_MOST_BYTES, _MOST_RECORDS, _QUERY_S = 10e9, 10_000, 5 * DAY_S


def select(
    series: str, spans: Sequence[Span], places: Sequence[Place], width_deg: float
) -> list[Selection]:
    """The records to ask for. With no place given, cubes are those of the central tile.

    A cut-out is centred on its place at the middle of its span of time.
    """
    if is_tracked(series):
        spans, places = joined(span.widened() for span in spans), places or [(0, 0)]
    elif not places:
        return [Selection(series, span) for span in joined(spans)]
    return list(dict.fromkeys(Selection(series, s, p, width_deg) for s in spans for p in places))


@dataclass
class Fetch:
    """One fetch from JSOC: `look` lists the records, and `run` downloads the missing ones."""

    server: Server
    downloads: Downloads
    say: Callable[[str], None] = lambda line: None
    warnings: list[str] = field(default_factory=list)
    listed: dict[Selection, list[float]] = field(default_factory=dict)  # the times of the records

    def look(self, selections: Sequence[Selection]) -> None:
        for selection in selections:
            times_s: set[float] = set()
            for piece in selection.span.cut(20 * _QUERY_S if selection.is_tracked else _QUERY_S):
                times_s.update(self.server.times_s(selection, *piece))
            start_s, stop_s = selection.span
            self.listed[selection] = sorted(t for t in times_s if start_s <= t < stop_s)
            if lack := _lack(selection, self.listed[selection]):
                self.warnings.append(f"JSOC has {lack}")

    @property
    def files(self) -> list[Path]:
        """The files that are already on disk."""
        names = (selection.file(t) for selection, times_s in self.listed.items() for t in times_s)
        return [path for name in names if (path := self.downloads.folder / name).exists()]

    def _wanted(self, selection: Selection) -> list[float]:
        return [t for t in self.listed[selection] if not _is_there(self.downloads, selection, t)]

    def forecast(self) -> str:
        counts = {selection: len(self._wanted(selection)) for selection in self.listed}
        size = sum(count * selection.bytes_each() for selection, count in counts.items())
        count, total = sum(counts.values()), sum(map(len, self.listed.values()))
        folder = self.downloads.folder
        if not count:
            return f"Nothing to download: {folder} has the {total} files already."
        free = shutil.disk_usage(next(p for p in (folder / "x").absolute().parents if p.exists()))
        return (
            f"To download: {count} of {total} files, about {_size(size)} before compression, "
            f"into {folder}, which has {_size(free.free)} free."
        )

    def run(self, progress: Callable[[float], None] = lambda share: None) -> None:
        if not (count := sum(len(self._wanted(selection)) for selection in self.listed)):
            return
        self.server.check_email()
        with self.downloads.turn(self.server.wait_s, self.say):
            for selection, times_s in self.listed.items():
                most = max(1, min(_MOST_RECORDS, int(_MOST_BYTES / selection.bytes_each())))
                wanted = set(self._wanted(selection))
                for first in range(0, len(times_s), most):
                    batch = times_s[first : first + most]
                    self._get(selection, batch, wanted, lambda: progress(1 / count))
                if lacking := self._wanted(selection):
                    self.warnings.append(
                        f"JSOC lists {selection}, but its export had no file for {len(lacking)} of "
                        f"the {len(times_s)} records, the first at {jsoc_date(lacking[0])}"
                    )
        if not self.files:
            raise FetchError(f"{self.warnings[-1]}; try again later")

    def _get(
        self,
        selection: Selection,
        times_s: list[float],
        wanted: set[float],
        advance: Callable[[], None],
    ) -> None:
        """Fetches records in one request, which is halved for as long as it is too large."""
        server, downloads = self.server, self.downloads
        if not (needed := [t for t in times_s if t in wanted]):
            return
        # The key names the whole batch, fetched or not, so that a later run finds the request.
        key = f"{server.url} {selection.file(times_s[0])} {stamp(times_s[-1])}"
        earlier = downloads.noted(key)
        records = server.with_segment(selection, selection.record_set(needed[0], needed[-1]))
        holds_all = earlier and earlier["first_s"] <= needed[0] and needed[-1] <= earlier["last_s"]
        earlier_id = earlier["id"] if holds_all else None

        def note_request(request_id: str) -> None:
            downloads.show_life()
            if request_id and request_id != (downloads.noted(key) or {}).get("id"):
                self.say(f"JSOC is preparing {records} as {request_id}.")
                downloads.note(key, {"id": request_id, "first_s": needed[0], "last_s": needed[-1]})

        try:
            if downloads.noted(f"{key} too large") and len(needed) > 1:
                raise TooLargeError
            urls = server.export(records, selection.processing(), earlier_id, note_request)
        except TooLargeError:
            if len(needed) == 1:
                raise
            downloads.note(f"{key} too large", True)
            for half in (times_s[: len(times_s) // 2], times_s[len(times_s) // 2 :]):
                self._get(selection, half, wanted, advance)
            return
        try:
            for time_s, url in _matched(urls, needed, selection.leeway_s):
                self._download(url, selection, time_s)
                advance()
        except SpoiltError:
            downloads.note(key, None)
            if not earlier_id:
                raise
            self._get(selection, times_s, set(self._wanted(selection)), advance)
        downloads.note(key, None)

    def _download(self, url: str, selection: Selection, time_s: float) -> None:
        name = selection.file(time_s)
        self.server.persist(
            f"the download of {name}",
            lambda: self.downloads.download(url, name, lambda p: _fault(p, selection, time_s)),
        )


def found_on_disk(selection: Selection, downloads: Downloads) -> list[Path]:
    """The selection's tracked cubes that are already on disk.

    A block of 8 hours has one cube for each tile, so JSOC need not be asked about these.
    """
    if not (selection.is_tracked and downloads.folder.is_dir()):
        return []
    times_s = filter(None, (selection.time_of(Path(p.name)) for p in downloads.folder.iterdir()))
    there = [t for t in times_s if _is_there(downloads, selection, t)]
    return [downloads.folder / selection.file(time_s) for time_s in sorted(there)]


def _is_there(downloads: Downloads, selection: Selection, time_s: float) -> bool:
    name = selection.file(time_s)
    if not (path := downloads.folder / name).exists():
        return False
    if downloads.is_as_fetched(name) or not (fault := _fault(path, selection, time_s)):
        return True
    if downloads.noted(name):
        return False
    raise InputError(f"{fault}. sparc2d did not fetch it, and will not replace it; move it away")


def _matched(
    urls: list[tuple[str, str]], times_s: list[float], leeway_s: float
) -> list[tuple[float, str]]:
    """Pairs each wanted time with its URL, by the time in the record's name.

    A name is such as hmi.V_45s[2014.03.01_12:00:00_TAI][2].
    """
    found: dict[float, str] = {}
    for record, url in urls:
        named_s = _time_s(record.partition("[")[2].partition("]")[0])
        after = bisect.bisect(times_s, named_s - leeway_s)
        found |= {t: url for t in times_s[after : after + 1] if abs(t - named_s) < leeway_s}
    return sorted(found.items())


def _time_s(text: str) -> float:
    try:
        return tai_seconds(text, "TAI")
    except ValueError:
        return math.nan


def _lack(selection: Selection, times_s: list[float]) -> str:
    if not times_s:
        return f"no record of {selection}"
    blocks = selection.span.cut(BLOCK_S) if selection.is_tracked else []
    found = {time_s // BLOCK_S for time_s in times_s}
    if empty := [block for block in blocks if block.start_s // BLOCK_S not in found]:
        return f"no cube for {len(empty)} of the {len(blocks)} blocks of {selection}: " + ", ".join(
            map(str, joined(empty)[:3])
        )
    return ""


def _fault(path: Path, selection: Selection, time_s: float) -> str:
    """What is wrong with a file that should hold this record, if anything."""
    try:
        with FrameFile(path) as file:
            keywords, shape = file.keywords(), file.shape
    except InputError as error:
        return str(error).partition("; ")[0]
    if len(shape) != (3 if selection.is_tracked else 2):
        return f"{path} holds no {'cube' if selection.is_tracked else 'frame'}"
    with warnings.catch_warnings(), fits.open(path, disable_image_compression=True) as hdus:
        warnings.simplefilter("ignore")
        if any(hdu.verify_datasum() == 0 for hdu in hdus):
            return f"{path} does not match its DATASUM"
    flagged = keywords.get("QUALITY")  # such a frame may have no geometry
    if not (flagged or keywords.keys() & {"CDELT1", "CD1_1", "MAPSCALE"}):
        return f"{path} lacks its keywords, such as CDELT1"
    stated = str(keywords.get(selection.time_key.upper()))
    if abs(_time_s(stated) - time_s) > selection.leeway_s:
        return f"{path} is the record of {stated}, and not of {jsoc_date(time_s)}"
    return ""


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{math.ceil(count / 1e6)} MB"
