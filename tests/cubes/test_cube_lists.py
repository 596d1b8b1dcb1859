"""A list of cubes is read as people save it, and masks among the cubes are not taken for cubes."""

from pathlib import Path

import pytest
from volumes import tiny_cubes

from sparc2d.base.errors import InputError
from sparc2d.config import load_config
from sparc2d.config.cases import resolve_cases
from sparc2d.cubes.reading.archive import listed_cubes
from sparc2d.pipeline.cube_pipeline import CubePipeline

CUBES = ["a.fits", "day 2, b.fits"]


@pytest.fixture(autouse=True)
def two_cubes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in CUBES:
        Path(name).touch()


def listed(text):
    Path("list.txt").write_text(text)
    return listed_cubes(["list.txt"])


@pytest.mark.parametrize(
    "text",
    [
        "Quiet cubes of May 2014\na.fits\nday 2, b.fits",
        "Exported on 05/01/2024,,\n,,\nfile name\n-----\na.fits\nday 2, b.fits",
        "May\ncube\na.fits\nday 2, b.fits",
        "Quiet Sun\na.fits\nday 2, b.fits",
        'cube,seeing\na.fits,good\n"day 2, b.fits",poor',
        "sep=;\nn;path;date\n1;a.fits;2014/05/01\n2;day 2, b.fits;2014/05/02",
        "a.fits\t0.98\nday 2, b.fits\t0.71",
        'a.fits 0.98\n"day 2, b.fits" 0.71',
        '"","x"\n"1","a.fits"\n"2","day 2, b.fits"',
        '"a.fits","day 2, b.fits"',
    ],
)
def test_a_title_row_or_a_second_column_is_read(text):
    assert listed(text) == CUBES


@pytest.mark.parametrize(
    "first",
    [
        "day1",
        "day 1",
        "day1,good",
        "c.fits",
        "c.fits,good",
        "old data/c.fits",
        "data/day 1",
        "*.nc",
    ],
)
def test_a_missing_first_entry_is_refused_as_on_any_other_line(first):
    for number, text in ((1, f"{first}\na.fits"), (2, f"a.fits\n{first}")):
        with pytest.raises(InputError, match=f"list.txt, line {number}: "):
            listed(text)


def test_among_folders_only_the_usual_words_are_a_heading():
    Path("day 2").mkdir()
    Path("day 2/c.fits").touch()
    assert listed("folder,seeing\nday 2,good") == ["day 2/c.fits"]
    for text in ("day 1\nday 2", "day 1,good\nday 2,good"):
        with pytest.raises(InputError, match="line 1: day 1: no such file; if it is a title"):
            listed(text)


@pytest.mark.parametrize("entry", [".", "*.fits", "list.txt"])
@pytest.mark.parametrize(
    ("key", "pattern"), [("mask", "*.mask.fits"), ("magnetogram", "B_*.fits"), ("mask", "all.fits")]
)
def test_masks_beside_their_cubes_are_not_taken_for_cubes(entry, key, pattern):
    for name in CUBES:
        Path(pattern.replace("*", Path(name).stem)).touch()
    Path("list.txt").write_text("\n".join(str(path) for path in Path().glob("*.fits")))
    models = {"cells": {"cubes": [entry]}}
    config = load_config(overrides=tiny_cubes(stack={key: pattern}) | {"models": models})
    cubes = CubePipeline(config).cubes(resolve_cases(config)["cells"])
    assert sorted(cubes.values()) == CUBES
