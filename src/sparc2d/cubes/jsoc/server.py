"""This module sends queries and export requests to JSOC, through drms. Every wait has a limit."""

import os
import re
import secrets
import time
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from http.client import HTTPException
from typing import Any, NamedTuple, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote, quote_plus, urlsplit

from sparc2d.base.errors import InputError, Sparc2dError
from sparc2d.cubes.headers.frame_times import tai_seconds
from sparc2d.cubes.headers.quality_bits import NO_IMAGE
from sparc2d.cubes.jsoc.selection import Selection

EMAIL_VARIABLE = "JSOC_EMAIL"
SERVER_VARIABLE = "JSOC_URL"

# These are the values of an export's status.
_DONE = 0
_PENDING = (1, 2)
_TOO_LARGE = 3
_FAILED = 4  # for good, or in passing, as when JSOC could not store the request's hash
_UNKNOWN = 6  # JSOC does not know the request's ID
_BUSY = 7  # with another request from the same address
_ON_TAPE = 25

_ONLINE_KEY = "*online*"  # JSOC answers N for a record that is only on tape
_UNKNOWN_KEYWORD = "Invalid KeyLink"  # and this for a keyword that the series does not have
_MOST_FAILED_EXPORTS = 3
_ATTEMPTS = 4
_MOST_UNKNOWN_ANSWERS = 8
FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 30.0
T = TypeVar("T")


class FetchError(Sparc2dError):
    """JSOC refused, or did not answer, or sent a broken file."""

    code = "fetch_failed"


class TooLargeError(FetchError):
    """JSOC found the request too large. One for fewer records may succeed."""

    code = "request_too_large"


class SpoiltError(FetchError):
    """The server has lost a file, or its copy is damaged. Only a new request can help."""

    code = "spoilt_export"


class OnTapeError(FetchError):
    """Records are only on tape, from which only JSOC's staff can bring them back."""

    code = "on_tape"


class _FailedExportError(FetchError):
    """JSOC could not make an export, which a new request may or may not mend."""


class ListedRecord(NamedTuple):
    """A ListedRecord is one of JSOC's records that has data."""

    time_s: float  # since 1977 in TAI
    name: str  # such as hmi.V_45s[2014.03.01_12:00:00_TAI][2], or empty if JSOC gives none
    is_on_tape: bool


