"""This module is the one list of figures and tables, with all that the workflow knows of each.

An entry gives a figure's file, its place in the report and its caption. The function below the
entry returns what the figure is drawn from, or None if the campaign cannot have that figure. The
drawing is done by the function of `steps.figures` that is named after the file.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from inspect import cleandoc

from sparc2d.config.cases import Case
from sparc2d.config.settings import Settings
from sparc2d.experiments.annuli.stack_design import AnnuliDesign
from sparc2d.experiments.sources.source_design import SourcesDesign
from sparc2d.pipeline.planned_steps import files
from sparc2d.storage.provenance import USERS_FILES
from sparc2d.workflow.campaign import Campaign

# The sections of the report.
DATA = "Data"
INVERSIONS = "Inversions"
COMPARISONS = "Comparisons"
PAPER = "The paper's figures"

Inputs = dict[str, str | list[str]]


@dataclass(frozen=True)
class Drawing:
    """A Drawing holds the files and the settings from which one figure is drawn."""

    inputs: Inputs
    settings: Settings = field(default_factory=dict)
    by_default: bool = True  # if False, the figure is drawn only when it is asked for


@dataclass(frozen=True)
class CatalogueEntry:
    """A CatalogueEntry describes one kind of figure."""

    category: str
    title: str
    caption: str  # reStructuredText, in which {model} stands for the model's name
    drawing: Callable[..., Drawing | None]


# The entries, by the names of their files. A function in the first takes a campaign and one of its
# models, and one in the second takes the campaign alone.
OF_ONE_MODEL: dict[str, CatalogueEntry] = {}
OF_THE_CAMPAIGN: dict[str, CatalogueEntry] = {}


def listed(
    entries: dict[str, CatalogueEntry], file: str, category: str, title: str
) -> Callable[[Callable[..., Drawing | None]], Callable[..., Drawing | None]]:
    """Return a decorator that lists a figure. The function's docstring becomes the caption."""

    def add(drawing: Callable[..., Drawing | None]) -> Callable[..., Drawing | None]:
        entries[file] = CatalogueEntry(category, title, cleandoc(drawing.__doc__ or ""), drawing)
        return drawing

    return add


# One model's data


