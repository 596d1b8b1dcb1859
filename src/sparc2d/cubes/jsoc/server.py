"""Queries and export requests to JSOC, through drms. Every wait has a time limit."""

import os
import re
import time
from collections.abc import Callable
from http.client import HTTPException
from typing import Any, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlsplit

from sparc2d.base.errors import InputError, Sparc2dError
from sparc2d.cubes.headers.frame_times import tai_seconds
from sparc2d.cubes.jsoc.selection import Selection

EMAIL_VARIABLE, SERVER_VARIABLE = "JSOC_EMAIL", "JSOC_URL"
_DONE, _PENDING, _TOO_LARGE, _UNKNOWN, _BUSY = 0, (1, 2), 3, 6, 7  # an export's status
_NO_IMAGE = 0x80000000  # in QUALITY
_ATTEMPTS, _MOST_UNKNOWN = 4, 8
FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0
T = TypeVar("T")


class FetchError(Sparc2dError):
    """JSOC refused, or did not answer, or sent a broken file."""


class TooLargeError(FetchError):
    """JSOC found the request too large. One for fewer records may succeed."""


class SpoiltError(FetchError):
    """The server has lost a file, or its copy is damaged. Only a new request can help."""


class Server:
    """JSOC, or the NetDRMS site at `url`. `email` and `url` default to environment variables."""

    def __init__(self, email: str | None, url: str | None, wait_s: float) -> None:
        try:
            import drms
        except ImportError:
            raise Sparc2dError("fetching needs drms: pip install 'sparc2d[jsoc]'") from None
        self._email = (email or os.environ.get(EMAIL_VARIABLE, "")).strip()
        self.wait_s, url = wait_s, url or os.environ.get(SERVER_VARIABLE)
        site = drms.ServerConfig(_site(url)) if url else "jsoc"
        # `_raw` gives JSOC's answers whole, while `_client` drops the message of some refusals.
        self._drms, self._client, self._raw = drms, drms.Client(site), drms.HttpJsonClient(site)
        self.url = self._raw.server.http_download_baseurl

    def check_email(self) -> None:
        if not re.fullmatch(r"[^@\s]+@[^@\s]+", self._email):
            raise InputError(
                "JSOC exports only to an e-mail address that is registered with it; put yours in "
                f"the environment variable {EMAIL_VARIABLE}"
            )

    def error(self, message: str, kind: type[FetchError] = FetchError) -> FetchError:
        """An error with the user's e-mail address removed, as JSOC and HTTP errors may quote it."""
        once = quote_plus(self._email)
        for form in filter(None, (quote_plus(once), once, self._email)):
            message = re.sub(re.escape(form), "<your address>", message, flags=re.IGNORECASE)
        return kind(" ".join(message.split()))

    def persist(self, what: str, attempt: Callable[[], T]) -> T:
        """Calls `attempt`, and tries again after a failure that may be temporary."""
        for count in range(_ATTEMPTS):
            time.sleep(FIRST_PAUSE_S * (3**count - 1))
            kind = FetchError
            try:
                return attempt()
            except self._drms.DrmsError as error:
                raise self.error(f"JSOC refused {what}: {error}") from None
            except HTTPError as error:
                reason = f"HTTP status {error.code}"
                error.close()
                if error.code < 500 and error.code not in (408, 429):
                    kind = SpoiltError
                    break
            except SpoiltError as error:
                reason, kind = str(error), SpoiltError
            except (OSError, HTTPException) as error:
                reason = str(getattr(error, "reason", error))
            except (ValueError, KeyError, TypeError, AttributeError):  # from within drms
                reason = "the answer is not that of a JSOC server"
        message = f"{what} failed at {self.url}: {reason}. Run again to go on from here"
        raise self.error(message, kind)

    def times_s(self, selection: Selection, first_s: float, last_s: float) -> list[float]:
        """The times of the records that have data."""
        records = selection.record_set(first_s, last_s)
        keys = [selection.time_key] + ["QUALITY"] * (not selection.is_tracked)

        def listed() -> list[float]:
            rows = self._client.query(records, key=keys, convert_numeric=False).to_dict("records")
            return [tai_seconds(row[keys[0]], "TAI") for row in rows if _has_image(row)]

        return self.persist(f"the query {records}", listed)

    def with_segment(self, selection: Selection, records: str) -> str:
        """The record set narrowed to its data segment; a record may also have a log or bitmap."""
        if selection.is_tracked:
            return f"{records}{{V}}"
        names = self.persist(
            f"the query {selection.series}",
            lambda: list(self._client.info(selection.series).segments.index),
        )
        return f"{records}{{{names[0]}}}" if names else records

    def export(
        self,
        records: str,
        processing: dict[str, Any] | None,
        earlier_id: str | None,
        on_news: Callable[[str], None],
    ) -> list[tuple[str, str]]:
        """Requests an export, waits for it, and returns the name and the URL of each record.

        The request `earlier_id` is resumed if it is still valid. `on_news` is called at each
        answer, with the request's ID once it has one.
        """
        what = f"the request for {records}"

        def ask(request_id: str | None) -> dict[str, Any]:
            if request_id:
                answer = self._raw.exp_status(request_id)
            else:  # only the protocol fits writes the keywords into the files
                how = {"method": "url", "protocol": "fits", "requester": False}
                answer = self._raw.exp_request(records, self._email, process=processing, **how)
            return answer | {"status": int(answer["status"])}

        request_id, unknown, pause_s = earlier_id, 0, FIRST_PAUSE_S
        deadline_s = time.monotonic() + self.wait_s
        while True:
            answer = self.persist(what, lambda: ask(request_id))  # noqa: B023
            status, taken_up = answer["status"], bool(earlier_id) and request_id == earlier_id
            request_id = request_id or answer.get("requestid") or answer.get("reqid")
            said = f"{answer.get('error') or 'it gave no reason'} (status {status})"
            if request_id and status in (_DONE, *_PENDING, _UNKNOWN):
                on_news(request_id)
            if status == _DONE:
                return self._files(answer, what)
            if status == _TOO_LARGE:
                raise self.error(f"JSOC refused {what}: {said}", TooLargeError)
            if taken_up and status not in _PENDING:  # it has expired or failed
                request_id = earlier_id = None
                continue
            # A new request takes a moment to reach the table that its status is read from.
            unknown += status == _UNKNOWN
            waiting = request_id and status in (*_PENDING, _UNKNOWN) and unknown <= _MOST_UNKNOWN
            if not (waiting or status == _BUSY):
                raise self.error(f"JSOC refused {what}: {said}")
            if status == _BUSY:  # with another request of this address
                request_id = None
                on_news("")
            if (left_s := deadline_s - time.monotonic()) <= 0:
                state = f"it is still pending as {request_id}" if request_id else "JSOC is busy"
                raise self.error(
                    f"gave up {what} after {self.wait_s / 60:g} minutes: {state}"
                    f"{f': {said}' if answer.get('error') else ''}. Run again to go on from here"
                )
            time.sleep(min(pause_s, left_s))
            pause_s = min(1.5 * pause_s, _LONGEST_PAUSE_S)

    def _files(self, answer: dict[str, Any], what: str) -> list[tuple[str, str]]:
        if not answer.get("data"):
            return []
        answer = {"method": "url", "protocol": "fits"} | answer
        table = self.persist(what, lambda: self._drms.ExportRequest(answer, self._client).urls)
        files = [(str(record), url) for record, url in zip(table.record, table.url, strict=True)]
        if stray := [url for _, url in files if urlsplit(url)[:2] != urlsplit(self.url)[:2]]:
            raise self.error(f"the answer to {what} names {stray[0]}, which is not at {self.url}")
        return files


def _site(url: str) -> dict[str, str]:
    if not re.fullmatch(r"https?://[^\s/?#]+(/[^\s?#]*)?", url):
        raise InputError(f"the server is {url!r}; it must be an address that starts with http://")
    root = url.rstrip("/").removesuffix("/cgi-bin/ajax") + "/"
    scripts = {"cgi_jsoc_info": "jsoc_info", "cgi_jsoc_fetch": "jsoc_fetch"}
    places = {"cgi_baseurl": f"{root}cgi-bin/ajax/", "http_download_baseurl": root}
    return {"name": root, **places, **scripts}


def _has_image(row: dict[str, Any]) -> bool:
    try:
        return not int(str(row.get("QUALITY", 0)), 0) & _NO_IMAGE
    except ValueError:  # the series has no such keyword
        return True
