"""The noise of point sources' travel times."""

from collections.abc import Sequence

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import NoiseStepSettings
from sparc2d.experiments.sources.quiet_sun import source_places
from sparc2d.measure.noise import NoiseModel, averaged_records
from sparc2d.measure.ridges import Ridge


class RandomSun:
    """Draws the noise of all sources' travel times from random wavefields."""

    def __init__(self, settings: NoiseStepSettings, ridges: Sequence[Ridge], quiet: Array) -> None:
        self.options, places = settings["noise"], source_places(settings).values()
        self.sources = [NoiseModel(ridges, x, quiet, self.options["floor"], y) for x, y in places]

    def records(self, supergranules: float) -> float:
        axes, hours = self.sources[0].times.axes, self.options["observing_hours"]
        sharing = self.options.get("sources", len(self.sources))
        return averaged_records(axes.samples * axes.cadence_s, hours, supergranules, sharing)

    def draws(self, count: int, stream: int) -> Array:
        """(measurement, seed). Stream 0 has the noise that `noise.seed` adds to a model's data."""
        by_seed = (
            [source.draw(np.random.default_rng([seed, i, stream])) for seed in range(count)]
            for i, source in enumerate(self.sources)
        )
        return np.concatenate(list(map(np.transpose, by_seed)))
