"""This module finds a tile's mean flow against depth, from the means of its `we` and `ns` maps."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.flow_maps.depth_basis import LAYERS_MM, DepthBasis
from sparc2d.flow_maps.flow_prior import CORRELATION_S
from sparc2d.flow_maps.map_resolution import DepthKernels
from sparc2d.flow_maps.times_model import TimesModel

_UNIFORM_M_S = 1000.0  # a flow that is the same at all depths is as good as free
_SHEARS_M_S = (30.0, 60.0, 120.0, 240.0)  # the rms of the rest; the evidence chooses one
_KERNEL_ERROR = 0.04  # of each map's mean time


@dataclass(frozen=True, eq=False)
class MeanFlow:
    """A MeanFlow holds the mean of vx and of vy at each layer. Their errors are the same."""

    velocity_m_s: Array  # ([vx, vy], layer)
    variances: dict[str, Array]  # (layer,), for the "noise" and the "total" error
    kernels: DepthKernels

    @classmethod
    def of(
        cls, on_rows: TimesModel, basis: DepthBasis, mean_s: Array, area_Mm2: float
    ) -> "MeanFlow":
        """Invert the means (datum,) of maps with this area."""
        zero = np.zeros(1)
        we = slice(1, None, 3)
        ns = slice(2, None, 3)
        times_s = np.array([mean_s[we], mean_s[ns]]).T
        row_kernels = on_rows.kernels(zero, zero)[0, we, 0]  # those of `ns` for vy are the same
        kernels = row_kernels @ basis.profiles
        wave_noise = on_rows.wave_noise(zero, zero)[0, we, we] / area_Mm2
        margin = 0.02 * wave_noise.diagonal() + _KERNEL_ERROR**2 * (times_s**2).sum(axis=1)
        noise = wave_noise + np.diag(margin)

        shapes = basis.smooth_shapes(CORRELATION_S)
        priors = [_UNIFORM_M_S**2 + shear**2 * shapes @ shapes.T for shear in _SHEARS_M_S]

        def surprise(prior: Array) -> float:
            covariance = kernels @ prior @ kernels.T + noise
            misfit = np.vdot(times_s, np.linalg.solve(covariance, times_s))
            return float(2 * np.linalg.slogdet(covariance)[1] + misfit)

        prior = min(priors, key=surprise)
        covariance = kernels @ prior @ kernels.T + noise
        gain = basis.at_layers @ np.linalg.solve(covariance, kernels @ prior).T
        lost = gain @ kernels - basis.at_layers
        variances = {
            "noise": np.diag(gain @ wave_noise @ gain.T),
            "total": np.diag(gain @ noise @ gain.T + lost @ prior @ lost.T),
        }
        return cls(
            (gain @ times_s).T,
            variances,
            DepthKernels(basis, gain @ row_kernels / basis.dz_Mm, LAYERS_MM),
        )
