"""`sparc2d fetch`, with the real drms client against a stand-in for JSOC on loopback."""

import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from stand_in_jsoc import ADDRESS, CUBES, FRAMES, RINGS, UNDATED, Record, fits_bytes, serving
from turning_sun import Scene, on_tile, plane_waves
from typer.testing import CliRunner

from sparc2d.base.errors import InputError, Sparc2dError
from sparc2d.cli import app
from sparc2d.cubes.headers.dates import Span, joined, read_span
from sparc2d.cubes.headers.frame_times import tai_date
from sparc2d.cubes.headers.tiles import Tile
from sparc2d.cubes.jsoc import fetching, server
from sparc2d.cubes.jsoc.downloads import Downloads
from sparc2d.cubes.jsoc.server import FetchError, OnTapeError
from sparc2d.cubes.tracking.tracker import track

pytest.importorskip("drms", reason="needs the extra jsoc")


def cube(day, hour, lat=0, lon=0):
    time = f"2014.03.{day:02d}_{hour:02d}:00:00_TAI"
    values = np.random.default_rng([day, hour, lat + 90, lon + 90]).normal(size=(8, 16, 16))
    return Record(CUBES, time, fits_bytes(values, MIDTIME=time, CDELT1=0.06), (lat, lon))


RECORDS = [cube(d, h, *at) for at in ((0, 0), (-24, 48)) for d in (1, 2) for h in (4, 12, 20)]
FIRST = f"{CUBES}.20140301_040000.W00N00.fits"


@pytest.fixture
def site(monkeypatch, tmp_path):
    """Anything but the stand-in's own port fails the test, before it is looked up."""
    with serving(RECORDS) as site:
        look_up = socket.getaddrinfo

        def only_ours(host, port, *more, **options):
            assert f"http://{host}:{port}" == site.url
            return look_up(host, port, *more, **options)

        monkeypatch.setattr(socket, "getaddrinfo", only_ours)
        monkeypatch.setattr("sparc2d.cubes.jsoc.server.FIRST_PAUSE_S", 0.001)
        for name, value in {"JSOC_URL": site.url, "JSOC_EMAIL": ADDRESS, "no_proxy": "*"}.items():
            monkeypatch.setenv(name, value)
        monkeypatch.chdir(tmp_path)
        yield site


def fetch(*words):
    words = ["fetch", *map(str, words or ["2014-03-01"])]
    run = CliRunner().invoke(app, words, catch_exceptions=False)
    assert run.exit_code == 0 and "some.one" not in run.output, run.output
    return run.output


def failure(*words, kind=FetchError):
    with pytest.raises(kind) as error:
        fetch(*words)
    assert "some.one" not in str(error.value)
    return str(error.value)


def contents(tmp_path):
    return [path.read_bytes() for path in sorted((tmp_path / "downloads").glob("*.fits"))]


def held(*numbers):
    return [RECORDS[n].content for n in numbers]


def test_it_says_how_much_and_then_fetches_each_tile_with_its_keywords(site, tmp_path):
    words = ("2014-03-01", "--lon", 0, "--lat", 0, "--lon", 48, "--lat", -24)
    assert "6 of 6 files, about 2.0 GB" in fetch(*words, "--dry-run")
    assert not site.exports and not list(tmp_path.iterdir())
    site.pending_polls = 4
    output = fetch(*words)
    assert output.index("To download") < output.index("JSOC is preparing")
    assert contents(tmp_path) == held(0, 6, 1, 7, 2, 8)
    assert (tmp_path / "downloads" / f"{CUBES}.20140301_120000.W48S24.fits").exists()
    day = f"{CUBES}[2014.03.01_04:00:00_TAI-2014.03.01_20:00:00_TAI]"
    assert [e["ds"] for e in site.exports] == [f"{day}[][0][0]{{V}}", f"{day}[][-24][48]{{V}}"]
    assert {e["protocol"] for e in site.exports} == {"fits"} and not site.overlaps
    assert not any(b"some.one" in p.read_bytes() for p in tmp_path.rglob("*") if p.is_file())


