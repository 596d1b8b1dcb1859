"""This package reads tracked cubes of Dopplergrams from files."""
