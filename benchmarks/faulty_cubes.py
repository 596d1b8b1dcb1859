"""The amplitude of a stack against the forward model, when its simulated cubes have faults."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.config import load_config
from sparc2d.config.cases import resolve_cases
from sparc2d.experiments.annuli.stack_data import stack_data
from sparc2d.experiments.choice import design_for
from sparc2d.experiments.in_memory import InMemory
from sparc2d.pipeline.cube_simulation import write_simulated_cube
from sparc2d.storage.jsoc import write_cube

PIXEL_MM, CADENCE_S = 2.0, 45.0  # of config/observed.yaml
SMALLER = {  # two filters and a narrow model, so that each fault takes about a minute
    "traveltimes": {"phase_speeds_km_s": []},
    "stack": {"radius_Mm": 16},
    "grid": {"nx": 32, "ny": 32, "width_Mm": 72},
    "cube_simulation": {"missing_fraction": 0},
}


def garbage(cube: Array, rng: np.random.Generator) -> None:
    cube[rng.choice(len(cube), 3, replace=False)] = rng.uniform(-6500, 6500, (3, *cube.shape[1:]))


def gap(cube: Array, rng: np.random.Generator, share: float = 0.15) -> slice:
    count = round(share * len(cube))
    start = rng.integers(1, len(cube) - count)
    cube[start : start + count] = np.nan
    return slice(start, start + count)


def short_gaps(cube: Array, rng: np.random.Generator) -> None:
    while np.isnan(cube[:, 0, 0]).mean() < 0.15:
        gap(cube, rng, 0.0125)


def filled_gap(cube: Array, rng: np.random.Generator) -> None:
    lost = gap(cube, rng, 0.25)
    ends = cube[lost.start - 1], cube[lost.stop]
    cube[lost] = np.linspace(*ends, lost.stop - lost.start + 2)[1:-1]


def shortened(cube: Array, rng: np.random.Generator) -> None:
    """Its blank end is cut off before it is written."""
    cube[rng.integers(len(cube) // 2, len(cube)) :] = np.nan


def drift(cube: Array, rng: np.random.Generator) -> None:
    k = 2 * np.pi * np.fft.rfftfreq(cube.shape[-1], PIXEL_MM)
    x_Mm = 200e-6 * CADENCE_S * (np.arange(len(cube)) - (len(cube) - 1) / 2)
    cube[:] = fft.irfft(fft.rfft(cube) * np.exp(-1j * k * x_Mm[:, None, None]))


FAULTS: dict[str, Callable[[Array, np.random.Generator], object]] = {
    "clean": lambda cube, rng: None,
    "three garbage frames": garbage,
    "a 15% gap": gap,
    "15% in short gaps": short_gaps,
    "a 25% gap, filled": filled_gap,
    "tracking error, 200 m/s": drift,
    "lengths of 4 to 8 hours": shortened,
}


def measure(folder: Path, cubes: int, seed: int, fault: str) -> str:
    own = {"models": {"supergranule": {"simulated_cubes": cubes}}}
    own["cube_simulation"] = SMALLER["cube_simulation"] | {"seed": seed}
    config = load_config(
        Path(__file__).parents[1] / "config/observed.yaml", overrides=SMALLER | own
    )
    case = resolve_cases(config)["supergranule"]
    made = InMemory(design := design_for(config, case), case)

    def faulty_cube(stage) -> None:
        (index,) = map(int, stage.settings["simulated"])
        if not (clean := folder / f"{seed}-{index}.fits").exists():
            write_simulated_cube(stage.settings, index, clean)
        FAULTS[fault](cube := fits.getdata(clean), np.random.default_rng([seed, index]))
        frames = 1 + np.flatnonzero(np.isfinite(cube[:, 0, 0]))[-1]
        write_cube(stage.output, cube[:frames], PIXEL_MM, CADENCE_S, {})

    made.kind = type("Faulty", (made.kind,), {"set_up": made.kind.set_up | {"cube": faulty_cube}})
    made.set_up()
    stack, truth = (
        made.results[Path(design.path(case.name, f"{n}.nc"))] for n in ("stack", "truth")
    )
    data = stack_data(stack)
    predicted_s = made.experiment(design.measuring()).times_s(truth["psi_true"])
    model, observed = data.whitened(predicted_s), data.whitened(data.target_s)
    amplitude, sigma = model @ observed / (model @ model), (model @ model) ** -0.5
    lost = round(float((1 - stack["cube_coverage"]) @ stack["cube_frames"]))
    return (
        f"| {fault} | {amplitude:.3f} ± {sigma:.3f} | {stack['tau_profile'][0, 0, 1, 0]:.1f} | "
        f"{stack.attrs['cells']} | {lost} | {stack['cube_drift_west_m_s'].mean():.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the clean cubes are kept here")
    parser.add_argument("--cubes", type=int, default=6)
    parser.add_argument("--seed", type=int, default=37)
    options = parser.parse_args()
    print("| fault | amplitude | central oi of f, s | cells | frames lost | drift, m/s |")
    for fault in FAULTS:
        print(measure(options.folder, options.cubes, options.seed, fault), flush=True)


if __name__ == "__main__":
    main()