@listed(OF_ONE_MODEL, "spectrum.png", DATA, "Spectrum and filters")
def _spectrum(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the power spectrum of the data, with the background's ridges dashed and each
    filter's half-gain contour. The dashed lines should lie on the observed ridges. For cubes, each
    filter's mean cross-covariance stands beside it, in the window through which its travel times
    are measured. Of many cubes, the first sound one is shown.
    """
    if "records" not in case.origin or not isinstance(campaign.design, SourcesDesign):
        return _of_cubes(campaign, case, "spectrum.png")
    config = campaign.config
    record = case.origin["records"][0]
    inputs: Inputs = {
        USERS_FILES: files(record, config.background.file),
        "ridges": campaign.design.ridge_files(case),
    }
    settings = {
        "background": campaign.design.all["background"],
        "name": case.name,
        "record": record,
        "source_Mm": config.sources.positions_Mm[0],
    }
    return Drawing(inputs, settings)


@listed(OF_ONE_MODEL, "mean_spectrum.png", DATA, "Mean spectrum of the cubes")
def _mean_spectrum(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the mean power spectrum of the cubes that are stacked, drawn as in
    spectrum.png.
    """
    return _of_cubes(campaign, case, "mean_spectrum.png")


@listed(OF_ONE_MODEL, "time_distance.png", DATA, "Time-distance diagram")
def _time_distance(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the cross-covariance of two points against their distance and the time lag,
    for all waves above 1.5 mHz. It is the mean of the cubes that are stacked, or else that of the
    first cube. The dashed lines are the background's times for one, two and three skips.
    """
    if case.name in campaign.config.map_flows and case.name not in campaign.names:
        return Drawing({"cell": campaign.pipeline.map_files(case)[:1]})
    return _of_cubes(campaign, case, "time_distance.png")


@listed(OF_ONE_MODEL, "stack.png", DATA, "The average supergranule")
def _stack(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the travel times of the average supergranule. Each filter has a row: a stacked
    map of outward-minus-inward times, and the means over rings about the cell's axis with their
    one-sigma errors. The oi and radial times are inverted, and the mean times are not.
    """
    return _of_cubes(campaign, case, "stack.png")


@listed(OF_ONE_MODEL, "quality.png", DATA, "Quality of the cubes")
def _quality(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the quality of each cube, in the order of their dates. It gives the frames
    that are not real data, the tracking error, the size of the signal, the place on the disc and
    the number of cells.
    """
    return _of_cubes(campaign, case, "quality.png")


@listed(OF_ONE_MODEL, "quality.csv", DATA, "Table: quality of the cubes")
def _quality_table(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the numbers behind quality.png, and why any cube was left out."""
    return _of_cubes(campaign, case, "quality.csv")


@listed(OF_ONE_MODEL, "calibration.csv", DATA, "Damping, response and the check of each filter")
def _calibration_table(campaign: Campaign, case: Case) -> Drawing | None:
    """For each filter of model {model}: the line width at degree 902 and the instrument's blur, as
    fitted to the cubes, and the change of ``we`` when the cubes are moved at 100 m/s, beside the
    model's.
    """
    if not isinstance(campaign.design, AnnuliDesign):
        return None
    inputs: Inputs = {"observables": campaign.design.observable_files(case)}
    return Drawing(inputs, by_default=case.name == case.owner)


# One model's inversion


@listed(OF_ONE_MODEL, "summary.png", INVERSIONS, "Summary as PDF")
def _summary(campaign: Campaign, case: Case) -> Drawing:
    """Model {model} at a glance."""
    inputs: Inputs = {
        "inversion": _result(campaign, case),
        "errors": campaign.if_errors(case.name, "errors.nc"),
    }
    return Drawing(inputs, {"weighted": case.noisy})


@listed(OF_ONE_MODEL, "average_cell.png", INVERSIONS, "The average cell's flow")
def _average_cell(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: (a) the flow of the average cell. Colour is the speed away from its axis, and
    the arrows lie along the streamlines. (b, c) The outward and the upward speed where each peaks,
    with the total error. The data do not reach the grey area. The other panels have the measured
    and the fitted travel times of each filter, for circles of radius Δ.
    """
    if not isinstance(campaign.design, AnnuliDesign):
        return None
    inputs: Inputs = {
        "inversion": _result(campaign, case),
        "data": campaign.data(case.name),
        "errors": campaign.if_errors(case.name, "errors.nc"),
    }
    return Drawing(inputs)


@listed(OF_ONE_MODEL, "errors.png", INVERSIONS, "Error bars")
def _errors(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model} with its errors. (a-c) The recovered stream function and flows, each at the x
    where it peaks. The noise band is the scatter between noise draws; the total band adds what the
    data leave to the prior, and the modelling error. Diamonds mark the peak and reversal depths,
    with their total errors. (d) The bands of g about zero, and the actual error if there is a
    truth. (e) Averaging kernels of the vertical flow, with a symbol at each target depth; near the
    surface, where that flow is small, they may leave the frame. (f) The fraction of a
    supergranule-sized bump that is recovered. In the grey area it is under a fifth,
    and the result says little about the flow. With ``noise.coverage_draws``: (g) how often the
    noise band covers the noise-free result and the truth, and (h) the bias that makes the two
    differ: the regularisation's, and modelling error.
    """
    if not case.has_errors:
        return None
    inputs: Inputs = {
        "grid": campaign.grid(),
        "inversion": _result(campaign, case),
        "errors": campaign.path(case.name, "errors.nc"),
    }
    if case.has_coverage:
        inputs["coverage"] = campaign.path(case.name, "coverage.nc")
    return Drawing(inputs)


@listed(OF_ONE_MODEL, "born_kernels.png", INVERSIONS, "Born and averaging kernels")
def _born_kernels(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: Born kernels about the flow-free Sun. A small change δψ shifts the travel time
    from the source (star) to the receiver (triangle) by the integral of K δψ over x and z; in 3-D,
    x is the distance from the axis. Colours saturate in the top megametre. For a free shape, the
    right column shows averaging kernels: the estimate of cψ at the cross is the integral of the
    true cψ with these weights.
    """
    if campaign.config.grid.ny and isinstance(campaign.design, SourcesDesign):
        return None
    inputs: Inputs = {"born": campaign.born(case.name, on_plane=True)}
    if case.is_free:
        inputs["errors"] = campaign.if_errors(case.name, "errors.nc")
    return Drawing(inputs, by_default=case.is_free)


@listed(OF_ONE_MODEL, "kernel.png", INVERSIONS, "Kernel")
def _kernel(campaign: Campaign, case: Case) -> Drawing:
    """Model {model}: the sensitivity of the misfit χ to the stream function at iteration 0, summed
    over sources and ridges. (a) Each depth is divided by its own peak, which (b) shows. The kernel
    is computed only as deep as the basis reaches.
    """
    inputs: Inputs = {"kernel": campaign.in_iteration(case.name, 0, "kernel.nc")}
    return Drawing(inputs, {"name": case.name, "weighted": case.noisy}, by_default=False)


@listed(OF_ONE_MODEL, "maps.png", INVERSIONS, "Maps of travel times")
def _maps(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the travel times of the first source (star) at each receiver, minus those of
    the starting flow. Each ridge has a row: the observed shifts, those in the recovered flow, and
    their difference on its own scale. The cross marks the cell's axis. Nothing is measured in the
    grey area.
    """
    if not (campaign.config.grid.ny and isinstance(campaign.design, SourcesDesign)):
        return None
    return Drawing({"inversion": _result(campaign, case)})


@listed(OF_ONE_MODEL, "cuts.png", INVERSIONS, "Cuts through the flow")
def _cuts(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the true flow, if there is one, above the recovered flow. The first column is
    a vertical cut through the axis. The others are horizontal cuts just under the surface, where
    the vertical flow peaks, and where the return flow does. Colour is the vertical flow, and arrows
    are the horizontal flow.
    """
    if not campaign.config.grid.ny:
        return None
    return Drawing({"inversion": _result(campaign, case)})


# Comparisons


@listed(OF_ONE_MODEL, "comparison.png", COMPARISONS, "Flows against the data")
def _comparison(campaign: Campaign, case: Case) -> Drawing | None:
    """The data of model {model} (dots), with the travel times of each flow in its ``compare``
    (lines), and the residuals. The amplitude is the factor on a flow's times that fits the data
    best. For a stack, each flow is also tested with its profile in depth kept and its horizontal
    profile fitted. The last column shows that profile, with its error from the noise.
    """
    if not case.compare:
        return None
    return Drawing({"comparison": campaign.path(case.name, "comparison.nc")})


@listed(OF_ONE_MODEL, "comparison.csv", COMPARISONS, "Table: flows against the data")
def _comparison_table(campaign: Campaign, case: Case) -> Drawing | None:
    """Model {model}: the numbers behind comparison.png. The columns that end in ``fitted`` belong
    to the test with a fitted horizontal profile, which only a stack has.
    """
    return _comparison(campaign, case)


@listed(OF_THE_CAMPAIGN, "survey.png", COMPARISONS, "Recoverable depth")
def _survey(campaign: Campaign) -> Drawing | None:
    r"""\(a) The greatest depth down to which every tested supergranule is recovered, against the
    number averaged, for each set of ridges. A flow is recovered if κ\ :sub:`L2` of its stream
    function is below the dashed limit of (b) for over half of the noise seeds. (b) The full
    inversions without noise, about which the noisy ones are linearised. The other panels give the
    median κ\ :sub:`L2` over the seeds; hatched cells are failures. Depth is that of the centre of
    the true Gaussian.
    """
    if not campaign.surveyed:
        return None
    return Drawing({"survey": campaign.path("survey.nc")})


@listed(OF_THE_CAMPAIGN, "methods.png", COMPARISONS, "Optimisers")
def _methods(campaign: Campaign) -> Drawing | None:
    r"""Optimisers on the same data: the travel-time misfit χ and the flow's error κ\ :sub:`L2` of
    the stream function by iteration, and the final profiles. Every iteration, rejected or not,
    costs one forward and one adjoint simulation per source. The dashed line is the linear one-step
    inversion. For the method grid-point, g is the part of ψ that goes as f(x). Tiny values of κ
    hold where the truth lies in the spline space and the data have no noise.
    """
    groups = []
    compared = []
    for cases in _sharing_data(campaign):
        methods = {case.optimizer.method for case in cases}
        if len(methods) > 1:
            groups.append([case.name for case in cases])
            compared += cases
    if not compared:
        return None
    settings = {"groups": groups, "weighted": {case.name: case.noisy for case in compared}}
    return _of_models(campaign, compared, settings)


@listed(OF_THE_CAMPAIGN, "subsets.png", COMPARISONS, "Subsets of the data")
def _subsets(campaign: Campaign) -> Drawing | None:
    """Inversions of different parts of the same data, each with its total error, and dotted where
    its data do not reach. The last panel has the difference of each pair, in units of their joint
    error.
    """
    groups = []
    compared = []
    for cases in _sharing_data(campaign):
        with_errors = [case for case in cases if case.has_errors]
        # As text, since a set cannot hold lists.
        subsets = {str((case.ridges, case.subset)) for case in with_errors}
        if len(subsets) > 1:
            groups.append([case.name for case in with_errors])
            compared += with_errors
    if not compared:
        return None
    errors = [campaign.path(case.name, "errors.nc") for case in compared]
    return _of_models(campaign, compared, {"groups": groups}, errors=errors)


# The counterparts of the paper's figures


@listed(OF_THE_CAMPAIGN, "travel_times.png", PAPER, "Figure 1: spectrum and travel times")
def _travel_times(campaign: Campaign) -> Drawing | None:
    r"""\(a) Power spectrum of the record without flow, with the outline of one ridge filter; the
    power below the f ridge is in gravity modes of the background. The other panels show, for each
    ridge, the observed travel time minus that of the starting flow at every receiver of the first
    source, which the dashed line marks. The colour behind them is the horizontal flow at the
    surface: red away from the cell's centre, blue towards it.
    """
    design = campaign.design
    if campaign.config.grid.ny or not isinstance(design, SourcesDesign):
        return None
    case = _preferred(_inverted(campaign), "SG2")
    ridge = case.ridges.index("p2") if "p2" in case.ridges else -1
    inputs: Inputs = {
        "inversion": _result(campaign, case),
        "quiet": design.quiet_file(),
        "ridge": design.ridge_files(case)[ridge],
    }
    return Drawing(inputs)


@listed(OF_THE_CAMPAIGN, "flows.png", PAPER, "Figure 2: flows and misfits")
def _flows(campaign: Campaign) -> Drawing:
    r"""True and recovered horizontal (top) and vertical (middle) flow, each pair on one colour
    scale, with the misfit κ(z), drawn as deep as it reaches. Bottom: the travel-time misfit χ and
    the flow's error κ\ :sub:`L2` by iteration, with crosses at rejected trials, and κ(z) of the
    stream function. Without a truth, only the recovered flow and χ are drawn. Tiny values of κ hold
    where the truth lies in the spline space and the data have no noise.
    """
    case = _preferred(_inverted(campaign), "SG2")
    return Drawing({"inversion": _result(campaign, case)}, {"weighted": case.noisy})


@listed(OF_THE_CAMPAIGN, "profiles.png", PAPER, "Figure 3: coefficients and profiles")
def _profiles(campaign: Campaign) -> Drawing:
    """True (grey) and recovered (blue) profiles, one row per model: the B-spline coefficients,
    where the knots were fitted to a truth; the profile g(z) of the stream function; and the
    horizontal flow at the x where it peaks. White squares are the coefficients at and above the
    surface, which are clamped to the truth. An exact match is possible only where the truth lies in
    the spline space.
    """
    return _of_models(campaign, _inverted(campaign), grid=campaign.grid())


@listed(OF_THE_CAMPAIGN, "depths.png", PAPER, "Figure 4: peak and reversal depths")
def _depths(campaign: Campaign) -> Drawing | None:
    """Recovered against true depth (a) of the peak of the stream function and (b) at which the
    horizontal flow reverses. The dotted line is perfect recovery, which is possible only where the
    truth lies in the spline space and the data have no noise.
    """
    with_truth = [case for case in _inverted(campaign) if case.has_truth]
    return _of_models(campaign, with_truth) if with_truth else None


@listed(OF_THE_CAMPAIGN, "truncation.png", PAPER, "Figure 5: error of the travel times")
def _truncation(campaign: Campaign) -> Drawing | None:
    r"""\(a) A filtered wave packet at the receiver nearest x = 30 Mm; dashed lines bound its
    window. In the other panels, each model's packet is delayed by that model's RMS shift for the
    ridge, given in the legend, and the delay is measured back: by the linear estimate that the
    inversion uses, and from the misfit η(τ) expanded to each degree in τ. The error shrinks with
    the shift, so it fades as the iterations go on but stays in a linear inversion.
    """
    design = campaign.design
    if campaign.config.grid.ny or not isinstance(design, SourcesDesign):
        return None
    cases = _inverted(campaign)
    shown = _preferred(cases, "SG1")
    first_sources = [campaign.data(case.name)[0] for case in cases]
    ridges = design.ridge_files(shown)[:2]
    return _of_models(campaign, cases, {"name": shown.name}, data=first_sources, ridges=ridges)


@listed(OF_THE_CAMPAIGN, "splines.png", PAPER, "Figure 6: spline basis")
def _splines(campaign: Campaign) -> Drawing | None:
    r"""\(a) The quadratic B-splines, not multiplied by their coefficients, and their knots. (b) The
    exact profile of the stream function and the spline fitted to it, on the grid's rows. (c) The
    error of that fit. With ``data.truth: spline`` the fit is the truth, so this error is no part of
    κ.
    """
    with_splines = []
    for case in _inverted(campaign):
        is_fitted = case.has_truth and case.basis.knots == "fitted"
        if is_fitted and case.optimizer.method != "grid-point":
            with_splines.append(case)
    if not with_splines:
        return None
    name = _preferred(with_splines, "SG2").name
    inputs: Inputs = {"model": campaign.path(name, "model.nc"), "truth": campaign.truth(name)}
    return Drawing(inputs, {"name": name})


@listed(OF_THE_CAMPAIGN, "velocities.csv", PAPER, "Table: velocities and misfits")
def _velocities_table(campaign: Campaign) -> Drawing:
    r"""Peak and surface speeds (m/s) and depths (Mm) of each model's true flow, its recovered flow
    and its linear one-step inversion, with κ\ :sub:`L2`, the largest κ(z), χ, the number of
    iterations and the reason for stopping. An empty cell does not apply; nan is a feature that the
    flow lacks. Tiny values of κ hold where the truth lies in the spline space and the data have no
    noise.
    """
    return _of_models(campaign, _inverted(campaign))


# What the entries share


def _result(campaign: Campaign, case: Case) -> str:
    return campaign.path(case.name, "inversion.nc")


def _of_cubes(campaign: Campaign, case: Case, file: str) -> Drawing | None:
    """Return the drawing of a figure of the model's cubes, or None if it has no cubes."""
    if not isinstance(campaign.design, AnnuliDesign):
        return None
    return Drawing({"cell": campaign.design.drawn_from(case, file)})


def _of_models(
    campaign: Campaign,
    cases: list[Case],
    settings: Settings | None = None,
    **inputs: str | list[str],
) -> Drawing:
    """Return a drawing of these models' results, with any further settings and inputs."""
    inputs["inversions"] = [_result(campaign, case) for case in cases]
    return Drawing(inputs, {"names": [case.name for case in cases], **(settings or {})})


def _inverted(campaign: Campaign) -> list[Case]:
    """Return the models in `invert`, or those of the survey if there are no others."""
    return [campaign.cases[name] for name in campaign.config.invert or campaign.names]


def _sharing_data(campaign: Campaign) -> list[list[Case]]:
    """Return the campaign's models, in groups that invert the same data."""
    by_owner: dict[str, list[Case]] = {}
    for case in campaign.active_cases:
        by_owner.setdefault(case.owner, []).append(case)
    return list(by_owner.values())


def _preferred(cases: list[Case], name: str) -> Case:
    """Return the model with this name, which the paper shows, or else the first."""
    for case in cases:
        if case.name == name:
            return case
    return cases[0]
