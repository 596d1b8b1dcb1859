"""This package estimates what jobs cost, and asks a cluster for it."""
