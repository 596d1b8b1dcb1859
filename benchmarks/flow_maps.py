"""This script judges `sparc2d.flow_map` on flows that it has not seen.

`accuracy` scores the flows and their errors, and `kernels` the predicted maps, on the cubes of
`flow_map_cases.py`. `least_squares` sets damped least squares beside them. `uniform` moves waves
that no solver made, and `speed` times a tile of HMI's size, and one of ten times its area.
Cubes, maps and flow maps are kept in the folder, and are not made again. All take 25 CPU minutes.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
import xarray as xr
from born_maps import DEFAULTS, HMI_PIXEL_MM, agreement, measured, write_moving_waves
from flow_map_cases import CASES, simulated
from scipy import fft
from scipy.signal.windows import tukey

import sparc2d
from sparc2d.model.sun import built_in_sun

DEPTHS_MM = np.array([0.2, 1, 2, 3.5, 5, 7])
# The first five flows, on which the kernels and least squares are judged too
SOLAR = [name for name, (_, number, _) in CASES.items() if number <= 5]
INSIDE = {"y": slice(8, -8), "x": slice(8, -8)}  # 16 Mm from the maps' edges
# Eleven layers, of which the top six lie about the depths above
LAYER_EDGES_MM = [-3, 0.6, 1.5, 2.75, 4.25, 6, 8.5, 12, 16, 21, 27, 50]
UNIFORM_M_S = 300.0


def mapped(folder: Path, name: str, seed: int) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
    """Return a case's maps, its flow map, and its true flow."""
    maps, truth = simulated(folder, name, seed)
    path = folder / f"flow {name} {seed}.nc"
    if not path.exists():
        sparc2d.flow_map(maps).to_netcdf(path)
    return maps, sparc2d.open_result(path), truth


