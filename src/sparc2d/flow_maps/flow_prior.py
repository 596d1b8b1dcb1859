"""This module finds how strong the flow is at each wavenumber and depth, from the times alone.

Each part of the flow is taken to be a Gaussian random field, whose covariance at a wavenumber q is

    C(q; z, z') = a(q, z) a(q, z') R(z, z').

The amplitude a is smooth, and is chosen by the evidence: the probability of the data under C.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.interpolate import make_interp_spline

from sparc2d.base.arrays import Array
from sparc2d.flow_maps.depth_basis import DepthBasis

CORRELATION_S = 130.0  # in acoustic depth, which is 370 s less 200 s at 2 Mm
_Q_KNOTS_PER_MM = np.array([0, 0.03, 0.06, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5, 0.6])
_DEPTH_KNOTS_S = np.array([-200.0, 0, 170, 330, 500, 1000])
_FADING_MM = 7.0  # until the data say otherwise, a flow has half of its speed at this depth
_COMBINATIONS = 14  # of the data at one wavevector, which hold nearly all that they say of the flow
# The standard deviations that are expected of the logarithm of the amplitude:
_BENDING = 0.6  # of its second differences between knots in q
_FADING = 0.5  # of its change between knots in depth, beyond the usual fading
_TWISTING = 0.15  # of the change of that from one knot in q to the next
_SHAPING = 0.3  # and that expected of each element of the change in R's shapes
_ITERATIONS = 50
_LEAST_SPEED_M_S = 40.0
_LEAST_Q_PER_MM = 0.2
_BOOST = 1.0


@dataclass(frozen=True, eq=False)
class FlowPrior:
    """A FlowPrior is the covariance of the flow at the nodes, in (m/s)^2 Mm^2."""

    basis: DepthBasis
    log_amplitude: Array  # (knot in q, part, knot in depth), beyond the usual fading
    shapes: Array  # (part, node, shape): R is their sum of squares

    def amplitude(self, q_per_Mm: Array) -> Array:
        """Return a, as (wavenumber, part, node)."""
        by_q = _hats(_Q_KNOTS_PER_MM, q_per_Mm)
        by_depth = _hats(_DEPTH_KNOTS_S, self.basis.node_depth_s)
        logarithm = np.tensordot(by_q, self.log_amplitude @ by_depth.T, 1)
        return np.exp(logarithm) / (1 + (self.basis.node_z_Mm / _FADING_MM) ** 2)

    def roots(self, q_per_Mm: Array) -> Array:
        """Return L, with C = L L^T, as (wavenumber, part and node, part and shape)."""
        own = self.amplitude(q_per_Mm)[..., None] * self.shapes
        count, parts, nodes, shapes = own.shape
        roots = np.zeros((count, parts, nodes, parts, shapes))
        for part in range(parts):
            roots[:, part, :, part] = own[:, part]
        return roots.reshape(count, parts * nodes, parts * shapes)

    def with_floor(self) -> "FlowPrior":
        """Return this prior, but nowhere weaker than a slow flow with a broad spectrum."""
        floor = _broad_spectrum(_LEAST_SPEED_M_S)
        raised = np.logaddexp(2 * (self.log_amplitude + np.log(_BOOST)), 2 * floor) / 2
        return replace(self, log_amplitude=raised)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Evidence holds a few combinations of the data at each wavevector, whose noise is white."""

    q_per_Mm: Array
    kernels: Array  # (wavevector, combination, part, node)
    data: Array  # (wavevector, combination, [real, imaginary])
    weight: float  # the share of the wavevectors that are independent

    @classmethod
    def of(
        cls, q_per_Mm: Array, kernels: Array, data: Array, start: FlowPrior, weight: float
    ) -> "Evidence":
        """Keep the combinations of whitened data that respond most to a flow like `start`."""
        flat = kernels.reshape(*kernels.shape[:2], -1)
        response = flat @ start.roots(q_per_Mm)
        _, directions = np.linalg.eigh(response.mT @ response)
        count = min(_COMBINATIONS, *response.shape[1:])
        combinations, _ = np.linalg.qr(response @ directions[..., -count:])
        kept = (combinations.mT @ flat).reshape(len(flat), count, *kernels.shape[2:])
        return cls(q_per_Mm, kept, combinations.mT @ data, weight)

    def surprise(self, prior: FlowPrior) -> tuple[float, Array, Array]:
        """Return minus the log of the evidence, and its slopes by the log amplitude and the shapes.

        With G the kernels, the data d have the covariance A = I + G C G^T. Each wavevector then
        adds ln det A + d* A^-1 d, whose derivative by A is A^-1 - (A^-1 d) (A^-1 d)*.
        """
        scaled = self.kernels * prior.amplitude(self.q_per_Mm)[:, None]
        count, combinations, parts, nodes = scaled.shape
        scaled = np.moveaxis(scaled, 2, 0).reshape(parts, -1, nodes)
        response = (scaled @ prior.shapes).reshape(parts, count, combinations, -1)
        covariance = np.eye(combinations) + (response @ response.mT).sum(axis=0)
        inverse = np.linalg.inv(covariance)
        weighed = inverse @ self.data
        value = np.linalg.slogdet(covariance)[1].sum() + np.vdot(weighed, self.data)

        by_response = 2 * (inverse - weighed @ weighed.mT) @ response
        by_response = by_response.reshape(parts, count * combinations, -1)
        by_shapes = scaled.mT @ by_response
        by_scaled = by_response @ prior.shapes.mT
        by_logarithm = (scaled * by_scaled).reshape(parts, count, combinations, nodes).sum(axis=2)
        by_q = _hats(_Q_KNOTS_PER_MM, self.q_per_Mm)
        by_depth = _hats(_DEPTH_KNOTS_S, prior.basis.node_depth_s)
        by_knots = np.moveaxis(by_q.T @ by_logarithm @ by_depth, 0, 1)
        return self.weight * value, self.weight * by_knots, self.weight * by_shapes


