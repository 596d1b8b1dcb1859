"""Full-waveform inversion of wave travel times for flows beneath the Sun's surface."""

import sys

from sparc2d.base.moved import OldNames

__version__ = "0.1.0"

sys.meta_path.append(OldNames())
