"""The part of the config that each stage depends on, for a model whose data are cubes."""

import hashlib
import re
from functools import cache, reduce
from pathlib import Path

from sparc2d.base.arrays import Array
from sparc2d.config.cases import GAUSSIAN, Case
from sparc2d.config.schema import Config
from sparc2d.config.stages import RuleSettings, Settings, users_files
from sparc2d.measure.observable import source_radii_Mm
from sparc2d.storage.provenance import merged

_OF_FILTERS = {
    "ridges",
    "phase_speeds_km_s",
    "flat_orders",
    "band_mHz",
    "min_wavenumber_per_Mm",
    "max_wavenumber_per_Mm",
}


class CubeSettings(RuleSettings):
    """A stage that a stack does not change keeps the settings that it has for any other data."""

    def cube(self, case: Case, index: int) -> Settings:
        settings = self.background(finer=False) | self.waves() | self.truth(case)
        return settings | {"simulated": {index: True}} | users_files(self.config.background.file)

    def traveltimes(self, case: Case, name: str) -> Settings:
        options = self.config.traveltimes.model_dump(mode="json")
        settings = self.sections("background") | {
            "traveltimes": options | {"periodic": self.is_periodic(case)}
        }
        if path := cube_names(case)[name]:
            settings["cubes"] = {name: path}
        return settings | users_files(path, self.config.background.file)

    def is_periodic(self, case: Case) -> bool:
        return self.config.traveltimes.periodic or "simulated_cubes" in case.origin

    def stack(self) -> Settings:
        return self.sections("stack")

    def waves(self) -> Settings:
        """The records' sizes follow from the filters, so only the height is the config's."""
        return self.sections("solver") | {"receivers": {"z_Mm": self.config.receivers.z_Mm}}

    def observable(self) -> Settings:
        filters = self.config.traveltimes.model_dump(mode="json", include=_OF_FILTERS)
        settings = self.sections("background") | self.waves() | {"traveltimes": filters}
        return settings | users_files(self.config.background.file)

    def truth(self, case: Case) -> Settings:
        model = {"model": case.origin_of(*GAUSSIAN)}
        return self.sections("cell", "cube_simulation") | model | users_files()

    def data(self, case: Case, source: int) -> Settings:
        return users_files()

    def born(self, case: Case) -> Settings:
        return self.waves() | {"born": {"depth_Mm": case.depth_Mm}}

    def simulation(self, source: int) -> Settings:
        radii_Mm = radii_of_sources_Mm(self.config)
        return self.waves() | {"sources": {"x_Mm": {source: radii_Mm[source % len(radii_Mm)]}}}

    def inversion(self, case: Case) -> Settings:
        measurement = {"max_frequency_mHz": self.config.traveltimes.band_mHz[1]}
        return super().inversion(case) | {"measurement": measurement}

    def check(self) -> Settings:
        finer = {"check": super().check()["check"]}
        return self.background(finer=False) | self.observable() | finer

    def of_whole_inversion(self, case: Case) -> Settings:
        names = cube_names(case)
        stages = [self.cube(case, index) for index in range(len(names)) if case.has_truth]
        stages += [self.traveltimes(case, name) for name in names]
        stages += [self.background(finer=False), self.stack(), self.observable(), self.model(case)]
        stages += [self.born(case), self.check()] if case.uses_born else []
        stages += [self.update(case), self.inversion(case)]
        stages += map(self.simulation, range(count_sources(self.config)))
        files = [path for stage in stages for path in stage.get("files", [])]
        return reduce(merged, stages) | users_files(*dict.fromkeys(files))


def settings_for(config: Config, case: Case) -> RuleSettings:
    return CubeSettings(config) if case.from_cubes else RuleSettings(config)


def cube_names(case: Case) -> dict[str, str | None]:
    """The path of each cube, or None if it is simulated, by the name of its maps.

    A name depends on no other cube, so that adding one renames none. They come in the order in
    which they are stacked.
    """
    if count := case.origin.get("simulated_cubes"):
        return {f"{index:04d}": None for index in range(count)}
    return dict(sorted((_name_of_maps(path), path) for path in case.origin["cubes"]))


@cache
def _name_of_maps(path: str) -> str:
    """Remembered, because the rule of every cube asks for the names of all."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(path).stem)[:60]
    return f"{stem}-{hashlib.sha256(path.encode()).hexdigest()[:8]}"


def filter_names(config: Config) -> list[str]:
    options = config.traveltimes
    return [*options.ridges, *(f"v{speed:g}" for speed, _ in options.phase_speeds_km_s)]


def radii_of_sources_Mm(config: Config) -> Array:
    """Each filter has a source at each, out to the edge of the stack's last ring."""
    rings = int(config.stack.radius_Mm / config.stack.ring_Mm + 1e-9)
    return source_radii_Mm(rings * config.stack.ring_Mm)


def count_sources(config: Config) -> int:
    return len(filter_names(config)) * len(radii_of_sources_Mm(config))
