"""This package turns a config into maps of travel times, by way of Doppler cubes.

It says which cubes a model has and where their files are, and it holds the settings, the steps and
the costs of fetching, tracking, simulating and measuring them. The science itself is in `cubes`.
"""
