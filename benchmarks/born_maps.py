"""This script checks the Born kernels and the noise of maps against cubes that they did not make.

`simulated` compares the maps of a simulated cube with those predicted from its flow. `uniform`
moves a cube of waves that no solver made. `speed` times the tables for a cube of HMI's size.
Cubes and maps are kept in the folder, and are not made again.
"""

import argparse
import json
import resource
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft
from scipy.signal.windows import tukey

from sparc2d import open_result
from sparc2d.api.linear_theory import kernels, noise_covariance, predict_maps
from sparc2d.born.excited_waves import ExcitedWaves
from sparc2d.born.from_maps import setup_of
from sparc2d.born.kernel_table import batches, kernel_table
from sparc2d.born.lines import fit_lines
from sparc2d.born.noise_table import noise_table
from sparc2d.cubes.simulated import realism
from sparc2d.measure.filters import Dispersion
from sparc2d.model.flow import Flow, horizontal_speed
from sparc2d.model.grid import Grid, make_grid
from sparc2d.model.sun import built_in_sun
from sparc2d.storage.jsoc import write_cube
from sparc2d.waves.forcing import RandomForce
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.solver import Solver

PIXELS = 128
PIXEL_MM = 2.0
HMI_PIXEL_MM = 0.729
FRAMES = 640
CADENCE_S = 45.0
SHARED = {
    "flat_orders": 0.2,
    "distances_Mm": [6, 10, 14, 19, 25],
    "band_mHz": [1.5, 5.5],
    "min_wavenumber_per_Mm": 0.3,
    "max_wavenumber_per_Mm": 1.4,
}
DEFAULTS = {"distances_Mm": SHARED["distances_Mm"]}  # f to p4, and every wave that pixels resolve
RIDGES = SHARED | {"ridges": ["f", "p1", "p2", "p3"], "periodic": True}
OVERLAPPING = SHARED | {
    "ridges": ["f", "p1", "p2"],
    "phase_speeds_km_s": [[18, 4], [24, 5], [35, 10]],
    "periodic": False,
}


def measured(cube: Path, out: Path, options: dict) -> xr.Dataset:
    """Return the maps of a cube, and measure them if that has not been done."""
    if not out.exists():
        config = out.with_suffix(".yaml")
        config.write_text(json.dumps({"traveltimes": options}))
        command = ["sparc2d", "traveltimes", cube, "--out", out, "--configfile", config]
        subprocess.run(command, check=True, capture_output=True)
    return open_result(out)


def random_flow(grid: Grid, rng: np.random.Generator) -> np.ndarray:
    """Return (vx, vy, vz): shallow cells, wider and deeper ones, and a swirl. It conserves mass."""
    k = 2 * np.pi * fft.fftfreq(PIXELS, PIXEL_MM)
    ky, kx = np.meshgrid(k, k, indexing="ij")

    def pattern(peak_per_Mm: float) -> np.ndarray:
        """Return a random field's slopes along x and y, with an rms of 1, and its Laplacian."""
        q = np.hypot(kx, ky) / peak_per_Mm
        field = fft.fft2(rng.standard_normal(q.shape)) * q * np.exp(-(q**2))
        parts = fft.ifft2(field * np.array([1j * kx, 1j * ky, -(kx**2) - ky**2])).real
        return parts / parts[:2].std()

    z_Mm = grid.z_Mm
    velocity = np.zeros((3, *grid.shape))
    cells = [(0.16, rng.uniform(2.2, 2.8), 290), (0.08, rng.uniform(6, 8), 90)]
    for peak_per_Mm, depth_Mm, fastest_m_s in cells:
        stream = np.exp(-(((z_Mm + depth_Mm) / (0.62 * depth_Mm)) ** 2) / 2) / grid.c_Mm_s
        along = horizontal_speed(grid, stream[:, None])[:, 0]
        profiles = np.array([along, along, 1e6 * grid.c_Mm_s * stream])
        profiles *= fastest_m_s / abs(along[z_Mm < 0]).max()
        velocity += profiles[:, :, None, None] * pattern(peak_per_Mm)[:, None]
    slope_x, slope_y, _ = pattern(0.1)
    swirl_m_s = 90 * np.exp(-((z_Mm[:, None, None] / 7) ** 2))
    velocity[0] += swirl_m_s * slope_y
    velocity[1] -= swirl_m_s * slope_x
    return velocity


