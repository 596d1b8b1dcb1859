# A supergranule peaking at 14 Mm, which the paper could not recover, on the paper's set-up.
outdir: results/deep
invert: [SG14, SG14-p7]

grid: {nx: 512, nz: 300, width_Mm: 800, depth_Mm: null, top_Mm: 1.19, layer_rows: 10}
sources:
  x_Mm: [-18.75, -12.5, -7.8125, -1.5625, 4.6875, 9.375, 14.0625, 17.1875]

models:
  SG14: {z0_Mm: -14.0, sigma_Mm: 4.0, v0_m_s: 900, ridges: [f, p1, p2, p3, p4]}
  SG14-p7: {like: SG14, ridges: [f, p1, p2, p3, p4, p5, p6, p7]}
