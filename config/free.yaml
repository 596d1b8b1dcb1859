# A cell of unknown shape: the inversion is given no f(x), and assumes no symmetry. The true cell
# leans and narrows with depth, and the data come from a finer grid.
outdir: results/free
invert: [leaning]

sources:
  x_Mm: [-42, -30, -18, -6, 6, 18, 30, 42]   # across all of the region in which a flow is sought
data: {truth: exact, nx: 640, nz: 180}
basis: {horizontal: free, half_width_Mm: 60, spacing_Mm: 3, surface_error: 0.1}
optimizer: {max_iterations: 18}

models:
  leaning: {z0_Mm: -5, sigma_Mm: 1.9, v0_m_s: 400, lean: 0.7, narrowing_Mm: 30}