def test_adding_a_day_fetches_only_that_day(site, tmp_path, monkeypatch):
    fetch()
    assert "3 of 6 files" in fetch("2014-03-01/2014-03-02")
    assert contents(tmp_path) == held(*range(6)) and len(site.sent) == 6
    assert "[2014.03.02_04:00:00_TAI-" in site.exports[1]["ds"]
    monkeypatch.delenv("JSOC_EMAIL")
    assert "Nothing to download" in fetch("2014-03-02", "2014-03-01T13:00")


def test_a_request_that_stays_pending_is_given_up_and_later_taken_up(site, tmp_path):
    site.pending_polls = np.inf
    assert "still pending as JSOC_20140302_0" in failure("2014-03-01", "--wait-minutes", 0.001)
    site.exports[0]["polls"] = 3
    fetch()
    assert contents(tmp_path) == held(0, 1, 2) and len(site.exports) == 1


def test_a_request_that_has_expired_is_made_again(site, tmp_path):
    failure("2014-03-01", "--wait-minutes", 0)
    site.exports[0].update(expired=True, polls=0)
    fetch()
    assert contents(tmp_path) == held(0, 1, 2) and len(site.exports) == 2


def test_a_refusal_gives_jsocs_message_without_the_address(site):
    site.answers = [{"status": 4, "error": f"Cannot export for {ADDRESS.upper()}: disk full"}] * 3
    assert "Cannot export for <your address>: disk full (status 4)" in failure()
    assert "<your address> is not registered" in failure("2014-03-01", "--email", "some.one@x.org")
    assert "unknown series hmi.v_46s" in failure("2014-03-01", "--series", "hmi.V_46s")


def test_it_waits_for_another_request_of_the_address_but_not_for_ever(site, tmp_path):
    busy = {"status": 7, "error": f"User {ADDRESS} has 1 pending export requests"}
    site.answers = [busy] * 1000
    assert "has 1 pending export" in failure("2014-03-01", "--wait-minutes", 0.001)
    site.answers = [busy] * 3
    fetch()
    assert contents(tmp_path) == held(0, 1, 2)


def test_two_fetches_into_one_folder_take_turns(site, tmp_path):
    def run(days):
        work = fetching.Fetch(server.Server(None, None, 60), Downloads(tmp_path / "downloads"))
        work.look(fetching.select(CUBES, [read_span(days)], [], 30))
        work.run()

    site.pending_polls = 8
    with ThreadPoolExecutor() as pool:
        list(pool.map(run, ["2014-03-01", "2014-03-01/2014-03-02"]))
    assert contents(tmp_path) == held(*range(6)) and len(site.sent) == 6 and not site.overlaps
    with Downloads(tmp_path / "downloads").locked(0, print):
        assert "stood still" in failure("2014-03-01", "--lon=48", "--lat=-24", "--wait-minutes=0")


@pytest.mark.parametrize("later", [False, True])
def test_a_request_that_is_too_large_is_split(site, tmp_path, later):
    site.most_records, site.too_large_later = 0, later
    assert "exceeds max byte limit (status 3)" in failure()
    site.most_records = 2
    fetch("2014-03-01/2014-03-02")
    assert contents(tmp_path) == held(*range(6)) and len(site.sent) == 6 and not site.overlaps


def test_a_large_request_is_split_before_jsoc_has_to_refuse_it(site, monkeypatch):
    monkeypatch.setattr(fetching, "_MOST_BYTES", 1.4e9)
    fetch("2014-03-01/2014-03-02")
    assert [len(export["records"]) for export in site.exports] == [4, 2]


