"""This package holds Snakemake's rules, and the Python that names their files and settings."""

from pathlib import Path

RULES = Path(__file__).parent / "rules"
