"""Each named model, resolved into all that its inversion needs."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.config.loading import suggestion
from sparc2d.config.schema import (
    BasisSettings,
    Config,
    ModelSettings,
    NoiseSettings,
    OptimizerSettings,
    Section,
)
from sparc2d.config.settings import ModelKeys, SubsetKeys
from sparc2d.measure.ridges import in_order
from sparc2d.model.supergranule import PAPER_KNOTS_MM, PAPER_MODELS, typical_at_depth

GAUSSIAN = ("z0_Mm", "sigma_Mm", "v0_m_s")
DISTORTIONS = ("narrowing_Mm", "lean")
CUBES = ("cubes", "simulated_cubes", "stack_file", "dates", "frames")
OWN_DATA = ("records", "quiet_records", "shifts_file", *CUBES)
SURFACE = ("surface_file", "surface_vx_m_s")
KNOTS = ("knots_Mm", "lower_cutoff_Mm", "smoothing_Mm2")
ORIGIN = (*GAUSSIAN, *DISTORTIONS, "flow_file", *OWN_DATA, "tiles", *SURFACE, *KNOTS)
S = TypeVar("S", bound=Section)


@dataclass(frozen=True)
class Case:
    name: str
    owner: str  # the model whose truth and observed data this one shares
    origin: dict[str, Any]  # the keys of ORIGIN that are set
    ridges: list[str]
    basis: BasisSettings  # `knots` is no longer "auto"
    optimizer: OptimizerSettings
    weight: float | str  # "auto" here means by evidence
    noise: NoiseSettings
    subset: SubsetKeys = field(default_factory=SubsetKeys)  # the part of a stack that it inverts
    compare: tuple[Any, ...] = ()  # flows to test against its data
    experiment: str | None = None  # "module:Class" of a Design of the user's own

    @property
    def synthetic(self) -> bool:
        """Whether its data are the records of the campaign's own sources in a known flow."""
        return not self.origin.keys() & set(OWN_DATA)

    @property
    def from_cubes(self) -> bool:
        return bool(self.origin_of(*CUBES))

    @property
    def has_truth(self) -> bool:
        return self.synthetic or "simulated_cubes" in self.origin

    @property
    def noisy(self) -> bool:
        return self.from_cubes or self.noise.supergranules is not None

    @property
    def uses_born(self) -> bool:
        return self.optimizer.method == "born-bfgs"

    @property
    def is_free(self) -> bool:
        return self.basis.horizontal == "free"

    @property
    def has_errors(self) -> bool:
        """Whether it gets error bars: an exact fit needs none, and they need the Born Jacobian."""
        return self.uses_born and (self.noisy or self.weight != 0)

    @property
    def has_coverage(self) -> bool:
        return self.has_errors and self.noisy and self.noise.coverage_draws > 0

    @property
    def depth_Mm(self) -> float:
        """How deep the inversion's flow reaches."""
        if self.basis.knots == "acoustic":
            return self.basis.depth_Mm
        knots = self.origin.get("knots_Mm")
        return float(-knots[0] if knots else self.origin["lower_cutoff_Mm"])

    def origin_of(self, *keys: str) -> ModelKeys:
        return cast(ModelKeys, {key: self.origin[key] for key in keys if key in self.origin})


def survey_model(depth_Mm: float) -> str:
    return f"depth-{depth_Mm:g}"


def resolve_cases(config: Config) -> dict[str, Case]:
    """The paper's four models, the config's own, and those of its survey."""
    models = {name: ModelSettings() for name in PAPER_MODELS} | config.models
    for depth in config.survey.depths_Mm:
        typical = {key: asdict(typical_at_depth(depth))[key] for key in GAUSSIAN}
        ridges = in_order(ridge for ridges in config.survey.ridge_sets for ridge in ridges)
        default = ModelSettings.model_validate(
            {**typical, "ridges": ridges, "noise": {"supergranules": None}}
        )
        models[survey_model(depth)] = _over(default, models.get(survey_model(depth)))
    for name in config.invert:
        if name not in models:
            raise InputError(f"invert: there is no model {name}{suggestion(name, models)}")
    return {name: _resolve(config, models, name) for name in models}


