"""This script judges `sparc2d.stack` on moats about masked spots, and on cells that turn.

`moats` and `swirl` stack flow maps, and `round` inverts the moats' stack of travel times. The
cubes are those of `centre_cases.py`. They are kept in the folder with all that is made of them.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
import yaml
from centre_cases import moat_centres_Mm, simulated, spots

import sparc2d
from sparc2d.plots import style
from sparc2d.plots.flow_stack_figure import flow_stack

MOAT_CUBES = 3
TURNING_CUBES = 2
MOAT_RINGS = {"radius_Mm": 40, "ring_Mm": 4}
DEPTHS_MM = [0.2, 1, 2, 3.5]
OBSERVED = yaml.safe_load((Path(__file__).parents[1] / "config/observed.yaml").read_text())


def table_of_spots(seed: int) -> dict[str, np.ndarray]:
    """Return the table that lists the spots of all the cubes."""
    places_Mm = [moat_centres_Mm(seed + cube) for cube in range(MOAT_CUBES)]
    x_Mm, y_Mm = np.concatenate(places_Mm).T
    return {"x_Mm": x_Mm, "y_Mm": y_Mm, "cube": np.arange(MOAT_CUBES).repeat(len(places_Mm[0]))}


def mapped(folder: Path, kind: str, seeds: range) -> tuple[list[Path], list[xr.Dataset]]:
    """Return the files of the cubes' flow maps, and their true flows."""
    paths = []
    truths = []
    for seed in seeds:
        cube, truth = simulated(folder, kind, seed)
        path = folder / f"{kind}_{seed}_flow.nc"
        if not path.exists():
            maps = sparc2d.travel_time_maps(cube, periodic=False, threads=1)
            mask = spots(cube, seed) if kind == "moats" else None
            sparc2d.flow_map(maps, mask=mask).to_netcdf(path)
        paths.append(path)
        truths.append(truth)
    return paths, truths


def true_mean(
    truths: list[xr.Dataset], stack: xr.Dataset, x_Mm: xr.DataArray, y_Mm: xr.DataArray
) -> xr.Dataset:
    """Return the mean of the true flows at these offsets from the stack's centres."""
    patches = []
    for cube, x, y in zip(*(stack[f"cell_{key}"].values for key in ("map", "x", "y")), strict=True):
        renamed = truths[cube].rename(x="true_x", y="true_y")
        patch = renamed.interp(true_x=x + x_Mm, true_y=y + y_Mm)
        patches.append(patch.drop_vars(["true_x", "true_y"]))
    return xr.concat(patches, "cell").mean("cell")


def true_stack(truths: list[xr.Dataset], stack: xr.Dataset) -> xr.Dataset:
    """Return what a stack of flow maps should hold. Nothing is smoothed."""
    at_layers = [truth.interp(z=stack.z.values, method="cubic") for truth in truths]
    mean = true_mean(at_layers, stack, stack.x, stack.y)
    r_Mm = np.hypot(mean.y, mean.x)
    angle = np.arctan2(mean.y, mean.x)
    parts = {
        "v_radial": (mean.vx * np.cos(angle) + mean.vy * np.sin(angle)).where(r_Mm > 0, 0),
        "v_azimuthal": (mean.vy * np.cos(angle) - mean.vx * np.sin(angle)).where(r_Mm > 0, 0),
        "v_vertical": mean.vz,
    }
    edges_Mm = stack.ring_edge.values
    for name, part in parts.items():
        rings = []
        for inner_Mm, outer_Mm in pairwise(edges_Mm):
            rings.append(part.where((inner_Mm <= r_Mm) & (r_Mm < outer_Mm)).mean(["y", "x"]))
        mean[name] = xr.concat(rings, stack.r)
    return mean


def in_sigmas(error: xr.DataArray, sigma: xr.DataArray) -> str:
    """Return the rms and the largest of errors in sigmas, and the share that is within two."""
    ratio = abs(error / sigma)
    within = float((ratio < 2).sum() / ratio.count())
    return f"{np.sqrt((ratio**2).mean()):.2f} rms, {within:.0%} within 2, {ratio.max():.1f} at most"


