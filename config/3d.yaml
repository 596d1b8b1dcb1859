# A blind inversion in three dimensions, for a laptop. The data come from a round cell on a finer
# grid. docs/how-to/three_dimensions.md explains the choices.
outdir: results/3d
invert: [SG2]

grid: {nx: 64, ny: 64, nz: 72, width_Mm: 128, depth_Mm: 40}
sources:
  x_Mm: [6, 14, 24]           # the cell is round, so only a source's distance from it matters
  y_Mm: 0                     # on the x axis, half of the wavefield stands for all of it
  max_wavenumber_per_Mm: 1.1
  width_Mm: 20
receivers: {samples: 240, pixels: 64}
measurement:
  ridges: [f, p1, p2, p3]
  spacing_Mm: 6
  per_ridge:
    f: {receivers_Mm: [12, 44]}
    p1: {receivers_Mm: [12, 58]}
    p2: {receivers_Mm: [12, 64]}
    p3: {receivers_Mm: [12, 64]}

data: {truth: exact, nx: 96, ny: 96, nz: 120}
basis: {knots: acoustic, depth_Mm: 24, spacing_s: 40}
