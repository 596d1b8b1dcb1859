# A blind inversion in three dimensions at full size, for a cluster:
#     sparc2d plan --configfile config/3d-cluster.yaml
#     snakemake --profile slurm --configfile config/3d-cluster.yaml
# Set `scratch` to a folder on each node that can hold the wavefields that the plan lists.
outdir: results/3d-cluster
invert: [SG2]

grid: {nx: 256, ny: 256, nz: 150, width_Mm: 400, depth_Mm: 70, layer_rows: 10}
sources:
  x_Mm: [3, 7, 12.5, 18, 24, 32, 42, 55]
  y_Mm: 0
receivers: {samples: 360, pixels: 256}
measurement:
  ridges: [f, p1, p2, p3, p4]
  spacing_Mm: 8
  per_ridge:                  # as far as each packet gets within the record
    f: {receivers_Mm: [12, 70]}
    p1: {receivers_Mm: [12, 95]}
    p2: {receivers_Mm: [12, 115]}
    p3: {receivers_Mm: [12, 140]}
    p4: {receivers_Mm: [12, 190]}

data: {truth: exact, nx: 320, ny: 320, nz: 220}
basis: {knots: acoustic, depth_Mm: 40, spacing_s: 40}
