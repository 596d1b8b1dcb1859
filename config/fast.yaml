# The paper's study on the coarsest grid whose records still agree with SPARC's.
outdir: results/fast
invert: [SG1, SG2, SG3, SG4]

grid: {nx: 480, nz: 92, width_Mm: 800, depth_Mm: 70, top_Mm: 1.5, layer_rows: 6}
sources:
  x_Mm: [-18.75, -12.5, -7.8125, -1.5625, 4.6875, 9.375, 14.0625, 17.1875]
