"""The whole method, on objects in memory. Start reading at `driver.invert`.

Snakemake's steps call the same functions, one at a time, and keep the objects in files.
"""
