"""Which figures a campaign can draw, and the files and settings that each is drawn from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sparc2d.config.cases import Case
from sparc2d.config.settings import Settings
from sparc2d.experiments.design import files
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.freshness.recipes import USERS_FILES

SHARED = "figures"  # the folder of those that belong to no one model
PAPER = "The paper's figures"
IN_REPORT = {  # file: category, title
    "travel_times.png": (PAPER, "Figure 1: spectrum and travel times"),
    "flows.png": (PAPER, "Figure 2: flows and misfits"),
    "profiles.png": (PAPER, "Figure 3: coefficients and profiles"),
    "depths.png": (PAPER, "Figure 4: peak and reversal depths"),
    "truncation.png": (PAPER, "Figure 5: error of the travel times"),
    "splines.png": (PAPER, "Figure 6: spline basis"),
    "velocities.csv": (PAPER, "Table: velocities and misfits"),
    "methods.png": ("Comparisons", "Optimisers"),
    "survey.png": ("Comparisons", "Recoverable depth"),
    "errors.png": ("Inversions", "Error bars"),
    "born_kernels.png": ("Inversions", "Born and averaging kernels"),
    "kernel.png": ("Inversions", "Kernel"),
    "maps.png": ("Inversions", "Maps of travel times"),
    "spectrum.png": ("Data", "Spectrum and filters"),
    "mean_spectrum.png": ("Data", "Mean spectrum of the cubes"),
    "stack.png": ("Data", "The average supergranule"),
    "quality.png": ("Data", "Quality of the cubes"),
    "quality.csv": ("Data", "Table: quality of the cubes"),
    "cuts.png": ("Inversions", "Cuts through the flow"),
    "comparison.png": ("Comparisons", "Flows against the data"),
    "subsets.png": ("Comparisons", "Subsets of the data"),
    "calibration.csv": ("Data", "Damping, response and the check of each filter"),
    "summary.pdf": ("Inversions", "Summary as PDF"),  # the PNG has a rule of its own
}
IN_REPORT |= {file.replace(".png", ".pdf"): entry for file, entry in IN_REPORT.items()}


@dataclass(frozen=True)
class Drawing:
    inputs: dict[str, str | list[str]]
    settings: Settings = field(default_factory=dict)


class Figures:
    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.path = campaign, campaign.path
        self.dpi = {"dpi": campaign.config.plots.dpi}
        self.design, self.in_3d = campaign.design, bool(campaign.config.grid.ny)
        # Those that every model gets, besides its summary and its errors.
        own = [file for file in self.design.figures if IN_REPORT[file][0] != PAPER]
        self.usual = own + ["cuts.png"] * self.in_3d
        self.inverted = [campaign.cases[name] for name in campaign.config.invert or campaign.names]

    # Targets

    def targets(self) -> list[str]:
        """A summary is always drawn as PNG too, which the closing lines point to."""
        files = [self.path(name, "summary.png") for name in self.campaign.names]
        files += self.of_each_model("summary.png") + self._paths(self._comparisons)
        for name in self.campaign.names:
            case = self.campaign.cases[name]
            wanted = {
                "errors.png": case.has_errors,
                **dict.fromkeys(self.usual, True),
                "comparison.png": case.compare,
                "calibration.csv": case.from_cubes and name == case.owner,
                "born_kernels.png": case.is_free and self._has_kernels(case),
            }
            own = [file for file, is_wanted in wanted.items() if is_wanted]
            own += ["spectrum.png"] * ("records" in case.origin)
            files += [self._path(name, file) for file in own]
        files += self.paper() if self.campaign.config.plots.paper_figures else []
        return list(dict.fromkeys(files))

    def paper(self) -> list[str]:
        return self._paths(self._paper)

    def of_each_model(self, file: str) -> list[str]:
        return [self._path(name, file) for name in self.campaign.names]

    # The rule `figure`, whose wildcards are a folder and a file in it

    def inputs(self, wildcards: Any) -> dict[str, str | list[str]]:
        return self._drawing(wildcards.folder, wildcards.figure).inputs

    def settings(self, wildcards: Any) -> Settings:
        own = self._drawing(wildcards.folder, wildcards.figure).settings
        return {"figure": wildcards.figure} | self.dpi | own

    def category(self, wildcards: Any) -> str:
        return IN_REPORT[wildcards.figure][0]

    def labels(self, wildcards: Any) -> dict[str, str]:
        model = {} if wildcards.folder == SHARED else {"model": wildcards.folder}
        return model | {"figure": IN_REPORT[wildcards.figure][1]}

    def _drawing(self, folder: str, file: str) -> Drawing:
        shared = folder == SHARED
        drawings = self._paper | self._comparisons if shared else self._own(folder)
        drawn = file.replace(".pdf", ".png")
        if drawn == "born_kernels.png" and not shared and drawn not in drawings:
            raise ValueError("Born kernels of point sources cannot be drawn in three dimensions")
        if drawn not in drawings:
            raise ValueError(f"this campaign has nothing to draw {folder}/{file} from")
        return drawings[drawn]

    def _has_kernels(self, case: Case) -> bool:
        return case.from_cubes or not self.in_3d

    def _own(self, name: str) -> dict[str, Drawing]:
        case, first = self.campaign.cases[name], self.campaign.in_iteration(name, 0, "kernel.nc")
        drawings = {
            "kernel.png": Drawing({"kernel": first}, {"name": name, "weighted": case.noisy})
        }
        errors = self.campaign.if_errors(name, "errors.nc")
        if self._has_kernels(case):
            born = self.campaign.born(name, on_plane=True)
            drawings["born_kernels.png"] = Drawing({"born": born, "errors": errors * case.is_free})
        result = Drawing({"inversion": self.path(name, "inversion.nc")})
        shown = result.inputs | {"errors": errors}
        drawings["summary.png"] = Drawing(shown, {"weighted": case.noisy})
        if case.from_cubes:
            drawings["calibration.csv"] = Drawing({**self.design.batch_inputs(case)})
        if case.compare:
            drawings["comparison.png"] = Drawing({"comparison": self.path(name, "comparison.nc")})
        for file in self.usual:
            data = Drawing({"cell": self.design.drawn_from(case, file) if case.from_cubes else []})
            drawings[file] = data if IN_REPORT[file][0] == "Data" else result
        if records := case.origin.get("records"):
            drawings["spectrum.png"] = self._spectrum(name, records[0])
        if case.has_errors:
            kinds = ["inversion", "errors"] + ["coverage"] * case.has_coverage
            inputs = {kind: self.path(name, f"{kind}.nc") for kind in kinds}
            drawings["errors.png"] = Drawing({"grid": self.campaign.grid(), **inputs})
        return drawings

    def _spectrum(self, name: str, record: str) -> Drawing:
        config, ridges = self.campaign.config, self._ridges(self.campaign.cases[name])
        shown = {"name": name, "record": record, "source_Mm": config.sources.positions_Mm[0]}
        inputs = {USERS_FILES: files(record, config.background.file), "ridges": ridges}
        return Drawing({**inputs}, {"background": self.design.all["background"], **shown})

    def _ridges(self, case: Case) -> list[str]:
        return self.design.measured_with(case)["ridges"]

    @cached_property
    def _paper(self) -> dict[str, Drawing]:
        campaign, cases = self.campaign, self.inverted
        case, timed = _prefer(cases, "SG2"), _prefer(cases, "SG1")
        shown = self.path(case.name, "inversion.nc")
        drawings = {
            "flows.png": Drawing({"inversion": shown}, {"weighted": case.noisy}),
            "profiles.png": self._of_models(cases, grid=campaign.grid()),
            "velocities.csv": self._of_models(cases),
        }
        if "travel_times.png" in self.design.figures:  # these two draw records along a line
            ridge = self._ridges(case)[case.ridges.index("p2") if "p2" in case.ridges else -1]
            quiet = self.design.measured_with(case)["quiet"]
            records = [campaign.data(other.name)[0] for other in cases]
            drawings["travel_times.png"] = Drawing(
                {"inversion": shown, "quiet": quiet, "ridge": ridge}
            )
            drawings["truncation.png"] = self._of_models(
                cases, {"name": timed.name}, data=records, ridges=self._ridges(timed)[:2]
            )
        if known := [case for case in cases if case.has_truth]:
            drawings["depths.png"] = self._of_models(known)
        fitted = [case for case in known if case.basis.knots == "fitted"]
        if splined := [case for case in fitted if case.optimizer.method != "grid-point"]:
            name = _prefer(splined, "SG2").name
            drawings["splines.png"] = Drawing(
                {"model": self.path(name, "model.nc"), "truth": campaign.truth(name)},
                {"name": name},
            )
        return drawings

    @cached_property
    def _comparisons(self) -> dict[str, Drawing]:
        drawings = {}
        if self.campaign.surveyed:
            drawings["survey.png"] = Drawing({"survey": self.path("survey.nc")})
        sharing: dict[str, list[Case]] = {}
        for case in map(self.campaign.cases.__getitem__, self.campaign.names):
            sharing.setdefault(case.owner, []).append(case)
        groups = [g for g in sharing.values() if len({case.optimizer.method for case in g}) > 1]
        if compared := [case for group in groups for case in group]:
            settings = {
                "groups": [[case.name for case in group] for group in groups],
                "weighted": {case.name: case.noisy for case in compared},
            }
            drawings["methods.png"] = self._of_models(compared, settings)
        banded = ([case for case in group if case.has_errors] for group in sharing.values())
        groups = [g for g in banded if len({str((case.ridges, case.subset)) for case in g}) > 1]
        if compared := [case for group in groups for case in group]:
            names = {"groups": [[case.name for case in group] for group in groups]}
            errors = [self.path(case.name, "errors.nc") for case in compared]
            drawings["subsets.png"] = self._of_models(compared, names, errors=errors)
        return drawings

    def _of_models(
        self, cases: list[Case], settings: Settings | None = None, **inputs: str | list[str]
    ) -> Drawing:
        names = [case.name for case in cases]
        inputs["inversions"] = [self.path(name, "inversion.nc") for name in names]
        return Drawing(inputs, {"names": names} | (settings or {}))

    def _paths(self, files: Iterable[str]) -> list[str]:
        return [self._path(SHARED, file) for file in files]

    def _path(self, folder: str, file: str) -> str:
        return self.path(folder, file.replace(".png", f".{self.campaign.config.plots.format}"))


def _prefer(cases: list[Case], name: str) -> Case:
    """The model that the paper shows, or else the first."""
    return next((case for case in cases if case.name == name), cases[0])
