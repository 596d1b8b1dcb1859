"""This package fetches frames and cubes from JSOC."""
