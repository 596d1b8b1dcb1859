"""Figures, drawn from result datasets."""
