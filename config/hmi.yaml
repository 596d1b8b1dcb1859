# From three days of HMI's Dopplergrams to the flow of the average supergranule. It needs the extra
# `jsoc`, and the e-mail address that you have registered with JSOC in the variable JSOC_EMAIL.
# `sparc2d plan --configfile config/hmi.yaml` gives its cost; see docs/how-to/tracking.md.
outdir: results/hmi
invert: [supergranule]

models:
  supergranule:
    dates: [2019-06-03/2019-06-05]  # near the minimum of activity; three cubes a day
    tiles: [[0, 0]]                 # degrees west of the central meridian, and north

# JSOC moves its own tracked cubes to tape, so cut-outs of the frames are fetched and tracked here.
# Each cube takes up to 2.9 GB of them. For more days, let the campaign delete them as it goes.
fetch: {series: hmi.V_45s, folder: downloads, delete_downloads: false}
tracking: {pixels: 512, pixel_deg: 0.06}  # as JSOC's tiles; a pixel of HMI is 0.03 degrees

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
