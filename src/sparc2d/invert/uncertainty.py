"""Error bars and resolution of a regularised inversion, from its Jacobian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.invert.misfits import Landmarks
from sparc2d.invert.regularization import Roughness
from sparc2d.model.basis import Basis
from sparc2d.model.flow import peak_speeds_m_s

BUMP_WIDTH_S = 80.0  # the acoustic sigma of the paper's supergranules
SILENT_RECOVERY = 0.2


@dataclass(frozen=True)
class Posterior:
    basis: Basis
    row_jacobian: Array  # (measurement, z), whitened by the noise covariance
    weight: float

    @cached_property
    def covariance(self) -> Array:
        """Of the coefficients, with the penalty as a prior: noise and what the data miss."""
        return np.linalg.inv(self._precision)

    @cached_property
    def _precision(self) -> Array:
        jacobian = self.row_jacobian @ self.basis.profiles
        return jacobian.T @ jacobian + self.weight * Roughness.of(self.basis).hessian

    @cached_property
    def estimator(self) -> Array:
        """(coefficient, measurement): how the estimate answers a change in whitened data."""
        return np.linalg.solve(self._precision, (self.row_jacobian @ self.basis.profiles).T)

    @property
    def noise_covariance(self) -> Array:
        """The scatter of the estimate between noise draws."""
        return self.estimator @ self.estimator.T

    def bands(self, covariance: Array) -> list[Array]:
        """Standard deviations on each row of g in Mm, and of vx and vz in m/s."""
        basis = self.basis
        maps = [basis.profiles, *peak_speeds_m_s(basis.grid, basis.f, basis.profiles)]
        return [np.sqrt(((m @ covariance) * m).sum(axis=1).clip(0)) for m in maps]

    def depth_errors_Mm(self, coefficients: Array, draws: int = 300) -> Array:
        """Of the peak and reversal depths: half the central 68% over linearised noise draws."""
        rng, basis = np.random.default_rng(0), self.basis
        samples = rng.multivariate_normal(coefficients, self.noise_covariance, draws)
        marks = [Landmarks.of(basis.grid, basis.f, basis.profile_Mm(c)) for c in samples]
        depths = [(m.peak_depth_Mm, m.reversal_depth_Mm) for m in marks]
        low, high = np.nanpercentile(depths, [15.87, 84.13], axis=0)
        return (high - low) / 2

    @cached_property
    def averaging_kernel_per_Mm(self) -> Array:
        """(target z, z): the estimate of vz at a target is its integral against the true vz."""
        grid = self.basis.grid
        on_g = self.basis.profiles @ self.estimator @ self.row_jacobian
        return grid.c_Mm_s[:, None] * on_g / grid.c_Mm_s / grid.dz_Mm

    @property
    def recovery(self) -> Array:
        """The fraction of a supergranule-sized bump in vz, centred on each row, that comes back."""
        grid = self.basis.grid
        tau_s = grid.dtau_s * np.arange(grid.nz)
        bumps = np.exp(-0.5 * ((tau_s[:, None] - tau_s) / BUMP_WIDTH_S) ** 2) * (grid.z_Mm < 0)
        return (self.averaging_kernel_per_Mm * bumps) @ grid.dz_Mm

    @property
    def silent_below_Mm(self) -> float:
        """The depth below which less than a fifth of such a bump comes back."""
        return -float(self.basis.grid.z_Mm[self.recovery >= SILENT_RECOVERY].min(initial=0))
