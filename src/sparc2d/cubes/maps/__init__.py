"""This package measures maps of travel times in a cube."""