class Server:
    """A Server talks to JSOC, or to the NetDRMS site at `url`.

    `email` and `url` default to environment variables. `wait_s` is how long an export may take.
    """

    def __init__(self, email: str | None, url: str | None, wait_s: float) -> None:
        try:
            import drms
        except ImportError:
            raise Sparc2dError("fetching needs drms: pip install 'sparc2d[jsoc]'") from None
        self._email = (email or os.environ.get(EMAIL_VARIABLE, "")).strip()
        self.wait_s = wait_s
        url = url or os.environ.get(SERVER_VARIABLE)
        site = drms.ServerConfig(_site(url)) if url else "jsoc"
        self._drms = drms
        self._client = drms.Client(site)
        # `_raw` gives JSOC's answers whole, while `_client` drops the message of some refusals.
        self._raw = drms.HttpJsonClient(site)
        self.url = self._raw.server.http_download_baseurl
        self._descriptions: dict[str, Any] = {}  # of each series, by its name

    def check_email(self) -> None:
        """Refuse to go on without an e-mail address, which every export needs."""
        if not re.fullmatch(r"[^@\s]+@[^@\s]+", self._email):
            raise InputError(
                "JSOC exports only to an e-mail address that is registered with it; put yours in "
                f"the environment variable {EMAIL_VARIABLE}"
            )

    def error(self, message: str, error_class: type[FetchError] = FetchError) -> FetchError:
        """Return an error without the user's e-mail address, which JSOC's errors may quote."""
        quoted = quote_plus(self._email)
        for form in (quote_plus(quoted), quoted, self._email):
            if not form:
                continue
            message = re.sub(re.escape(form), "<your address>", message, flags=re.IGNORECASE)
        return error_class(" ".join(message.split()))

    def persist(self, what: str, attempt: Callable[[], T]) -> T:
        """Return what `attempt` returns, trying again after a failure that may be temporary.

        `what` names the attempt in the error that is raised if every try fails.
        """
        for failures in range(_ATTEMPTS):
            time.sleep(FIRST_PAUSE_S * (3**failures - 1))
            error_class = FetchError
            try:
                return attempt()
            except self._drms.DrmsError as error:
                raise self.error(f"JSOC refused {what}: {error}") from None
            except HTTPError as error:
                reason = f"HTTP status {error.code}"
                error.close()
                if not _is_temporary(error.code):
                    error_class = SpoiltError
                    break
            except SpoiltError as error:
                reason = str(error)
                error_class = SpoiltError
            except (OSError, HTTPException) as error:
                reason = str(getattr(error, "reason", error))
            except (ValueError, KeyError, TypeError, AttributeError):  # from within drms
                reason = "the answer is not that of a JSOC server"
        message = f"{what} failed at {self.url}: {reason}. Run again to go on from here"
        raise self.error(message, error_class)

    def _description(self, series: str) -> Any:
        """Return drms's description of a series, which JSOC is asked for only once."""
        if series not in self._descriptions:
            ask = partial(self._client.info, series)
            self._descriptions[series] = self.persist(f"the query {series}", ask)
        return self._descriptions[series]

    def record_set(self, selection: Selection, first_s: float, last_s: float) -> str:
        """Return a selection's records between two times, by the prime keys of their series."""
        description = self._description(selection.series)
        known_keys = {key.lower() for key in description.keywords.index}
        for key in selection.needed_keys:
            if known_keys and key.lower() not in known_keys:
                raise self._lacks_keyword(selection, key)
        prime_keys = description.primekeys or ()
        return selection.record_set(first_s, last_s, prime_keys)

    def records(self, selection: Selection, first_s: float, last_s: float) -> list[ListedRecord]:
        """Return the records that have data, between two times."""
        record_set = self.record_set(selection, first_s, last_s)
        time_key = selection.time_key
        keys = [time_key, _ONLINE_KEY]
        if not selection.is_tracked:
            keys.append("QUALITY")

        def rows() -> list[dict[str, Any]]:
            answer = self._raw.rs_list(record_set, key=keys, recinfo=True)
            if answer["status"] != 0:
                reason = answer.get("error") or "it gave no reason"
                raise self.error(f"JSOC refused the query {record_set}: {reason}")
            columns = {column["name"]: column["values"] for column in answer.get("keywords", [])}
            if answer.get("recinfo"):
                columns["name"] = [record["name"] for record in answer["recinfo"]]
            return [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]

        records = []
        for row in self.persist(f"the query {record_set}", rows):
            if _has_image(row):
                time_s = self._time_s(selection, str(row.get(time_key)))
                is_on_tape = row.get(_ONLINE_KEY) == "N"
                records.append(ListedRecord(time_s, row.get("name", ""), is_on_tape))
        return records

    def _time_s(self, selection: Selection, date: str) -> float:
        """Return the time that JSOC lists for a record, or name the keyword if it is no time."""
        series = selection.series
        key = selection.time_key
        if date == _UNKNOWN_KEYWORD:
            raise self._lacks_keyword(selection, key)
        try:
            return tai_seconds(date, "TAI")
        except ValueError:
            raise self.error(f"{series} has a record whose {key} is {date!r}") from None

    def _lacks_keyword(self, selection: Selection, key: str) -> FetchError:
        """Return the error for a series that lacks a keyword by which records are selected."""
        kind = "tracked cubes" if selection.is_tracked else "frames"
        return self.error(f"{selection.series} has no keyword {key}, by which {kind} are selected")

    def times_s(self, selection: Selection, first_s: float, last_s: float) -> list[float]:
        """Return the times of the records that have data, between two times."""
        return [record.time_s for record in self.records(selection, first_s, last_s)]

    def with_segment(self, selection: Selection, records: str) -> str:
        """Return a record set narrowed to its data, as a record may also have a log or bitmap."""
        names = list(self._description(selection.series).segments.index)
        if not names:
            return records
        name = "V" if "V" in names else names[0]
        return records + "{" + name + "}"

    def export(
        self,
        records: str,
        processing: dict[str, Any] | None,
        earlier_id: str | None,
        on_news: Callable[[str], None],
        is_repeat: bool = False,
    ) -> list[tuple[str, str]]:
        """Request an export, wait for it, and return the name and the URL of each record.

        The request `earlier_id` is resumed if it is still valid. `on_news` is called at each
        answer, with the request's ID once it has one. `is_repeat` says that these records were
        asked for before, and that a new export is wanted.
        """
        name_format = _new_name_format() if is_repeat or earlier_id else None
        for _ in range(_MOST_FAILED_EXPORTS - 1):
            try:
                return self._export_once(records, processing, name_format, earlier_id, on_news)
            except _FailedExportError:
                earlier_id = None
                name_format = _new_name_format()
                time.sleep(FIRST_PAUSE_S)
        return self._export_once(records, processing, name_format, earlier_id, on_news)

    def _export_once(
        self,
        records: str,
        processing: dict[str, Any] | None,
        name_format: str | None,
        earlier_id: str | None,
        on_news: Callable[[str], None],
    ) -> list[tuple[str, str]]:
        """Do what `export` does, but make at most one request that JSOC accepts."""
        what = f"the request for {records}"
        request_id = earlier_id
        unknown_answers = 0
        pause_s = FIRST_PAUSE_S
        deadline_s = time.monotonic() + self.wait_s
        while True:
            ask = partial(self._ask, request_id, records, processing, name_format)
            answer = self.persist(what, ask)
            status = answer["status"]
            is_resumed = bool(earlier_id) and request_id == earlier_id
            request_id = request_id or answer.get("requestid") or answer.get("reqid")
            reason = f"{answer.get('error') or 'it gave no reason'} (status {status})"
            if request_id and status in (_DONE, *_PENDING, _UNKNOWN):
                on_news(request_id)
            if status == _DONE:
                return self._files(answer, what)
            if status == _TOO_LARGE:
                raise self.error(f"JSOC refused {what}: {reason}", TooLargeError)
            if status == _ON_TAPE:
                raise self.error(f"JSOC refused {what}: {reason}", OnTapeError)
            if status == _FAILED:
                raise self.error(f"JSOC refused {what}: {reason}", _FailedExportError)
            if is_resumed and status not in _PENDING:  # it has expired, so ask anew
                request_id = None
                earlier_id = None
                continue

            # A new request takes a moment to reach the table that its status is read from.
            if status == _UNKNOWN:
                unknown_answers += 1
            may_finish = (
                status in (*_PENDING, _UNKNOWN) and unknown_answers <= _MOST_UNKNOWN_ANSWERS
            )
            if status == _BUSY:
                request_id = None
                on_news("")
            elif not (request_id and may_finish):
                raise self.error(f"JSOC refused {what}: {reason}")

            remaining_s = deadline_s - time.monotonic()
            if remaining_s <= 0:
                state = f"it is still pending as {request_id}" if request_id else "JSOC is busy"
                if answer.get("error"):
                    state += f": {reason}"
                raise self.error(
                    f"gave up {what} after {self.wait_s / 60:g} minutes: {state}. "
                    "Run again to go on from here"
                )
            time.sleep(min(pause_s, remaining_s))
            pause_s = min(1.5 * pause_s, _LONGEST_PAUSE_S)

    def _ask(
        self,
        request_id: str | None,
        records: str,
        processing: dict[str, Any] | None,
        name_format: str | None,
    ) -> dict[str, Any]:
        """Return JSOC's answer about a request, or to a new request if there is no ID yet."""
        if request_id:
            answer = self._raw.exp_status(request_id)
        else:
            answer = self._raw.exp_request(
                records,
                self._email,
                process=processing,
                method="url",
                protocol="fits",  # only this protocol writes the keywords into the files
                filenamefmt=name_format,
                requester=False,
            )
        return answer | {"status": int(answer["status"])}

    def _files(self, answer: dict[str, Any], what: str) -> list[tuple[str, str]]:
        """Return each record's name and URL from a finished export. All must be on this server."""
        if not answer.get("data"):
            return []
        table = self.persist(
            what, lambda: self._drms.ExportRequest(_with_quoted_paths(answer), self._client).urls
        )
        server = urlsplit(self.url)
        files = []
        for record, url in zip(table.record, table.url, strict=True):
            address = urlsplit(url)
            if address.scheme != server.scheme or address.netloc != server.netloc:
                raise self.error(f"the answer to {what} names {url}, which is not at {self.url}")
            files.append((str(record), url))
        return files