@pytest.mark.parametrize("honours_range", [True, False])
def test_a_broken_download_goes_on_from_where_it_broke(site, tmp_path, honours_range):
    site.honours_range, site.downloads = honours_range, ["half", "half", 503]
    fetch()
    assert contents(tmp_path) == held(0, 1, 2)
    assert (sum(count for *_, count in site.sent) == sum(map(len, held(0, 1, 2)))) == honours_range


def test_the_next_run_finishes_the_same_file_of_the_same_request(site, tmp_path):
    site.downloads = [None, "half", *["nothing"] * 9]
    assert "broke off after 5760 of 11520 bytes" in failure()
    assert contents(tmp_path) == held(0)
    site.downloads, site.sent = [], []
    fetch()
    assert contents(tmp_path) == held(0, 1, 2) and len(site.exports) == 1
    assert [start for _, start, _ in site.sent] == [5760, 0]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda content: content[:6000], "truncated"),
        (lambda content: b"<html>Sorry</html>", "not FITS"),
        (lambda content: content[:5000] + b"1234" + content[5004:], "DATASUM"),
        (lambda content: fits_bytes(np.ones((4, 4, 4))), "lacks its keywords"),
        (lambda content: RECORDS[5].content, "is the record of 2014.03.02_20"),
        (404, "HTTP status 404"),
    ],
)
def test_a_file_that_is_not_the_record_never_gets_its_name(site, tmp_path, fault, message):
    site.downloads = [fault] * 4
    assert message in failure()
    assert not contents(tmp_path)
    site.downloads = []
    fetch()
    assert contents(tmp_path) == held(0, 1, 2)


def test_empty_answers_are_named(site, tmp_path):
    assert "no record of hmi.tdVtrack_synopHC from 2014.04.01" in failure("2014-04-01")
    site.answers = [{"status": 0, "requestid": "", "data": []}]
    assert "its export had no file for 3 of the 3" in failure()
    site.records[1] = Record(CUBES, RECORDS[1].time, b"", (0, 0))
    output = fetch("2014-03-01/2014-03-03")
    assert "no cube for 3 of the 9 blocks" in output and "no file for 1 of the 6" in output
    assert contents(tmp_path) == held(0, 2, 3, 4, 5)


@pytest.mark.parametrize("page", [(200, b""), (200, b"<html>"), (200, b"[]"), (500, b"")], ids=str)
def test_a_server_that_is_down_ends_in_a_message(site, monkeypatch, page):
    site.broken_page = page
    assert f"failed at {site.url}" in failure()
    site.broken_page = None  # and now only once the address is in the request's URL
    listed = server.Server.records

    def then_down(*arguments):
        records, site.broken_page = listed(*arguments), page
        return records

    monkeypatch.setattr(server.Server, "records", then_down)
    assert "the request for" in failure()


def test_only_our_own_damaged_files_are_replaced_or_deleted(site, tmp_path):
    (folder := tmp_path / "downloads").mkdir()
    (folder / FIRST).write_text("mine")
    assert "will not replace it" in failure(kind=InputError)
    (folder / FIRST).write_bytes(RECORDS[0].content)
    fetch()
    (ours := max(folder.glob("*.fits"))).write_bytes(RECORDS[2].content[:4000])
    assert "1 of 3 files" in fetch()
    assert contents(tmp_path) == held(0, 1, 2) and len(site.sent) == 3
    Downloads(folder).delete(path.relative_to(folder) for path in (folder / FIRST, ours))
    assert contents(tmp_path) == held(0, 1)


def to_tape(site, *numbers):
    for n in numbers:
        site.records[n] = replace(RECORDS[n], online=False)


