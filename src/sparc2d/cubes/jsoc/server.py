"""This module sends queries and export requests to JSOC, through drms. Every wait has a limit."""

import os
import re
import time
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from http.client import HTTPException
from typing import Any, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlsplit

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
_UNKNOWN = 6  # JSOC does not know the request's ID
_BUSY = 7  # with another request from the same address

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

    def times_s(self, selection: Selection, first_s: float, last_s: float) -> list[float]:
        """Return the times of the records that have data, between two times."""
        records = selection.record_set(first_s, last_s)
        keys = [selection.time_key]
        if not selection.is_tracked:
            keys.append("QUALITY")

        def listed() -> list[float]:
            table = self._client.query(records, key=keys, convert_numeric=False)
            dates = [row[selection.time_key] for row in table.to_dict("records") if _has_image(row)]
            return [tai_seconds(date, "TAI") for date in dates]

        return self.persist(f"the query {records}", listed)

    def with_segment(self, selection: Selection, records: str) -> str:
        """Return a record set narrowed to its data, as a record may also have a log or bitmap."""
        if selection.is_tracked:
            return records + "{V}"
        names = self.persist(
            f"the query {selection.series}",
            lambda: list(self._client.info(selection.series).segments.index),
        )
        if not names:
            return records
        return records + "{" + names[0] + "}"

    def export(
        self,
        records: str,
        processing: dict[str, Any] | None,
        earlier_id: str | None,
        on_news: Callable[[str], None],
    ) -> list[tuple[str, str]]:
        """Request an export, wait for it, and return the name and the URL of each record.

        The request `earlier_id` is resumed if it is still valid. `on_news` is called at each
        answer, with the request's ID once it has one.
        """
        what = f"the request for {records}"
        request_id = earlier_id
        unknown_answers = 0
        pause_s = FIRST_PAUSE_S
        deadline_s = time.monotonic() + self.wait_s
        while True:
            answer = self.persist(what, partial(self._ask, request_id, records, processing))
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
            if is_resumed and status not in _PENDING:  # it has expired or failed, so ask anew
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
        self, request_id: str | None, records: str, processing: dict[str, Any] | None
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
                requester=False,
            )
        return answer | {"status": int(answer["status"])}

    def _files(self, answer: dict[str, Any], what: str) -> list[tuple[str, str]]:
        """Return each record's name and URL from a finished export. All must be on this server."""
        if not answer.get("data"):
            return []
        answer = {"method": "url", "protocol": "fits"} | answer
        table = self.persist(what, lambda: self._drms.ExportRequest(answer, self._client).urls)
        server = urlsplit(self.url)
        files = []
        for record, url in zip(table.record, table.url, strict=True):
            address = urlsplit(url)
            if address.scheme != server.scheme or address.netloc != server.netloc:
                raise self.error(f"the answer to {what} names {url}, which is not at {self.url}")
            files.append((str(record), url))
        return files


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
