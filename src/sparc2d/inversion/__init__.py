"""The loop and its conclusion, for any experiment. Start reading at `loop.invert`.

Snakemake's steps call the same functions, one at a time, and keep the objects in files.
"""
