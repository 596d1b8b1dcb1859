"""This module studies what noise does to inversions: the coverage of their bands, and surveys.

Coverage is how often random noise leaves the estimate inside its error band. A survey repeats an
inversion for cells at several depths, and for several sets of ridges, levels of noise and seeds.
Each such combination is a member of the survey.

g(z) is the depth profile of the stream function psi = f(x) g(z). kappa is the squared error of a
recovered psi, as a fraction of the starting model's. A record is the waves of one simulation, and
the noise falls as the root of the number of records that are averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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

# These number two independent sequences of random noise.
_STREAM_OF_DATA = 0  # it holds the noise that `noise.seed` adds to a model's data
_FRESH_STREAM = 1


def coverage(name: str, fit: Fit, sun: RandomSun, g_true_Mm: Array | None) -> Report:
    """Return the contents of coverage.nc: how often noise stays within the band of one sigma.

    Fresh random wavefields, which `sun` draws, are passed through the linearised inversion of the
    model `name`, with its own prior.
    """
    data = fit.data
    posterior = fit.posterior
    mapping = fit.start.mapping
    draw_count = sun.options["coverage_draws"]
    draws_s = sun.draws(draw_count, _FRESH_STREAM)[data.used]  # (measurement, draw), of one record
    records_averaged = sun.records(sun.options["supergranules"] or 1)
    draws_s /= np.sqrt(records_averaged)
    to_g = posterior.to_profile @ posterior.estimator  # (z, measurement)
    scatter_Mm = to_g @ data.whitened(draws_s)  # (z, draw)
    # The inversion is linear, so the noise that was added to its synthetic data can be taken out.
    added_s = np.concatenate([source.noise.added_s for source in data.sources if source.noise])
    noise_free_Mm = posterior.profile_Mm(fit.coefficients) - to_g @ data.whitened(added_s)
    sigma_Mm, _sigma_vx, _sigma_vz = posterior.bands(posterior.noise_covariance)

    covered = _fraction_within(scatter_Mm, sigma_Mm)
    variables: Variables = {
        "z": ("z", mapping.grid.z_Mm),
        "g_sigma": ("z", sigma_Mm),
        "g_noise_free": ("z", noise_free_Mm),
        "coverage": ("z", covered),
    }
    if g_true_Mm is not None:
        bias_Mm = noise_free_Mm - g_true_Mm
        variables |= {
            "g_bias": ("z", bias_Mm),
            "g_bias_regularization": ("z", _bias_of_regularisation_Mm(fit, g_true_Mm)),
            "coverage_of_truth": ("z", _fraction_within(scatter_Mm + bias_Mm[:, None], sigma_Mm)),
        }
    attrs = {"model": name, "draws": draws_s.shape[1], "mean_coverage": float(np.nanmean(covered))}
    return Report(variables, attrs, "coverage")


def _fraction_within(errors: Array, sigma: Array) -> Array:
    """Return the fraction of errors on (z, draw) inside each row's band, or NaN if it has none."""
    is_inside = abs(errors) < sigma[:, None]
    return np.where(sigma > 0, is_inside.mean(axis=1), np.nan)


def _bias_of_regularisation_Mm(fit: Fit, g_true_Mm: Array) -> Array:
    """Return what the estimate would miss if the data held nothing but the flow's Born shifts."""
    mapping = fit.start.mapping
    posterior = fit.posterior
    regularisation = fit.regularisation
    sought_Mm = g_true_Mm - mapping.g_start_Mm
    whitened_shifts = posterior.row_jacobian @ sought_Mm  # (measurement, z) @ (z)
    residual_at_start = -whitened_shifts  # the starting model's times less the data's
    at_start = Linearised.of(np.zeros(mapping.size), residual_at_start, posterior.by_coefficient)
    step = at_start.step(regularisation.penalty(fit.start.prior), regularisation.weight)
    return posterior.to_profile @ step - sought_Mm


@dataclass(frozen=True)
class Surveyed:
    """Surveyed is the full inversion of one depth's cell, without noise and with every ridge."""

    start: Start
    coefficients: Array
    residual_s: Array
    g_true_Mm: Array
    kappa: float

    def errors(self, coefficients: Array) -> tuple[float, float]:
        """Return the kappa of another estimate, and the error of its peak depth in Mm."""
        mapping = self.start.mapping
        grid = mapping.grid
        g_Mm = mapping.profile_Mm(coefficients)
        error_of_estimate = (g_Mm - self.g_true_Mm) ** 2 @ grid.dz_Mm
        error_of_start = (mapping.g_start_Mm - self.g_true_Mm) ** 2 @ grid.dz_Mm
        peak_Mm = Landmarks.of(grid, mapping.f, g_Mm).peak_depth_Mm
        true_peak_Mm = Landmarks.of(grid, mapping.f, self.g_true_Mm).peak_depth_Mm
        return error_of_estimate / error_of_start, peak_Mm - true_peak_Mm


