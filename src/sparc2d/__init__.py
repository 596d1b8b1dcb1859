"""Full-waveform inversion of wave travel times for flows beneath the Sun's surface."""

__version__ = "0.1.0"
