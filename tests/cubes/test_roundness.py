"""A cube whose geometry is wrong has ridges that are not round, and a sound one has no alarm."""

import numpy as np
import pytest
from saved_cubes import T, V, X, measured, netcdf
from scipy import ndimage
from wave_cubes import f_mode, observed_ridges, p1_mode, random_waves

from sparc2d.base.coded_warnings import read_warnings
from sparc2d.cubes.maps.drift import central_waves, drift_of_waves_m_s
from sparc2d.cubes.maps.roundness import roundness_warnings, stretch
from sparc2d.cubes.reading.cube import Cube

TRUE_SCALE = np.eye(2)


def waves(seed, shape, pixel_Mm, cadence_s, flow_m_s=(0, 0), to_true_k=TRUE_SCALE):
    """Two ridges, cut from a wider box. The matrix turns the cube's (ky, kx) into the Sun's."""
    frames, ny, nx = shape
    box = (frames, ny + 8, nx + 8)
    axes = [2 * np.pi * np.fft.fftfreq(count, pixel_Mm) for count in box[1:]]
    true_k = np.hypot(*np.tensordot(to_true_k, np.meshgrid(*axes, indexing="ij"), 1))
    total = 0
    for order, ridge in enumerate((f_mode, p1_mode)):
        omega = ridge(true_k)
        total += random_waves([seed, order], box, pixel_Mm, cadence_s, flow_m_s, lambda _: omega)  # noqa: B023
    return total[:, :ny, :nx]


def checked(check, values, pixel_Mm, cadence_s):
    y_Mm, x_Mm = (pixel_Mm * np.arange(count) for count in values.shape[1:])
    central = central_waves(Cube(values.astype("f4"), cadence_s, y_Mm, x_Mm))
    return check(central, drift_of_waves_m_s(central), observed_ridges())


@pytest.mark.parametrize(
    ("to_true_k", "excess", "angle_deg"),
    [
        ([[1, 0], [0, 1.1]], 0.1, 0),  # the pixel is too wide
        ([[1, 0], [0, np.cos(np.pi / 6)]], 0.155, 90),  # foreshortening at 30 degrees to the west
        ([[1, 0.1], [0.1, 1]], 0.222, 45),  # a shear
    ],
)
def test_a_stretch_is_found_with_its_direction(to_true_k, excess, angle_deg):
    values = waves(0, (140, 56, 64), 1.4, 45.0, (-150, 400), to_true_k)
    found = checked(stretch, values, 1.4, 45.0)
    assert found.excess == pytest.approx(excess, abs=0.02)
    assert abs((found.angle_deg - angle_deg + 90) % 180 - 90) < 6
    assert checked(roundness_warnings, values, 1.4, 45.0)


@pytest.mark.parametrize("seed", range(12))
def test_no_alarm_on_small_drifting_noisy_or_blurred_cubes(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers([40, 24, 24], [140, 64, 64])
    steps = (rng.uniform(1, 2.5), rng.choice([45.0, 60.0, 90.0]))
    wrong_scale = rng.uniform(0.9, 1.1) * TRUE_SCALE  # this is another warning's business
    values = waves(seed, shape, *steps, rng.normal(0, 600, 2), wrong_scale)
    values = values + rng.choice([0, 500, 5000]) * rng.standard_normal(shape)
    values = ndimage.gaussian_filter1d(values, rng.uniform(0.1, 1), axis=2)
    values[rng.random(len(values)) < 0.1] = np.nan
    assert not checked(roundness_warnings, values, *steps)


def test_maps_carry_the_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    netcdf(V)
    assert "ridges_not_round" not in [each.code for each in read_warnings(measured().attrs)]
    netcdf(V, time=(T, "s"), y=(X[:40], "Mm"), x=(1.15 * X, "Mm"))
    warnings = {each.code: each for each in read_warnings(measured().attrs)}
    assert "Check the pixel size along each axis" in warnings["ridges_not_round"]
