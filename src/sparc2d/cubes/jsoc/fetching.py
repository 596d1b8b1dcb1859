"""This module fetches JSOC's files for given dates and places, with keywords in each header."""

import bisect
import math
import re
import shutil
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from astropy.io import fits

from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.dates import BLOCK_S, DAY_S, Span, joined
from sparc2d.cubes.headers.frame_files import DamagedFrameError, FrameFile
from sparc2d.cubes.headers.frame_times import jsoc_date, tai_seconds
from sparc2d.cubes.jsoc.downloads import Downloads
from sparc2d.cubes.jsoc.selection import Place, Selection, is_tracked, stamp
from sparc2d.cubes.jsoc.server import (
    FetchError,
    ListedRecord,
    OnTapeError,
    Server,
    SpoiltError,
    TooLargeError,
)

# These keep each export request, and each query for frames 45 s apart, within JSOC's limits.
_MOST_BYTES = 10e9
_MOST_RECORDS = 10_000
_QUERY_S = 5 * DAY_S
_CUBES_QUERY_S = 100 * DAY_S  # a tile has only three cubes a day


def select(
    series: str, spans: Sequence[Span], places: Sequence[Place], width_deg: float
) -> list[Selection]:
    """Return the records to ask for. With no place given, cubes are those of the central tile.

    A cut-out is centred on its place at the middle of its span of time.
    """
    if is_tracked(series):
        spans = joined(span.widened() for span in spans)
        places = places or [(0, 0)]
    elif not places:
        return [Selection(series, span) for span in joined(spans)]
    selections = []
    for span in spans:
        for place in places:
            selections.append(Selection(series, span, place, width_deg))
    return list(dict.fromkeys(selections))  # without repeats