def score(stack: xr.Dataset, truths: list[xr.Dataset], main: str, figure: Path) -> None:
    """Print how a stack of flow maps compares with the truth, and draw it."""
    truth = true_stack(truths, stack)
    print(f"{stack.cells} {stack.centred_on} | warnings:", stack.warning_codes.split())
    for name in ("vx", "vy", "vz", "v_radial", "v_azimuthal", "v_vertical"):
        error = stack[name] - truth[name]
        total = in_sigmas(error, stack[f"{name}_sigma_total"])
        print(f"  {name:12} total: {total} | scatter: {in_sigmas(error, stack[f'{name}_sigma'])}")
    for depth_Mm in DEPTHS_MM:
        true_m_s = truth[main].sel(z=-depth_Mm)
        at_peak = stack.sel(z=-depth_Mm, r=abs(true_m_s).idxmax())
        print(
            f"  {main} at {depth_Mm} Mm, r = {at_peak.r:g} Mm: {at_peak[main]:.0f} ± "
            f"{at_peak[f'{main}_sigma_total']:.0f} m/s, true {true_m_s.sel(r=at_peak.r):.0f}"
        )
    style.save(flow_stack(stack), figure, 90)


def check_moats(folder: Path, seed: int) -> None:
    """Stack the flow maps about the spots, which were masked in them."""
    paths, truths = mapped(folder, "moats", range(seed, seed + MOAT_CUBES))
    stack = sparc2d.stack(paths, centres=table_of_spots(seed), **MOAT_RINGS)
    score(stack, truths, "v_radial", folder / "moats.png")


def check_swirl(folder: Path, seed: int) -> None:
    """Stack the flow maps of turning cells about the outflows and the inflows that they show."""
    paths, truths = mapped(folder, "turning", range(seed + 20, seed + 20 + TURNING_CUBES))
    for find in ("outflows", "inflows"):
        stack = sparc2d.stack(paths, find=find, threshold_sigma=1.5, radius_Mm=24)
        score(stack, truths, "v_azimuthal", folder / f"{find}.png")


def check_round(folder: Path, seed: int) -> None:
    """Invert the travel times about the spots for a round flow, as observed.yaml does for cells."""
    maps = []
    masks = []
    truths = []
    for own_seed in range(seed, seed + MOAT_CUBES):
        cube, truth = simulated(folder, "moats", own_seed)
        keys = OBSERVED["traveltimes"] | {"periodic": False}
        maps.append(sparc2d.travel_time_maps(cube, threads=1, **keys))
        masks.append(spots(cube, own_seed))
        truths.append(truth)
    stack = sparc2d.stack(maps, centres=table_of_spots(seed), mask=masks, **MOAT_RINGS)
    stack.to_netcdf(folder / "stack.nc")
    config = OBSERVED | {"invert": ["moat"], "models": {"moat": {"stack_file": stack}}}
    result, errors = sparc2d.run_with_errors(config | {"threads": 1}, progress=False)
    result.to_netcdf(folder / "inversion.nc")
    errors.to_netcdf(folder / "errors.nc")

    # The moats are round, so the truth along x stands for all directions.
    seen = {"z": slice(-errors.silent_below_Mm, 0), "x": slice(0, MOAT_RINGS["radius_Mm"])}
    result = result.sel(seen)
    errors = errors.sel(seen)
    truth = true_mean(truths, stack, result.x, xr.zeros_like(result.x))
    truth = truth.interp(z=result.z.values, method="cubic")
    chi_squared = ((result.residual / result.noise_sigma) ** 2).mean()
    print(f"{result.residual.size} times, chi squared {chi_squared:.2f} | {result.stop_reason}")
    print(f"the data reach {errors.silent_below_Mm:.1f} Mm")
    print("warnings:", result.warning_codes.split())
    for name in ("vx", "vz"):
        found_m_s = result[f"{name}_best"]
        sigma_m_s = errors[f"{name}_map_sigma_total"].where(lambda sigma: sigma > 0)
        print(f"  {name}: {in_sigmas(found_m_s - truth[name], sigma_m_s)}")
        for depth_Mm in DEPTHS_MM:
            true_m_s = truth[name].sel(z=-depth_Mm, method="nearest")
            peak = {"z": true_m_s.z, "x": true_m_s.idxmax()}
            print(
                f"    at {-true_m_s.z:.1f} Mm, r = {peak['x']:g} Mm: {found_m_s.sel(peak):.0f} ± "
                f"{sigma_m_s.sel(peak):.0f} m/s, true {true_m_s.max():.0f}"
            )


def main() -> None:
    checks = {"moats": check_moats, "swirl": check_swirl, "round": check_round}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=9301)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    checks[arguments.check](arguments.folder, arguments.seed)


if __name__ == "__main__":
    main()
