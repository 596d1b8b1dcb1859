"""This package follows a tile on the turning Sun, and makes a cube from frames of the disc."""