def starting_prior(basis: DepthBasis) -> FlowPrior:
    """Return a prior with a broad spectrum and about the Sun's speed."""
    shapes = basis.smooth_shapes(CORRELATION_S)
    return FlowPrior(basis, _broad_spectrum(150.0), np.array([shapes, shapes]))


def fitted_prior(evidence: Evidence, start: FlowPrior, fit_shapes: bool) -> FlowPrior:
    """Return the most probable amplitude, and with `fit_shapes` the most probable R too."""
    parts, _, count = start.shapes.shape
    knots = start.log_amplitude.size
    roughness = _roughness(start.log_amplitude.shape)
    # The search is in units of roughly each unknown's error, so that it needs few steps.
    modes = _hats(_Q_KNOTS_PER_MM, evidence.q_per_Mm).sum(axis=0) * evidence.weight
    by_depth = np.array([0.01, 0.3, 0.3, 0.03, 0.003, 0.0])
    by_depth = np.diag(by_depth) + np.outer(by_depth, by_depth) * 4
    curvature = roughness + np.kron(np.diag(modes.repeat(parts)), by_depth) * 0.5
    to_knots = np.linalg.inv(np.linalg.cholesky(curvature)).T
    shape_unit = 0.05

    def prior_at(unknowns: Array) -> FlowPrior:
        change = (to_knots @ unknowns[:knots]).reshape(start.log_amplitude.shape)
        shapes = start.shapes
        if fit_shapes:
            shapes = shapes + shapes @ (shape_unit * unknowns[knots:].reshape(parts, count, count))
        return FlowPrior(start.basis, (start.log_amplitude + change).clip(-10, 15), shapes)

    def surprise(unknowns: Array) -> tuple[float, Array]:
        prior = prior_at(unknowns)
        value, by_knots, by_shapes = evidence.surprise(prior)
        logarithm = (prior.log_amplitude - _broad_spectrum(_LEAST_SPEED_M_S)).ravel()
        pull = roughness @ logarithm
        value += logarithm @ pull / 2
        slopes = to_knots.T @ (by_knots.ravel() + pull)
        if fit_shapes:
            change = unknowns[knots:] * shape_unit / _SHAPING
            value += change @ change / 2
            by_change = (start.shapes.mT @ by_shapes).ravel() + change / _SHAPING
            slopes = np.append(slopes, shape_unit * by_change)
        return value, slopes

    unknowns = np.zeros(knots + parts * count**2 if fit_shapes else knots)
    options = {"maxfun": _ITERATIONS, "maxcor": 30, "ftol": 1e-6}
    found = optimize.minimize(surprise, unknowns, jac=True, method="L-BFGS-B", options=options)
    return prior_at(found.x)


def _broad_spectrum(speed_m_s: float) -> Array:
    """Return the log amplitude at the knots of a flow whose vx has this rms at the surface.

    Its density goes as (1 + (q / q0)^2)^-3, whose integral over the plane is pi q0^2 / 2.
    """
    peak = 8 * np.pi * (speed_m_s / _LEAST_Q_PER_MM) ** 2
    density = peak / (1 + (_Q_KNOTS_PER_MM / _LEAST_Q_PER_MM) ** 2) ** 3
    return np.log(density)[:, None, None] / 2 + np.zeros((2, len(_DEPTH_KNOTS_S)))


def _roughness(shape: tuple[int, ...]) -> Array:
    """Return the inverse of the covariance that is expected of the log amplitude at the knots."""
    q_knots, parts, depth_knots = shape
    each_q = np.eye(q_knots)
    each_depth = np.eye(depth_knots)
    at_surface = each_depth[_DEPTH_KNOTS_S == 0]
    steps_in_depth = np.diff(each_depth, axis=0)
    terms = [
        (np.diff(each_q, 2, axis=0) / _BENDING, at_surface),
        (each_q / 8, at_surface),  # so that a flow too slow to see does not sink without end
        (each_q.mean(axis=0, keepdims=True) / _FADING, steps_in_depth),
        (np.diff(each_q, axis=0) / _TWISTING, steps_in_depth),
    ]
    rows = np.vstack([np.kron(np.kron(by_q, np.eye(parts)), by_depth) for by_q, by_depth in terms])
    return rows.T @ rows


def _hats(knots: Array, places: Array) -> Array:
    """Return the weights (place, knot) of linear interpolation, which go on beyond the ends."""
    return np.asarray(make_interp_spline(knots, np.eye(len(knots)), k=1)(places))
