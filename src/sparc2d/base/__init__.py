"""This package holds what all others use: the array type, errors, warnings and small helpers."""
