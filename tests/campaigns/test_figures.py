"""Every figure and the report, from one tiny campaign."""

import csv
import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from campaigns import TINY, make_folder, run, tiny
from PIL import Image

from sparc2d import storage
from sparc2d.config import load_config
from sparc2d.plots import measurements, summary, table
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.figure_choice import Figures

NAME = """_a $x^$ "b's" *c* & d"""
CHANGES = {
    "invert": [NAME],
    "sources": {"x_Mm": [-12.5]},
    "optimizer": {"max_iterations": 2},
    "models": {
        "depth-3": TINY["models"]["cell"] | {"optimizer": {"method": "bfgs", "max_iterations": 1}},
        NAME: {
            "like": "depth-3",
            "optimizer": {"method": "born-bfgs", "max_iterations": 2},
            "noise": {"supergranules": 1e5, "coverage_draws": 20},
        },
    },
    "survey": {
        "depths_Mm": [3],
        "ridge_sets": [["f", "p2"]],
        "supergranules": [1, 1e6],
        "seeds": 2,
    },
    "plots": {"paper_figures": True},
}
CAPTIONS = {
    f"{NAME}/summary.png": f"Model {NAME}: the true and recovered flow",
    f"{NAME}/errors.png": f"Model {NAME} with its errors",
    f"{NAME}/kernel.png": f"Model {NAME}: the sensitivity",
    f"{NAME}/wavefield.gif": f"Model {NAME}: waves from the first source",
    "depth-3/summary.png": "truth lies in the spline space",
    "figures/travel_times.png": "(a) Power spectrum",
    "figures/flows.png": "truth lies in the spline space",
    "figures/profiles.png": "one row per model",
    "figures/depths.png": "Recovered against true depth",
    "figures/truncation.png": "(a) A filtered wave packet",
    "figures/splines.png": "(a) The quadratic B-splines",
    "figures/velocities.csv": "Peak and surface speeds",
    "figures/methods.png": "Optimisers on the same data",
    "figures/survey.png": "hatched cells are failures",
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = make_folder(tmp_path_factory.mktemp("figures"), **CHANGES)
    extras = [f"out/{NAME}/kernel.png", f"out/{NAME}/wavefield.gif"]
    run(folder, "snakemake", "all", *extras, "-c1", "--report", "report.html", "--report-after-run")
    return folder / "out"


def figures_of(**changes):
    return Figures(Campaign(load_config(overrides=tiny(**changes))))


def test_images_are_not_blank(out):
    for file in (file for file in CAPTIONS if file.endswith(".png")):
        pixels = np.asarray(Image.open(out / file).convert("RGB")).astype(int)
        assert (np.ptp(pixels, axis=-1) > 40).sum() > 20, f"{file} has no coloured data"


def test_waves_spread_from_the_source(out):
    def extent(frame):
        film.seek(frame)
        pixels = np.asarray(film.convert("RGB")).astype(int)[:, : int(0.85 * film.width)]
        return np.flatnonzero((np.ptp(pixels, axis=-1) > 60).any(axis=0))

    with Image.open(out / NAME / "wavefield.gif") as film:
        early, late = extent(3), extent(film.n_frames - 1)
    assert np.ptp(late) > 1.5 * np.ptp(early) > 0


def test_table_holds_the_inversions_numbers(out):
    result = storage.read(out / NAME / "inversion.nc")
    with (out / "figures" / "velocities.csv").open(encoding="utf-8") as file:
        rows = {row["flow"]: row for row in csv.DictReader(file)}
    assert [row["model"] for row in rows.values()] == [NAME] * 3
    for i, which in enumerate(result["which"]):
        for column in table.LANDMARKS:
            written = float(rows[which.replace("best", "recovered")][column])
            assert written == pytest.approx(result[column][i], rel=1e-4, nan_ok=True)
    row, best = rows["recovered"], result.attrs["best_iteration"]
    for i, field in enumerate(result["field"]):
        written = [float(row[f"{kappa}_{field}"]) for kappa in ("kappa_L2", "max_kappa_z")]
        expected = [result["kappa_L2"][best, i], result["kappa_z"][i].max()]
        assert written == pytest.approx(expected, rel=1e-4)
    assert (row["iterations"], row["stop_reason"]) == ("2", result.attrs["stop_reason"])
    assert rows["true"]["kappa_L2_psi"] == ""


def test_report_embeds_every_figure_with_its_caption(out):
    page = (out.parent / "report.html").read_text(encoding="utf-8")
    results = json.JSONDecoder().raw_decode(page.rsplit("var results = ", 1)[1])[0]
    assert set(results) == {f"out/{file}" for file in CAPTIONS}
    for file, words in CAPTIONS.items():
        entry = results[f"out/{file}"]
        text = html.unescape(re.sub(r"<[^>]*>", "", entry["caption"]))
        assert words in " ".join(text.split())
        assert "system-message" not in entry["caption"]
        assert entry["data_uri"].startswith("data:")
    assert results[f"out/{NAME}/errors.png"]["labels"]["model"] == NAME
    assert "full-waveform inversion in two or three dimensions" in page


def test_summary_of_own_data_that_the_start_fits(out):
    result = storage.read(out / "depth-3" / "inversion.nc")
    kept = {k: v for k, v in result.variables.items() if "true" not in k and "kappa" not in k}
    zeros = {key: 0 * kept[key] for key in ("chi", "residual", "residual_start")}
    figure = summary.summary(replace(result, variables=kept | zeros))
    assert "1 iteration: iteration budget spent" in figure.get_suptitle()
    assert not any("True" in ax.get_title("left") for ax in figure.axes)
    (misfit,) = (ax for ax in figure.axes if "misfit" in ax.get_title("left"))
    assert misfit.get_ylim()[0] < misfit.lines[0].get_ydata()[0] == 0 < misfit.get_ylim()[1]


def test_truncation_error_of_a_sine_is_as_derived():
    time_s, omega, shift_s = 30.0 * np.arange(100), 2 * np.pi / 300, 10.0
    trace = measurements.Trace(time_s, np.sin(omega * time_s), time_s >= 0, 0.0, shift_s)
    errors, phase = trace.relative_errors(), omega * shift_s
    assert errors[:2] == pytest.approx([1 - np.sin(phase) / phase, np.tan(phase) / phase - 1])
    assert errors[-1] < 1e-3 * errors[0]


def test_figures_that_need_a_truth_or_fitted_knots_are_left_out():
    own = {"own": {"shifts_file": "shifts.csv", "surface_vx_m_s": 200}}
    every = set(figures_of().paper())
    blind = set(figures_of(basis={"knots": "acoustic"}).paper())
    real = set(figures_of(invert=["own"], models=own).paper())
    assert (len(every), every - blind) == (7, {"out/figures/splines.png"})
    assert blind - real == {"out/figures/depths.png"}
    assert figures_of().targets() == ["out/cell/summary.png"]


def test_legends_hide_no_curve_and_silent_depths_are_shaded(out):
    result, errors = (storage.read(out / NAME / f"{name}.nc") for name in ("inversion", "errors"))
    figure = summary.summary(result, errors=errors)
    figure.canvas.draw()
    legends = [ax.get_legend() for ax in figure.axes if ax.get_legend()]
    assert len(legends) >= 3
    assert not any(
        key.get_window_extent().overlaps(ax.bbox) for key in legends for ax in figure.axes
    )
    (profile,) = (ax for ax in figure.axes if "Profile" in ax.get_title("left"))
    (shade,) = profile.patches
    assert shade.get_y() == pytest.approx(result.attrs["silent_below_Mm"])
