# The quick campaign: SG2 on a coarse grid with two sources. Every key is here, at its default,
# so another config needs only what it changes. Paths count from the folder where you run.

outdir: results/quick         # the folder of results
invert: [SG2]                 # models to run: SG1 to SG4, or names from `models`
map_flows: []                 # models whose cubes each get a map of the flow under their tile; if
                              # it names any, invert is empty unless it is given
scratch: null                 # folder for wavefields; null is each node's $TMPDIR
threads: null                 # per simulation; null chooses from the grid on a cluster, else 1
sources_per_job: null         # on a cluster; null chooses from their cost

background:                   # the star without any flow
  file: null                  # a table or a stellar model; null is a built-in Sun
  # name: paper               # the built-in Sun: paper, or hmi, which has the observed frequencies

grid:                         # the box in which waves are simulated
  nx: 480                     # columns: 32 times a product of 2s, 3s and 5s
  ny: null                    # columns in y; it turns on three dimensions, in a square box
  nz: 92                      # rows, uniform in acoustic depth
  width_Mm: 800               # of the box, which is periodic
  depth_Mm: 70                # of the box; null is 136.9, or less if the background ends sooner
  top_Mm: 1.5                 # height of the box's top above the surface
  layer_rows: 6               # rows of each absorbing layer, at the top and the bottom

solver:                       # how the waves are stepped in time
  precision: float32          # of the wavefields: float32 or float64
  instruction_set: auto       # auto is the fastest of avx512, avx2, portable; numpy is slow
  faithful_mHz: 6.5           # each row drops the short waves that are evanescent there up to
                              # this frequency; null keeps all
  longest_step_s: 15          # the step is this or the stable limit, whichever is less
  longest_kick_s: null        # the flow acts at least this often; null is 30, or 60 in 3-D
  snapshot_interval_s: 60     # of the wavefield kept for the adjoint; 0 keeps every kick
  wave_damping_per_s: null    # decay rate of wave energy at degree 902; the Sun's is near 1.5e-4
  wave_damping_power: null    # the rate goes as this power of the wavenumber; null is 2.2
  stepping: split             # split, or lddrk: the paper's Runge-Kutta scheme, which is slower

sources:                      # the point forces that start the waves
  x_Mm: [-12.5, 7.0]          # positions; each source is one simulation
  y_Mm: null                  # in 3-D, one for each x or one for all; null is 0
  z_Mm: -0.163                # height of the force
  frequency_mHz: 1.7          # of the wavelet
  bandwidth_per_s: 0.0055     # b in the wavelet's envelope, exp(-2 b^2 t^2)
  max_wavenumber_per_Mm: 1.350885 # all wavenumbers up to this are excited equally
  width_Mm: 31.25             # of the envelope in x

receivers:                    # the record of each source
  z_Mm: 0.192                 # height at which the vertical velocity is recorded
  cadence_s: 30               # time between samples
  samples: 520                # length of a record
  pixels: 512                 # across the box, whatever grid.nx is; in 3-D, each way

measurement:                  # how the travel times of point sources are measured
  ridges: [f, p1, p2, p3, p4] # any of f, p1 ... p7, and phase-speed filters in km/s, such as v25
  max_frequency_mHz: 6        # the filters pass nothing above this
  spacing_Mm: 6               # 3-D only: of the receivers, rounded to whole pixels
  per_ridge: {}               # changes to one ridge, for example:
  #   p2:
  #     receivers_Mm: [12, 150]       # the least and the greatest distance from the source
  #     speed_Mm_per_min: 0.75        # of the wave packet
  #     window_half_width_min: 47     # of the window about the packet
  #     nu_low_mHz: [0.91, 5.16, -3.02, 1.11, -0.14] # the filter's lower edge, as a polynomial in
                                                     # k (rad/Mm) with the constant first
  #     nu_high_mHz: [1.11, 6.24, -4.20, 2.00, -0.40] # its upper edge; unset, both follow the modes
  #   v25:
  #     sigma_km_s: 5                 # of a phase-speed filter; unset, a fifth of its speed

