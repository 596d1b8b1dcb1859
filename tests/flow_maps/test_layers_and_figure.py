"""A flow map lies in the right place on the Sun, in its own file and as FITS, and can be drawn."""

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from matplotlib.quiver import Quiver
from matplotlib.text import Text

import sparc2d
from sparc2d.flow_maps.carrington import carrington_coordinates
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.plots.flow_map_figure import flow_map as draw
from sparc2d.storage import write

Z_MM = np.array([-7, -5, -3.5, -2, -1, 0])
PLACE = {
    "lon_deg": 358.0,
    "lat_deg": -40.0,
    "start_tai": "2014-03-01T08:00:00",
    "stop_tai": "2014-03-01T16:00:00",
}


def outflow(rows=30, columns=40, claimed_z_Mm=(-3.5, -2, -1), place=PLACE):
    """Return a flow map of one outflow at x = 10 Mm and y = 0, with a masked corner."""
    y_Mm = 2.0 * (np.arange(rows) - rows // 2)
    x_Mm = 2.0 * (np.arange(columns) - columns // 2)
    flow = xr.Dataset(coords={"z": Z_MM, "y": y_Mm, "x": x_Mm, "component": ["vx", "vy", "vz"]})
    flow = flow.assign_coords(z_true=np.linspace(-12, 0, 25), r=np.arange(30.0))
    masked = (flow.y < y_Mm[3]) & (flow.x < x_Mm[3])
    claimed = flow.z.isin(claimed_z_Mm)
    cell = (np.exp(flow.z / 5) * np.exp(-(flow.y**2 + (flow.x - 10) ** 2) / 100)).where(
        claimed & ~masked
    )
    flow["vx"] = (60 * cell * (flow.x - 10)).assign_attrs(units="m/s")
    flow["vy"] = 60 * cell * flow.y
    flow["vz"] = 50 * cell
    flow["divergence"] = (1e-4 * cell).assign_attrs(units="1/s")
    flow["vx_sigma_total"] = 40 + 0 * cell
    flow["masked"] = masked
    each = xr.ones_like(flow.component, float)
    flow["claimed"] = (each * claimed).astype("i1")
    flow["reason"] = xr.where(flow.claimed, "", "the times show too little")
    flow["averaging_kernel"] = each * np.exp(-((flow.z - flow.z_true) ** 2))
    flow["averaging_kernel_horizontal"] = each * np.exp(0 * flow.z - (flow.r / 5) ** 2)
    flow["halves_chi_squared"] = 1 + 0 * flow.z
    flow["chi_squared"] = ("filter", [0.9, 1.1])
    checks = {"doppler_check": "not possible", "doppler_reason": "it is a test"}
    return flow.assign_attrs(place | checks)


def true_place(x_Mm, y_Mm):
    """Return where Postel's projection puts a point: at its distance, along its bearing."""
    centre = SkyCoord(PLACE["lon_deg"] * u.deg, PLACE["lat_deg"] * u.deg)
    arc = np.hypot(x_Mm, y_Mm) / SOLAR_RADIUS_MM * u.rad
    point = centre.directional_offset_by(np.arctan2(x_Mm, y_Mm) * u.rad, arc)
    return np.array([point.ra.deg, point.dec.deg])


def test_carrington_coordinates_are_coordinates_for_any_reader(tmp_path):
    y_Mm = np.array([-100.0, 0, 150])
    x_Mm = np.array([-80.0, 120])
    report = carrington_coordinates(PLACE, y_Mm, x_Mm)
    write(tmp_path / "a.nc", "flow_map", report.variables, report.attrs)
    sparc2d.open_result(tmp_path / "a.nc").to_netcdf(tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        for read in (sparc2d.open_result, xr.load_dataset):
            coordinates = read(tmp_path / name).coords
            found = [coordinates["longitude"], coordinates["latitude"]]
            np.testing.assert_allclose(found, true_place(*np.meshgrid(x_Mm, y_Mm)), atol=1e-9)
    assert coordinates["time"] == np.datetime64("2014-03-01T12:00")
    assert not carrington_coordinates({"lon_deg": np.nan, "start_tai": ""}, y_Mm, x_Mm).variables


def test_a_layer_of_a_cropped_and_flipped_map_keeps_each_value_in_its_place(tmp_path):
    flow = outflow().isel(x=slice(20, None), y=slice(None, 4, -1)).transpose()
    sparc2d.write_layer(flow, "divergence", z=-2, path=tmp_path / "layer.fits")
    image, header = fits.getdata(tmp_path / "layer.fits", header=True)
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    found_deg = WCS(header, fix=False).wcs_pix2world(column, row, 0)
    np.testing.assert_allclose(found_deg, true_place(10, 0), atol=1e-9)
    assert (
        image[row, column] * u.Unit(header["BUNIT"], format="fits")
        == np.float32(1e-4 * np.exp(-0.4)) / u.s
    )
    assert header["HGLT_OBS"] == pytest.approx(-7.22, abs=0.02)  # from the almanac


def test_sunpy_puts_a_layer_in_the_right_place(tmp_path):
    maps = pytest.importorskip("sunpy.map", exc_type=ImportError)
    flow = outflow()
    sparc2d.write_layer(flow, "vx", z=-1, path=tmp_path / "layer.fits")
    layer = maps.Map(tmp_path / "layer.fits")
    points = maps.all_coordinates_from_map(layer)
    assert points.frame.name == "heliographic_carrington"
    expected_deg = true_place(*np.meshgrid(flow.x, flow.y))
    np.testing.assert_allclose([points.lon.deg, points.lat.deg], expected_deg, atol=1e-9)
    assert layer.reference_date.tai.isot == "2014-03-01T12:00:00.000"


def test_a_layer_with_no_place_has_axes_in_megametres(tmp_path):
    flow = outflow(place={"warnings": "größe.fits: a warning"})
    sparc2d.write_layer(flow, "vx", z=-1, path=tmp_path / "layer.fits")
    wcs = WCS(fits.getheader(tmp_path / "layer.fits"))
    x, y = wcs.pixel_to_world(3, 0)
    assert (x, y) == (flow.x[3].item() * u.Mm, flow.y[0].item() * u.Mm)


def test_a_layer_replaces_only_an_unchanged_one_of_ours(tmp_path):
    flow = outflow()
    path = tmp_path / "layer.fits"
    sparc2d.write_layer(flow, "vx", z=-1, path=path)
    sparc2d.write_layer(flow, "vy", z=-1, path=path)
    fits.setval(path, "OBSERVER", value="me")
    with pytest.raises(sparc2d.InputError, match="will not overwrite"):
        sparc2d.write_layer(flow, "vx", z=-1, path=path)
    assert fits.getval(path, "BTYPE") == "vy"


@pytest.mark.parametrize(
    ("name", "z", "message"),
    [
        ("vx", 2, "layers are at 0, -1, -2"),
        ("vx", -7, "claims no vx at z = -7 Mm: the times show too little"),
        ("speed", -2, "has no speed, but has vx"),
        ("vx", [-1, -2], "one height"),
    ],
)
def test_a_layer_that_is_not_there_is_refused(tmp_path, name, z, message):
    with pytest.raises(sparc2d.InputError, match=message):
        sparc2d.write_layer(outflow(), name, z, tmp_path / "layer.fits")
    assert not list(tmp_path.iterdir())


def texts(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def test_the_figures_arrows_leave_the_outflow_and_rise_in_the_cut():
    failed = {"doppler_check": "failed", "doppler_correlation": -0.9, "doppler_slope": -1.0}
    figure = draw(outflow().assign_attrs(failed))
    tile, *_, cut = figure.findobj(Quiver)
    outwards = tile.U * (tile.X - 10) + tile.V * tile.Y
    assert outwards[~tile.Umask].min() >= 0
    is_drawn = ~cut.Umask
    assert cut.axes.yaxis_inverted()
    assert (cut.V[is_drawn] < 0).all()  # towards smaller depths
    assert 0.5 <= cut.Y[is_drawn].min() < cut.Y[is_drawn].max() <= 4.25  # only claimed layers
    assert "FAILED; correlation \N{MINUS SIGN}0.90" in texts(figure)
    assert "(d) Depth 3.5 Mm" in texts(figure)


@pytest.mark.parametrize(("rows", "columns", "claimed_z_Mm"), [(8, 200, ()), (90, 8, (-1,))])
def test_a_strip_with_few_depths_is_drawn_to_scale_and_says_what_is_missing(
    rows, columns, claimed_z_Mm
):
    figure = draw(outflow(rows, columns, claimed_z_Mm, place={}))
    figure.draw_without_rendering()
    tile = figure.axes[0]
    assert tile.bbox.width / tile.bbox.height == pytest.approx(columns / rows)
    assert "Not reached: the times show too little" in texts(figure).replace("\n", " ")
    assert all(figure.bbox.containsy(ax.bbox.y0) for ax in figure.axes)
