import gzip

import numpy as np
import pytest

from sparc2d.base.errors import InputError
from sparc2d.config import load_config
from sparc2d.userdata.text import parse_number, read_rows, read_table, read_text

TABLE = [[-1.5, 1742.25, 8.5e-9], [0.125, 6.0, 2.0]]


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(save, encoding, newline, zipped):
    text = "# Göttingen, 5 °C\nkey: 1\n"
    data = text.replace("\n", newline).encode(encoding)
    assert read_text(save(gzip.compress(data) if zipped else data)) == text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(b"1 2 3\n" * 50)[:-9], "truncated"),
        ("1 2 3\n".encode("utf-16")[:-1], "truncated"),
        (np.linspace(0, 1, 20).tobytes(), "binary"),
        (b"\x89HDF\r\n\x1a\n\0\0", "binary"),
        (b"PK\x03\x04\x14\0", "workbook"),
    ],
    ids=["gzip", "utf-16", "doubles", "hdf5", "xlsx"],
)
def test_unreadable_files(save, data, cause):
    with pytest.raises(InputError, match=rf"table\.txt.*{cause}"):
        read_text(save(data))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "-1.5 1742.25 8.5e-9\n.125 6. +2",
        "Model version 1.2\n\nz,c,rho\nMm,km/s,g/cm3\n-1.5,1742.25,8.5e-9\n,,\n0.125,6,2,\n",
        "% a\n-1.5, 1742.25, 8.5E-09 # b, c\n! d\n0.125,\t6,\t2 ! e\n",
        "sep=;\nz;c;rho\n-1,5;1742,25;8,5E-09\n0,125;6,000;2\n",
        "-1,5 1742,25 8,5e-9\n0,125 6 2\n",
        "-1,5\t1742,25\t8,5e-9\n0,125\t6\t2\n",
        '"# a, b"\n"-1,5","1742,25","8,5e-9"\n"0,125","6","2"\n',
        '"-1.5 1742.25 8.5e-9"\n"0.125 6 2"\n',
        "2\n\u22121.5D+00\u00a01.74225d3 8.5D\u221209\n0.125\t\t6 2\n",
        "########\n,-1.5,1742.25,8.5e-9\n,0.125,6,2\n",
    ],
)
def test_tables_as_people_save_them(save, text):
    assert read_table(save(text), 3).tolist() == TABLE


@pytest.mark.parametrize("line", [1, 3, 5])
@pytest.mark.parametrize(
    "bad",
    ["1.5 2", "1.5 2 3 4", "1.5,,3", "1 NaN 3", "x 2 3", "1 2 1e999", "1 2 ****", "#N/A,2,3", "7"],
)
def test_bad_rows_name_their_line(save, bad, line):
    lines = ["1.0 2.0 3.0"] * 5
    lines[line - 1] = bad
    with pytest.raises(InputError, match=rf"table\.txt, line {line}\b"):
        read_table(save("\n".join(lines) + "\n"), 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("z c rho\n", "no rows"),
        ("1;2;3\n1,234;2;3\n", "line 2.*decimals or thousands"),
        ("1,5;2;3\n1.234;2;3\n", "line 1.*decimal comma.*line 2"),
        ("1,5,2,5,3,5\n", "line 1.*decimal points"),
        ("1 2 3\nend of table\n4 5 6\n", "line 2"),
        ("1 2 1.50E-08\n" * 4 + "1 2 1.5", "line 5.*truncated"),
    ],
)
def test_doubtful_tables_are_refused(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(save(text), 3)


def test_rows_keep_text_gaps_and_line_numbers(save):
    path = save('# shifts\nridge name,x,dt\n\n"p1, #2",,-3.5\nf,1,2,\n')
    assert read_rows(path) == [
        (2, ["ridge name", "x", "dt"]),
        (4, ["p1, #2", "", "-3.5"]),
        (5, ["f", "1", "2"]),
    ]


def test_parse_number():
    assert parse_number("1.5-100", "here") == 1.5e-100
    assert parse_number(" \u22120,125 ", "here") == -0.125
    for field in ("", "1_000", "1,234", "1-2", "inf", "1.2.3"):
        with pytest.raises(InputError, match=r"^here: "):
            parse_number(field, "here")


@pytest.mark.parametrize("seed", range(30))
def test_random_tables_round_trip(save, seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 9), rng.integers(2, 7))
    table = rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape)
    separator = rng.choice([" ", "   ", "\t", ",", ", ", ";"])
    mark = "." if "," in separator else rng.choice([".", ","])
    quote, exponent = rng.choice(["", '"']), rng.choice(list("eEdD"))
    cells = [[f"{v:.17e}".replace("e", exponent).replace(".", mark) for v in row] for row in table]
    text = "\n".join(separator.join(quote + cell + quote for cell in row) for row in cells)
    np.testing.assert_array_equal(read_table(save(text), shape[1]), table)


def test_a_trailing_minus_is_a_sign_but_brackets_are_ambiguous():
    assert parse_number("\uff11\uff0e5-", "here") == -1.5
    with pytest.raises(InputError, match="negative or an uncertain"):
        parse_number("(1.5)", "here")


def test_a_keyword_of_the_config_in_any_case(save):
    config = load_config(save("data: {truth: Exact}\nmeasurement: {ridges: [F, p1]}\noutdir: F\n"))
    assert (config.data.truth, config.measurement.ridges, config.outdir) == (
        "exact",
        ["f", "p1"],
        "F",
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("```yaml\nthreads: 1\n```\n", "line 1.*fence"),
        ("grid:\n  nx:\u00a064\n", "line 2.*no-break"),
    ],
)
def test_what_pasting_adds_to_a_config_is_named(save, text, cause):
    with pytest.raises(InputError, match=cause):
        load_config(save(text))


@pytest.mark.parametrize("field", ["1,234,567.5", "1.234.567,5", "1 234 567,5", "1'234'567.5"])
def test_thousands_are_read_where_they_cannot_be_decimals(field):
    assert parse_number(field, "here") == 1234567.5
