"""This module names the bits of the keyword QUALITY that make a frame unusable."""

NO_IMAGE = 0x80000000
REJECTED_HMI = 0x80004000  # no image, or the loop that stabilises the image is open
# MDI also has bits for a missing record, for an error on board, and for unlikely statistics.
REJECTED_MDI = 0x80004882
