"""What noise does to inversions: a check of their bands' coverage, and surveys."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import SurveyKeys
from sparc2d.experiments.labels import curves, joined_labels
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.experiments.sources.source_data import labels_of
from sparc2d.experiments.sources.source_noise import RandomSun
from sparc2d.fitting.misfits import Landmarks
from sparc2d.fitting.regularization import Linearised
from sparc2d.inversion.error_bars import Fit
from sparc2d.inversion.start import Start
from sparc2d.inversion.update import Jacobian
from sparc2d.measure.noise import by_source, whitener
from sparc2d.storage import Report, Variables


def coverage(name: str, fit: Fit, sun: RandomSun, g_true_Mm: Array | None) -> Report:
    """Pass fresh random wavefields through the linearised inversion, with its own prior."""
    data, posterior, mapping = fit.data, fit.posterior, fit.start.mapping
    draws = sun.draws(sun.options["coverage_draws"], stream=1)[data.used]
    draws /= np.sqrt(sun.records(sun.options["supergranules"] or 1))
    to_g = posterior.to_profile @ posterior.estimator
    scatter = to_g @ data.whitened(draws)
    own_noise = np.concatenate([source.noise.added_s for source in data.sources if source.noise])
    noise_free = posterior.profile_Mm(fit.coefficients) - to_g @ data.whitened(own_noise)
    sigma = posterior.bands(posterior.noise_covariance)[0]

    def covered(error: Array) -> Array:
        return np.where(sigma > 0, (abs(error) < sigma[:, None]).mean(axis=1), np.nan)

    variables: Variables = {
        "z": ("z", mapping.grid.z_Mm),
        "g_sigma": ("z", sigma),
        "g_noise_free": ("z", noise_free),
        "coverage": ("z", covered(scatter)),
    }
    if g_true_Mm is not None:
        # What the same estimate would miss if the data held nothing but the flow's Born shifts.
        hidden, chosen = g_true_Mm - mapping.g_start_Mm, fit.regularisation
        shifts = posterior.row_jacobian @ hidden
        exact = Linearised.of(np.zeros(mapping.size), -shifts, posterior.by_coefficient)
        smoothed = posterior.to_profile @ exact.step(chosen.penalty(fit.start.prior), chosen.weight)
        bias = noise_free - g_true_Mm
        variables |= {
            "g_bias": ("z", bias),
            "g_bias_regularization": ("z", smoothed - hidden),
            "coverage_of_truth": ("z", covered(scatter + bias[:, None])),
        }
    mean = float(np.nanmean(covered(scatter)))
    return Report(
        variables, {"model": name, "draws": draws.shape[1], "mean_coverage": mean}, "coverage"
    )


@dataclass(frozen=True)
class Surveyed:
    """One depth's full inversion, without noise and with every ridge."""

    start: Start
    coefficients: Array
    residual_s: Array
    g_true_Mm: Array
    kappa: float

    def errors(self, coefficients: Array) -> tuple[float, float]:
        """kappa_L2[psi] and the error in peak depth of another estimate."""
        mapping, true = self.start.mapping, self.g_true_Mm
        grid, g = mapping.grid, mapping.profile_Mm(coefficients)
        kappa = (g - true) ** 2 @ grid.dz_Mm / ((mapping.g_start_Mm - true) ** 2 @ grid.dz_Mm)
        found, exact = (Landmarks.of(grid, mapping.f, each).peak_depth_Mm for each in (g, true))
        return kappa, found - exact


def survey(
    options: SurveyKeys, depths: Sequence[Surveyed], sensitivity: Sensitivity, sun: RandomSun
) -> Report:
    """Every member is linearised about its depth's inversion, and chooses its own prior."""
    draws, levels = sun.draws(options["seeds"], stream=0), sorted(options["supergranules"])
    gains = np.sqrt([sun.records(level) for level in levels])
    labels = joined_labels([labels_of(source.times) for source in sun.sources])
    shape = (len(depths), len(options["ridge_sets"]), len(levels), options["seeds"])
    kappa, peak_error = np.zeros((2, *shape))
    sigma = np.zeros(shape[1:3])
    for s, ridges in enumerate(options["ridge_sets"]):
        chosen = [np.isin(source.times.ridge_names, ridges) for source in sun.sources]
        blocks = [
            source.covariance_s2[np.ix_(c, c)]
            for source, c in zip(sun.sources, chosen, strict=True)
        ]
        white, kept = list(map(whitener, blocks)), np.concatenate(chosen)
        sigma[s] = np.median(np.sqrt(np.concatenate(list(map(np.diag, blocks))))) / gains
        noise, count = by_source(white, draws[kept]), len(np.unique(curves(labels)[kept]))
        for d, full in enumerate(depths):
            residual = by_source(white, full.residual_s[kept])
            unit = by_source(white, sensitivity.to_coefficients(full.start.mapping, kept))
            for (n, gain), seed in product(enumerate(gains), range(options["seeds"])):
                jacobian = Jacobian(gain * unit, count, noisy=True)
                here = jacobian.about(full.coefficients, gain * residual - noise[:, seed])
                evidence = jacobian.evidence(here, full.start)
                best = min(evidence.search(), key=lambda candidate: candidate.cost)
                kappa[d, s, n, seed], peak_error[d, s, n, seed] = full.errors(best.coefficients)

    depths_Mm = np.array(sorted(options["depths_Mm"]))
    recovered = (kappa < options["max_kappa"]).mean(axis=-1)
    all_above = np.logical_and.accumulate(recovered > 0.5, axis=0)
    members = "depth ridge_set supergranules seed"
    variables: Variables = {
        "depth": ("depth", depths_Mm),
        "ridge_set": ("ridge_set", [" ".join(ridges) for ridges in options["ridge_sets"]]),
        "supergranules": ("supergranules", levels),
        "seed": ("seed", np.arange(options["seeds"])),
        "median_noise": ("ridge_set supergranules", sigma),
        "kappa_L2": (members, kappa),
        "peak_depth_error": (members, peak_error),
        "kappa_L2_noise_free": ("depth", [full.kappa for full in depths]),
        "recovered": ("depth ridge_set supergranules", recovered),
        "recoverable_depth": (
            "ridge_set supergranules",
            (all_above * depths_Mm[:, None, None]).max(axis=0),
        ),
    }
    attrs = {"max_kappa": options["max_kappa"], "observing_hours": sun.options["observing_hours"]}
    return Report(variables, attrs, "survey")
