"""The Sun-like flows conserve mass, and have the speeds, spectra and depths that are asked for."""

import numpy as np
import pytest
from scipy.integrate import simpson

from sparc2d.base.errors import InputError
from sparc2d.model.grid import make_grid
from sparc2d.model.solar_flows import moat_flow, reversing_flow, sun_like_flow
from sparc2d.model.sun import built_in_sun


@pytest.fixture(scope="module")
def grid():
    return make_grid(built_in_sun("hmi"), 96, 120, 192.0, 30.0, 1.5, 6, 96)


def slope(grid, field, axis):
    k = 2 * np.pi * np.fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
    k = k if axis == -1 else k[:, None]
    return np.fft.ifft(1j * k * np.fft.fft(field, axis=axis), axis=axis).real


def row_at(grid, z_Mm):
    return abs(grid.z_Mm - z_Mm).argmin()


@pytest.mark.parametrize("make", [sun_like_flow, reversing_flow, moat_flow])
def test_what_flows_out_above_a_depth_rises_through_it(grid, make):
    flow = make(grid)
    rho = grid.by_row(grid.rho_g_cm3)
    leaving = rho * (slope(grid, flow.vx_m_s, -1) + slope(grid, flow.vy_m_s, -2))
    rising = rho * flow.vz_m_s
    for z_Mm in (-1, -3, -8, -15, -24):
        row = row_at(grid, z_Mm)
        left_above = simpson(leaving[row:], x=grid.z_Mm[row:], axis=0)
        assert np.std(left_above - rising[row]) < 0.01 * rising[row].std()
    assert not flow.vz_m_s[0].any()


def test_the_surface_has_the_suns_speed_and_is_ruled_by_supergranules(grid):
    flow = sun_like_flow(grid, 3)
    vx = flow.vx_m_s[-1]
    vy = flow.vy_m_s[-1]
    assert 250 < vx.std() < 300
    divergence = abs(np.fft.fft2(slope(grid, vx, -1) + slope(grid, vy, -2))) ** 2
    vorticity = abs(np.fft.fft2(slope(grid, vy, -1) - slope(grid, vx, -2))) ** 2
    k = 2 * np.pi * np.fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
    degree = 696 * np.hypot(k, k[:, None])
    power = abs(np.fft.fft2(vx)) ** 2 + abs(np.fft.fft2(vy)) ** 2
    assert 120 < np.exp(np.average(np.log(degree.clip(1)), weights=power)) < 200
    near = (degree > 90) & (degree < 200)
    hathaway_ratio = (178 + 244) / (495 + 571)
    ratio = np.sqrt(vorticity[near].sum() / divergence[near].sum())
    assert ratio == pytest.approx(hathaway_ratio, rel=0.25)


def test_a_seed_fixes_the_surface_whatever_the_depths(grid):
    drawn = sun_like_flow(grid, (1, 2))
    chosen = sun_like_flow(grid, (1, 2), reversal_Mm=3, scale_Mm=4)
    other = sun_like_flow(grid, (1, 3))
    assert np.allclose(drawn.vx_m_s[-1], chosen.vx_m_s[-1])
    assert not np.allclose(drawn.vx_m_s[row_at(grid, -2)], chosen.vx_m_s[row_at(grid, -2)])
    assert abs(np.corrcoef(drawn.vx_m_s[-1].ravel(), other.vx_m_s[-1].ravel())[0, 1]) < 0.3


def test_a_reversing_flow_reverses_where_it_is_asked_to(grid):
    vx = reversing_flow(grid, reversal_Mm=4).vx_m_s
    share = (vx * vx[-1]).mean(axis=(1, 2)) / vx[-1].var()
    assert np.interp(-4, grid.z_Mm, share) == pytest.approx(0, abs=0.01)
    assert np.interp(-7, grid.z_Mm, share) < -0.5


def test_a_moat_is_fastest_at_its_radius(grid):
    flow = moat_flow(grid, centre_Mm=(80, -10), radius_Mm=20, surface_m_s=400)
    along_x = flow.vx_m_s[-1, abs(grid.y_Mm + 10).argmin()]
    assert grid.x_Mm[along_x.argmin()] == pytest.approx(60)
    assert grid.x_Mm[along_x.argmax()] == pytest.approx(100 - 192)  # the box is periodic
    assert along_x.max() == pytest.approx(400, rel=0.01)


def test_a_height_in_place_of_a_depth_is_refused(grid):
    with pytest.raises(InputError, match="reversal_Mm"):
        sun_like_flow(grid, reversal_Mm=-4)
