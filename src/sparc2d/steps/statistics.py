"""What noise does to an inversion: error bars, a check of their coverage, and surveys."""

from itertools import product
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.invert.misfits import Landmarks
from sparc2d.invert.regularization import Linearised, Roughness
from sparc2d.invert.uncertainty import Posterior
from sparc2d.measure.noise import NoiseModel, averaged_records, by_source, whitener
from sparc2d.model.basis import Basis
from sparc2d.model.flow import peak_speeds_m_s
from sparc2d.steps import stored
from sparc2d.steps.job import Job
from sparc2d.storage import Result


def errors(job: Job) -> None:
    posterior, result = _posterior(job), job.one("inversion")
    grid, square = posterior.basis.grid, "coefficient coefficient_2"
    vx, vz = peak_speeds_m_s(grid, posterior.basis.f, result["g_best"][:, None])
    variables: dict[str, tuple[str, Any]] = {
        "z": ("z", grid.z_Mm),
        "z_target": ("z_target", grid.z_Mm),
        "g_best": ("z", result["g_best"]),
        "vx_profile": ("z", vx[:, 0]),
        "vz_profile": ("z", vz[:, 0]),
        "posterior_covariance": (square, posterior.covariance),
        "noise_covariance": (square, posterior.noise_covariance),
        "averaging_kernel": ("z_target z", posterior.averaging_kernel_per_Mm),
        "recovery": ("z", posterior.recovery),
    }
    for suffix, covariance in (
        ("", posterior.noise_covariance),
        ("_posterior", posterior.covariance),
    ):
        for name, band in zip(("g", "vx", "vz"), posterior.bands(covariance), strict=True):
            variables[f"{name}_sigma{suffix}"] = ("z", band)
    peak, reversal = posterior.depth_errors_Mm(result["coefficients"])
    job.write(
        "errors",
        variables,
        model=result.attrs["model"],
        peak_depth_sigma_Mm=peak,
        reversal_depth_sigma_Mm=reversal,
        silent_below_Mm=posterior.silent_below_Mm,
    )


def coverage(job: Job) -> None:
    """Pass fresh random wavefields through the linearised inversion, at its own weight."""
    posterior, result, data = _posterior(job), job.one("inversion"), job.all("data")
    options, used = job.settings["noise"], np.concatenate([file["used"] for file in data]) > 0
    suns = _noise_models(job)
    draws = _draws(suns, options["coverage_draws"], stream=1)[used]
    draws /= np.sqrt(_records(job, suns, options["supergranules"]))
    to_g = posterior.basis.profiles @ posterior.estimator
    scatter = to_g @ stored.whitened(data, draws)
    own_noise = stored.whitened(data, np.concatenate([file["noise"] for file in data]))
    noise_free = result["g_best"] - to_g @ own_noise
    sigma = posterior.bands(posterior.noise_covariance)[0]
    free = sigma > 0

    def covered(error: Array) -> Array:
        return np.where(free, (abs(error) < sigma[:, None]).mean(axis=1), np.nan)

    variables = {
        "z": ("z", posterior.basis.grid.z_Mm),
        "g_sigma": ("z", sigma),
        "g_noise_free": ("z", noise_free),
        "coverage": ("z", covered(scatter)),
    }
    if "g_true" in result:
        bias = noise_free - result["g_true"]
        # What the same estimate would miss if the data held nothing but the flow's Born shifts.
        basis, hidden = posterior.basis, result["g_true"] - posterior.basis.g_start_Mm
        exact = Linearised.of(
            np.zeros(basis.size),
            -posterior.row_jacobian @ hidden,
            posterior.row_jacobian @ basis.profiles,
        )
        smoothed = basis.profiles @ exact.step(Roughness.of(basis), posterior.weight)
        variables |= {
            "g_bias": ("z", bias),
            "g_bias_regularization": ("z", smoothed - hidden),
            "coverage_of_truth": ("z", covered(scatter + bias[:, None])),
        }
    mean = float(np.nanmean(covered(scatter)))
    job.write(
        "coverage", variables, model=result.attrs["model"], draws=draws.shape[1], mean_coverage=mean
    )


