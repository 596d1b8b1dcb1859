"""Time and peak memory of `sparc2d traveltimes` on a cube of JSOC's size and layout."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

FRAMES, PIXELS, MISSING = 640, 512, [0, 100, 101, 333, 500]
CONFIG = "traveltimes: {ridges: [f, p1, p2, p3, p4], distances_Mm: [10, 15, 20, 25, 30]}"


def write_cube(path: Path, tiles: str) -> None:
    """White noise, which takes as long to measure as waves do, and is no quicker to unpack."""
    counts = np.random.default_rng(0).integers(-2000, 2000, (FRAMES, PIXELS, PIXELS), np.int16)
    counts[MISSING] = -32768
    tile_shape = (1, PIXELS if tiles == "frame" else 1, PIXELS)
    hdu = fits.CompImageHDU(counts, compression_type="RICE_1", tile_shape=tile_shape)
    hdu.header.update(BSCALE=0.25, BZERO=0.0, BLANK=-32768, BUNIT="m/s")
    for n, (unit, step) in enumerate([("deg", 0.06), ("deg", 0.06), ("s", 45.0)], 1):
        centre = (counts.shape[-n] + 1) / 2
        hdu.header.update({f"CUNIT{n}": unit, f"CDELT{n}": step, f"CRPIX{n}": centre})
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cube", type=Path, help="made if it does not exist, and kept")
    parser.add_argument("--tiles", choices=["row", "frame"], default="row", help="of compression")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cube = parser.parse_args().cube or folder / "cube.fits"
        if not cube.exists():
            write_cube(cube, parser.parse_args().tiles)
        (folder / "config.yaml").write_text(CONFIG)
        command = [
            sys.executable,
            "-c",
            "from sparc2d.cli import main; main()",
            "traveltimes",
            cube,
        ]
        options = ["--out", folder / "maps.nc", "--configfile", folder / "config.yaml"]
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([*command, *options]).pid, 0)
        wall_s = time.perf_counter() - start
    peak_GB = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(f"{wall_s:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} CPU s, {peak_GB:.2f} GB")
    sys.exit(os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    main()