def simulate(folder: Path, seed: int, like_hmi: bool) -> None:
    """Write a cube of the solver's random waves in a random flow, and that flow."""
    rng = np.random.default_rng(seed)
    sun = built_in_sun("hmi")
    grid = make_grid(sun, PIXELS, 72, PIXELS * PIXEL_MM, 30.0, 1.5, 6, PIXELS)
    vx, vy, vz = random_flow(grid, rng)
    place_Mm = grid.x_Mm + PIXEL_MM / 2  # a cube's positions count from between two pixels
    truth = xr.Dataset(coords={"z": grid.z_Mm, "y": place_Mm, "x": place_Mm})
    for name, values in (("vx", vx), ("vy", vy), ("vz", vz)):
        truth[name] = (("z", "y", "x"), values.astype(np.float32), {"units": "m s-1"})
    truth.to_netcdf(folder / "truth.nc")

    sampling = Sampling(0.2, CADENCE_S, FRAMES + 40, PIXELS)
    solver = Solver(grid, sampling, wave_damping_per_s=2e-4, wave_damping_power=1)
    force = RandomForce((seed, 0), 0.0, 1800.0)
    flow = Flow(vx_m_s=vx, vy_m_s=vy, vz_m_s=vz)
    if like_hmi:
        waves = realism.hmi_waves(solver, force, flow, Dispersion.of(sun), 1.0)[-FRAMES:]
        granules = realism.granulation(waves.shape, CADENCE_S, rng)
        doppler_m_s = realism.blurred(-300 * waves / waves.std() + 150 * granules, PIXEL_MM, 1.0)
    else:
        waves = solver.simulate(force, flow)[-FRAMES:]
        doppler_m_s = -300 * waves / waves.std()
    write_cube(folder / "cube0.fits", doppler_m_s, PIXEL_MM, CADENCE_S, {})


@dataclass(frozen=True)
class Agreement:
    """An Agreement holds sums that compare measured with predicted maps. Those of cubes add up."""

    cross: np.ndarray  # (filter, distance): measured times predicted, over the variance
    signal: np.ndarray  # (filter, distance): predicted squared, likewise
    spread: np.ndarray  # (filter,): the variance of the trusted part of `cross`
    chi_squared: np.ndarray  # (filter, distance, geometry), per datum


def agreement(
    maps: xr.Dataset, truth: xr.Dataset, trusted: np.ndarray, is_periodic: bool
) -> Agreement:
    """Compare square maps with those that are predicted from their true flow."""
    predicted = predict_maps(maps, truth)
    noise = noise_covariance(maps)
    noise = noise.isel(qx=slice(1, None))  # the column qx = 0 holds each wavevector twice
    pixels = maps.sizes["x"]
    edge = tukey(pixels, 0 if is_periodic else 0.3)
    taper = np.outer(edge, edge) / np.mean(edge**2)
    step_per_Mm = 2 * np.pi / (pixels * PIXEL_MM)
    qy, qx = np.meshgrid(noise.qy, noise.qx, indexing="ij")
    used = np.hypot(qy, qx) <= 0.6
    rows = np.rint(qy[used] / step_per_Mm).astype(int)
    columns = np.rint(qx[used] / step_per_Mm).astype(int)

    def coefficients(tau: xr.DataArray) -> np.ndarray:
        """Return (wavevector, filter, distance, geometry)."""
        spectra = fft.fft2(tau.sel(geometry=predicted.geometry).values * taper, norm="forward")
        return np.moveaxis(spectra[..., rows, columns], -1, 0)

    data = coefficients(maps.tau)
    model = coefficients(predicted)
    covariance = noise.values[used]
    variance = np.einsum("qfdgfdg->qfdg", covariance).real
    weighed = model / variance
    kept = weighed * trusted[..., None]
    return Agreement(
        cross=(weighed.conj() * data).real.sum(axis=(0, 3)),
        signal=(weighed.conj() * model).real.sum(axis=(0, 3)),
        spread=np.einsum("qfdg,qfdgfeh,qfeh->f", kept.conj(), covariance, kept).real / 2,
        chi_squared=(abs(data - model) ** 2 / variance).mean(axis=0),
    )


