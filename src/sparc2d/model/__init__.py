"""This package describes the Sun without waves: the background, grid, flows and bases.

The modules share these words and symbols. "The paper" is Bhattacharya, Hanasoge, Birch & Gizon
(2017, A&A 607, A129).

z, row        The height, which is negative below the surface, and one such height of the grid.
tau           The acoustic height, the integral of dz / c, in s. Rows are evenly spaced in it.
psi           The stream function in Mm, with vx = -d(rho c psi)/dz / rho and vz = c d(psi)/dx.
f, g          The factors of a separable psi = f(x) g(z). f has no unit, and g is in Mm.
              This g is not gravity, which is g_Mm_s2.
cell          One supergranule. In 3-D it is round, which means axisymmetric.
section       The plane (z, x) on which psi is given. In 3-D it passes through the cell's axis.
mapping       The rule that turns an inversion's coefficients into psi.
free shape    A mapping in which psi's dependence on x is unknown too, and not a given f(x).
"""
