"""How far the recovered flow may be from the true one: the contents of errors.nc.

The total error has three parts: the noise, what the data leave to the prior, and the error of
the wave modelling. docs/explanation/errors.md gives the equations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.experiments.data import Data
from sparc2d.experiments.labels import count_curves
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.experiments.setup_files import plane
from sparc2d.fitting.evidence import Evidence, Regularisation, error_variance
from sparc2d.fitting.misfits import mass_flux_kg_s
from sparc2d.fitting.regularization import Linearised
from sparc2d.fitting.resolution import Response, bumps, held_open
from sparc2d.fitting.uncertainty import Posterior
from sparc2d.inversion.claims import Profile, attributes
from sparc2d.inversion.start import Start
from sparc2d.model.flow import divergence, peak_speeds_m_s
from sparc2d.model.mappings import Mapping, speed_factors
from sparc2d.storage import Report, Variables

_BUMP_WIDTH_MM = 5.0  # in x: about the sigma of one lobe of a supergranule's psi
_TARGET_DEPTHS_MM = (2.0, 5.0, 10.0, 15.0)  # of a free shape's averaging kernels on (z, x)


@dataclass(frozen=True)
class Fit:
    """A finished inversion, about which the errors are linearised."""

    start: Start
    data: Data
    sensitivity: Sensitivity
    coefficients: Array
    residual_s: Array
    regularisation: Regularisation
    modelling_error_s: Array

    @cached_property
    def posterior(self) -> Posterior:
        mapping, data, chosen = self.start.mapping, self.data, self.regularisation
        f = mapping.main_shape(self.coefficients)
        by_row = data.whitened(self.sensitivity.to_g(mapping.grid, f, data.used))
        jacobian = data.whitened(self.sensitivity.to_coefficients(mapping, data.used))
        penalty = chosen.penalty(self.start.prior)
        return Posterior(mapping, by_row, chosen.weight, penalty, jacobian, f)

    def covariances(self) -> dict[str, Array]:
        """The covariances of the coefficients, keyed by the ending of their bands' names."""
        data, posterior, chosen = self.data, self.posterior, self.regularisation
        prior, curves = self.start.prior, count_curves(data.labels)
        # `corrected` is the misfit as the finer grid sees it. The variance of its errors leaves out
        # the grid's error, which enters as `bias` and must not be counted twice.
        here, corrected = (
            Linearised.of(self.coefficients, data.whitened(residual_s), posterior.by_coefficient)
            for residual_s in (self.residual_s, self.residual_s + self.modelling_error_s)
        )
        variance = chosen.variance or error_variance(here, curves, data.noisy)
        undecided, again = variance * posterior.covariance, chosen
        if chosen.scales:
            left = error_variance(corrected, curves, data.noisy, expected=0)
            evidence = Evidence(corrected, prior, left)
            again = evidence.best(chosen)
            undecided = evidence.covariance(again.scales or chosen.scales)
        bias = here.step(chosen.penalty(prior), chosen.weight)
        bias -= corrected.step(again.penalty(prior), again.weight)
        unmodelled = posterior.estimator @ data.whitened(data.unmodelled_s(self.residual_s))
        modelling = np.outer(bias, bias) + unmodelled @ unmodelled.T
        return {
            "": data.noisy * posterior.noise_covariance,
            "_posterior": variance * posterior.covariance,
            "_modelling": modelling,
            "_total": undecided + modelling,
        }


def error_bars(name: str, fit: Fit) -> Report:
    mapping, posterior, covariances = fit.start.mapping, fit.posterior, fit.covariances()
    grid, f, square = mapping.grid, posterior.shape, "coefficient coefficient_2"
    g_Mm = posterior.profile_Mm(fit.coefficients)
    vx, vz = peak_speeds_m_s(grid, f, g_Mm[:, None])
    bands = _bands(posterior, covariances)
    variables: Variables = {
        **plane(grid),
        "z_target": ("z_target", grid.z_Mm),
        "g_best": ("z", g_Mm),
        "vx_profile": ("z", vx[:, 0]),
        "vz_profile": ("z", vz[:, 0]),
        "mass_flux": ("z", mass_flux_kg_s(grid, f, g_Mm)),
        "mass_flux_sigma_total": ("z", mass_flux_kg_s(grid, f, bands["g_sigma_total"])),
        "noise_covariance": (square, covariances[""]),
        "posterior_covariance": (square, covariances["_posterior"]),
        "total_covariance": (square, covariances["_total"]),
        "averaging_kernel": ("z_target z", posterior.averaging_kernel_per_Mm),
        "recovery": ("z", posterior.recovery),
        "sensed_depth": ("z", -grid.z_Mm[posterior.response.sensed]),
        **{key: ("z x" if band.ndim > 1 else "z", band) for key, band in bands.items()},
        **_averaging_maps(fit),
    }
    silent_Mm = posterior.silent_below_Mm
    draws = posterior.drawn_landmarks(fit.coefficients, covariances["_total"], deepest_Mm=silent_Mm)
    sigma = {field: bands[f"{field}_sigma_total"] for field in ("g", "vx", "vz")}
    claimed = Profile(grid, f, g_Mm, sigma, silent_Mm, draws).claims()
    attrs = {"model": name, "silent_below_Mm": silent_Mm, **attributes(claimed)}
    of_noise_Mm = posterior.depth_errors_Mm(fit.coefficients, deepest_Mm=silent_Mm)
    for mark, sigma_Mm in zip(("peak", "reversal"), of_noise_Mm, strict=True):
        attrs[f"{mark}_depth_sigma_Mm"] = np.nan if claimed[f"{mark}_depth_Mm"].reason else sigma_Mm
    return Report(variables, attrs, "errors") | _seen_across(fit)