def test_what_is_online_is_fetched_and_one_record_set_names_the_rest(site, tmp_path):
    to_tape(site, 1, 3, 4, 6)
    words = ("2014-03-01/2014-03-02", "--lon", 0, "--lat", 0, "--lon", 48, "--lat", -24)
    assert "on tape" in fetch(*words, "--dry-run")
    output = fetch(*words)
    assert "8 of 12 files" in output and output.count("on tape") == 1
    assert contents(tmp_path) == held(0, 7, 2, 8, 9, 10, 5, 11)
    assert len(site.requests) == len(site.exports)  # none was refused
    record_set = next(word for word in output.split("fetch again: ")[1].split())
    named = [record for part in record_set.split(",") for record in site.selected(part)]
    assert named == [site.records[n] for n in (1, 3, 4, 6)]

    site.records[:] = RECORDS
    to_tape(site, 2)  # which we have, and which lies between two that we lack
    assert "tape" not in fetch(*words) and len(contents(tmp_path)) == 12


def test_with_all_on_tape_nothing_is_requested(site):
    to_tape(site, 0, 1, 2)
    message = failure(kind=OnTapeError)
    assert message.endswith(f"{CUBES}[{RECORDS[0].time}-{RECORDS[2].time}][][0][0]")
    assert not site.requests


def test_a_record_that_goes_to_tape_after_the_listing_costs_only_itself(site, tmp_path):
    work = fetching.Fetch(server.Server(None, None, 60), Downloads(tmp_path / "downloads"))
    work.look(fetching.select(CUBES, [read_span("2014-03-01")], [], 30))
    to_tape(site, 1)
    work.run()
    assert contents(tmp_path) == held(0, 2)
    assert [warning.code for warning in work.warnings] == ["on_tape"]
    assert work.warnings[0].endswith(f"{CUBES}[{RECORDS[1].time}][][0][0]")


def test_a_series_is_asked_by_its_own_prime_keys(site, tmp_path):
    site.records += [replace(RECORDS[n], series=RINGS) for n in (0, 3, 6, 9)]
    output = fetch("2014-03-02", "--series", RINGS, "--lon", 48, "--lat", -24)
    assert contents(tmp_path) == held(9) and "warning" not in output
    assert site.exports[0]["ds"].startswith(f"{RINGS}[][][][-24][48][? MidTime BETWEEN")


@pytest.mark.parametrize("described", [True, False], ids=["described", "Invalid KeyLink"])
def test_a_keyword_that_the_series_lacks_is_named(site, described):
    site.describes_keywords = described
    site.records.append(Record(UNDATED, RECORDS[0].time, b""))
    assert f"{UNDATED} has no keyword T_REC" in failure("2014-03-01", "--series", UNDATED)


def test_a_passing_status_4_is_tried_again(site, tmp_path):
    site.answers = [{"status": 4, "error": "unable to save the hash of the request"}]
    fetch()
    assert contents(tmp_path) == held(0, 1, 2) and len(site.requests) == 2


def test_a_failed_export_is_not_asked_for_in_the_same_words(site, tmp_path):
    site.failures = 4
    assert "the export has failed (status 4)" in failure()
    fetch()
    assert contents(tmp_path) == held(0, 1, 2)
    assert len({export.get("filenamefmt") for export in site.exports}) == len(site.requests) == 5


def test_a_spoilt_export_is_made_anew_by_the_next_run(site, tmp_path):
    site.downloads = [404]
    failure()
    site.exports[0]["records"] = [replace(r, content=b"spoilt") for r in site.exports[0]["records"]]
    fetch()
    assert contents(tmp_path) == held(0, 1, 2) and len(site.exports) == 2


def test_the_four_tiles_at_68_degrees_can_be_fetched(site, tmp_path):
    places = [(68, 0), (-68, 0), (0, 68), (0, -68)]
    site.records += [cube(1, 4, lat, lon) for lon, lat in places]
    fetch("2014-03-01T04:00", *(f for lon, lat in places for f in (f"--lon={lon}", f"--lat={lat}")))
    assert sorted(contents(tmp_path)) == sorted(record.content for record in site.records[-4:])