cell:                         # the horizontal profile J1(2 pi x / wavelength) exp(-|x| / radius)
  wavelength_Mm: 30           # of the Bessel function
  radius_Mm: 15               # over which the cell fades by a factor e

data:                         # how synthetic data are made
  truth: spline               # spline: the fit to the true profile, as in the paper; or exact
  nx: null                    # columns of a finer grid for the data; null is grid.nx
  ny: null                    # its columns in y; null is grid.ny
  nz: null                    # its rows; null is grid.nz

basis:                        # the splines of which the recovered flow is made
  knots: auto                 # fitted to the truth, or acoustic; auto is fitted for a spline truth
  depth_Mm: 40                # how deep acoustic knots reach; the flow is zero below
  spacing_s: 40               # of acoustic knots, in sound's travel time
  horizontal: known           # psi = f(x) g(z) with the cell's f; or free: splines in x as well
  half_width_Mm: 60           # free only: the flow lies within this distance of x = 0
  spacing_Mm: 3               # free only: of the knots in x
  surface_error: 0.1          # free only: of the surface flow, over its peak; null leaves it out

optimizer:                    # how each step is chosen, and when to stop
  method: born-bfgs           # born-bfgs, bfgs (the paper's) or grid-point (psi free everywhere)
  max_iterations: 25          # flows evaluated, the start and rejected trials included
  tolerance: 1.0e-3           # stop when an accepted step changes chi by less than this fraction
  max_step_m_s: 400           # the fastest flow that one step may add
  smoothing_Mm: 3             # grid-point only: Gaussian sigma on the kernel in x
  smoothing_s: 30             # grid-point only: its sigma in acoustic depth
  always_simulate: null       # stacks only: true simulates the terms beyond first order in any flow

regularization:               # what is assumed of the flow
  weight: auto                # a prior chosen from the data, or none where an exact fit exists;
                              # a number is the weight of a penalty on curvature instead

noise:                        # realisation noise in the travel times of point sources
  supergranules: null         # number averaged; null is no noise
  observing_hours: 24         # for each supergranule
  seed: 0                     # of the noise; null weights chi by the covariance but adds no noise
  floor: 0.1                  # fraction of each variance added as independent noise
  coverage_draws: 0           # random wavefields with which to check the error bars

models:                       # the data, by name; SG1 to SG4 and DH13 are built in
  SG2: {z0_Mm: -4.0, sigma_Mm: 1.6, v0_m_s: 270}
  # NAME:
  #   Its data come from one of these (docs/reference/formats.md has the formats).
  #   z0_Mm: -4                       # synthetic data from a Gaussian profile at this height
  #   flow_file: profile.csv          # synthetic data from a profile or a stream function
  #   records: [a.nc, b.nc]           # your surface records, one for each source
  #   shifts_file: shifts.csv         # your travel-time shifts
  #   cubes: [cubes/]                 # your Doppler cubes: files, patterns, folders or list files
  #   stack_file: stack.nc            # a stack of any release, with its own traveltimes and stack
  #   dates: [2014-03-01/2014-03-07]  # days to fetch from JSOC (docs/how-to/tracking.md)
  #   frames: [monday/]               # folders or patterns of Dopplergrams; each gives a cube a tile
  #   sun_like: true                  # with simulated_cubes: a random flow like the Sun's
  #   like: SG2                       # another model, whose data it shares
  #   These complete them.
  #   sigma_Mm: 1.6                   # with z0_Mm: the Gaussian's width
  #   v0_m_s: 270                     # with z0_Mm: the Gaussian's amplitude
  #   narrowing_Mm: 20                # with z0_Mm: the cell's width halves at this depth
  #   lean: 0.5                       # with z0_Mm: Mm that the axis moves in x for each Mm of depth
  #   simulated_cubes: 6              # so many cubes: with z0_Mm, of a field of such cells, and with
                                      # a flow_file, of that flow, which may be vx, vy and vz
  #   quiet_records: [c.nc, d.nc]     # with records: the same without a flow
  #   tiles: [[0, 0]]                 # with dates or frames: degrees [west, north]; [[0, 0]] if unset.
                                      # With simulated_cubes: each tile gets that many cubes
  #   Your own records and shifts need the flow at the surface. A free shape can do without it,
  #   and takes it in place of a synthetic truth's.
  #   surface_vx_m_s: 245             # the peak of vx at z = 0
  #   surface_file: surface.nc        # a flow file, of which only z >= 0 is used
  #   Fitted knots are listed, or else chosen by FITPACK.
  #   knots_Mm: [-8, -5, -3, 0, 1.2]  # heights of the fitted knots, in rising order
  #   lower_cutoff_Mm: 12             # how deep FITPACK's knots reach; unset, 5 sigma below z0
  #   smoothing_Mm2: 1.0e-9           # FITPACK's smoothing; unset, an rms error of 0.4% of the peak
  #   These change what is done with the data.
  #   ridges: [f, v24]                # the filters to invert, of those that are measured
  #   distances_Mm: [15, 20]          # of a stack: the distances to invert
  #   compare: [DH13, mine.nc]        # flows to test against the data: models' names, flow files,
                                      # or {z0_Mm, sigma_Mm, v0_m_s}
  #   experiment: "module:Class"      # a Design of your own, in a module that Python can import
  #   basis: {}                       # keys of the section basis, for this model alone
  #   optimizer: {}                   # keys of the section optimizer, for this model alone
  #   regularization: {}              # keys of the section regularization, for this model alone
  #   noise: {}                       # keys of the section noise, for this model alone

