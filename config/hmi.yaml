# From a week of JSOC's central tiles to the flow of the average supergranule. It needs the extra
# `jsoc`, and the e-mail address that you have registered with JSOC in the variable JSOC_EMAIL.
# `sparc2d plan --configfile config/hmi.yaml` gives its cost; see docs/how-to/tracking.md.
outdir: results/hmi
invert: [supergranule]

models:
  supergranule:
    dates: [2019-06-03/2019-06-09]  # near the minimum of activity; three cubes a day
    tiles: [[0, 0]]                 # JSOC's next ones lie 24 degrees away, and overlap this one

fetch: {folder: downloads, delete_downloads: false}

background: {name: hmi}
solver: {wave_damping_per_s: 2.0e-4, wave_damping_power: 1}

traveltimes:
  ridges: [f, p1, p2]
  phase_speeds_km_s: [[24, 5], [35, 10]]
  flat_orders: 0
  distances_Mm: [10, 15, 20]
  band_mHz: [1.2, 5.5]
  min_wavenumber_per_Mm: 0.35
  max_wavenumber_per_Mm: 2.2        # degree 1530; these short f modes show the flow at the surface
stack: {radius_Mm: 24, ring_Mm: 4}

grid: {nx: 128, ny: 128, nz: 96, width_Mm: 128, depth_Mm: 30}
basis: {horizontal: free, depth_Mm: 14, spacing_s: 50, half_width_Mm: 48, spacing_Mm: 4}
optimizer: {max_iterations: 6, tolerance: 0.02, max_step_m_s: 800}
