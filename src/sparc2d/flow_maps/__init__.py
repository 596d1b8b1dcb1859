"""This package finds the flow under a tile from its maps of travel times, and checks it."""