def survey(job: Job) -> None:
    """Each depth was inverted once, without noise. Every member is linearised about that."""
    options, grid = job.settings["survey"], stored.read_grid(job.one("grid"))
    results, suns = job.all("inversions"), _noise_models(job)
    bases = [stored.read_basis(grid, model) for model in job.all("models")]
    draws, by_row = _draws(suns, options["seeds"], stream=0), job.one("born")["row_jacobian"]
    levels = sorted(options["supergranules"])
    gains = np.sqrt([_records(job, suns, level) for level in levels])
    shape = (len(results), len(options["ridge_sets"]), len(levels), options["seeds"])
    kappa, peak_error = np.zeros((2, *shape))
    sigma = np.zeros(shape[1:3])
    for s, ridges in enumerate(options["ridge_sets"]):
        chosen = [np.isin(sun.times.ridge_names, ridges) for sun in suns]
        blocks = [sun.covariance_s2[np.ix_(c, c)] for sun, c in zip(suns, chosen, strict=True)]
        white, kept = list(map(whitener, blocks)), np.concatenate(chosen)
        sigma[s] = np.median(np.sqrt(np.concatenate(list(map(np.diag, blocks))))) / gains
        noise, rows = by_source(white, draws[kept]), by_source(white, by_row[kept])
        for d, (result, basis) in enumerate(zip(results, bases, strict=True)):
            residual, jacobian = by_source(white, result["residual"][kept]), rows @ basis.profiles
            for (n, gain), seed in product(enumerate(gains), range(options["seeds"])):
                member = Linearised.of(
                    result["coefficients"], gain * residual - noise[:, seed], gain * jacobian
                )
                kappa[d, s, n, seed], peak_error[d, s, n, seed] = _errors(basis, member, result)

    depths = np.array(sorted(options["depths_Mm"]))
    recovered = (kappa < options["max_kappa"]).mean(axis=-1)
    all_above = np.logical_and.accumulate(recovered > 0.5, axis=0)
    members = "depth ridge_set supergranules seed"
    variables = {
        "depth": ("depth", depths),
        "ridge_set": ("ridge_set", [" ".join(ridges) for ridges in options["ridge_sets"]]),
        "supergranules": ("supergranules", levels),
        "seed": ("seed", np.arange(options["seeds"])),
        "median_noise": ("ridge_set supergranules", sigma),
        "kappa_L2": (members, kappa),
        "peak_depth_error": (members, peak_error),
        "kappa_L2_noise_free": (
            "depth",
            [r["kappa_L2"][r.attrs["best_iteration"], 0] for r in results],
        ),
        "recovered": ("depth ridge_set supergranules", recovered),
        "recoverable_depth": (
            "ridge_set supergranules",
            (all_above * depths[:, None, None]).max(axis=0),
        ),
    }
    hours = job.settings["noise"]["observing_hours"]
    job.write("survey", variables, max_kappa=options["max_kappa"], observing_hours=hours)


def _errors(basis: Basis, member: Linearised, result: Result) -> tuple[float, float]:
    """kappa_L2[psi] and the error in peak depth of one member's regularised estimate."""
    roughness, dz_Mm = Roughness.of(basis), basis.grid.dz_Mm
    step = member.step(roughness, member.best_weight(roughness, whitened=True))
    g, true = basis.profile_Mm(member.coefficients + step), result["g_true"]
    kappa = (g - true) ** 2 @ dz_Mm / ((basis.g_start_Mm - true) ** 2 @ dz_Mm)
    true_peak_Mm = result["peak_depth_Mm"][list(result["which"]).index("true")]
    return kappa, Landmarks.of(basis.grid, basis.f, g).peak_depth_Mm - true_peak_Mm


def _posterior(job: Job) -> Posterior:
    basis = stored.read_basis(stored.read_grid(job.one("grid")), job.one("model"))
    data, result = job.all("data"), job.one("inversion")
    rows = stored.whitened(data, stored.row_jacobian(job.one("born"), data))
    return Posterior(basis, rows, float(result["weight"][result.attrs["best_iteration"]]))


def _noise_models(job: Job) -> list[NoiseModel]:
    ridges, quiet = list(map(stored.read_ridge, job.all("ridges"))), job.one("quiet")["vz"]
    floor, sources = job.settings["noise"]["floor"], job.settings["sources"]["x_Mm"].values()
    return [NoiseModel(ridges, x_Mm, quiet, floor) for x_Mm in sources]


def _records(job: Job, suns: list[NoiseModel], supergranules: float) -> float:
    axes, hours = suns[0].times.axes, job.settings["noise"]["observing_hours"]
    return averaged_records(axes.samples * axes.cadence_s, hours, supergranules, len(suns))


def _draws(suns: list[NoiseModel], count: int, stream: int) -> Array:
    """(measurement, seed). Stream 0 has the noise that `noise.seed` adds to a model's data."""
    return np.concatenate(
        [
            np.transpose(
                [sun.draw(np.random.default_rng([seed, i, stream])) for seed in range(count)]
            )
            for i, sun in enumerate(suns)
        ]
    )
