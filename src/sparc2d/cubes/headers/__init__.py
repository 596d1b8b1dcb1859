"""This package reads times and places on the Sun from FITS keywords."""