@dataclass
class Fetch:
    """A Fetch gets files from JSOC: `look` lists the records, and `run` downloads those missing."""

    server: Server
    downloads: Downloads
    say: Callable[[str], None] = lambda line: None
    warnings: list[str] = field(default_factory=list)
    listed: dict[Selection, list[float]] = field(default_factory=dict)  # the times of the records
    # Of these times, the ones whose records are only on tape.
    on_tape: dict[Selection, set[float]] = field(default_factory=dict)
    _times_by_name: dict[str, float] = field(default_factory=dict)

    def look(self, selections: Sequence[Selection]) -> None:
        """Ask JSOC which records each selection has, and add a warning if any are lacking."""
        for selection in selections:
            records = self._records(selection)
            self.listed[selection] = sorted({record.time_s for record in records})
            self.on_tape[selection] = {record.time_s for record in records if record.is_on_tape}
            self._times_by_name.update({record.name: record.time_s for record in records})
            self.warnings += _listing_warnings(selection, self.listed[selection])
        self._warn_of_tape()

    def _records(self, selection: Selection) -> list[ListedRecord]:
        """Return the records that JSOC lists for a selection."""
        span = selection.span
        query_s = _CUBES_QUERY_S if selection.is_tracked else _QUERY_S
        records = []
        for piece in span.cut(query_s):
            records += self.server.records(selection, piece.start_s, piece.stop_s)
        return [record for record in records if span.start_s <= record.time_s < span.stop_s]

    @property
    def tape_warning(self) -> str:
        """Return a warning with one record set for all that we lack and is on tape, if any is."""
        record_sets = []
        count = 0
        for selection, times_s in self.listed.items():
            lacking_s = {
                time_s
                for time_s in self.on_tape.get(selection, ())
                if not _is_there(self.downloads, selection, time_s)
            }
            count += len(lacking_s)
            for run_s in _runs(times_s, lacking_s):
                record_sets.append(self.server.record_set(selection, run_s[0], run_s[-1]))
        if not count:
            return ""
        remedy = "Ask JSOC's staff to bring this record set online, and then fetch again"
        if any(selection.is_tracked for selection in self.listed):
            remedy = f"Frames of hmi.V_45s can be tracked in their place. {remedy}"
        record_set = ",".join(dict.fromkeys(record_sets))  # cut-outs of two places share frames
        text = f"{count} of the records are on tape, and JSOC exports none from there"
        return CodedWarning("on_tape", f"{text}. {remedy}: {record_set}")

    def _warn_of_tape(self) -> None:
        """Put the warning about records on tape last among the warnings, in place of any before."""
        self.warnings = [text for text in self.warnings if getattr(text, "code", "") != "on_tape"]
        warning = self.tape_warning
        if warning:
            self.warnings.append(warning)

    @property
    def files(self) -> list[Path]:
        """Return the files of the listed records that are on disk and sound."""
        paths = []
        for selection, times_s in self.listed.items():
            for time_s in times_s:
                if _is_there(self.downloads, selection, time_s):
                    paths.append(self.downloads.folder / selection.file(time_s))
        return paths

    def _missing_s(self, selection: Selection) -> list[float]:
        """Return the times of a selection's listed records that are online, and not on disk."""
        on_tape_s = self.on_tape.get(selection, ())
        online_s = [time_s for time_s in self.listed[selection] if time_s not in on_tape_s]
        return [time_s for time_s in online_s if not _is_there(self.downloads, selection, time_s)]

    def forecast(self) -> str:
        """Return a sentence that says how much there is to download, and how much room there is."""
        missing_count = 0
        missing_bytes = 0
        listed_count = 0
        for selection, times_s in self.listed.items():
            count = len(self._missing_s(selection))
            missing_count += count
            missing_bytes += count * selection.bytes_each()
            listed_count += len(times_s)
        folder = self.downloads.folder
        if not missing_count and self.tape_warning:
            return f"Nothing can be downloaded: the files that {folder} lacks are on tape."
        if not missing_count:
            return f"Nothing to download: {folder} has the {listed_count} files already."
        return (
            f"To download: {missing_count} of {listed_count} files, about {_size(missing_bytes)} "
            f"before compression, into {folder}, which has {_size(_free_bytes(folder))} free."
        )

    def run(self, progress: Callable[[float], None] = lambda share: None) -> None:
        """Download the listed records that are missing. `progress` is told each file's share."""
        missing_count = sum(len(self._missing_s(selection)) for selection in self.listed)
        if missing_count:
            self.server.check_email()
            with self.downloads.locked(self.server.wait_s, self.say):
                for selection in self.listed:
                    self._fetch_selection(selection, lambda: progress(1 / missing_count))
            self._warn_of_tape()
        if self.files:
            return
        if self.tape_warning:
            raise OnTapeError(self.tape_warning)
        if missing_count:
            raise FetchError(f"{self.warnings[-1]}; try again later")

    def _fetch_selection(self, selection: Selection, advance: Callable[[], None]) -> None:
        """Download a selection's missing records in batches, and warn of any that do not come."""
        times_s = self.listed[selection]
        records_that_fit = int(_MOST_BYTES / selection.bytes_each())
        batch_size = max(1, min(_MOST_RECORDS, records_that_fit))
        missing_s = set(self._missing_s(selection))
        # One record on tape would have JSOC refuse a whole request, so no batch spans one.
        online_s = set(times_s).difference(self.on_tape.get(selection, ()))
        for run_s in _runs(times_s, online_s):
            for first in range(0, len(run_s), batch_size):
                self._fetch_batch(selection, run_s[first : first + batch_size], missing_s, advance)

        lacking_s = self._missing_s(selection)
        if lacking_s:
            text = (
                f"JSOC lists {selection}, but its export had no file for {len(lacking_s)} of "
                f"the {len(times_s)} records, the first at {jsoc_date(lacking_s[0])}"
            )
            self.warnings.append(CodedWarning("not_exported", text))

    def _fetch_batch(
        self,
        selection: Selection,
        batch_s: list[float],
        missing_s: set[float],
        advance: Callable[[], None],
    ) -> None:
        """Download a batch's missing records in one request, which is halved while too large."""
        server = self.server
        downloads = self.downloads
        needed_s = [time_s for time_s in batch_s if time_s in missing_s]
        if not needed_s:
            return
        first_s = needed_s[0]
        last_s = needed_s[-1]
        records = server.with_segment(selection, server.record_set(selection, first_s, last_s))

        # The key names the whole batch, fetched or not, so that a later run finds the request.
        key = f"{server.url} {selection.file(batch_s[0])} {stamp(batch_s[-1])}"
        earlier = downloads.noted(key)
        asked_key = f"{server.url} {records} was asked for"
        is_repeat = bool(downloads.noted(asked_key))
        earlier_id = None
        if earlier and earlier["first_s"] <= first_s and last_s <= earlier["last_s"]:
            earlier_id = earlier["id"]

        def note_request(request_id: str) -> None:
            downloads.show_life()
            noted_request = downloads.noted(key) or {}
            if request_id and request_id != noted_request.get("id"):
                self.say(f"JSOC is preparing {records} as {request_id}.")
                downloads.note(asked_key, value=True)
                downloads.note(key, {"id": request_id, "first_s": first_s, "last_s": last_s})

        try:
            if downloads.noted(f"{key} too large") and len(needed_s) > 1:
                raise TooLargeError  # as JSOC said in an earlier run
            urls = server.export(
                records, selection.processing(), earlier_id, note_request, is_repeat
            )
        except OnTapeError:
            self._fetch_around_tape(selection, batch_s, missing_s, advance)
            return
        except TooLargeError:
            if len(needed_s) == 1:
                raise
            downloads.note(f"{key} too large", value=True)
            middle = len(batch_s) // 2
            self._fetch_batch(selection, batch_s[:middle], missing_s, advance)
            self._fetch_batch(selection, batch_s[middle:], missing_s, advance)
            return

        try:
            for time_s, url in self._urls_by_time(urls, needed_s, selection.leeway_s):
                self._download(url, selection, time_s)
                advance()
        except SpoiltError:
            downloads.note(key, None)
            if not earlier_id:
                raise
            # The files of an earlier run's request may have expired, so make a new request.
            self._fetch_batch(selection, batch_s, set(self._missing_s(selection)), advance)
        downloads.note(key, None)

    def _fetch_around_tape(
        self,
        selection: Selection,
        batch_s: list[float],
        missing_s: set[float],
        advance: Callable[[], None],
    ) -> None:
        """Download what is still online of a batch, of which some has gone to tape since `look`."""
        on_tape_s = {record.time_s for record in self._records(selection) if record.is_on_tape}
        if on_tape_s.isdisjoint(batch_s):  # JSOC does not say which records it means
            on_tape_s.update(batch_s)
        self.on_tape.setdefault(selection, set()).update(on_tape_s)
        for run_s in _runs(batch_s, set(batch_s) - on_tape_s):
            self._fetch_batch(selection, run_s, missing_s, advance)

    def _urls_by_time(
        self, urls: list[tuple[str, str]], times_s: list[float], leeway_s: float
    ) -> list[tuple[float, str]]:
        """Return each of the sorted `times_s` that an export holds, with its URL."""
        url_of_time: dict[float, str] = {}
        for record, url in urls:
            name, _, _ = record.partition("{")  # the segment follows
            record_s = self._times_by_name.get(name) or _time_in_name_s(name)
            index = bisect.bisect(times_s, record_s - leeway_s)
            if index < len(times_s) and abs(times_s[index] - record_s) < leeway_s:
                url_of_time[times_s[index]] = url
        return sorted(url_of_time.items())

    def _download(self, url: str, selection: Selection, time_s: float) -> None:
        """Download and check one record's file, and try again if that fails."""
        name = selection.file(time_s)

        def fault(path: Path) -> str:
            return _fault(path, selection, time_s)

        def attempt() -> None:
            self.downloads.download(url, name, fault)

        self.server.persist(f"the download of {name}", attempt)


