"""This package describes the Sun without waves: the background, grid, flows and bases."""
