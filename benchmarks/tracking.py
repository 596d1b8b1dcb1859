"""One 512 x 512 tile from a compressed 4096 x 4096 frame, by sparc2d and by sunpy.

pip install ".[benchmark-tracking]"
python benchmarks/tracking.py [--memory]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import sunpy.map
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from scipy import ndimage
from threadpoolctl import threadpool_limits

from sparc2d.cubes.headers.frame_times import offline
from sparc2d.cubes.headers.tiles import Tile
from sparc2d.cubes.tracking.tracker import Options, track

ROUNDS, MERIDIAN_DEG = 7, 100.0
PLACES_DEG = [(0, 0), (24, 24), (68, 0)]  # west and north; the last tile reaches the limb
KEYWORDS = {
    **{"TELESCOP": "SDO/HMI", "INSTRUME": "HMI_FRONT2", "BUNIT": "m/s", "QUALITY": 0},
    **{"T_REC": "2014.03.01_12:00:00_TAI", "T_OBS": "2014.03.01_12:00:00_TAI", "CADENCE": 45.0},
    **{"DATE-OBS": "2014-03-01T11:59:25", "CROTA2": 179.93, "CRLN_OBS": MERIDIAN_DEG},
    **{"CRLT_OBS": -7.0, "DSUN_OBS": 1.48e11, "RSUN_REF": 696e6},
    **{"OBS_VR": 2000.0, "OBS_VW": 30000.0, "OBS_VN": 500.0},
    **{"CTYPE1": "HPLN-TAN", "CUNIT1": "arcsec", "CDELT1": 0.504, "CRPIX1": 2040.3, "CRVAL1": 0.0},
    **{"CTYPE2": "HPLT-TAN", "CUNIT2": "arcsec", "CDELT2": 0.504, "CRPIX2": 2051.8, "CRVAL2": 0.0},
}
# The child's own peak: getrusage would also count the parent's, from before the fork.
MEASURED = """
import atexit, re
from sparc2d.cli import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()
"""


def write_frame(path: Path) -> None:
    """Granules of 400 m/s on a disc, Rice-compressed by rows."""
    image = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((4096, 4096)), 1.5)
    counts = np.rint(800 * image / image.std()).astype(np.int16)
    y, x = np.ogrid[:4096, :4096]
    counts[np.hypot(x - 2039.3, y - 2050.8) > 1975] = -32768
    hdu = fits.CompImageHDU(counts, compression_type="RICE_1")
    hdu.header.update(KEYWORDS, BSCALE=0.5, BZERO=0.0, BLANK=-32768)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)


def by_sunpy(frame: Path, tile: Tile) -> np.ndarray:
    """With its defaults, so the interpolation is only bilinear. Nothing is removed or written."""
    disc = sunpy.map.Map(frame)
    seen = {"obstime": disc.reference_date, "observer": disc.observer_coordinate}
    place = tile.lon_deg * u.deg, tile.lat_deg * u.deg
    centre = SkyCoord(*place, frame="heliographic_carrington", rsun=disc.rsun_meters, **seen)
    scale = [tile.pixel_deg] * 2 * u.deg / u.pix
    header = sunpy.map.make_fitswcs_header((512, 512), centre, scale=scale, projection_code="ARC")
    return disc.reproject_to(header).data


def compare(frame: Path, out: Path) -> None:
    print(f"{'west, north':>12}{'sunpy, s':>10}{'sparc2d, s':>12}{'ratio':>7}{'correlation':>13}")
    for west, north in PLACES_DEG:
        tile = Tile(MERIDIAN_DEG + west, north)
        rounds = []
        for _ in range(ROUNDS):  # they take turns, so that both meet the same load
            start = time.process_time()
            theirs = by_sunpy(frame, tile)
            between = time.process_time()
            track([frame], [tile], [out])
            rounds.append((between - start, time.process_time() - between))
        slow, fast = map(median, zip(*rounds, strict=True))
        track([frame], [tile], [out], Options(remove_observer=False, remove_rotation=False))
        ours = fits.getdata(out)[0]
        both = np.isfinite(ours + theirs)
        alike = np.corrcoef(ours[both], theirs[both])[0, 1]
        print(f"{f'{west}, {north}':>12}{slow:10.3f}{fast:12.3f}{slow / fast:7.1f}{alike:13.5f}")


def memory(frame: Path, folder: Path) -> None:
    """The whole command, on copies of the frame a minute apart."""
    print(f"{'frames':>7}{'tiles':>7}{'cubes, MB':>11}{'peak, MB':>10}{'CPU s':>7}")
    frames, whole = [folder / f"{n}.fits" for n in range(60)], frame.read_bytes()
    for n, path in enumerate(frames):
        dated = whole.replace(b"_12:00:00_TAI", b"_12:%02d:00_TAI" % n)
        path.write_bytes(dated)
    for count, steps in ((10, [0]), (60, [0]), (10, [-48, -24, 0, 24, 48])):
        places = [f"--lon={x} --lat={y}" for x in steps for y in steps]
        flags = [*" ".join(places).split(), "--from-meridian", "--cadence=60"]
        command = ["track", *frames[:count], *flags, "--out", folder / "cube.fits"]
        before = os.times().children_user + os.times().children_system
        done = subprocess.run(
            [sys.executable, "-c", MEASURED, *command], capture_output=True, check=True
        )
        cpu_s = os.times().children_user + os.times().children_system - before
        peak_MB = int(done.stdout.split()[-1]) * 1024 / 1e6
        cubes_MB = count * len(places) * 4 * 512**2 / 1e6
        print(f"{count:7}{len(places):7}{cubes_MB:11.0f}{peak_MB:10.0f}{cpu_s:7.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--memory", action="store_true", help="needs Linux, and 2 GB of disk")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as name, offline(), threadpool_limits(1):
        write_frame(frame := Path(name, "frame.fits"))
        if arguments.memory:
            memory(frame, Path(name))
        else:
            compare(frame, Path(name, "tile.fits"))


if __name__ == "__main__":
    main()
