"""This package runs and concludes the inversion of any experiment. Begin at `loop.invert`.

Snakemake's steps call the same functions, one at a time, and keep the objects in files.

The modules share these words and symbols.

shot, batch   One simulated source, and some shots whose travel times are measured together.
psi           The stream function on (z, x), in Mm. With a known f(x), it is f(x) g(z).
free shape    A flow whose dependence on x is unknown too, and not a given f(x).
round cell    An axisymmetric supergranule in 3-D. Its psi lies on a plane through its axis,
              which is called the section.
whitened      Weighted so that the noise is independent and of unit variance.
chi           The misfit, which is half the sum of the squared, whitened residuals.
kappa         The squared error of a recovered flow, relative to that of the starting model.
trial         The model that an iteration evaluates, and then accepts or rejects.
by_x          A derivative by x. Where x is the name of an axis, values along that axis.
"""