def found_on_disk(selection: Selection, downloads: Downloads) -> list[Path]:
    """Return the selection's tracked cubes that are already on disk.

    A block of 8 hours has one cube for each tile, so JSOC need not be asked about these.
    """
    if not (selection.is_tracked and downloads.folder.is_dir()):
        return []
    times_s = []
    for path in downloads.folder.iterdir():
        time_s = selection.time_of(Path(path.name))
        if time_s and _is_there(downloads, selection, time_s):
            times_s.append(time_s)
    return [downloads.folder / selection.file(time_s) for time_s in sorted(times_s)]


def _is_there(downloads: Downloads, selection: Selection, time_s: float) -> bool:
    """Return whether a record's file is on disk and sound."""
    return downloads.is_usable(selection.file(time_s), lambda path: _fault(path, selection, time_s))


def _runs(times_s: list[float], chosen_s: set[float]) -> list[list[float]]:
    """Return the chosen ones among some times, in runs that no other time interrupts."""
    groups = groupby(times_s, key=lambda time_s: time_s in chosen_s)
    return [list(run_s) for is_chosen, run_s in groups if is_chosen]


def _time_in_name_s(record: str) -> float:
    """Return the time in a record's name, or NaN. A cut-out's name is not that of its frame."""
    for text in re.findall(r"\[(.*?)\]", record):
        time_s = _time_s(text)
        if not math.isnan(time_s):
            return time_s
    return math.nan


