"""Stacked annuli: times between a point and the circles about it, averaged over many cells."""
