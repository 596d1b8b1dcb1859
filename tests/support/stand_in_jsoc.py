"""A server on loopback that answers drms as JSOC does, and that can be made to misbehave."""

import io
import json
import re
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
from astropy.io import fits

ADDRESS = "some.one+sun@example.org"
CUBES, FRAMES = "hmi.tdVtrack_synopHC", "hmi.V_45s"
SEGMENTS = {CUBES.lower(): ["V", "Log"], FRAMES.lower(): ["Dopplergram"]}


@dataclass
class Record:
    series: str
    time: str  # such as 2014.03.01_04:00:00_TAI, which sorts as text
    content: bytes
    lat_lon: tuple = ()
    quality: str = "0x00000000"

    @property
    def name(self):
        rest = "[2147][{:+05.1f}][{:+05.1f}]".format(*self.lat_lon) if self.lat_lon else "[2]"
        return f"{self.series}[{self.time}]{rest}{{{SEGMENTS[self.series.lower()][0]}}}"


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
    url: str = ""

    def selected(self, query):
        series, keys = re.fullmatch(r"([\w.]+)(\[.*\])(?:\{\w+\})?", query).groups()
        times, *others = re.findall(r"\[(.*?)\]", keys)
        first, last = times.split("-")[0], times.split("-")[-1]
        lat_lon = tuple(map(float, others[1:]))
        alike = (r for r in self.records if (r.series, r.lat_lon) == (series, lat_lon))
        return [record for record in alike if first <= record.time <= last]

    def answer(self, asked):
        if asked["op"] == "exp_status":
            return self._status(int(asked["requestid"].rpartition("_")[2]))
        if asked["op"] == "exp_request":
            return self.answers.pop(0) if self.answers else self._export(asked)
        series = asked["ds"].partition("[")[0].lower()
        if series not in SEGMENTS:
            return {"status": 1, "error": f"unknown series {series}"}
        if asked["op"] == "series_struct":
            segments = [{"name": name} for name in SEGMENTS[series]]
            return {"status": 0, "keywords": [], "links": [], "segments": segments}
        found = self.selected(asked["ds"])
        columns = [
            {"name": key, "values": [r.quality if key == "QUALITY" else r.time for r in found]}
            for key in asked["key"].split(",")
        ]
        return {"status": 0, "count": len(found)} | ({"keywords": columns} if found else {})

    def _export(self, asked):
        if asked["notify"] != ADDRESS:
            return {"status": 6, "error": f"{asked['notify']} is not registered"}
        if any(export["polls"] > 0 for export in self.exports):
            self.overlaps += 1
            return {"status": 7, "error": f"User {ADDRESS} has 1 pending export requests"}
        records = self.selected(asked["ds"])
        if len(records) > self.most_records and not self.too_large_later:
            return {"status": 3, "error": "Request exceeds max byte limit"}
        self.exports.append(asked | {"records": records, "polls": self.pending_polls})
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
        data = [
            {"record": record.name, "filename": f"{n}.fits" if record.content else "NoDataFile"}
            for n, record in enumerate(export["records"])
        ]
        how = {key: export[key] for key in ("method", "protocol")}
        return {"status": 0, "dir": f"/SUM1/{number}", "data": data[::-1], **how}


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        site, url = self.server.site, urlsplit(self.path)
        if url.path.startswith("/SUM1/"):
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
