"""This package simulates cubes of randomly excited waves."""