def on_pixels_of(flow: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """Return the true flow at the points of a flow map. It is not smoothed."""
    truth = truth.sel(y=flow.y, x=flow.x, method="nearest", tolerance=1e-3)
    return truth.interp(z=flow.z, method="cubic").assign_coords(y=flow.y, x=flow.x)


def scores(found: xr.DataArray, true: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the correlation with the truth, and the slope on it, at each depth."""
    plane = ["y", "x"]
    return xr.corr(found, true, plane), xr.cov(found, true, plane, ddof=0) / true.var(plane)


def listed(values: xr.DataArray) -> str:
    """Return the values at the chosen depths, with a dash where there is none."""
    return " ".join(f"{v:5.2f}" for v in values.sel(z=-DEPTHS_MM).values).replace("nan", "  -")


def check_accuracy(folder: Path, seed: int) -> None:
    """Print how each flow map compares with its truth, over all of its pixels."""
    print(f"Correlation | slope, at {DEPTHS_MM} Mm | rms error in total sigma: top 4 Mm, all")
    for name in CASES:
        _, flow, truth = mapped(folder, name, seed)
        truth = on_pixels_of(flow, truth)
        print(name, "| warnings:", flow.attrs["warning_codes"].split())
        for component in ("vx", "vy", "vz"):
            correlation, slope = scores(flow[component], truth[component])
            error = (flow[component] - truth[component]) / flow[f"{component}_sigma_total"]
            rms = np.sqrt((error**2).mean(["y", "x"])).dropna("z")
            top = rms.sel(z=slice(-4, None))
            edge = np.sqrt((error.isel(x=[0, 1, -2, -1]) ** 2).mean())
            print(
                f"  {component} {listed(correlation)} |{listed(slope)} | {top.min():.2f} to "
                f"{top.max():.2f}, under {rms.max():.2f} down to {-rms.z.min():g} Mm; "
                f"{edge:.2f} at the edge"
            )


def check_kernels(folder: Path, seed: int) -> None:
    """Print the measured maps' slope on the predicted, and chi squared, pooled over the flows."""
    for is_like_hmi in (False, True):
        cross = 0.0
        signal = 0.0
        spread = 0.0
        chi_squared = []
        for name in SOLAR:
            if CASES[name][2] != is_like_hmi:
                continue
            maps, flow, truth = mapped(folder, name, seed)
            trusted = flow.used.values.astype(bool)
            found = agreement(maps, truth, trusted, is_periodic=False)
            cross += found.cross.sum(axis=1, where=trusted)
            signal += found.signal.sum(axis=1, where=trusted)
            spread += found.spread
            chi_squared.append(found.chi_squared[trusted].mean(axis=0))
        print("As HMI sees them" if is_like_hmi else "Plain waves")
        slopes = zip(maps["filter"].values, cross / signal, np.sqrt(spread) / signal, strict=True)
        print(
            "  slopes:", ", ".join(f"{f} {slope:.3f} ± {sigma:.3f}" for f, slope, sigma in slopes)
        )
        print("  chi squared per datum of oi, we and ns:", np.mean(chi_squared, axis=0).round(2))
        print(f"  in one cube: {np.min(chi_squared):.2f} to {np.max(chi_squared):.2f}")


def damped_least_squares(maps: xr.Dataset) -> list[xr.Dataset]:
    """Return flows on layers for a range of dampings, with no noise model or mass conservation.

    As in HMI's pipeline, the damping grows with a layer's sound speed and with the wavenumber.
    """
    kernels = sparc2d.kernels(maps)
    kernels = kernels.where(kernels.trusted, 0).transpose(*kernels.dims)
    layers = np.arange(len(LAYER_EDGES_MM) - 1)
    in_layer = np.digitize(-kernels.z.values, LAYER_EDGES_MM)[:, None] - 1 == layers
    on_layers = kernels.values @ in_layer.astype(np.float32)
    on_layers = on_layers.reshape(*kernels.shape[:2], -1, 3 * len(layers)).astype(complex)
    sun = built_in_sun("hmi")
    middles_Mm = np.convolve(np.clip(LAYER_EDGES_MM, 0, None), [0.5, 0.5], "valid")
    speeds = np.tile(np.interp(-middles_Mm, sun.z_Mm, sun.c_Mm_s), 3)

    pixels = maps.sizes["x"]
    edge = tukey(pixels, 16 / pixels)
    tau = maps.tau.sel(geometry=kernels.geometry).values * np.outer(edge, edge)
    rows = np.rint(kernels.qy.values / kernels.qx.values[1]).astype(int)[:, None]
    columns = np.arange(kernels.sizes["qx"])
    data = np.moveaxis(fft.rfft2(tau).reshape(-1, pixels, pixels // 2 + 1)[:, rows, columns], 0, -1)
    normal = on_layers.conj().mT @ on_layers
    pull = on_layers.conj().mT @ data[..., None]
    growth = 1 + np.hypot(kernels.qy.values[:, None], kernels.qx.values) / 0.2

    flows = []
    for damping in np.geomspace(1e-3, 1, 10):
        diagonal = (damping * growth[..., None] * speeds / speeds[0]) ** 2
        solved = np.linalg.solve(normal + diagonal[..., None] * np.eye(len(speeds)), pull)
        spectra = np.zeros((len(speeds), pixels, pixels // 2 + 1), complex)
        spectra[:, rows, columns] = np.moveaxis(solved[..., 0], -1, 0)
        velocity = fft.irfft2(spectra, (pixels, pixels)).reshape(3, -1, pixels, pixels)
        flow = xr.Dataset(coords={"z": -DEPTHS_MM, "y": maps.y, "x": maps.x})
        for name, values in zip(("vx", "vy", "vz"), velocity, strict=True):
            flow[name] = (("z", "y", "x"), values[: len(DEPTHS_MM)])
        flows.append(flow)
    return flows


def check_least_squares(folder: Path, seed: int) -> None:
    """Print both methods' mean scores. Each depth gets the damping with its least true error."""
    rows = {}
    for name in SOLAR:
        if CASES[name][2]:
            continue
        maps, flow, truth = mapped(folder, name, seed)
        truth = on_pixels_of(flow, truth).sel(z=-DEPTHS_MM).isel(INSIDE)
        damped = xr.concat(damped_least_squares(maps), "damping").isel(INSIDE)
        for component in ("vx", "vz"):
            error = ((damped[component] - truth[component]) ** 2).mean(["y", "x"])
            best = damped[component].isel(damping=error.argmin("damping"))
            ours = flow[component].sel(z=-DEPTHS_MM).isel(INSIDE)
            for method, found in (("flow_map", ours), ("least squares", best)):
                both = xr.concat(scores(found, truth[component]), "score")
                rows.setdefault((component, method), []).append(both)
    print(f"Correlation | slope, at {DEPTHS_MM} Mm, as means over the flows that claim the depth")
    for (component, method), found in rows.items():
        correlation, slope = xr.concat(found, "flow").mean("flow")
        print(f"  {component} {method:14}{listed(correlation)} |{listed(slope)}")


def check_uniform(folder: Path, seed: int) -> None:
    """Print the mean flow of waves that an exact Doppler shift carries west, over the true one."""
    print(f"At {DEPTHS_MM} Mm")
    for pixels, pixel_Mm in ((128, 2.0), (256, HMI_PIXEL_MM)):
        path = folder / f"uniform {pixels} {seed}.fits"
        write_moving_waves(path, pixels, pixel_Mm, seed, UNIFORM_M_S)
        flow = sparc2d.flow_map(measured(path, path.with_suffix(".nc"), {}))
        print(f"{pixels} pixels of {pixel_Mm} Mm | warnings:", flow.attrs["warning_codes"].split())
        for name in ("vx_mean", "vy_mean", "vx_mean_sigma_total"):
            print(f"  {name:20}{listed(flow[name] / UNIFORM_M_S)}")
        print(f"  {'mean of vx':20}{listed(flow.vx.mean(['y', 'x']) / UNIFORM_M_S)}")


def check_speed(folder: Path, seed: int) -> None:
    """Time the flow of a 512 x 512 x 640 cube from its file of maps, and of ten times its area."""
    path = folder / "full_size.nc"
    if not path.exists():
        write_moving_waves(folder / "full_size.fits", 512, HMI_PIXEL_MM, seed, 0.0)
        measured(folder / "full_size.fits", path, DEFAULTS)
        print("The maps are made. Run this again, so that the peak memory is the flow map's alone.")

    def timed(name: str, maps: xr.Dataset | Path) -> None:
        start_s = time.process_time()
        sparc2d.flow_map(maps)
        peak_GB = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{name}: {time.process_time() - start_s:.1f} CPU s, {peak_GB:.2f} GB", flush=True)

    timed("full size", path)
    maps = sparc2d.open_result(path)
    added = round(maps.sizes["x"] * (10**0.5 - 1))
    wider = maps.pad(y=(0, added), x=(0, added), mode="reflect")
    pixel_Mm = float(maps.x[1] - maps.x[0])  # the maps' pixels are larger than the cube's
    places_Mm = pixel_Mm * np.arange(wider.sizes["x"])
    timed("ten times the area, mirrored", wider.assign_coords(y=places_Mm, x=places_Mm))


def main() -> None:
    checks = {
        "accuracy": check_accuracy,
        "kernels": check_kernels,
        "least_squares": check_least_squares,
        "uniform": check_uniform,
        "speed": check_speed,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=7100)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    checks[arguments.check](arguments.folder, arguments.seed)


if __name__ == "__main__":
    main()
