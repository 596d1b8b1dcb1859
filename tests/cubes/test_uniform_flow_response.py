"""The times of a uniform flow, which restore a removed drift and correct for gaps."""

import numpy as np
import pytest
from wave_cubes import observed_ridges, random_waves

from sparc2d.cubes.maps import uniform_flow
from sparc2d.cubes.maps.time_maps import travel_time_maps
from sparc2d.cubes.reading.cube import Cube
from sparc2d.measure.filters import PassBand, RidgeFilter


@pytest.fixture(scope="module")
def waves():
    """Its sides differ, so that it has 6,100 distinct |k|. A long gap cuts it in two."""
    values = random_waves(0, (120, 150, 160), 1.4, 60.0)
    values[45:70] = np.nan
    return values


def measured(waves, pixel_Mm):
    ridges = observed_ridges()
    f_filter = RidgeFilter(0, ridges, PassBand((2.0, 3.5), (0.5, 1.5)), 0.0)
    cube = Cube(waves, 60.0, pixel_Mm * np.arange(150), pixel_Mm * np.arange(160), periodic=True)
    maps = travel_time_maps(cube, [f_filter], [10], ridges)
    return maps.uniform_s_per_m_s.item(), maps.tau_s[0, 0, 2].std()


def test_the_response_is_that_of_every_wavenumber_whatever_the_rounding(waves, monkeypatch):
    binned = [measured(waves, 1.4 * (1 + change)) for change in (0, 2e-5, 5e-5)]
    monkeypatch.setattr(uniform_flow, "_MANY_RINGS", 10**9)
    of_every_k = measured(waves, 1.4)
    assert binned[0] != of_every_k
    np.testing.assert_allclose(binned, [of_every_k] * 3, rtol=1e-3)