survey:                       # runs if depths_Mm lists any
  depths_Mm: []               # of the flows' peaks; each depth is one inversion
  ridge_sets: [[f, p1, p2, p3]] # each set is tried at each depth
  supergranules: [1.0e+4]     # the levels of noise, as numbers of supergranules averaged
  seeds: 20                   # draws of the noise at each level
  max_kappa: 0.1              # a flow counts as recovered below this kappa_L2[psi]

fetch:                        # for a model's dates; your address goes in the variable JSOC_EMAIL
  series: hmi.tdVtrack_synopHC # JSOC's cubes, which go to tape; or frames, such as hmi.V_45s
  folder: downloads           # files that are already there are not fetched again
  wait_minutes: 120           # how long JSOC may take to prepare one request
  delete_downloads: false     # true deletes each download once its cube is measured

tracking:                     # how frames become cubes, in a campaign
  pixels: 512                 # pixels along each side of a tile
  pixel_deg: 0.06             # size of a pixel, in heliographic degrees
  rate: differential          # a tile turns at its latitude's rate (differential), or carrington
  from_meridian: true         # false: with frames, the longitudes of tiles are Carrington's
  reject_quality: null        # the bits of QUALITY that reject a frame; null is the instrument's
  positive: null              # away or towards, in the frames; null goes by DATASIGN

traveltimes:                  # how cubes are measured, in a campaign or by `sparc2d traveltimes`
  ridges: [f, p1, p2, p3, p4] # ridge filters
  phase_speeds_km_s: []       # Gaussian filters, each a centre and a sigma: [[20, 3], [30, 4]]
  flat_orders: 0.3            # a ridge filter is flat this far towards each neighbouring ridge
  distances_Mm: [10, 15, 20]  # radii of the annuli
  band_mHz: [1.2, 6.5]        # the frequencies that every filter passes
  min_wavenumber_per_Mm: 0.1  # the lowest wavenumber that they pass
  max_wavenumber_per_Mm: null # the highest wavenumber; null is all that the pixels resolve
  periodic: false             # true for a simulation's box, whose edges need no taper
  variable: null              # the cube's name, in a file that holds several arrays
  axes: null                  # the order of its axes, if the file does not name them: [y, x, time]
  cadence_s: null             # for a file that gives no times
  pixel_Mm: null              # size of a pixel, for a file that gives no positions
  pixel_deg: null             # in place of pixel_Mm, in heliographic degrees
  screen: true                # find frames and pixels that are not real data, and treat them as gaps
  retrack: true               # measure the tracking error, and move the frames to remove it
  map_pixel_Mm: 2.5           # the maps bin the cube's pixels to at most this size; 0 keeps them

