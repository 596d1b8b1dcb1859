# The quick campaign: SG2 on a coarse grid with two sources. Every key is here, at its default,
# so another config needs only what it changes. Paths count from the folder where you run.

outdir: results/quick
invert: [SG2]                 # models to run: SG1 to SG4, or names from `models`
scratch: null                 # folder for wavefields; null is each node's $TMPDIR
threads: null                 # per simulation; null chooses from the grid on a cluster, else 1
sources_per_job: null         # on a cluster; null chooses from their cost

background:
  file: null                  # SPARC's six-column table or FGONG; null is a built-in Sun
  # name: paper               # the built-in Sun: paper, or hmi, which has the observed frequencies

grid:
  nx: 480                     # 32 times a product of 2s, 3s and 5s
  ny: null                    # likewise; it turns on three dimensions, in a square box
  nz: 92                      # rows, uniform in acoustic depth
  width_Mm: 800               # periodic
  depth_Mm: 70                # null is 136.9, or less if the background ends sooner
  top_Mm: 1.5
  layer_rows: 6               # of each perfectly matched layer

solver:
  precision: float32          # or float64
  instruction_set: auto       # or avx512, avx2, portable; numpy is the slow twin
  faithful_mHz: 6.5           # short waves are dropped where evanescent up to this; null keeps all
  longest_step_s: 15          # the step is this or the stable limit, whichever is less
  longest_kick_s: null        # the flow acts at least this often; null is 60 (2-D lddrk: 30)
  snapshot_interval_s: 60     # of the wavefield kept for the adjoint; 0 keeps every kick
  wave_damping_per_s: null    # decay rate of wave energy at degree 902; the Sun's is near 1.5e-4
  wave_damping_power: null    # the rate goes as this power of the wavenumber; null is 2.2
  stepping: split             # or lddrk, the paper's Runge-Kutta scheme, which is slower

sources:
  x_Mm: [-12.5, 7.0]          # one simulation each
  y_Mm: null                  # in 3-D, one for each x or one for all; null is 0
  z_Mm: -0.163
  frequency_mHz: 1.7          # of the wavelet
  bandwidth_per_s: 0.0055
  max_wavenumber_per_Mm: 1.350885
  width_Mm: 31.25             # of the envelope in x

receivers:
  z_Mm: 0.192
  cadence_s: 30
  samples: 520
  pixels: 512                 # across the box, whatever grid.nx is; in 3-D, each way

measurement:
  ridges: [f, p1, p2, p3, p4] # any of f, p1 ... p7, and phase-speed filters in km/s, such as v25
  max_frequency_mHz: 6
  spacing_Mm: 6               # 3-D only: of the receivers, rounded to whole pixels
  per_ridge: {}               # changes to one ridge, for example:
  #   p2:
  #     receivers_Mm: [12, 150]
  #     speed_Mm_per_min: 0.75
  #     window_half_width_min: 47
  #     nu_low_mHz: [0.91, 5.16, -3.02, 1.11, -0.14]    # polynomials in k (rad/Mm), constant
  #     nu_high_mHz: [1.11, 6.24, -4.20, 2.00, -0.40]   # first, in place of the modes' edges
  #   v25: {sigma_km_s: 5}                              # by default, a fifth of the speed

cell:                         # the horizontal profile J1(2 pi x / wavelength) exp(-|x| / radius)
  wavelength_Mm: 30
  radius_Mm: 15

data:                         # how synthetic data are made
  truth: spline               # spline: the fit to the model's profile, as in the paper; or exact
  nx: null                    # a finer grid than the inversion's
  ny: null
  nz: null

basis:
  knots: auto                 # fitted to the truth, or acoustic; auto is fitted for a spline truth
  depth_Mm: 40                # of acoustic knots
  spacing_s: 40               # of acoustic knots, in sound's travel time
  horizontal: known           # psi = f(x) g(z) with the cell's f; or free: splines in x as well
  half_width_Mm: 60           # free only: the flow lies within this distance of x = 0
  spacing_Mm: 3               # free only: of the knots in x
  surface_error: 0.1          # free only: of the surface flow, over its peak; null leaves it out

optimizer:
  method: born-bfgs           # or bfgs (the paper's), or grid-point (psi free at every point)
  max_iterations: 25          # models evaluated, the start and rejected trials included
  tolerance: 1.0e-3           # stop when an accepted step changes chi by less than this fraction
  max_step_m_s: 400           # the fastest flow that one step may add
  smoothing_Mm: 3             # grid-point only: Gaussian sigma on the kernel in x ...
  smoothing_s: 30             # ... and in acoustic depth

regularization:
  weight: auto                # a prior chosen from the data, or none where an exact fit exists;
                              # a number is the weight of a penalty on curvature instead

noise:
  supergranules: null         # number averaged; null is no noise
  observing_hours: 24         # for each of them
  seed: 0                     # null weights chi by the covariance but adds no noise
  floor: 0.1                  # fraction of each variance added as independent noise
  coverage_draws: 0           # random wavefields with which to check the error bars

