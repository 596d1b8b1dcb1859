"""The Sun without waves: background, grid, flows and the spline basis."""
