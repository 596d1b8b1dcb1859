"""This package runs local steps in workers that have done their imports already."""
