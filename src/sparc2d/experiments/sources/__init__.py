"""This package times the waves of point sources at receivers on the surface, as in the paper."""
