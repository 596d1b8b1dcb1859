"""A server on loopback that answers drms as JSOC does, and that can be made to misbehave."""

import io
import json
import re
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
from astropy.io import fits

ADDRESS = "some.one+sun@example.org"
CUBES, FRAMES = "hmi.tdVtrack_synopHC", "hmi.V_45s"
RINGS, UNDATED = "hmi.rdVtrack_fd15", "hmi.undated"
SEGMENTS = {CUBES: ["V", "Log"], FRAMES: ["Dopplergram"], RINGS: ["V"], UNDATED: ["image"]}
PRIME_KEYS = {
    CUBES: ["MidTime", "CarrRot", "LatHG", "LonCM"],
    FRAMES: ["T_REC", "CAMERA"],
    RINGS: ["CarrRot", "CMLon", "LonHG", "LatHG", "LonCM"],
    UNDATED: ["T_OBS", "FSN"],
}
REQUEST_KEYS = ("ds", "process=n", "protocol", "method", "filenamefmt")  # JSOC hashes these


@dataclass
class Record:
    series: str
    time: str  # such as 2014.03.01_04:00:00_TAI, which sorts as text
    content: bytes
    lat_lon: tuple = ()
    quality: str = "0x00000000"
    online: bool = True

    @property
    def keywords(self):
        """By their names in lower case."""
        if not self.lat_lon:
            time_key = PRIME_KEYS[self.series][0].lower()
            return {time_key: self.time, "camera": 2, "fsn": 1, "quality": self.quality}
        lat, lon = map(float, self.lat_lon)
        meridian = 360.0 - 15 * int(self.time[8:10])
        place = {"cmlon": meridian, "lonhg": meridian + lon, "lathg": lat, "loncm": lon}
        return {"midtime": self.time, "carrrot": 2147, **place}

    @property
    def name(self):
        values = [self.keywords[key.lower()] for key in PRIME_KEYS[self.series]]
        texts = [f"{value:+05.1f}" if isinstance(value, float) else value for value in values]
        return self.series + "".join(f"[{text}]" for text in texts)

    def has(self, key, low, high):
        """Raises ValueError if a date is given for a number."""
        value = self.keywords.get(key.lower(), self.time)
        return type(value)(low) <= value <= type(value)(high)

    def listed(self, key):
        if key == "*online*":
            return "Y" if self.online else "N"
        return str(self.keywords.get(key.lower(), "Invalid KeyLink"))


def fits_bytes(values, **keywords):
    hdu = fits.PrimaryHDU(np.asarray(values, "f4"))
    hdu.header.update(keywords)
    hdu.writeto(file := io.BytesIO(), checksum=True)
    return file.getvalue()


