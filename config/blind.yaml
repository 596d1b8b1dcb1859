# Inversions that know nothing of the answer below the surface. The data come from the
# analytic profiles on a finer grid; the knots come from the background alone.
outdir: results/blind
invert: [SG1, SG2, SG3, SG4]

data: {truth: exact, nx: 640, nz: 180}
basis: {knots: acoustic, depth_Mm: 40, spacing_s: 40}
regularization: {weight: auto}