def _errors_with_noise(
    full: Surveyed, by_coefficient: Array, residual: Array, noise: Array, curve_count: int
) -> Array:
    """Return `Surveyed.errors` on (error, seed), for whitened noise on (measurement, seed)."""
    jacobian = Jacobian(by_coefficient, curve_count, noisy=True)
    errors = []
    for draw in noise.T:
        quadratic = jacobian.about(full.coefficients, residual - draw)
        candidates = jacobian.evidence(quadratic, full.start).search()
        best = min(candidates, key=lambda candidate: candidate.cost)
        errors.append(full.errors(best.coefficients))
    return np.transpose(errors)


def survey(
    options: SurveyKeys, depths: Sequence[Surveyed], sensitivity: Sensitivity, sun: RandomSun
) -> Report:
    """Return the contents of survey.nc: how deep a cell is recovered, by ridges and by noise.

    Every member is linearised about its depth's inversion, and chooses its own prior.
    """
    draws_s = sun.draws(options["seeds"], _STREAM_OF_DATA)  # (measurement, seed), of one record
    levels = sorted(options["supergranules"])
    gains = np.sqrt([sun.records(level) for level in levels])  # by which averaging lowers noise
    labels = joined_labels([labels_of(source.times) for source in sun.sources])
    ridge_sets = options["ridge_sets"]
    shape = (len(depths), len(ridge_sets), len(levels), options["seeds"])
    kappa = np.zeros(shape)
    peak_error_Mm = np.zeros(shape)
    median_noise_s = np.zeros((len(ridge_sets), len(levels)))

    for set_index, ridges in enumerate(ridge_sets):
        used_by_source = []
        covariances_s2 = []
        for source in sun.sources:
            on_ridges = np.isin(source.times.ridge_names, ridges)
            used_by_source.append(on_ridges)
            covariances_s2.append(source.covariance_s2[np.ix_(on_ridges, on_ridges)])
        used = np.concatenate(used_by_source)
        whiteners = [whitener(covariance) for covariance in covariances_s2]
        variances_s2 = np.concatenate([np.diag(covariance) for covariance in covariances_s2])
        median_noise_s[set_index] = np.median(np.sqrt(variances_s2)) / gains
        noise = by_source(whiteners, draws_s[used])
        # A curve is the times of one ridge on one side of one source.
        curve_count = len(np.unique(curves(labels)[used]))

        for depth_index, full in enumerate(depths):
            residual = by_source(whiteners, full.residual_s[used])
            jacobian = by_source(whiteners, sensitivity.to_coefficients(full.start.mapping, used))
            for level_index, gain in enumerate(gains):
                member = (depth_index, set_index, level_index)
                # Whitened noise keeps its unit size, so averaging raises the signal instead.
                kappa[member], peak_error_Mm[member] = _errors_with_noise(
                    full, gain * jacobian, gain * residual, noise, curve_count
                )

    depths_Mm = np.array(sorted(options["depths_Mm"]))
    is_recovered = kappa < options["max_kappa"]
    recovered = is_recovered.mean(axis=-1)  # the fraction of the seeds
    # A depth counts if most seeds recover it, and every shallower one too.
    all_above = np.logical_and.accumulate(recovered > 0.5, axis=0)
    recoverable_Mm = np.where(all_above, depths_Mm[:, None, None], 0).max(axis=0)
    members = "depth ridge_set supergranules seed"
    variables: Variables = {
        "depth": ("depth", depths_Mm),
        "ridge_set": ("ridge_set", [" ".join(ridges) for ridges in ridge_sets]),
        "supergranules": ("supergranules", levels),
        "seed": ("seed", np.arange(options["seeds"])),
        "median_noise": ("ridge_set supergranules", median_noise_s),
        "kappa_L2": (members, kappa),
        "peak_depth_error": (members, peak_error_Mm),
        "kappa_L2_noise_free": ("depth", [full.kappa for full in depths]),
        "recovered": ("depth ridge_set supergranules", recovered),
        "recoverable_depth": ("ridge_set supergranules", recoverable_Mm),
    }
    attrs = {"max_kappa": options["max_kappa"], "observing_hours": sun.options["observing_hours"]}
    return Report(variables, attrs, "survey")
