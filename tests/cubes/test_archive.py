"""Many cubes: how they are listed, checked, selected, stacked and accounted for."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from saved_cubes import TRACKED, V, image, rice
from volumes import tiny_cubes
from wave_cubes import MM_PER_DEGREE, random_waves, save_like_jsoc

import sparc2d
from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.config import build, load_config
from sparc2d.cubes.maps import quality
from sparc2d.cubes.reading.archive import listed_cubes
from sparc2d.pipeline.map_steps import measure_or_explain, stack_maps
from sparc2d.plots.cube_quality import quality as quality_figure
from sparc2d.storage import provenance
from sparc2d.workflow.campaign import Campaign

PIXEL_MM, PIXELS = 1.6, 80
SETTINGS = {"background": {"name": "hmi"}, "traveltimes": {"ridges": "f", "distances_Mm": 10}}
STACK = {"radius_Mm": 8, "ring_Mm": 4, "threshold_sigma": 1}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cubes(*names, **cards):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        rice(V, path=name, OBJECT=name.encode().hex(), **cards)


def campaign(listed, **stack):
    config = tiny_cubes(traveltimes={"distances_Mm": [7]}, stack=stack)
    return config | {"models": {"cells": {"cubes": listed}}}


def plan(listed, **stack):
    found = Campaign(load_config(overrides=campaign(listed, **stack)))
    found.check()
    return "\n".join(found.remarks())


def test_patterns_folders_and_lists_name_the_same_cubes():
    names = ["data/day 2 [a].fits", "data/day 10's.fits", "data/é.fits"]
    cubes(*names)
    image(V[0], {}, "data/é.field.fits")
    Path("data/notes.txt").write_text("good seeing")
    lines = ["file", "# May", '"day 2 [a].fits"', "", "data\\day 10's.fits  # cloudy", "é*,"]
    Path("data/list.txt").write_text("\r\n".join(lines), encoding="utf-16")
    for entries in (["data"], ["data/*.fits"], ["**/*.fits", names[0]], ["data/list.txt"]):
        assert listed_cubes(entries) == names


def test_a_folder_or_a_pattern_of_frames_is_one_cube():
    for folder in ("may/1", "may/2"):
        Path(folder).mkdir(parents=True)
        for n in range(16):
            np.save(f"{folder}/{n}.npy", V[n])
    assert listed_cubes(["may/1/*.npy", "may/2"]) == ["may/1/*.npy", "may/2"]
    assert listed_cubes(["may/*"]) == listed_cubes(["may"]) == ["may/1", "may/2"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [("*.nc", r"\*.nc: no file of arrays matches"), ("list", "list, line 2: b.fits: no such file")],
)
def test_an_entry_that_names_nothing_is_refused(entry, message):
    cubes("a.fits")
    Path("list").write_text("a.fits\nb.fits\n")
    with pytest.raises(InputError, match=f"models.cells: cubes: {message}"):
        plan([entry])


@pytest.mark.parametrize("name_again", [os.symlink, os.link, shutil.copy])
def test_a_cube_under_two_names_is_refused_before_any_is_measured(name_again, monkeypatch):
    cubes("a.fits", "b.fits")
    name_again("a.fits", "c.fits")
    monkeypatch.setattr("sparc2d.pipeline.map_steps.measure_input", pytest.fail)
    for start in (plan, lambda listed: sparc2d.run(campaign(listed), progress=False)):
        with pytest.raises(InputError, match=r"c.fits and a.fits are .* only once"):
            start(["a.fits", "b.fits", "c.fits"])


def test_a_dry_run_opens_no_cube_of_a_large_archive_and_says_so(monkeypatch):
    for n in range(51):
        Path(f"{n}.fits").write_text(f"not a cube, {n}")
    with pytest.raises(InputError, match="no cube is left"):
        plan("*.fits")
    monkeypatch.setattr("sparc2d.pipeline.preflight.header", pytest.fail)
    found = Campaign(load_config(overrides=campaign("*.fits")))
    found.design.skims = True
    found.check()
    assert found.design.drawn_from(found.cases["cells"], "spectrum.png")
    assert "a dry run does not check the 51 cubes of cells" in found.remarks()[0]


def test_the_plan_names_each_cube_that_will_be_left_out_and_why():
    cubes("a.fits", "b.fits", LONCM=0.0)
    cubes("limb.fits", LONCM=60.0)
    cubes("patchy.fits", LONCM=0.0, COVERAGE=0.6)
    cubes("slow.fits", LONCM=0.0, CDELT3=60.0)
    rice(V[:60], path="short.fits", LONCM=0.0)
    rice(V[:, :16], path="narrow.fits", LONCM=0.0)
    Path("cut.fits").write_bytes(Path("a.fits").read_bytes()[:200_000])
    Path("page.fits").write_text("<html>Not found</html>")
    said = plan("*.fits", min_coverage=0.8, max_disc_angle_deg=30)
    assert "a.fits: 48 x 40 pixels and 160 frames, of 1.458 by 1.458 Mm and 45 s" in said
    assert "7 of 9 cubes are left out: 5 as faulty, 1 for their position, 1 for their cov" in said
    reasons = {
        "limb": "it is 60.1 degrees",
        "patchy": "its coverage is 0.600",
        "cut": "it is trunc",
    }
    reasons |= {"slow": "its pixel and cadence", "short": "it has no maps of each half"}
    reasons |= {"narrow": "the cube is 70 by 23 Mm", "page": "it is none of netCDF"}
    for name, reason in reasons.items():
        assert f"{name}.fits is left out: {reason}" in said
    with pytest.raises(InputError, match=r"(?s)5 of 9 cubes cannot be stacked.*cut.fits: it is"):
        plan("*.fits", bad_cubes="stop")


@pytest.mark.parametrize(
    ("listed", "stack", "message"),
    [
        (["a.fits", "slow.fits"], {}, "slow.fits has .* 60 s, but a.fits has .* 45 s"),
        ("a.fits", {"ring_Mm": 1}, "more than a pixel of 1.46 Mm"),
        ("a.fits", {"radius_Mm": 25}, "no cube is left.*lower stack.radius_Mm"),
        ("a.fits", {"max_disc_angle_deg": 30}, "no cube is left.*does not say where it is"),
        ("a.fits", {"magnetogram": "*.field.fits"}, "a.field.fits: no such file"),
    ],
)
@pytest.mark.slow
def test_the_plan_refuses_what_would_stop_the_stack(listed, stack, message):
    cubes("a.fits")
    cubes("slow.fits", CDELT3=60.0)
    with pytest.raises(InputError, match=f"(?s){message}"):
        plan(listed, **stack)


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    """Of a long cube, a short one, one near the limb with gaps, and a file that is no cube."""
    folder, settings = (
        tmp_path_factory.mktemp("archive"),
        build.sections(load_config(overrides=SETTINGS)),
    )
    kinds = [(300, (), 0.0), (200, (), 10.0), (200, range(5, 200, 4), 50.0)]
    for n, (frames, missing, west_deg) in enumerate(kinds):
        values = random_waves(n, (frames, PIXELS, PIXELS), PIXEL_MM, 60)
        cards = {"LONCM": west_deg, "CRLT_OBS": -8.0, "T_START": f"2014.05.0{n + 1}_00:00:00_TAI"}
        save_like_jsoc(folder / f"{n}.fits", values, PIXEL_MM, 60, missing, **cards)
    (folder / "3.fits").write_bytes(b"")
    for n in range(4):
        report = measure_or_explain(settings, cube := folder / f"{n}.fits")
        attrs = report.attrs | provenance.describe(settings, [cube])
        storage.write(folder / f"{n}.nc", report.kind, report.variables, attrs)
    return [folder / f"{n}.nc" for n in range(4)]


def stacked(paths, **options):
    chosen = build.sections(load_config(overrides={"stack": STACK | options}))["stack"]
    return stack_maps(chosen, paths, storage.read).as_result(Path("stack.nc"))


@pytest.mark.slow
def test_cubes_of_different_lengths_count_by_their_lengths(maps):
    both, (long, short) = stacked(maps[:2]), (stacked([path]) for path in maps[:2])
    shares = np.array([300 * len(long["cell_x"]), 200 * len(short["cell_x"])])
    for name in ("tau_profile", "overlap", "cross_covariance"):
        expected = np.average([long[name], short[name]], axis=0, weights=shares)
        np.testing.assert_allclose(both[name], expected, atol=1e-6 * abs(expected).max())
    variances = [each["power"].sum() * each["nu"][1] for each in (both, long, short)]
    assert variances[0] == pytest.approx(np.average(variances[1:], weights=shares), rel=0.01)


@pytest.mark.slow
def test_cubes_that_differ_by_a_few_frames_or_a_rounded_pixel_stack_together():
    settings = build.sections(load_config(overrides=SETTINGS))
    kinds = [(frames, PIXEL_MM) for frames in (962, 960)] + [(962, 1.0009 * PIXEL_MM)]
    for n, (frames, pixel_Mm) in enumerate(kinds):
        values = random_waves(n, (frames, 56, 56), pixel_Mm, 60)
        report = measure_or_explain(
            settings, cube := save_like_jsoc(Path(f"{n}"), values, pixel_Mm, 60)
        )
        attrs = report.attrs | provenance.describe(settings, [cube])
        storage.write(f"{n}.nc", report.kind, report.variables, attrs)
    stack = stacked([Path(f"{n}.nc") for n in range(len(kinds))])
    assert not any(stack["cube_left_out"]) and all(stack["cube_cells"])


def test_a_stack_accounts_for_every_cube_in_a_table_and_a_figure(maps):
    stack = stacked(maps, min_coverage=0.8)
    np.testing.assert_array_equal(stack["tau"], stacked(maps[:2])["tau"])
    assert "2 of 4 cubes are left out: 1 for their coverage, 1 as faulty" in stack.attrs["warnings"]
    quality.write_table(stack, Path("quality.csv"))
    with Path("quality.csv").open() as file:
        rows = {Path(row["file"]).stem: row for row in csv.DictReader(file)}
    keys = ("start_tai", "stop_tai", "lon_deg", "lat_deg", "coverage", "absent_frames", "cells")
    expected = ["2014-05-03T00:00:00", "2014-05-03T03:19:00", "120", "-8", "0.755", "49", "0"]
    assert [rows["2"][key] for key in keys] == expected
    assert float(rows["2"]["disc_angle_deg"]) == pytest.approx(49.5, abs=0.1)
    assert sum(int(row["cells"]) for row in rows.values()) == stack.attrs["cells"]
    assert [n for n, row in sorted(rows.items()) if row["left_out"]] == ["2", "3"]
    assert "the 2 in grey" in quality_figure(stack).get_suptitle()
    assert stacked(maps[::-1], max_disc_angle_deg=5)["cell_map"].tolist() == [3] * len(
        stacked(maps[:1])["cell_map"]
    )
    with pytest.raises(InputError, match=r"3\.fits cannot be stacked: it is none of"):
        stacked(maps, bad_cubes="stop")


@pytest.mark.parametrize("form", ["mask", "magnetogram", "turned and binned"])
def test_cells_near_a_masked_pixel_or_a_strong_field_are_left_out(maps, form):
    def keywords(count):
        step_deg, middle = PIXELS / count * PIXEL_MM / MM_PER_DEGREE, (count + 1) / 2
        cards = {key: value for key, value in TRACKED.items() if key[-1] in "12"}
        cards |= {"CDELT1": step_deg, "CDELT2": step_deg, "CRPIX1": middle, "CRPIX2": middle}
        return cards | {"CRVAL2": -8.0, "BUNIT": "G"}

    field_G = np.where(np.arange(PIXELS) < PIXELS // 2, -200.0, 0) * np.ones((PIXELS, 1))  # east
    if form == "mask":
        np.save("0.npy", field_G != 0)
        options = {"mask": "0.npy"}
    else:
        turned = form != "magnetogram"
        image_G = field_G[::2, ::-2] if turned else field_G
        header = fits.Header(keywords(len(image_G)) | {"MAP_PA": 180.0 * turned})
        fits.writeto(maps[0].with_name("0.field.fits"), image_G, header, overwrite=True)
        options = {"magnetogram": "*.field.fits"}
    whole, kept = stacked(maps[:1]), stacked(maps[:1], **options)
    assert kept["cell_x"].min() > 7 and {*kept["cell_x"]} >= {x for x in whole["cell_x"] if x > 9}
    lost = whole.attrs["cells"] - kept.attrs["cells"]
    assert kept["cube_masked_cells"].tolist() == [lost] and lost > 3
    assert (
        f"{lost} of {whole.attrs['cells']} cells are left out by stack.ma" in kept.attrs["warnings"]
    )