models:                       # SG1, SG3 and SG4 are built in too
  SG2: {z0_Mm: -4.0, sigma_Mm: 1.6, v0_m_s: 270}
  # NAME:
  #   Its data come from one of these (docs/data.md has the formats):
  #     z0_Mm, sigma_Mm, v0_m_s    a Gaussian profile
  #       narrowing_Mm, lean       ... whose width halves at this depth, or whose axis moves
  #                                by this many Mm in x for each Mm of depth
  #     flow_file                  a tabulated profile, or a 2-D stream function
  #     records, quiet_records     your surface records, one per source, and flow-free ones
  #     shifts_file                your travel-time shifts
  #     cubes                      your Doppler cubes: files, patterns, folders or list files (docs/cube_to_flow.md)
  #     stack_file                 a stack of cubes, from any release; it brings its own traveltimes and stack
  #     dates                      days to fetch from JSOC: [2014-03-01/2014-03-07] (docs/tracking.md)
  #     frames                     folders or patterns of Dopplergrams; each gives one cube a tile
  #       tiles                    ... with either: degrees [west, north] of each; [[0, 0]] if unset
  #     simulated_cubes            with a Gaussian profile: so many cubes of a field of such cells
  #     like                       another model, whose simulations it shares
  #   Your own data need the surface flow: surface_vx_m_s or surface_file. A free shape can do
  #   without, and takes them in place of a synthetic truth's.
  #   Fitted knots are knots_Mm, or FITPACK's for lower_cutoff_Mm and smoothing_Mm2.
  #   ridges, basis, optimizer, regularization and noise change the campaign's for this model.
  #   Of a stack, ridges (any filters, such as [f, v24]) and distances_Mm choose the part to invert.
  #   compare lists flows to test against its data: models' names, flow files, or
  #   {z0_Mm, sigma_Mm, v0_m_s}.

survey:                       # runs if depths_Mm lists any
  depths_Mm: []
  ridge_sets: [[f, p1, p2, p3]]
  supergranules: [1.0e+4]
  seeds: 20
  max_kappa: 0.1              # a model counts as recovered below this kappa_L2[psi]

fetch:                        # for a model's dates; your address goes in the variable JSOC_EMAIL
  series: hmi.tdVtrack_synopHC # JSOC's tracked cubes; or frames to track here, such as hmi.V_45s
  folder: downloads           # files that are already there are not fetched again
  wait_minutes: 120           # how long JSOC may take to prepare one request
  delete_downloads: false     # true deletes each download once its cube is measured

tracking:                     # how frames become cubes, in a campaign
  pixels: 512                 # along each side of a tile
  pixel_deg: 0.06
  rate: differential          # or carrington
  from_meridian: true         # false: with frames, the longitudes of tiles are Carrington's
  reject_quality: null        # the bits of QUALITY that reject a frame; null is the instrument's
  positive: null              # away or towards, in the frames; null goes by DATASIGN

traveltimes:                  # how cubes are measured, in a campaign or by `sparc2d traveltimes`
  ridges: [f, p1, p2, p3, p4] # ridge filters
  phase_speeds_km_s: []       # Gaussian filters, each a centre and a sigma: [[20, 3], [30, 4]]
  flat_orders: 0.3            # a ridge filter is flat this far towards each neighbouring ridge
  distances_Mm: [10, 15, 20]  # radii of the annuli
  band_mHz: [1.2, 6.5]
  min_wavenumber_per_Mm: 0.1
  max_wavenumber_per_Mm: null # null is the highest that the pixels resolve
  periodic: false             # true for a simulation's box, whose edges need no taper
  variable: null              # the cube's name, in a file that holds several arrays
  axes: null                  # their order, for a file that does not name them: [y, x, time]
  cadence_s: null             # for a file that gives no times
  pixel_Mm: null              # for a file that gives no positions; or else
  pixel_deg: null             # the same in heliographic degrees
  screen: true                # find frames and pixels that are not real data, and treat them as gaps
  retrack: true               # measure the tracking error, and move the frames to remove it

stack:                        # how their maps are averaged, in a campaign or by `sparc2d stack`
  filter: null                # whose oi map shows the cells; null is the first
  distance_Mm: 15             # of that map; the nearest that was measured is used
  smoothing_Mm: 4             # Gaussian sigma on that map
  threshold_sigma: 2          # a cell's least height, in standard deviations of the smoothed map
  separation_Mm: 15           # the least between cells
  radius_Mm: 30               # of the patch that is averaged
  ring_Mm: 3                  # width of the rings of the radial profiles
  min_coverage: 0             # leave out a cube with a smaller share of real frames
  max_disc_angle_deg: null    # leave out a cube whose centre is further from the disc's centre
  mask: null                  # an image; cells within radius_Mm of a pixel that is not 0 are left out
  magnetogram: null           # the same for strong field. In both, * is the cube's name: "*.field.fits"
  max_field_G: 100            # the field that is strong, once it is smoothed over 4 Mm
  bad_cubes: skip             # name a cube that cannot be used and go on without it; or stop

cube_simulation:              # for a model's simulated_cubes; the box is as deep as the grid's
  pixels: 128                 # each way; 32 times a product of 2s, 3s and 5s
  nz: null                    # null is grid.nz
  width_Mm: 256
  frames: 640
  cadence_s: 45
  missing_fraction: 0.01      # of the frames
  spacing_Mm: 30              # the least between the cells' centres
  source_z_Mm: 0              # the height of the random force
  ridges_of: null             # hmi gives each ridge the widths and amplitudes that HMI sees
  response_per_Mm: null       # the instrument passes exp(-k / this) of a wave's amplitude
  granulation_m_s: null       # rms of a noise like granulation; the waves have 300
  weaker_in_lanes: null       # the share of their amplitude that waves lose between the cells
  seed: 0

plots:
  dpi: 150
  format: png                 # or pdf. Any figure can also be asked for by either name
  paper_figures: false        # also draw the counterparts of the paper's figures and table
