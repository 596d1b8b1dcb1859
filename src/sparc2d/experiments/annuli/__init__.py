"""This package predicts the times between a point and its circles, averaged over many cells."""
