"""This package reads arrays from netCDF, HDF5, FITS, NumPy, MATLAB and IDL files.

Each such format is called a container, and has a module here. A reader hands that module a
`Wanted`, which says what array to read, and gets back a `Stored`, which is that array as the file
has it. An "image" is any array of two dimensions or more.
"""
