"""The check against the mean Dopplergram passes a sound flow, and names a bad one's fault."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy.ndimage import gaussian_filter

from sparc2d.cubes.headers.line_of_sight import line_of_sight
from sparc2d.flow_maps.doppler_check import doppler_agreement
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.model.grid import make_grid
from sparc2d.model.solar_flows import sun_like_flow
from sparc2d.model.sun import built_in_sun

AXIS_MM = 2.0 * (np.arange(96) - 47.5)


@pytest.fixture(scope="module")
def surface():
    grid = make_grid(built_in_sun("hmi"), 96, 40, 192.0, 30.0, 1.5, 6, 96)
    flow = sun_like_flow(grid, 5)
    return np.array([flow.vx_m_s[-1], flow.vy_m_s[-1], flow.vz_m_s[-1]])


def observed(surface, tile):
    """Return a blurred and noisy flow, a Dopplergram with rotation and granules, and the sight."""
    rng = np.random.default_rng(0)
    sight = line_of_sight(AXIS_MM, AXIS_MM, *tile, 0.0)
    rotation = 2000 * sight[0] + 300 * sight[2] ** 2
    doppler = (sight * surface).sum(axis=0) + rotation + rng.normal(0, 40, (96, 96))
    noise = rng.normal(0, np.array([150, 150, 15])[:, None, None], surface.shape)
    flow = gaussian_filter(surface + noise, (0, 1, 1))
    return flow, doppler, sight


def agreement(flow, doppler, sight):
    return doppler_agreement(flow, doppler, sight, (2.0, 2.0), 8.0)


def test_the_line_of_sight_gives_the_rate_at_which_a_moving_point_recedes():
    centre = SkyCoord(-35 * u.deg, 40 * u.deg)
    observer_Mm = SkyCoord(0 * u.deg, 6 * u.deg).cartesian.xyz.value * u.au.to(u.Mm)

    def distance_Mm(x_Mm, y_Mm, z_Mm):
        arc = np.hypot(x_Mm, y_Mm) / SOLAR_RADIUS_MM
        point = centre.directional_offset_by(np.arctan2(x_Mm, y_Mm) * u.rad, arc * u.rad)
        return np.linalg.norm((SOLAR_RADIUS_MM + z_Mm) * point.cartesian.xyz.value - observer_Mm)

    point_Mm = np.array([90.0, -60, 0])
    expected = [distance_Mm(*point_Mm + d) - distance_Mm(*point_Mm - d) for d in np.eye(3) / 2]
    sight = line_of_sight(np.array([-60.0]), np.array([90.0]), -35, 40, 6)[:, 0, 0]
    # This far from its centre, Postel's projection stretches lengths by up to 0.4%.
    np.testing.assert_allclose(sight, expected, atol=0.004)


@pytest.mark.parametrize("tile", [(24, 0), (-48, 0), (0, -24), (24, 48)])
def test_a_sound_flow_passes_even_around_a_hole(surface, tile):
    flow, doppler, sight = observed(surface, tile)
    flow[:, 30:50, 20:45] = np.nan
    doppler[:5] = np.nan
    found = agreement(flow, doppler, sight)
    assert (found.verdict, found.reason) == ("passed", "")
    assert found.correlation > 0.95
    assert 0.85 < found.slope < 1.05
    assert abs(found.turn_deg) < 3


@pytest.mark.parametrize(("tile", "turn_deg"), [((24, 0), 180), ((24, 24), 90), ((15, 40), 45)])
def test_a_cube_that_is_mirrored_in_x_fails(surface, tile, turn_deg):
    flow, doppler, sight = observed(surface, tile)
    mirrored = flow[:, :, ::-1] * np.array([-1, 1, 1])[:, None, None]
    found = agreement(mirrored, doppler[:, ::-1], sight)
    assert found.verdict == "failed"
    assert abs(found.turn_deg) == pytest.approx(turn_deg, abs=10)


def test_each_other_fault_is_told_apart(surface):
    flow, doppler, sight = observed(surface, (24, 0))
    for wrong, words in [
        (-doppler, "signs are opposite"),
        (doppler / 1000, "differ in size"),
        (doppler.T, "different patterns"),
    ]:
        found = agreement(flow, wrong, sight)
        assert found.verdict == "failed"
        assert words in found.reason
    assert agreement(0 * flow, doppler, sight).verdict == "failed"


def test_a_check_that_could_show_nothing_neither_passes_nor_fails(surface):
    flow, doppler, sight = observed(surface, (24, 0))
    rounding = np.random.default_rng(1).normal(0, 0.01, doppler.shape)
    for arguments, words in [
        (observed(surface, (0, 7)), "disc's centre"),
        ((flow, rounding, sight), "removed"),
        ((flow, 0 * doppler, sight), "removed"),
        (observed(0 * surface, (24, 0)), "too little flow"),
        ((flow[:, :20, :20], doppler[:20, :20], sight[:, :20, :20]), "too little of the tile"),
    ]:
        found = agreement(*arguments)
        assert found.verdict == "not possible"
        assert words in found.reason
