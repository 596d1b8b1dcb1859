"""This package runs and concludes the inversion of any experiment. Begin at `loop.invert`.

Snakemake's steps call the same functions, one at a time, and keep the objects in files.
"""
