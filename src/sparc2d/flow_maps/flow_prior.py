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

# Correlations are in acoustic depth, which is 170 s at 2 Mm, 330 s at 5 Mm and 500 s at 10 Mm.
CORRELATION_S = 200.0  # of the estimate's prior; a longer one would copy the surface downwards
_FITTED_CORRELATION_S = 260.0  # from which the fit of the true flow's correlation starts
_Q_KNOTS_PER_MM = np.array([0, 0.03, 0.06, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5, 0.6])
_DEPTH_KNOTS_S = np.array([-200.0, 0, 170, 330, 500, 1000])
_FADING_MM = 7.0  # until the data say otherwise, a flow has half of its speed at this depth
_BROAD_Q_PER_MM = 0.2  # where a broad spectrum begins to fall
_FALLING_FROM_PER_MM = 0.25  # beyond this, where the data say little, no spectrum is much broader
# The rms of vx at the surface, in m/s:
_STARTING_M_S = 150.0  # of the first guess
_LEAST_M_S = 80.0  # of the estimate's prior, so that the map of a quiet tile still says something
_UNSEEN_M_S = 10.0  # of a flow that is too slow to see
# The standard deviations that are expected of the logarithm of the amplitude:
_SIZE = 8.0  # of its value
_BENDING = 0.4  # of its second differences between knots in q
_RISING = 0.05  # of its steps above the broad spectrum at high q
_PARTING = 0.1  # of the steps there by which the part along q falls faster than the other
_FADING = 0.1  # of its steps between knots in depth, beyond the usual fading
_TWISTING = 0.05  # of the change in those from one knot in q to the next
_SHAPING = 0.5  # and that expected of each shape's share in the change of another
_SHAPE_UNIT = 0.05  # about the error of such a share
_DEPTH_INFORMATION = np.array([0.01, 0.3, 0.3, 0.03, 0.003, 0])  # per wavevector, roughly, by knot
_EVALUATIONS = 50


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
        floor = _broad_spectrum(_LEAST_M_S)
        raised = np.logaddexp(2 * self.log_amplitude, 2 * floor) / 2
        return replace(self, log_amplitude=raised)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Evidence holds a few combinations of the data at each wavevector, whose noise is white."""

    q_per_Mm: Array
    kernels: Array  # (wavevector, combination, part, node)
    data: Array  # (wavevector, combination, [real, imaginary])
    weight: float  # the share of the wavevectors that are independent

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
    return FlowPrior(basis, _broad_spectrum(_STARTING_M_S), np.array([shapes, shapes]))


def fitted_spectrum(evidence: Evidence, start: FlowPrior) -> FlowPrior:
    """Return the prior with the most probable amplitude, and with the correlation of `start`."""
    return _most_probable(evidence, start, shape_unit=0.0)


def fitted_covariance(evidence: Evidence, start: FlowPrior) -> FlowPrior:
    """Return the most probable covariance of the true flow, whose correlation is fitted too."""
    shapes = start.basis.smooth_shapes(_FITTED_CORRELATION_S)
    start = replace(start, shapes=np.array([shapes, shapes]))
    return _most_probable(evidence, start, _SHAPE_UNIT)


def _most_probable(evidence: Evidence, start: FlowPrior, shape_unit: float) -> FlowPrior:
    """Maximise the evidence times the probability that is expected of each covariance.

    The unknowns are the changes in the log amplitude and in the shapes, in units of roughly their
    errors, so that few steps are needed. A `shape_unit` of 0 holds the shapes.
    """
    parts, _, count = start.shapes.shape
    knots = start.log_amplitude.size
    roughness = _roughness(parts)
    rises = _rises_at_small_scales(parts)
    wavevectors = _hats(_Q_KNOTS_PER_MM, evidence.q_per_Mm).sum(axis=0) * evidence.weight
    by_depth = np.diag(_DEPTH_INFORMATION) / 2 + 2 * np.outer(
        _DEPTH_INFORMATION, _DEPTH_INFORMATION
    )
    curvature = roughness + np.kron(np.diag(wavevectors.repeat(parts)), by_depth)
    to_knots = np.linalg.inv(np.linalg.cholesky(curvature)).T

    def prior_at(unknowns: Array) -> FlowPrior:
        change = (to_knots @ unknowns[:knots]).reshape(start.log_amplitude.shape)
        mixing = shape_unit * unknowns[knots:].reshape(parts, count, count)
        log_amplitude = (start.log_amplitude + change).clip(-10, 15)  # so that it cannot overflow
        return FlowPrior(start.basis, log_amplitude, start.shapes + start.shapes @ mixing)

    def surprise(unknowns: Array) -> tuple[float, Array]:
        prior = prior_at(unknowns)
        value, by_knots, by_shapes = evidence.surprise(prior)
        logarithm = (prior.log_amplitude - _broad_spectrum(_UNSEEN_M_S)).ravel()
        pull = roughness @ logarithm
        excess = (rises @ logarithm).clip(0)
        mixing = unknowns[knots:] * shape_unit / _SHAPING
        value += (logarithm @ pull + excess @ excess + mixing @ mixing) / 2
        by_amplitude = to_knots.T @ (by_knots.ravel() + pull + excess @ rises)
        by_mixing = shape_unit * ((start.shapes.mT @ by_shapes).ravel() + mixing / _SHAPING)
        return value, np.append(by_amplitude, by_mixing)

    unknowns = np.zeros(knots + parts * count**2)
    options = {"maxfun": _EVALUATIONS, "maxcor": 30, "ftol": 1e-6}
    found = optimize.minimize(surprise, unknowns, jac=True, method="L-BFGS-B", options=options)
    return prior_at(found.x)


def _broad_spectrum(speed_m_s: float) -> Array:
    """Return the log amplitude at the knots of a flow whose vx has this rms at the surface.

    Its density goes as (1 + (q / q0)^2)^-3, whose integral over the plane is pi q0^2 / 2.
    """
    peak = 8 * np.pi * (speed_m_s / _BROAD_Q_PER_MM) ** 2
    density = peak / (1 + (_Q_KNOTS_PER_MM / _BROAD_Q_PER_MM) ** 2) ** 3
    return np.log(density)[:, None, None] / 2 + np.zeros((2, len(_DEPTH_KNOTS_S)))


def _roughness(parts: int) -> Array:
    """Return the inverse of the covariance that is expected of the log amplitude at the knots."""
    each_q = np.eye(len(_Q_KNOTS_PER_MM))
    each_depth = np.eye(len(_DEPTH_KNOTS_S))
    at_surface = each_depth[_DEPTH_KNOTS_S == 0]
    steps_in_depth = np.diff(each_depth, axis=0)
    terms = [
        (np.diff(each_q, 2, axis=0) / _BENDING, at_surface),
        (each_q / _SIZE, at_surface),
        (each_q.mean(axis=0, keepdims=True) / _FADING, steps_in_depth),
        (np.diff(each_q, axis=0) / _TWISTING, steps_in_depth),
    ]
    rows = np.vstack([np.kron(np.kron(by_q, np.eye(parts)), by_depth) for by_q, by_depth in terms])
    return rows.T @ rows


def _rises_at_small_scales(parts: int) -> Array:
    """Return the matrix that gives the steps of the log amplitude that should not be positive.

    The times hardly show a small cell's divergence, but they do show its swirl. So at high q,
    neither part may rise, and the part along q may not fall faster than that across q.
    """
    steps_in_q = np.diff(np.eye(len(_Q_KNOTS_PER_MM)), axis=0)
    is_small_scale = _Q_KNOTS_PER_MM[:-1] >= _FALLING_FROM_PER_MM
    at_surface = np.eye(len(_DEPTH_KNOTS_S))[_DEPTH_KNOTS_S == 0]
    by_part = np.vstack([np.eye(parts) / _RISING, np.array([-1, 1]) / _PARTING])
    return np.kron(np.kron(steps_in_q[is_small_scale], by_part), at_surface)


def _hats(knots: Array, places: Array) -> Array:
    """Return the weights (place, knot) of linear interpolation, which go on beyond the ends."""
    return np.asarray(make_interp_spline(knots, np.eye(len(knots)), k=1)(places))
