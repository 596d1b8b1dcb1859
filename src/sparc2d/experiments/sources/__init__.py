"""Point sources, whose waves are timed at receivers on the surface, as in the paper."""
