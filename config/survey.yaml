# How deep a supergranule can be recovered, against the noise and the ridges used.
outdir: results/survey
invert: []

data: {truth: exact, nx: 640, nz: 180}
noise: {observing_hours: 24}
survey:
  depths_Mm: [2, 4, 6, 8, 11, 14, 18]
  ridge_sets:
    - [f, p1]
    - [f, p1, p2, p3]
    - [f, p1, p2, p3, p4]
    - [f, p1, p2, p3, p4, p5, p6, p7]
  supergranules: [1.0e+1, 1.0e+2, 1.0e+3, 1.0e+4, 1.0e+5, 1.0e+6]
  seeds: 20