def _time_s(text: str) -> float:
    """Return one of JSOC's dates in seconds since 1977, or NaN if the text is no date."""
    try:
        return tai_seconds(text, "TAI")
    except ValueError:
        return math.nan


def _listing_warnings(selection: Selection, times_s: list[float]) -> list[str]:
    """Return a warning if JSOC lists no record at all, or no cube for some blocks of 8 hours."""
    if not times_s:
        return [CodedWarning("no_records", f"JSOC has no record of {selection}")]
    if not selection.is_synoptic:
        return []
    blocks = selection.span.cut(BLOCK_S)
    numbers_with_cube = {time_s // BLOCK_S for time_s in times_s}
    empty = [block for block in blocks if block.start_s // BLOCK_S not in numbers_with_cube]
    if not empty:
        return []
    examples = ", ".join(str(span) for span in joined(empty)[:3])
    text = f"JSOC has no cube for {len(empty)} of the {len(blocks)} blocks of {selection}"
    return [CodedWarning("absent_cubes", f"{text}: {examples}")]


def _fault(path: Path, selection: Selection, time_s: float) -> str:
    """Return what is wrong with a file that should hold this record, or an empty text."""
    try:
        with FrameFile(path) as file:
            keywords = file.keywords()
    except DamagedFrameError as error:
        return error.problem
    except InputError as error:
        return str(error)
    if selection.is_tracked and len(file.shape) != 3:
        return f"{path} holds no cube"
    if not selection.is_tracked and len(file.shape) != 2:
        return f"{path} holds no frame"
    with warnings.catch_warnings(), fits.open(path, disable_image_compression=True) as hdus:
        warnings.simplefilter("ignore")
        if any(hdu.verify_datasum() == 0 for hdu in hdus):  # 1 is a match, and 2 is no DATASUM
            return f"{path} does not match its DATASUM"

    is_flagged = keywords.get("QUALITY")  # such a frame may have no geometry
    has_geometry = any(key in keywords for key in ("CDELT1", "CD1_1", "MAPSCALE"))
    if not (is_flagged or has_geometry):
        return f"{path} lacks its keywords, such as CDELT1"
    stated_date = str(keywords.get(selection.time_key.upper()))
    if abs(_time_s(stated_date) - time_s) > selection.leeway_s:
        return f"{path} is the record of {stated_date}, and not of {jsoc_date(time_s)}"
    return ""


def _free_bytes(folder: Path) -> int:
    """Return the free space on the disk that holds a folder, or that will once it is made."""
    folder = folder.absolute()
    while not folder.exists():
        folder = folder.parent
    return shutil.disk_usage(folder).free


def _size(size_bytes: float) -> str:
    """Return a size as text, in MB or GB."""
    if size_bytes >= 1e9:
        return f"{size_bytes / 1e9:.1f} GB"
    return f"{math.ceil(size_bytes / 1e6)} MB"
