"""This package averages maps of travel times about the centres of cells."""
