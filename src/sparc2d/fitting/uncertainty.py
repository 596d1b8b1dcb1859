"""Error bars and resolution of a regularised inversion, from its Jacobian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.fitting.misfits import Landmarks
from sparc2d.fitting.regularization import Roughness
from sparc2d.fitting.resolution import SILENT_RECOVERY, Response, bumps
from sparc2d.model.flow import peak_speeds_m_s
from sparc2d.model.mappings import Mapping

__all__ = ["BUMP_WIDTH_S", "SILENT_RECOVERY", "Posterior"]

BUMP_WIDTH_S = 80.0  # the acoustic sigma of the paper's supergranules


@dataclass(frozen=True)
class Posterior:
    """For a free shape, g is the part of psi that goes as `f`."""

    basis: Mapping
    row_jacobian: Array  # (measurement, z), whitened by the noise covariance
    weight: float
    penalty: Roughness | None = None  # by default, the curvature of c g
    jacobian: Array | None = None  # by the coefficients, if they are not those of g alone
    f: Array | None = None

    @property
    def shape(self) -> Array:
        return self.basis.f if self.f is None else self.f

    @cached_property
    def by_coefficient(self) -> Array:
        return self.row_jacobian @ self.basis.profiles if self.jacobian is None else self.jacobian

    @cached_property
    def to_profile(self) -> Array:
        """The matrix (z, coefficient) that gives the change of g from that of the coefficients."""
        f = self.shape
        return np.kron(self.basis.profiles, f @ self.basis.shapes / (f @ f))

    def profile_Mm(self, coefficients: Array) -> Array:
        return self.basis.g_start_Mm + self.to_profile @ coefficients

    @cached_property
    def covariance(self) -> Array:
        """The posterior covariance of the coefficients, with the penalty read as a prior."""
        return np.linalg.inv(self._precision)

    @cached_property
    def _precision(self) -> Array:
        penalty = self.penalty or Roughness.of(self.basis)
        return self.by_coefficient.T @ self.by_coefficient + self.weight * penalty.hessian

    @cached_property
    def estimator(self) -> Array:
        """(coefficient, measurement): how the estimate answers a change in whitened data."""
        return np.linalg.solve(self._precision, self.by_coefficient.T)

    @property
    def noise_covariance(self) -> Array:
        """The scatter of the estimate between noise draws."""
        return self.estimator @ self.estimator.T

    def bands(self, covariance: Array) -> list[Array]:
        """Standard deviations on each row of g in Mm, and of vx and vz in m/s."""
        maps = [self.to_profile, *peak_speeds_m_s(self.basis.grid, self.shape, self.to_profile)]
        return [np.sqrt(((m @ covariance) * m).sum(axis=1).clip(0)) for m in maps]

    def depth_errors_Mm(
        self,
        coefficients: Array,
        draws: int = 300,
        covariance: Array | None = None,
        deepest_Mm: float = 60,
    ) -> Array:
        """Of the peak and reversal depths: half the central 68% over draws, by default of noise."""
        covariance = self.noise_covariance if covariance is None else covariance
        if not covariance.any():
            return np.zeros(2)
        marks = self.drawn_landmarks(coefficients, covariance, draws, deepest_Mm)
        depths = np.array([(m.peak_depth_Mm, m.reversal_depth_Mm) for m in marks])
        found = [column[np.isfinite(column)] for column in depths.T]
        ranges = [np.percentile(d, [15.87, 84.13]) if len(d) else [np.nan] * 2 for d in found]
        return np.diff(np.array(ranges))[:, 0] / 2

    def drawn_landmarks(
        self, coefficients: Array, covariance: Array, draws: int = 300, deepest_Mm: float = 60
    ) -> list[Landmarks]:
        of_g = self.to_profile @ covariance @ self.to_profile.T
        rng, best = np.random.default_rng(0), self.profile_Mm(coefficients)
        profiles = rng.multivariate_normal(best, of_g, draws, check_valid="ignore", method="eigh")
        return [Landmarks.of(self.basis.grid, self.shape, g, deepest_Mm) for g in profiles]

    @cached_property
    def averaging_kernel_per_Mm(self) -> Array:
        """(target z, z): the estimate of vz at a target is its integral against the true vz."""
        grid = self.basis.grid
        on_g = self.to_profile @ self.estimator @ self.row_jacobian
        return grid.c_Mm_s[:, None] * on_g / grid.c_Mm_s / grid.dz_Mm

    @cached_property
    def response(self) -> Response:
        """The response to a supergranule-sized bump in vz about each row."""
        grid = self.basis.grid
        tau_s = grid.dtau_s * np.arange(grid.nz)
        in_sun = (grid.dz_Mm * (grid.z_Mm < 0))[:, None] * bumps(tau_s, BUMP_WIDTH_S)
        return Response(self.averaging_kernel_per_Mm @ in_sun, tau_s, BUMP_WIDTH_S)

    @property
    def recovery(self) -> Array:
        return self.response.recovery

    @property
    def silent_below_Mm(self) -> float:
        return abs(float(self.basis.grid.z_Mm[self.response.seen].min(initial=0)))
