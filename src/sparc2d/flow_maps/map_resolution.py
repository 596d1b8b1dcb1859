"""This module gives a flow map's errors and averaging kernels, and says which depths it reaches.

All of these hold far from the edges. They are integrals over the plane of wavevectors, which are
taken on rings, so their cost does not depend on the tile.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sparc2d.base.arrays import Array
from sparc2d.flow_maps.depth_basis import LAYERS_MM, DepthBasis
from sparc2d.flow_maps.flow_prior import FlowPrior
from sparc2d.flow_maps.small_cells import roots_with_small_cells
from sparc2d.flow_maps.times_model import TimesModel

RADII_MM = np.arange(0, 40.1, 0.5)  # of the horizontal averaging kernels
_RINGS = 60
_ANGLES = np.pi / 4 * np.array([0.25, 0.75])  # symmetry gives all the others
_FINEST_Q_PER_MM = 1.0  # the total error counts the flow up to here
_LEAST_WEIGHT = 0.5
# How far a kernel's centre may lie from that of a perfect one. vz is a sum over depths anyway.
_FURTHEST_MM = {"vx": 1.0, "vz": 1.35}
_SHALLOWEST = 0.4  # it must also lie at this share of the perfect one's depth, at least


@dataclass(frozen=True, eq=False)
class DepthKernels:
    """DepthKernels hold the weight of the true flow on each row in the estimate at each layer.

    vz is a weighted sum of the divergence above it, so its kernels are those of that divergence.
    """

    basis: DepthBasis
    per_Mm: Array  # (layer, row)
    wanted_Mm: Array  # (layer,): the centre that a perfect kernel would have
    furthest_Mm: float = _FURTHEST_MM["vx"]

    @property
    def weight(self) -> Array:
        """Return the share of a flow that is the same at all depths that each layer recovers."""
        return self.per_Mm @ self.basis.dz_Mm

    @property
    def centre_Mm(self) -> Array:
        """Return the median height of each kernel."""
        return _centre_Mm(self.basis, self.per_Mm)

    @property
    def width_Mm(self) -> Array:
        """Return the total thickness of the rows on which a kernel has over half of its peak."""
        z_Mm = np.arange(self.basis.z_Mm[0], self.basis.z_Mm[-1], 0.02)
        fine = np.array([np.interp(z_Mm, self.basis.z_Mm, kernel) for kernel in self.per_Mm])
        return 0.02 * np.count_nonzero(fine > fine.max(axis=1, keepdims=True) / 2, axis=1)

    @property
    def reasons(self) -> list[str]:
        """Return why the data do not reach each layer, or "" if they do."""
        reasons = []
        layers = zip(self.wanted_Mm, self.centre_Mm, self.weight, strict=True)
        for wanted_Mm, centre_Mm, weight in layers:
            is_near = abs(centre_Mm - wanted_Mm) <= self.furthest_Mm
            is_deep_enough = centre_Mm <= _SHALLOWEST * wanted_Mm or wanted_Mm >= 0
            reason = ""
            if not (is_near and is_deep_enough):
                reason = f"an estimate would only repeat the flow {-centre_Mm:.1f} Mm deep"
            elif not weight >= _LEAST_WEIGHT:
                reason = f"the times show only {max(weight, 0):.0%} of a flow at this depth"
            reasons.append(reason)
        return reasons


@dataclass(frozen=True, eq=False)
class MapResolution:
    """A MapResolution holds the errors by quantity, and the kernels of v_h and of vz."""

    variances: dict[tuple[str, str], Array]  # (layer,), by quantity and kind of error
    in_depth: dict[str, DepthKernels]  # for "vx" and "vz"
    across: dict[str, Array]  # (layer, r), with a peak of 1

    @classmethod
    def of(
        cls,
        on_rows: TimesModel,
        prior: FlowPrior,
        truth: FlowPrior,
        highest_q_per_Mm: float,
    ) -> "MapResolution":
        """Assess the inversion that has this `prior`, for the fitted covariance `truth`."""
        basis = prior.basis
        step_per_Mm = highest_q_per_Mm / _RINGS
        rings_per_Mm = np.arange(step_per_Mm / 2, _FINEST_Q_PER_MM, step_per_Mm)
        q_per_Mm = rings_per_Mm.repeat(len(_ANGLES))
        angle = np.tile(_ANGLES, len(rings_per_Mm))
        areas = q_per_Mm * step_per_Mm / (2 * np.pi * len(_ANGLES))  # d^2q / (2 pi)^2
        wavevectors_per_Mm = q_per_Mm * np.array([np.sin(angle), np.cos(angle)])

        row_kernels = on_rows.kernels(*wavevectors_per_Mm)  # (q, datum, part, row)
        row_kernels[q_per_Mm > highest_q_per_Mm] = 0
        count, data, parts, _ = row_kernels.shape
        kernels = (row_kernels @ basis.profiles).reshape(count, data, -1)
        roots = prior.roots(q_per_Mm)
        response = kernels @ roots
        noise = on_rows.noise(*wavevectors_per_Mm)
        gain = roots @ np.linalg.solve(response @ response.mT + noise, response).mT
        true_roots = roots_with_small_cells(truth, q_per_Mm)
        lost = (gain @ kernels - np.eye(kernels.shape[2])) @ true_roots
        errors = {
            "noise": gain @ on_rows.wave_noise(*wavevectors_per_Mm) @ gain.mT,
            "total": gain @ noise @ gain.mT + lost @ lost.mT,
        }
        variances = {}
        for kind, covariance in errors.items():
            for name, variance in _by_quantity(basis, q_per_Mm, covariance).items():
                variances[name, kind] = areas @ variance

        # (q, part, node, row): the weight of each row of a part in the estimate of that part
        gain = gain.reshape(count, parts, -1, data)
        weights = gain @ np.moveaxis(row_kernels, 2, 1)
        # A kernel depends on q, so it is averaged as the recovered variance is spread over q.
        spread = prior.amplitude(q_per_Mm) ** 2 @ basis.at_layers.clip(0).T * areas[:, None, None]
        spread[q_per_Mm > highest_q_per_Mm] = 0
        horizontal = basis.at_layers @ weights / basis.dz_Mm
        lift_Mm = basis.lift_at_layers_Mm
        vertical = lift_Mm / lift_Mm.sum(axis=1, keepdims=True) @ weights[:, :1] / basis.dz_Mm
        perfect_vertical = basis.to_layers @ basis.lift_Mm / basis.dz_Mm
        wanted_Mm = {"vx": LAYERS_MM, "vz": _centre_Mm(basis, perfect_vertical)}
        vertical_spread = spread[:, :1] * q_per_Mm[:, None, None] ** 2

        in_depth = {}
        across = {}
        for name, own, shares in (("vx", horizontal, spread), ("vz", vertical, vertical_spread)):
            shares = shares * abs(own @ basis.dz_Mm)
            shares = shares / shares.sum(axis=(0, 1))
            mean_per_Mm = np.einsum("qpl,qplz->lz", shares, own)
            in_depth[name] = DepthKernels(basis, mean_per_Mm, wanted_Mm[name], _FURTHEST_MM[name])
            passed = np.einsum("qplz,z,q->lq", own, basis.dz_Mm, areas)
            image = passed @ special.j0(np.outer(q_per_Mm, RADII_MM))
            across[name] = image / abs(image).max(axis=1, keepdims=True)
        return cls(variances, in_depth, across)

    def horizontal_width_Mm(self, name: str) -> Array:
        """Return the full width at half maximum of each layer's horizontal kernel."""
        widths_Mm = np.full(len(LAYERS_MM), np.nan)
        for layer, kernel in enumerate(self.across[name]):
            outside = int(np.argmax(kernel < 0.5))
            if outside:
                ends = [outside, outside - 1]
                widths_Mm[layer] = 2 * np.interp(0.5, kernel[ends], RADII_MM[ends])
        return widths_Mm