def _over(base: S, changes: S | None) -> S:
    given = changes.model_fields_set if changes else set()
    return base.model_copy(update={key: getattr(changes, key) for key in given})


def _resolve(config: Config, models: dict[str, ModelSettings], name: str) -> Case:
    model = models[name]
    owner = model.like or name
    if model.like:
        if owner not in models or models[owner].like:
            others = (other for other in models if not models[other].like)
            raise InputError(
                f"models.{name}.like: {owner} is no model with data of its own"
                f"{suggestion(owner, others)}"
            )
        if own := [key for key in ORIGIN if getattr(model, key) is not None]:
            raise InputError(
                f"models.{name}.{own[0]}: a model that is like {owner} shares its data"
            )

    def section(key: str) -> Any:
        return _over(_over(getattr(config, key), getattr(models[owner], key)), getattr(model, key))

    origin = _origin(owner, models[owner], len(config.sources.x_Mm), config.basis.depth_Mm)
    basis, optimizer, noise = section("basis"), section("optimizer"), section("noise")
    synthetic = not origin.keys() & set(OWN_DATA)
    in_span = synthetic and config.data.truth == "spline"
    if basis.knots == "auto":
        basis.knots = "fitted" if in_span and basis.horizontal == "known" else "acoustic"
    if basis.knots == "fitted" and not synthetic:
        raise InputError(f"models.{name} has no truth to fit knots to; set basis.knots: acoustic")
    weight = section("regularization").weight
    fits_exactly = in_span and basis.knots == "fitted" and noise.supergranules is None
    fits_exactly &= not (config.data.nx or config.data.ny or config.data.nz)
    if weight == "auto" and (fits_exactly or optimizer.method != "born-bfgs"):
        weight = 0.0
    if weight and optimizer.method != "born-bfgs":
        raise InputError(f"models.{name}: regularization.weight needs optimizer.method: born-bfgs")
    ridges = model.ridges or models[owner].ridges or config.measurement.ridges
    case = Case(name, owner, origin, in_order(ridges), basis, optimizer, weight, noise)
    case = replace(case, compare=tuple(model.compare or ()), experiment=models[owner].experiment)
    if case.from_cubes:
        _check_cubes(config, case)
        own_part = _over(models[owner], model)
        subset = own_part.model_dump(include={"ridges", "distances_Mm"}, exclude_none=True)
        case = replace(case, subset=cast(SubsetKeys, subset))
    elif model.distances_Mm:
        raise InputError(
            f"models.{name}.distances_Mm is for a stack; see measurement.per_ridge for receivers"
        )
    if config.grid.ny:
        _check_round(case)
    _check_shape(config, case)
    return case


def _check_cubes(config: Config, case: Case) -> None:
    if not config.grid.ny:
        raise InputError(f"models.{case.name}: cubes need three dimensions, which grid.ny turns on")
    if case.noise.supergranules:
        raise InputError(
            f"models.{case.name}: cubes bring their own noise; remove noise.supergranules"
        )
    if distorted := list(case.origin_of(*DISTORTIONS)):
        raise InputError(f"models.{case.name}.{distorted[0]} does not apply to simulated_cubes")


def _check_round(case: Case) -> None:
    """What three dimensions rule out."""
    if case.origin.get("lean"):
        raise InputError(
            f"models.{case.owner}.lean: with grid.ny the cell is symmetric about a vertical axis, "
            "and cannot lean"
        )
    if "shifts_file" in case.origin:
        raise InputError(
            f"models.{case.owner}.shifts_file: its table has no y, so it cannot be used with "
            "grid.ny; give records instead"
        )


