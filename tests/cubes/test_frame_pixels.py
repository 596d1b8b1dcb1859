"""Rows cut from a frame, and values between its pixels, against astropy and scipy."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from sparc2d.cubes.headers.frame_files import FrameFile
from sparc2d.cubes.tracking.remapping import interpolated

IMAGE = 300 * np.random.default_rng(0).standard_normal((60, 50))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("i2", {}),
        ("u2", {}),
        ("i4", {"compression_type": "GZIP_2"}),
        ("i2", {"tile_shape": (16, 25)}),
        ("i2", {"compression_type": "HCOMPRESS_1"}),
        ("f4", {}),
        ("f4", {"quantize_method": 1, "dither_seed": 9990}),
        ("f8", {"compression_type": "GZIP_1", "quantize_level": 0}),
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["frame.fits", "frame.fits.gz"])
def test_rows_equal_those_of_the_whole_image(tmp_path, kind, options, name):
    image = (IMAGE + 2000).astype(kind)
    image[22] = 7  # floats that cannot be rounded go to a column of their own
    if kind[0] == "f":
        image[30, 10] = np.nan
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(image, **options)]).writeto(tmp_path / name)
    whole = fits.getdata(tmp_path / name).astype("f4")
    with FrameFile(tmp_path / name) as file:
        for rows in (slice(20, 35), slice(50, 70), slice(0, 55)):
            np.testing.assert_array_equal(file.read(rows, slice(5, 40)), whole[rows, 5:40])


@pytest.mark.parametrize("span", [(0, 1), (0.4, 0.6)], ids=["to the edges", "a part"])
def test_the_spline_is_scipys(tmp_path, span):
    fits.writeto(tmp_path / "frame.fits", IMAGE)
    along = np.linspace(*span, 150)
    pixels = np.array(np.meshgrid(59 * along, 49 * along))
    with FrameFile(tmp_path / "frame.fits") as file:
        found = interpolated(file, pixels, np.inf)
    expected = ndimage.map_coordinates(IMAGE, pixels, order=3, mode="mirror")
    np.testing.assert_allclose(found, expected, atol=0.02)