def _centre_Mm(basis: DepthBasis, kernels_per_Mm: Array) -> Array:
    """Return the height above which half of each kernel's positive weight lies."""
    weights = kernels_per_Mm.clip(0) * basis.dz_Mm
    below = np.cumsum(weights, axis=1) - weights / 2
    halves = weights.sum(axis=1) / 2
    pairs = zip(halves, below, strict=True)
    return np.array([np.interp(half, own, basis.z_Mm) for half, own in pairs])


def _by_quantity(basis: DepthBasis, q_per_Mm: Array, covariance: Array) -> dict[str, Array]:
    """Return each quantity's variance (q, layer), from the covariance of the parts at the nodes."""
    nodes = len(basis.node_z_Mm)
    along = covariance[:, :nodes, :nodes]
    across = covariance[:, nodes:, nodes:]

    def at(profiles: Array, own: Array) -> Array:
        return (profiles @ own * profiles).sum(axis=-1)

    squared_per_Mm2 = q_per_Mm[:, None] ** 2
    horizontal = (at(basis.at_layers, along) + at(basis.at_layers, across)) / 2
    return {
        "vx": horizontal,
        "vy": horizontal,
        "vz": squared_per_Mm2 * at(basis.lift_at_layers_Mm, along),
        "divergence": 1e-12 * squared_per_Mm2 * at(basis.at_layers, along),
        "vorticity": 1e-12 * squared_per_Mm2 * at(basis.at_layers, across),
    }