stack:                        # how maps are averaged; the last six keys apply to flow maps too
  centres: null               # a table of places to average about, such as sunspots; null finds cells
  find: null                  # outflows, as null does, or inflows. Either key also stacks map_flows' maps
  filter: null                # whose oi map shows the cells; null is the first
  distance_Mm: 15             # of that map; the nearest that was measured is used
  smoothing_Mm: 4             # Gaussian sigma on that map
  threshold_sigma: 2          # a cell's least height, in standard deviations of the smoothed map
  separation_Mm: 15           # the least distance between cells
  radius_Mm: 30               # of the patch that is averaged
  ring_Mm: 3                  # width of the rings of the radial profiles
  min_coverage: 0             # leave out a cube with a smaller share of real frames
  max_disc_angle_deg: null    # leave out a cube whose centre is further from the disc's centre
  mask: null                  # an image; pixels that are not 0 are left out, with cells found near them
  magnetogram: null           # the same for strong field. In both, * is the cube's name: "*.field.fits"
  max_field_G: 100            # the field that is strong, once it is smoothed over 4 Mm
  bad_cubes: skip             # name a cube that cannot be used and go on without it; or stop

mean_flows:                   # how the flow maps of a model give its zonal and meridional flow
  remove_centre_to_limb: true # subtract the false flow that the equator's tiles show
  assumed_tracking: null      # of cubes that state no rate: carrington or differential
  latitude_step_deg: 0.5      # tiles whose latitudes round to the same multiple of this are averaged

cube_simulation:              # for a model's simulated_cubes; the box is as deep as the grid's
  pixels: 128                 # each way; 32 times a product of 2s, 3s and 5s
  nz: null                    # rows; null is grid.nz
  width_Mm: 256               # of the periodic box
  frames: 640                 # length of a cube
  cadence_s: 45               # time between frames
  missing_fraction: 0.01      # share of the frames that are left missing
  spacing_Mm: 30              # the least distance between the cells' centres
  source_z_Mm: 0              # the height of the random force
  spectrum_of: null           # hmi gives the waves the breadth in frequency that HMI sees
  ridges_of: null             # hmi gives each ridge the widths and amplitudes that HMI sees
  response_per_Mm: null       # the instrument passes exp(-k / this) of a wave's amplitude
  granulation_m_s: null       # rms of a noise like granulation; the waves have 300
  weaker_in_lanes: null       # the share of their amplitude that waves lose between the cells
  surface_m_s: null           # of a sun_like flow: the rms of vx at the surface; null is 275
  reversal_Mm: null           # the depth at which its supergranules reverse; null draws 4 to 9
  scale_Mm: null              # the depth over which they fade; null draws 5 to 10
  flow_seed: null             # a number gives all cubes the same such flow; null gives each its own
  tile: null                  # a place on the disc, in degrees [west, north], such as [24, 0]
  date: null                  # the mid-time there, in TAI; with a tile, null is 2014-06-06T12:00
  centre_to_limb_m_s: null    # a false flow to the limb, of this times sin(angle from the centre)
  rotation_nHz: null          # [A, B, C] for the sidereal rate A + B sin^2(lat) + C sin^4(lat)
  shear_nHz_per_Mm: null      # how fast the rotation rises with depth, such as 0.65
  meridional_m_s: null        # a northward flow of this times sin(2 lat)
  tracking_rate: null         # carrington, or differential, which null means with a rotation_nHz
  seed: 0                     # of the flow and the waves

plots:                        # the figures
  dpi: 150                    # dots per inch
  format: png                 # png or pdf; any figure can also be asked for by either name
  paper_figures: false        # also draw the counterparts of the paper's figures and table
