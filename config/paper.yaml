# The study of Bhattacharya et al. (2017): four supergranules, eight sources, 4.3 h records.
# The truth is a spline on the knots that the inversion uses, and there is no noise.
outdir: results/paper
invert: [SG1, SG2, SG3, SG4]

grid: {nx: 512, nz: 300, width_Mm: 800, depth_Mm: null, top_Mm: 1.19, layer_rows: 10}
solver: {longest_kick_s: 60}    # the data come from the same solver, so its error cancels
sources:
  x_Mm: [-18.75, -12.5, -7.8125, -1.5625, 4.6875, 9.375, 14.0625, 17.1875]
measurement:
  ridges: [f, p1, p2, p3, p4]   # the paper used p4 for SG4 alone

models:
  SG1: {z0_Mm: -2.3, sigma_Mm: 0.9, v0_m_s: 240}
  SG2: {z0_Mm: -4.0, sigma_Mm: 1.6, v0_m_s: 270}
  SG3: {z0_Mm: -6.0, sigma_Mm: 2.2, v0_m_s: 600}
  SG4: {z0_Mm: -8.0, sigma_Mm: 2.8, v0_m_s: 700}

plots: {paper_figures: true}
