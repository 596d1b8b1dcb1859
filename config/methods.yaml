# SG2 from the same data by each optimiser. SG2's own result holds the linear inversion too.
outdir: results/methods
invert: [SG2, SG2-bfgs, SG2-grid-point]

models:
  # No tolerance, so that a short step does not end the slower two before their budget.
  SG2-bfgs: {like: SG2, optimizer: {method: bfgs, max_iterations: 60, tolerance: 0}}
  SG2-grid-point: {like: SG2, optimizer: {method: grid-point, max_iterations: 30, tolerance: 0}}