def _check_shape(config: Config, case: Case) -> None:
    """What a known horizontal profile needs, and what a free one rules out."""
    surface, distorted = list(case.origin_of(*SURFACE)), list(case.origin_of(*DISTORTIONS))
    model, free = f"models.{case.name}", "basis.horizontal: free"
    if distorted and config.data.truth == "spline":
        raise InputError(f"{model}.{distorted[0]} needs data.truth: exact; a spline is separable")
    if len(surface) > 1 or not (surface or case.synthetic or case.is_free):
        raise InputError(f"{model} needs its surface flow: one of surface_vx_m_s and surface_file")
    if not case.is_free:
        if surface and case.synthetic:
            raise InputError(f"{model} takes its surface flow from its truth; remove {surface[0]}")
        return
    if case.basis.knots == "fitted":
        raise InputError(f"{model}: {free} needs basis.knots: acoustic")
    if not case.uses_born or case.weight != "auto":
        raise InputError(
            f"{model}: {free} needs optimizer.method: born-bfgs and regularization.weight: auto"
        )
    if case.name in map(survey_model, config.survey.depths_Mm):
        raise InputError(f"survey.depths_Mm: a survey's models cannot have {free}")


def _origin(name: str, model: ModelSettings, sources: int, depth_Mm: float) -> dict[str, Any]:
    origin = model.model_dump(include=set(ORIGIN), exclude_none=True)
    if name in PAPER_MODELS and not origin.keys() & {"flow_file", *OWN_DATA}:
        paper = {key: float(getattr(PAPER_MODELS[name], key)) for key in GAUSSIAN}
        origin = paper | origin
        if not origin.keys() & set(KNOTS) and all(origin[k] == paper[k] for k in GAUSSIAN[:2]):
            origin["knots_Mm"] = list(PAPER_KNOTS_MM[name])

    def given(*keys: str) -> list[str]:
        return [key for key in keys if key in origin]

    def refuse(problem: str) -> InputError:
        return InputError(f"models.{name} {problem}")

    if given("simulated_cubes") and not given(*GAUSSIAN):
        raise refuse("has simulated_cubes, which need z0_Mm, sigma_Mm and v0_m_s")
    sources_of_data = given("flow_file", "records", "shifts_file", "cubes", "stack_file")
    sources_of_data += given("dates", "frames")
    if len(given(*GAUSSIAN)[:1] + sources_of_data) != 1:
        raise refuse(
            "needs exactly one of: z0_Mm with sigma_Mm and v0_m_s; flow_file; records; "
            "shifts_file; cubes; stack_file; dates; frames; like"
        )
    if given("tiles") and not given("dates", "frames"):
        raise refuse("has tiles, but neither dates nor frames to cut them from")
    if given(*GAUSSIAN) and (missing := [key for key in GAUSSIAN if key not in origin]):
        raise refuse(f"lacks {' and '.join(missing)}")
    if given(*DISTORTIONS) and not given(*GAUSSIAN):
        raise refuse(f"has {given(*DISTORTIONS)[0]}, which applies only to a Gaussian profile")
    if given("quiet_records") and not given("records"):
        raise refuse("has quiet_records, which calibrate records, but no records")
    for key in given("records", "quiet_records"):
        if len(origin[key]) != sources:
            raise refuse(
                f"lists {len(origin[key])} {key}, but sources.x_Mm lists {sources} sources"
            )
    if given(*OWN_DATA):
        if given(*KNOTS):
            raise refuse(f"has no truth, so {given(*KNOTS)[0]} does not apply; see basis")
    elif given("knots_Mm") and len(given(*KNOTS)) > 1:
        raise refuse(f"has knots_Mm, which leave nothing for {given(*KNOTS)[1]} to choose")
    elif not given("knots_Mm", "lower_cutoff_Mm"):
        gaussian_Mm = 5 * origin.get("sigma_Mm", 0) - origin.get("z0_Mm", 0)
        origin["lower_cutoff_Mm"] = float(np.ceil(gaussian_Mm) or depth_Mm)
    return origin