def compare(maps: xr.Dataset, truth: xr.Dataset, is_periodic: bool) -> None:
    """Print the slope of the measured on the predicted maps, and chi squared at the true flow."""
    trusted = kernels(maps, qy=0, qx=0).trusted.transpose("filter", "distance").values
    found = agreement(maps, truth, trusted, is_periodic)
    misfit = found.chi_squared
    print("  chi squared per datum of oi, we and ns:", misfit.mean(axis=(0, 1)).round(2))
    single = np.stack([misfit[..., 0], misfit[..., 1:].mean(axis=2)])
    print(f"  that of one filter at one distance: {single.min():.2f} to {single.max():.2f}")
    print("  filter  slope          slope at each distance (* is not trusted)")
    for f, name in enumerate(maps["filter"].values):
        each = found.cross[f] / found.signal[f]
        marks = np.where(trusted[f], " ", "*")
        # The filter's slope leaves out what is not trusted. Its error allows for the covariances.
        signal = found.signal[f, trusted[f]].sum()
        slope = found.cross[f, trusted[f]].sum() / signal
        error = np.sqrt(found.spread[f]) / signal
        listed = " ".join(f"{value:.2f}{mark}" for value, mark in zip(each, marks, strict=True))
        print(f"  {name:6}  {slope:.3f} ± {error:.3f}  {listed}")


def check_simulated(folder: Path, seed: int, like_hmi: bool) -> None:
    """Compare a simulated cube's maps with the prediction, measured in two ways."""
    cube = folder / "cube0.fits"
    if not cube.exists():
        simulate(folder, seed, like_hmi)
    truth = xr.load_dataset(folder / "truth.nc")
    print("Ridge filters, periodic")
    compare(measured(cube, folder / "maps.nc", RIDGES), truth, is_periodic=True)
    print("Overlapping filters, not periodic")
    compare(measured(cube, folder / "maps_wide.nc", OVERLAPPING), truth, is_periodic=False)


def lorentzian_waves(pixels: int, pixel_Mm: float, seed: int) -> np.ndarray:
    """Return random waves (time, ky, kx), with a Lorentzian line on each of the Sun's ridges."""
    rng = np.random.default_rng(seed)
    ky = 2 * np.pi * fft.fftfreq(pixels, pixel_Mm)
    kx = 2 * np.pi * fft.rfftfreq(pixels, pixel_Mm)
    k, ring = np.unique(np.hypot(ky[:, None], kx), return_inverse=True)
    nu_mHz = 1e3 * abs(fft.fftfreq(FRAMES, CADENCE_S))[:, None]
    half_width_mHz = 0.02 + 0.01 * k**2
    power = np.full((FRAMES, len(k)), 0.05)
    for ridge_mHz in Dispersion.of(built_in_sun("hmi")).at(k):
        line = half_width_mHz / ((nu_mHz - ridge_mHz) ** 2 + half_width_mHz**2)
        power += line * np.exp(-(((ridge_mHz - 3.2) / 1.0) ** 2))
    amplitude = np.sqrt(power * np.exp(-k)).astype(np.float32)
    spectra = rng.standard_normal((FRAMES, len(ky), 2 * len(kx)), np.float32).view(np.complex64)
    spectra *= amplitude[:, ring.reshape(len(ky), len(kx))]
    return fft.ifft(spectra, axis=0, overwrite_x=True)


