"""This package reads arrays from netCDF, HDF5, FITS, NumPy, MATLAB and IDL files."""