@pytest.mark.parametrize("name", ["a cube.fits", "é.fits", "100%25 #1?.fits"])
def test_names_in_a_reply_are_quoted(site, tmp_path, name):
    site.file_name = name
    fetch()
    assert contents(tmp_path) == held(0, 1, 2)


def test_fetched_cut_outs_can_be_tracked(site, tmp_path):
    for n in range(6):
        image, keywords = Scene().frame(45 * n)
        content, quality = fits_bytes(image, **keywords), "0x80000000" if n == 2 else "0"
        site.records.append(Record(FRAMES, keywords["T_REC"], content, quality=quality))
    dates = "2014-03-01T12:00/2014-03-01T12:03:45"
    assert "4 of 4 files, about 135 MB" in fetch(dates, "--series", FRAMES, "--dry-run")
    fetch(dates, "--series", FRAMES, "--lon", 45, "--lat", 30, "--width-deg", 2)
    name, *options = site.exports[0]["process=n"].split("|")[1].split(",")
    assert name == "im_patch" and site.exports[0]["ds"].endswith("{Dopplergram}")
    assert {"locunits=stony", "x=45", "y=30", "t_ref=2014.03.01_12:01:52.500_TAI"} < set(options)
    (folder,) = (tmp_path / "downloads").glob("hmi*")
    track([folder], [Tile(25, 30, 32, 0.06, "carrington")], [tmp_path / "cube.fits"])
    error_m_s = fits.getdata(tmp_path / "cube.fits") - on_tile(
        plane_waves, 32, 0.06, 45 * np.r_[:5]
    )
    assert np.isnan(error_m_s[2]).all() and abs(error_m_s[[0, 1, 3, 4]]).max() < 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("Monday", "is not a date"),
        ("2014-02-30", "is not a date"),
        ("0014-03-01/2014-03-01", "is not a date since"),
        ("2014-03-02/2014-03-01", "ends before it starts"),
        ("2014-03-01 --lon 10", "not one of JSOC's"),
        ("2014-03-01 --lon 68 --lat 24", "not one of JSOC's"),
        ("2014-03-01 --lon -68 --lat 68", "not one of JSOC's"),
        ("2014-03-01 --lon 240", "not Carrington's"),
        ("2014-03-01 --lat nan", "not on the disc"),
        ("2014-03-01 --series hmi.V_45s[][?1=1?]", "must be a name such as"),
        ("2014-03-01/2014-03-20 --series hmi.V_45s --lon 0", "leaves the disc"),
        ("2014-03-01 --email me", "JSOC_EMAIL"),
        ("2014-03-01 --server nowhere", "starts with http"),
        ("2014-03-01 --wait-minutes inf", "must be finite"),
    ],
)
def test_bad_arguments_are_refused_before_any_request(site, words, message):
    assert message in failure(*words.split(), kind=InputError) and not site.exports


def test_without_drms_the_message_says_what_to_install(site, monkeypatch):
    monkeypatch.setitem(sys.modules, "drms", None)
    assert "sparc2d[jsoc]" in failure(kind=Sparc2dError)


@pytest.mark.parametrize(
    "text",
    [
        "2014-03-01/2014-03-02",
        "2014.03.01..2014.03.02",
        "2014/3/1 to 2014/03/02",
        "20140301/20140302",
        "2014.03.01_00:00:00_TAI/2014-03-03 00:00",
        "2014-02-28T23:59:25Z - 2014-03-02",
    ],
)
def test_dates_written_another_way_mean_the_same(text):
    assert list(map(tai_date, read_span(text))) == [datetime(2014, 3, 1), datetime(2014, 3, 3)]


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 20))), st.integers(1, 9))
def test_joined_and_cut_spans_hold_each_moment_once(starts_and_lengths, step):
    spans = [Span(start, start + length) for start, length in starts_and_lengths]
    pieces = [piece for span in joined(spans) for piece in span.cut(step)]
    moments = [t for piece in pieces for t in range(*piece)]
    assert moments == sorted({t for span in spans for t in range(*span)})
