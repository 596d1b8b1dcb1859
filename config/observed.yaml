# From cubes of Dopplergrams to the flow of the average supergranule. As it stands, it simulates
# its own cubes. To use yours, replace the model's line by the one below it.
# docs/tutorials/dopplergrams.md explains each step.
outdir: results/observed
invert: [supergranule]

models:
  supergranule: {simulated_cubes: 6, z0_Mm: -3.5, sigma_Mm: 1.9, v0_m_s: 240}
  # supergranule: {cubes: [monday.fits, tuesday.fits]}

background: {name: hmi}
solver: {wave_damping_per_s: 2.0e-4, wave_damping_power: 1}

traveltimes:
  ridges: [f, p1]
  phase_speeds_km_s: [[24, 5], [35, 10]]
  flat_orders: 0              # a rounder filter rings for less long, which shortens the simulations
  distances_Mm: [10, 15, 20]
  band_mHz: [1.2, 5.5]
  min_wavenumber_per_Mm: 0.35
  max_wavenumber_per_Mm: 1.35 # the grid must hold these waves
stack: {radius_Mm: 24, ring_Mm: 4}

grid: {nx: 64, ny: 64, nz: 64, width_Mm: 128, depth_Mm: 30}
basis: {horizontal: free, depth_Mm: 14, spacing_s: 50, half_width_Mm: 48, spacing_Mm: 4}
optimizer: {max_iterations: 6, tolerance: 0.02, max_step_m_s: 800}

# The simulated cells flow out at about 300 m/s at the surface, as the Sun's do. With these keys,
# a pixel's power is spread over frequency as it is in HMI's Dopplergrams.
cube_simulation:
  {pixels: 128, nz: 80, width_Mm: 256, frames: 640, spectrum_of: hmi, granulation_m_s: 90}
