# From a cube of Dopplergrams to a map of the flow under its tile. As it stands, it simulates eight
# hours of a Sun-like flow, and saves that flow too. To map your own cubes, replace the model's line
# by one of those below it. docs/tutorials/flow_map.md says what to read in the result.
outdir: results/flow_maps
map_flows: [sun]

models:
  sun: {simulated_cubes: 1, sun_like: true}
  # sun: {cubes: [monday.fits, tuesday.fits]}
  # sun: {dates: [2019-06-03], tiles: [[0, 0], [24, 0]]}

background: {name: hmi}

# The rest is for the simulation alone. Away from the disc's centre, a cube's mean shows the flow
# along the line of sight, against which the flow map is checked.
cube_simulation:
  pixels: 128
  nz: 80
  width_Mm: 256
  frames: 640
  spectrum_of: hmi
  granulation_m_s: 90
  tile: [24, 0]
grid: {depth_Mm: 30}
solver: {wave_damping_per_s: 2.0e-4, wave_damping_power: 1}
