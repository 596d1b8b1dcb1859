"""The settings and the files of the stages of a model whose data are cubes."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sparc2d.base.arrays import Array
from sparc2d.config import build, settings
from sparc2d.config.cases import GAUSSIAN, Case
from sparc2d.config.checks import about
from sparc2d.config.schema import Config
from sparc2d.experiments.annuli.observable import source_radii_Mm
from sparc2d.experiments.annuli.stack_checks import check_stacks, filter_names
from sparc2d.experiments.annuli.supply import Supply
from sparc2d.experiments.design import Design, Files, PlannedStep, Workload, files

_SAMPLES = 220  # typical of a filter's ringing and its window, a minute apart
_MOST_SKIMMED = 50  # cubes whose headers a dry run reads, which takes about a second
_FILTER_KEYS: tuple[str, ...] = ("ridges", "phase_speeds_km_s", "flat_orders", "band_mHz")
_FILTER_KEYS += ("min_wavenumber_per_Mm", "max_wavenumber_per_Mm")


class AnnuliDesign(Design):
    experiment = "sparc2d.experiments.annuli.stacked_annuli:StackedAnnuli"
    figures = ("spectrum.png", "mean_spectrum.png", "stack.png", "quality.png", "quality.csv")

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.filters, self.radii_Mm = filter_names(config), radii_of_sources_Mm(config)
        self.batches = [range(len(self.filters) * len(self.radii_Mm))]
        self.supply = Supply(config)
        self._cubes: dict[str, dict[str, str | None]] = {}
        self._bytes: dict[str, list[int]] = {}
        self._surveys: dict[str, list[str]] = {}

    def verify(self, cases: Sequence[Case]) -> None:
        check_stacks(self.config, cases)
        for case in cases:
            with about(f"models.{case.name}"):
                self.supply.verify(case)
                self._survey(case)

    def remarks(self, cases: Sequence[Case]) -> list[str]:
        owners = {case.owner: case for case in cases}.values()
        return [line for case in owners for line in self._survey(case)]

    def _survey(self, case: Case) -> list[str]:
        """What the headers of a user's cubes say. It refuses what would stop their stack."""
        if "cubes" not in case.origin:
            return []
        if self._is_skimmed(case):
            cubes = f"{len(self.cubes(case)):,} cubes of {case.owner}"
            return [f"a dry run does not check the {cubes}; `sparc2d plan` and a real run do"]
        if case.owner not in self._surveys:
            from sparc2d.cubes.reading.archive import listed_cubes
            from sparc2d.cubes.stacking.preflight import survey

            listed = listed_cubes(case.origin["cubes"])
            self._surveys[case.owner] = survey(self.all, self.all["stack"], listed)
        return self._surveys[case.owner]

    def _is_skimmed(self, case: Case) -> bool:
        return self.skims and len(self.cubes(case)) > _MOST_SKIMMED

    def own_steps(self, case: Case) -> Iterator[PlannedStep]:
        maps = self.map_files(case)
        for name, path in zip(self.cubes(case), maps, strict=True):
            for cube in self.simulated_files(case, name):
                yield PlannedStep("cube", cube, self.cube(case, int(name)), {})
            yield from self.supply.steps(case, name)
            made = {"cube": self.made_cube(case, name)}
            yield PlannedStep("traveltimes", path, self.traveltimes(case, name), made)
            yield from self.supply.last_steps(case, name, path)
        yield PlannedStep("stack", self.stack_file(case), self.stack(case), {"maps": maps})
        for name, path in zip(self.filters, self.batch_inputs(case)["observables"], strict=True):
            yield PlannedStep("observable", path, self.observable(name), self.truth_inputs(case))
        yield from self.truth_steps(case)

    def workload(self, case: Case) -> Workload:
        stack, each = self.config.stack, 2 * len(self.config.traveltimes.distances_Mm)
        times = len(self.filters) * each * (stack.radius_Mm // stack.ring_Mm)
        return Workload(times, each, 2, len(self.filters) * (1 + 0.75 * each))

    @property
    def receivers(self) -> settings.ReceiversKeys:
        typical: settings.ReceiversKeys = {"cadence_s": 60, "samples": _SAMPLES}
        return self.waves()["receivers"] | typical | {"pixels": self.config.grid.nx}

    @property
    def check_parts(self) -> Sequence[range]:
        """Each filter's shots."""
        each = len(self.radii_Mm)
        return [self.shots[first : first + each] for first in self.shots[::each]]

    def cubes(self, case: Case) -> dict[str, str | None]:
        """`cube_names`, remembered, because the rule of every cube asks for it."""
        if case.owner not in self._cubes:
            self._cubes[case.owner] = dict.fromkeys(self.supply.sources(case)) or cube_names(case)
        return self._cubes[case.owner]

    def is_periodic(self, case: Case) -> bool:
        return self.config.traveltimes.periodic or "simulated_cubes" in case.origin

    # Files

    def simulated_files(self, case: Case, *only: str) -> list[str]:
        names = (only or self.cubes(case)) if "simulated_cubes" in case.origin else ()
        return [self.path(case.owner, "cubes", f"{name}.fits") for name in names]

    def made_cube(self, case: Case, name: str) -> list[str]:
        """Its file, unless it is one that the user lists."""
        return self.simulated_files(case, name) or self.supply.cube_files(case, name)

    def clean_up_files(self, case: Case) -> list[str]:
        return self.supply.deletions(case)

    def map_files(self, case: Case) -> list[str]:
        return [self.path(case.owner, "maps", f"{name}.nc") for name in self.cubes(case)]

    def drawn_from(self, case: Case, figure: str) -> list[str]:
        """The spectrum is that of the first sound cube, so it can be seen before any other."""
        if figure != "spectrum.png" or "stack_file" in case.origin:
            return super().drawn_from(case, figure)
        from sparc2d.cubes.stacking.preflight import is_promising

        options, stack, cubes = self.all["traveltimes"], self.all["stack"], self.cubes(case)
        sound = (n for n, path in cubes.items() if not path or is_promising(options, stack, path))
        folder = Path(self.path(case.owner, "maps"))
        skimmed = self._is_skimmed(case) and not folder.exists()  # then any cube will do
        return [str(folder / f"{min(cubes) if skimmed else next(sound, min(cubes))}.nc")]

    def listed_bytes(self, case: Case) -> list[int]:
        if "cubes" in case.origin and case.owner not in self._bytes:
            from sparc2d.cubes.headers.loose_frames import files_of

            cubes = map(files_of, filter(None, self.cubes(case).values()))
            self._bytes[case.owner] = [sum(f.stat().st_size for f in each) for each in cubes]
        return self._bytes.get(case.owner, [])

    def stack_file(self, case: Case) -> str:
        return self.path(case.owner, "stack.nc")

    def truth_inputs(self, case: Case) -> Files:
        return {"grid": [self.grid_file()], "stack": [self.stack_file(case)]}

    def data_inputs(self, case: Case, batch: int) -> Files:
        return self.measured_with(case)

    def measured_with(self, case: Case) -> Files:
        return {"stack": [self.stack_file(case)], **self.batch_inputs(case)}

    def batch_inputs(self, case: Case) -> Files:
        paths = [self.path(case.owner, "observables", f"{name}.nc") for name in self.filters]
        return {"observables": paths}

    def shot_inputs(self, case: Case, shot: int) -> Files:
        return {"observables": [self.batch_inputs(case)["observables"][shot // len(self.radii_Mm)]]}

    def born_name(self, case: Case) -> str:
        return f"{case.owner}_{case.depth_Mm:g}Mm"

    # Settings

    def cube(self, case: Case, index: int) -> settings.CubeStepSettings:
        box = self.background(finer=False)
        return {**self.waves(), **self.truth(case), **box, "simulated": {index: True}}

    def traveltimes(self, case: Case, name: str) -> settings.MapStepSettings:
        options = self.all["traveltimes"] | {"periodic": self.is_periodic(case)}
        stage: settings.MapStepSettings = {**self.sun(), "traveltimes": options}
        if path := self.cubes(case)[name]:
            from sparc2d.cubes.headers import loose_frames
            from sparc2d.cubes.stacking import preflight

            own = map(str, loose_frames.files_of(path))
            stage["cubes"], stage["files"] = {name: path}, files(*own, *stage["files"])
            if preflight.why_unwanted(options, self.all["stack"], path):
                stage["unwanted"] = True
        return stage

    def stack(self, case: Case | None = None) -> settings.StackStepSettings:
        """With a model, it also lists its masks. A cube that lacks one is left out."""
        options = self.all["stack"]
        if case and (given := case.origin.get("stack_file")):
            measured: settings.MapStepSettings = {
                **self.sun(),
                "traveltimes": self.all["traveltimes"],
            }
            own = [given, *measured.pop("files")]
            return {"stack": options, "imported": measured, "files": own}
        if not (case and (options.get("mask") or options.get("magnetogram"))):
            return {"stack": options}
        from sparc2d.cubes.stacking.masks import mask_files

        cubes = [path or self.made_cube(case, name)[0] for name, path in self.cubes(case).items()]
        masks = (
            str(path) for cube in cubes for _, path in mask_files(options, cube) if path.is_file()
        )
        return {"stack": options, "files": list(dict.fromkeys(masks))}

    def waves(self) -> settings.WaveStepSettings:
        """The records' sizes follow from the filters, so only the height is the config's."""
        return {"solver": self.all["solver"], "receivers": {"z_Mm": self.config.receivers.z_Mm}}

    def measuring(self) -> settings.ObservableStepSettings:
        filters = build.only(self.all["traveltimes"], *_FILTER_KEYS)
        return {**self.sun(), **self.waves(), "traveltimes": filters}

    def observable(self, name: str = "") -> settings.ObservableStepSettings:
        return {**self.measuring(), "filters": {name: True}} if name else self.measuring()

    def truth(self, case: Case) -> settings.FieldStepSettings:
        model, field = case.origin_of(*GAUSSIAN), self.all["cube_simulation"]
        return {"cell": self.all["cell"], "cube_simulation": field, "model": model, "files": []}

    def data(self, case: Case, source: int) -> settings.StackDataStepSettings:
        return {"subset": case.subset, "files": []} if case.subset else {"files": []}

    def born(self, case: Case) -> settings.BornStepSettings:
        return {**self.waves(), "born": {"depth_Mm": case.depth_Mm}}

    def simulation(self, source: int) -> settings.WaveStepSettings:
        x_Mm = self.radii_Mm[source % len(self.radii_Mm)]
        return {**self.waves(), "sources": {"x_Mm": {source: x_Mm}}}

    def measurement(self, case: Case) -> settings.MeasurementKeys:
        return {"max_frequency_mHz": self.config.traveltimes.band_mHz[1]}


def cube_names(case: Case) -> dict[str, str | None]:
    """The path of each cube, or None if it is simulated, by the name of its maps.

    A name depends on no other cube, so that adding one renames none. They come in the order in
    which they are stacked.
    """
    if count := case.origin.get("simulated_cubes"):
        return {f"{index:04d}": None for index in range(count)}
    if "stack_file" in case.origin:
        return {}
    from sparc2d.cubes.reading.archive import listed_cubes

    return dict(sorted((_name_of_maps(path), path) for path in listed_cubes(case.origin["cubes"])))


def _name_of_maps(path: str) -> str:
    stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(path).stem)[:60]
    return f"{stem}-{hashlib.sha256(path.encode()).hexdigest()[:8]}"


def radii_of_sources_Mm(config: Config) -> Array:
    """Each filter has a source at each, out to the edge of the stack's last ring."""
    rings = int(config.stack.radius_Mm / config.stack.ring_Mm + 1e-9)
    return source_radii_Mm(rings * config.stack.ring_Mm)
