"""This package holds priors, evidence, optimisers and error bars. It knows nothing of waves.

The modules share these words and symbols. A prime is a transpose, so J'J is J.T @ J.

whitened     Multiplied by the inverse square root of the noise covariance, so that the noise is
             independent and of unit variance. Data without noise are left as they are.
r, chi       The whitened residuals of the travel times, and the misfit chi = sum(r^2) / 2.
J            The Jacobian d(r)/d(coefficient).
c g, c psi   The sound speed times the stream function psi = f(x) g(z), or times its g. Priors
             and penalties act on these; c g is proportional to the vertical velocity.
free shape   A flow whose dependence on x is unknown too, and not a given f(x).
kappa        The squared error of a recovered flow, relative to that of the starting model.
silent       Said of the depths at which an estimate comes from the prior, and not from the data.
"""