@dataclass
class StandIn:
    records: list = field(default_factory=list)
    pending_polls: float = 1  # before an export is ready
    most_records: float = np.inf  # in one export
    too_large_later: bool = False  # whether that is found only while it is pending
    answers: list = field(default_factory=list)  # these go to the next requests for an export
    downloads: list = field(default_factory=list)  # the next ones' faults; None is no fault
    honours_range: bool = True
    broken_page: tuple | None = None  # the status and text of every answer but a download
    exports: list = field(default_factory=list)  # the parameters of each one that was accepted
    sent: list = field(default_factory=list)  # the name, first byte and length of each download
    overlaps: int = 0  # requests that came while another was pending
    describes_keywords: bool = True  # whether a series' description lists them
    failures: int = 0  # so many of the next exports are accepted, and then fail
    file_name: str = "frame.fits"  # the end of each exported file's name
    requests: list = field(default_factory=list)  # the parameters of each one, accepted or not
    url: str = ""

    def selected(self, query):
        series, keys = re.fullmatch(r"([\w.]+)(\[.*\])(?:\{\w+\})?", query).groups()
        ranges = []
        for position, text in enumerate(re.findall(r"\[(.*?)\]", keys)):
            if text.startswith("?"):
                ranges += re.findall(r"(\w+) BETWEEN (\S+) AND (\S+)", re.sub(r"[$()]", "", text))
            elif text:
                ends = text.split("-") if "_TAI" in text else [text]
                ranges.append((PRIME_KEYS[series][position], ends[0], ends[-1]))
        alike = (record for record in self.records if record.series == series)
        return [record for record in alike if all(record.has(*limits) for limits in ranges)]

    def answer(self, asked):
        if asked["op"] == "exp_status":
            return self._status(int(asked["requestid"].rpartition("_")[2]))
        if asked["op"] == "exp_request":
            self.requests.append(asked)
            return self.answers.pop(0) if self.answers else self._export(asked)
        name = asked["ds"].partition("[")[0].lower()
        series = next((known for known in SEGMENTS if known.lower() == name), None)
        if not series:
            return {"status": 1, "error": f"unknown series {name}"}
        if asked["op"] == "series_struct":
            segments = [{"name": name} for name in SEGMENTS[series]]
            keys = next((r.keywords for r in self.records if r.series == series), [])
            keywords = [{"name": key} for key in keys if self.describes_keywords]
            parts = {"keywords": keywords, "links": [], "segments": segments}
            return {"status": 0, "primekeys": PRIME_KEYS[series], **parts}
        try:
            found = self.selected(asked["ds"])
        except ValueError:
            return {"status": 1, "error": f"bad query {asked['ds']}"}
        if not found:
            return {"status": 0, "count": 0}
        columns = [
            {"name": key, "values": [record.listed(key) for record in found]}
            for key in asked["key"].split(",")
        ]
        names = {"recinfo": [{"name": record.name} for record in found]} if "R" in asked else {}
        return {"status": 0, "count": len(found), "keywords": columns, **names}

    def _export(self, asked):
        if asked["notify"] != ADDRESS:
            return {"status": 6, "error": f"{asked['notify']} is not registered"}
        for number, export in enumerate(self.exports):  # even one that has failed
            is_same = all(export.get(key) == asked.get(key) for key in REQUEST_KEYS)
            if is_same and not export.get("expired"):
                return {"status": 2, "requestid": f"JSOC_20140302_{number}"}
        if any(export["polls"] > 0 for export in self.exports):
            self.overlaps += 1
            return {"status": 7, "error": f"User {ADDRESS} has 1 pending export requests"}
        records = self.selected(asked["ds"])
        if not all(record.online for record in records):
            return {"status": 25, "error": "at least one of the requested records is offline"}
        if len(records) > self.most_records and not self.too_large_later:
            return {"status": 3, "error": "Request exceeds max byte limit"}
        state = {"records": records, "polls": self.pending_polls, "failed": self.failures > 0}
        self.failures -= 1
        self.exports.append(asked | state)
        return {"status": 2, "requestid": f"JSOC_20140302_{len(self.exports) - 1}"}

    def _status(self, number):
        export = self.exports[number]
        export["polls"] -= 1
        if export.get("expired"):
            return {"status": 6, "error": "no such request"}
        if export["polls"] > 0:
            return {"status": 1}
        if len(export["records"]) > self.most_records:
            return {"status": 3, "error": "Request exceeds max byte limit"}
        if export["failed"]:
            return {"status": 4, "error": "the export has failed"}
        data = []
        for n, record in enumerate(export["records"]):
            name = record.name
            if "im_patch" in export["process=n"]:  # cut-outs are records of another series
                name = name.replace("[", "_mod[", 1) + f"[JSOC_20140302_{number}]"
            file = f"{n}.{self.file_name}" if record.content else "NoDataFile"
            data.append({"record": f"{name}{{{SEGMENTS[record.series][0]}}}", "filename": file})
        how = {key: export[key] for key in ("method", "protocol")}
        return {"status": 0, "dir": f"/SUM1/{number}", "data": data[::-1], **how}


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        site, url = self.server.site, urlsplit(self.path)
        if url.path.startswith("/SUM1/"):
            if not unquote(url.path).endswith(site.file_name):
                return self._send(404, b"")
            return self._download(site, *map(int, re.findall(r"/(\d+)", url.path)))
        if site.broken_page:
            return self._send(*site.broken_page)
        with self.server.lock:
            answer = site.answer(dict(parse_qsl(url.query)))
        self._send(200, json.dumps(answer).encode())

    def _download(self, site, number, index):
        record = site.exports[number]["records"][index]
        fault = site.downloads.pop(0) if site.downloads else None
        if isinstance(fault, int) or site.exports[number].get("expired"):
            return self._send(fault or 404, b"")
        content = fault(record.content) if callable(fault) else record.content
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * site.honours_range
        body = content[start:]
        kept = {"half": len(body) // 2, "nothing": 0}.get(fault, len(body))
        site.sent.append((record.name, start, kept))
        self._send(206 if start else 200, body, kept)

    def _send(self, status, body, kept=None):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:kept])


@contextmanager
def serving(records=()):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.site = StandIn(list(records), url=f"http://127.0.0.1:{server.server_port}")
        server.lock = threading.Lock()
        thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        try:
            yield server.site
        finally:
            server.shutdown()