def _bands(posterior: Posterior, covariances: dict[str, Array]) -> dict[str, Array]:
    """Standard deviations on each row, and at each point. None closes where the basis ends."""
    mapping, f, bands = posterior.basis, posterior.shape, {}
    grid, is_free = mapping.grid, mapping.shapes.shape[1] > 1
    for ending, covariance in covariances.items():
        own = dict(zip(("g", "vx", "vz"), posterior.bands(covariance), strict=True))
        if ending in ("", "_total"):
            own |= zip(("psi", "vx_map", "vz_map"), _maps(mapping, covariance), strict=True)
        if ending == "_total" and is_free:  # a peak's speed is unsure through f(x) as well
            columns = {"vx": f.argmax(), "vz": abs(divergence(grid, f)).argmax()}
            own |= {v: np.maximum(own[v], own[f"{v}_map"][:, at]) for v, at in columns.items()}
        for field, band in own.items():
            if band.ndim > 1 and is_free:
                band = held_open(held_open(band.T, mapping.shapes)[::-1], mapping.shapes[::-1])[
                    ::-1
                ].T
            bands[f"{field}_sigma{ending}"] = held_open(band, mapping.profiles)
    return bands


def _maps(mapping: Mapping, covariance: Array) -> list[Array]:
    """The standard deviations of psi, vx and vz at each (z, x)."""
    sizes = mapping.profiles.shape[1], mapping.shapes.shape[1]
    blocks, maps = covariance.reshape(*sizes, *sizes), []
    for in_z, in_x in [(mapping.profiles, mapping.shapes), *speed_factors(mapping)]:
        by_row = np.einsum("zi,ijkl,zk->zjl", in_z, blocks, in_z, optimize=True)
        maps.append(np.sqrt(((in_x @ by_row) * in_x).sum(axis=-1).clip(0)))
    return maps


def _seen_across(fit: Fit) -> Report:
    """Where in x a free shape answers a bump that has the recovered profile in depth."""
    mapping, data, posterior = fit.start.mapping, fit.data, fit.posterior
    grid, g_Mm = mapping.grid, posterior.profile_Mm(fit.coefficients)
    if not (kernels := fit.sensitivity.kernels) or mapping.shapes.shape[1] == 1 or not g_Mm.any():
        return Report({}, {})
    width_Mm = max(_BUMP_WIDTH_MM, 2 * grid.width_Mm / grid.nx)
    weights = (grid.cell_area_Mm2 * g_Mm)[kernels.rows].astype(np.float32)
    by_column = posterior.estimator @ data.whitened((weights @ kernels.K_s_per_Mm3)[data.used])
    found = by_column @ bumps(grid.x_Mm, width_Mm)[kernels.columns]
    along_g = (g_Mm * grid.dz_Mm) @ mapping.profiles / (g_Mm**2 @ grid.dz_Mm)
    response = Response(np.kron(along_g, mapping.shapes) @ found, grid.x_Mm, width_Mm)
    seen_Mm = grid.x_Mm[response.seen] if response.seen.any() else np.zeros(1)
    ends_Mm = np.array([-seen_Mm.max() if grid.volume else seen_Mm.min(), seen_Mm.max()])
    attrs = {"seen_x_Mm": ends_Mm, "silent_beyond_Mm": abs(ends_Mm).max()}
    recovery = np.interp(abs(grid.x_Mm) if grid.volume else grid.x_Mm, grid.x_Mm, response.recovery)
    return Report({"recovery_across": ("x", recovery)}, attrs)


def _averaging_maps(fit: Fit) -> Variables:
    """Averaging kernels of c psi on (z, x), for a few target depths under the peak of f."""
    if not (kernels := fit.sensitivity.kernels):
        return {}
    mapping, data, posterior = fit.start.mapping, fit.data, fit.posterior
    grid, column = mapping.grid, int(abs(posterior.shape).argmax())
    if grid.volume:  # its kernels lie on the side of positive x
        column = max(column, grid.nx - column)
    depths_Mm = [depth for depth in _TARGET_DEPTHS_MM if -depth > mapping.bottom_Mm]
    rows = [int(abs(grid.z_Mm + depth).argmin()) for depth in depths_Mm]
    at_targets = np.kron(grid.c_Mm_s[rows, None] * mapping.profiles[rows], mapping.shapes[column])
    by_shift = np.zeros((len(rows), len(data.used)), np.float32)
    by_shift[:, data.used] = data.on_shifts(at_targets @ posterior.estimator)
    weights = np.zeros((len(rows), grid.nz, grid.nx))
    weights[:, kernels.rows[:, None], kernels.columns] = np.tensordot(
        by_shift, kernels.K_s_per_Mm3, 1
    )
    return {
        "target_z": ("target", grid.z_Mm[rows]),
        "target_x": ("target", np.full(len(rows), grid.x_Mm[column])),
        "averaging_map": ("target z x", weights / grid.c_Mm_s[:, None]),
    }
