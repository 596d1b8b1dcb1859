"""This package turns surface records into travel times, and gives the noise of those times."""
