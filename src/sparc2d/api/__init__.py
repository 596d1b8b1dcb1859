"""This package holds the public functions, which take and return xarray objects."""
