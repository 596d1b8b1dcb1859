"""The Snakemake workflow: its rules, and the Python that they call to name files and settings."""

from pathlib import Path

RULES = Path(__file__).parent / "rules"
