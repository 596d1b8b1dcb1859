"""This module draws the noise of point sources' travel times."""

from collections.abc import Sequence

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import NoiseStepSettings
from sparc2d.experiments.sources.quiet_sun import source_places
from sparc2d.measure.noise import NoiseModel, averaged_records
from sparc2d.measure.ridges import Ridge


class RandomSun:
    """A RandomSun draws the noise of all sources' travel times from random wavefields."""

    def __init__(self, settings: NoiseStepSettings, ridges: Sequence[Ridge], quiet: Array) -> None:
        self.options = settings["noise"]
        self.sources = []
        for x_Mm, y_Mm in source_places(settings).values():
            self.sources.append(NoiseModel(ridges, x_Mm, quiet, self.options["floor"], y_Mm))

    def records(self, supergranules: float) -> float:
        """Return how many records each source averages, if this many cells are observed."""
        axes = self.sources[0].times.axes
        duration_s = axes.samples * axes.cadence_s
        hours = self.options["observing_hours"]
        source_count = self.options.get("sources", len(self.sources))
        return averaged_records(duration_s, hours, supergranules, source_count)

    def draws(self, count: int, stream: int) -> Array:
        """Return the noise of one record on (measurement, seed), for the seeds below `count`.

        Each stream is independent. Stream 0 has the noise that `noise.seed` adds to a model's data.
        """
        by_source = []
        for number, source in enumerate(self.sources):
            generators = [np.random.default_rng([seed, number, stream]) for seed in range(count)]
            by_source.append(np.transpose([source.draw(rng) for rng in generators]))
        return np.concatenate(by_source)
