# SG2 with realisation noise: error bars, their coverage, and full inversions that check it.
outdir: results/noise
invert: [SG2, SG2-seed1, SG2-seed2, SG2-seed3, SG2-noise-free]

data: {truth: exact, nx: 640, nz: 180}
noise: {supergranules: 10000, observing_hours: 24}

models:
  SG2: {noise: {seed: 0, coverage_draws: 500}}
  SG2-seed1: {like: SG2, noise: {seed: 1, coverage_draws: 0}}
  SG2-seed2: {like: SG2, noise: {seed: 2, coverage_draws: 0}}
  SG2-seed3: {like: SG2, noise: {seed: 3, coverage_draws: 0}}
  SG2-noise-free: {like: SG2, noise: {seed: null, coverage_draws: 0}}