def write_moving_waves(path: Path, pixels: int, pixel_Mm: float, seed: int, vx_m_s: float) -> None:
    """Write a cube of `lorentzian_waves` that an exact Doppler shift carries to the west."""
    if path.exists():
        return
    spectra = lorentzian_waves(pixels, pixel_Mm, seed)
    kx = 2 * np.pi * fft.rfftfreq(pixels, pixel_Mm)
    moved_Mm = 1e-6 * vx_m_s * CADENCE_S * np.arange(FRAMES)
    spectra *= np.exp(-1j * np.outer(moved_Mm, kx)).astype(np.complex64)[:, None]
    waves = fft.irfft2(spectra, overwrite_x=True)
    waves *= 300 / waves[0].std()
    write_cube(path, waves, pixel_Mm, CADENCE_S, {})


def check_uniform(folder: Path, seed: int, like_hmi: bool) -> None:
    """Compare the `we` of the same waves, moved west and east at 50 m/s, with the kernels' sum."""
    options = OVERLAPPING
    pixels = PIXELS
    pixel_Mm = PIXEL_MM
    if like_hmi:
        options = DEFAULTS
        pixels = 256
        pixel_Mm = HMI_PIXEL_MM
    options = options | {"periodic": not like_hmi, "retrack": False}
    means_s = []
    for name, vx_m_s in (("west", 50.0), ("east", -50.0)):
        write_moving_waves(folder / f"{name}.fits", pixels, pixel_Mm, seed, vx_m_s)
        maps = measured(folder / f"{name}.fits", folder / f"{name}.nc", options)
        means_s.append(maps.tau.sel(geometry="we").mean(["y", "x"]))
    kernel = kernels(maps, qy=0, qx=0).sel(geometry="we", component="vx").squeeze()
    ratio = (means_s[0] - means_s[1]) / (100 * kernel.sum("z").real)
    print("The measured `we` of a uniform flow over the predicted, where that is trusted")
    print(ratio.where(kernel.trusted).to_pandas().round(3))


def check_speed(folder: Path, seed: int) -> None:
    """Time the tables of a 512 x 512 x 640 cube, and their use on its area and on ten times it."""
    if not (folder / "full_size.nc").exists():
        write_moving_waves(folder / "full_size.fits", 512, HMI_PIXEL_MM, seed, 0.0)
        measured(folder / "full_size.fits", folder / "full_size.nc", DEFAULTS)
        print("The maps are made. Run this again, so that the peak memory is the tables' alone.")
    maps = open_result(folder / "full_size.nc")
    start_s = time.process_time()

    def lap(name: str) -> None:
        nonlocal start_s
        print(f"{name:40} {time.process_time() - start_s:5.2f} CPU s")
        start_s = time.process_time()

    setup = setup_of(maps)
    lines = fit_lines(setup)
    waves = ExcitedWaves.fitted(setup, lines)
    lap("fitting the spectrum")
    table = kernel_table(waves)
    lap("the kernels' table")
    noise = noise_table(setup, lines)
    lap("the noise's table")
    table = table.projected(np.ones((3, len(table.z_Mm), 10)))
    for areas in (1, 10):
        q = 2 * np.pi * fft.fftfreq(round(512 * areas**0.5), HMI_PIXEL_MM)
        qy, qx = np.meshgrid(q, q, indexing="ij")
        used = (np.hypot(qy, qx) <= 0.6) & (qx >= 0)
        qy = qy[used]
        qx = qx[used]
        for batch in batches(len(qy)):
            table.along_and_across(qy[batch], qx[batch])
            noise.at(qy[batch], qx[batch])
        lap(f"both at {len(qy)} wavevectors, 10 profiles")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["simulated", "uniform", "speed"])
    parser.add_argument("folder", type=Path, help="use a new one for each seed")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--hmi",
        action="store_true",
        help="simulate HMI's widths, response and granulation, or move waves on HMI's pixels",
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if arguments.check == "simulated":
        check_simulated(arguments.folder, arguments.seed, arguments.hmi)
    elif arguments.check == "uniform":
        check_uniform(arguments.folder, arguments.seed, arguments.hmi)
    else:
        check_speed(arguments.folder, arguments.seed)


if __name__ == "__main__":
    main()
