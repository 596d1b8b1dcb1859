"""Matplotlib figures of arrays or loaded results. Depth is -z, and is drawn downwards."""
