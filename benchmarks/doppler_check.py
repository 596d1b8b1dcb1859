"""This script checks flow maps against their cubes' mean Dopplergrams, as they are and mirrored.

Each tile is simulated in a Sun-like flow of its own, with granulation and an instrument's response,
and is measured as if it were not periodic. Cubes are kept in the folder, and are not made again.
"""

import argparse
from pathlib import Path

import xarray as xr

import sparc2d

TILES_DEG = ([24, 0], [48, 0], [-24, 48])  # west and north
MEASUREMENT = {
    "ridges": ["f", "p1", "p2", "p3"],
    "flat_orders": 0.2,
    "distances_Mm": [6, 10, 14, 19, 25],
    "max_wavenumber_per_Mm": 1.4,
    "periodic": False,
}


def simulated(path: Path, tile_deg: list[int], seed: int) -> xr.DataArray:
    """Return the cube at this path, and simulate it if that has not been done."""
    if not path.exists():
        realism = {"granulation_m_s": 150, "response_per_Mm": 1.0}
        sparc2d.simulate_cube("sun_like", tile=tile_deg, seed=seed, **realism).to_netcdf(path)
    return xr.load_dataarray(path)


def print_check(label: str, cube: xr.DataArray, out: Path) -> None:
    """Map a cube's flow, save that, and print how it compares with the mean Dopplergram."""
    flow = sparc2d.flow_map(sparc2d.travel_time_maps(cube, background="hmi", **MEASUREMENT))
    flow.to_netcdf(out)
    print(
        f"{label:28} {flow.doppler_check:8} correlation {flow.doppler_correlation:5.2f}  "
        f"slope {flow.doppler_slope:5.2f}  turn {flow.doppler_turn_deg:4.0f} degrees",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for seed, tile_deg in enumerate(TILES_DEG, start=arguments.seed):
        stem = arguments.folder / f"{tile_deg[0]}_{tile_deg[1]}_seed{seed}"
        cube = simulated(Path(f"{stem}.nc"), tile_deg, seed)
        print_check(f"{tile_deg}", cube, Path(f"{stem}_flow.nc"))
        mirrored = cube.copy(data=cube.values[:, :, ::-1])
        print_check(f"{tile_deg}, mirrored in x", mirrored, Path(f"{stem}_mirrored_flow.nc"))


if __name__ == "__main__":
    main()