def _new_name_format() -> str:
    """Return a format for the names of exported files that no earlier request had.

    For 24 hours JSOC answers an identical request with the same export, even if that has failed.
    """
    return "{seriesname}.{recnum:%lld}." + secrets.token_hex(4) + ".{segment}"


def _with_quoted_paths(answer: dict[str, Any]) -> dict[str, Any]:
    """Return a finished export with its paths fit for a URL, into which drms puts them as is."""
    quoted = {"method": "url", "protocol": "fits"} | answer
    quoted["data"] = [file | {"filename": quote(file["filename"])} for file in answer["data"]]
    if answer.get("dir"):
        quoted["dir"] = quote(answer["dir"])
    return quoted


def _is_temporary(http_status: int) -> bool:
    """Return whether a request that failed with this status may succeed if it is repeated."""
    is_server_error = http_status >= HTTPStatus.INTERNAL_SERVER_ERROR
    is_overload = http_status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
    return is_server_error or is_overload


def _site(url: str) -> dict[str, str]:
    """Return drms's description of the NetDRMS site at this address."""
    if not re.fullmatch(r"https?://[^\s/?#]+(/[^\s?#]*)?", url):
        raise InputError(f"the server is {url!r}; it must be an address that starts with http://")
    root = url.rstrip("/").removesuffix("/cgi-bin/ajax") + "/"
    return {
        "name": root,
        "cgi_baseurl": f"{root}cgi-bin/ajax/",
        "http_download_baseurl": root,
        "cgi_jsoc_info": "jsoc_info",
        "cgi_jsoc_fetch": "jsoc_fetch",
    }


def _has_image(row: dict[str, Any]) -> bool:
    """Return whether a record has an image, by its QUALITY."""
    try:
        quality = int(str(row.get("QUALITY", 0)), 0)
    except ValueError:  # the series has no such keyword
        return True
    return not quality & NO_IMAGE
