"""The images of the cube itself that its maps carry."""

import numpy as np
import pytest
import xarray as xr
from wave_cubes import random_waves

from sparc2d.api.time_distance import stack, travel_time_maps
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.cube_arrays import to_data_array

POSITIONS_MM = 1.4 * np.arange(56)
STEADY_M_S = 20 * POSITIONS_MM - 10 * POSITIONS_MM[:, None]


def maps_of(values):
    cube = to_data_array(Cube(values.astype("f4"), 45.0, POSITIONS_MM, POSITIONS_MM))
    return travel_time_maps(cube, ridges="f", distances_Mm=8, threads=1)


@pytest.fixture(scope="module")
def spotted():
    """A drifting cube with false frames, a blanked spot, and a pixel that is sometimes missing."""
    values = random_waves(0, (160, 56, 56), 1.4, 45.0, flow_m_s=(0, 300)) + STEADY_M_S
    values[:, 20:24, 30:35] = np.nan
    values[10:110:2, 15, 16] = np.nan
    real = np.delete(values, range(150, 160), axis=0)
    values[150:] = 1e4 * np.random.default_rng(0).standard_normal((10, 56, 56))
    return real, maps_of(values)


def on_maps(image, maps):
    whole = xr.DataArray(image, {"y": POSITIONS_MM, "x": POSITIONS_MM})
    return whole.sel(y=maps.y, x=maps.x)


def test_the_mean_dopplergram_is_that_of_the_real_frames_though_a_drift_is_removed(spotted):
    real, maps = spotted
    assert maps.drift_west_m_s > 250
    expected = real.mean(axis=0)
    expected[15, 16] = maps.mean_doppler.sel(y=POSITIONS_MM[15], x=POSITIONS_MM[16])
    np.testing.assert_allclose(maps.mean_doppler, on_maps(expected, maps), atol=0.01)
    assert abs(expected[15, 16] - STEADY_M_S[15, 16]) < 30
    assert maps.mean_doppler.units == "m/s"


def test_the_missing_share_marks_a_blanked_spot(spotted):
    real, maps = spotted
    np.testing.assert_allclose(maps.missing_share, on_maps(np.isnan(real).mean(axis=0), maps))


def test_maps_with_and_without_the_images_stack_together(spotted):
    _, maps = spotted
    other = maps_of(random_waves(1, (160, 56, 56), 1.4, 45.0))
    older = other.drop_vars(["mean_doppler", "missing_share"])
    keys = {"radius_Mm": 6, "ring_Mm": 3, "threshold_sigma": 0.1}
    xr.testing.assert_equal(stack([maps, older], **keys).tau, stack([maps, other], **keys).tau)
