"""Signs that a result may be wrong, each with what to try. None of them looks at the truth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import MeasurementKeys
from sparc2d.experiments.data import Data
from sparc2d.experiments.interface import USUAL_ADVICE, Advice
from sparc2d.experiments.labels import paths_miss, smooth_patterns
from sparc2d.fitting.history import Stop
from sparc2d.inversion.update import State
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Mapping, TensorSplines

_SIGMAS = 4  # noise alone passes this once in about 10,000 inversions
_ERROR_MARGIN = 3  # the finer grid has errors of its own, so it shows only a part of ours
_SMOOTH_PATTERNS = 4  # of each curve, in which residuals are searched for structure
_FAINTEST_SHIFT_S = 0.1  # two codes, or two grids, agree to a tenth of this at best
_LEAST_GAIN = 12.5  # of noise-weighted chi: five standard deviations
_LARGEST_GRID_ERROR = 0.02  # of the shifts
_LARGEST_PHASE_PER_ROW = 0.85  # radians
_LARGEST_SHORT_POWER = 0.02  # of vz, in wavelengths under four columns
_LARGEST_FLOW_OUTSIDE = 0.05  # of psi's peak
_MOST_OF_DATA = 3  # a wrong background gives the same warning for every file


@dataclass(frozen=True)
class Outcome:
    mapping: Mapping
    data: Data
    state: State
    stop_reason: str
    residual_start_s: Array
    residual_s: Array
    modelling_error_s: Array | None
    advice: Advice = USUAL_ADVICE

    @property
    def finished(self) -> bool:
        return self.stop_reason not in (Stop.BUDGET, Stop.LINE_SEARCH)


def warnings_about(outcome: Outcome, measurement: MeasurementKeys) -> list[str]:
    of_data = outcome.data.warnings
    if len(of_data) > _MOST_OF_DATA:
        of_data[_MOST_OF_DATA:] = [f"There are {len(of_data) - _MOST_OF_DATA} more about the data."]
    if outcome.stop_reason == Stop.START_FITS:
        return of_data
    # Without a signal the recovered flow is noise, and says nothing about the grid.
    found = list(_no_signal(outcome)) or [*_unresolved_cell(outcome), *_narrow_box(outcome)]
    found += _unresolved_waves(outcome, measurement["max_frequency_mHz"])
    return [*of_data, *(_misfit(outcome) if outcome.finished else _unfinished(outcome)), *found]


def _unfinished(outcome: Outcome) -> Iterator[str]:
    count = len(outcome.state.capped)
    if outcome.stop_reason == Stop.LINE_SEARCH:
        yield (
            "The line search failed, so the result may not be the best fit. "
            "Try solver.precision: float64, or a smaller optimizer.max_step_m_s."
        )
    elif count > 1 and outcome.state.capped[-2:].all():
        yield (
            f"The inversion has not converged after {count} iterations, because its steps are "
            "cut short. Raise optimizer.max_step_m_s."
        )
    else:
        yield (
            f"The inversion has not converged after {count} iteration{'s' * (count > 1)}. "
            "Raise optimizer.max_iterations; a rerun goes on from here."
        )


def _misfit(outcome: Outcome) -> Iterator[str]:
    data, error_s = outcome.data, outcome.modelling_error_s
    if error_s is None:
        yield from _unexplained_without_check(outcome)
        return
    residual, error = data.whitened(outcome.residual_s), data.whitened(error_s)
    expected = f"the grid's modelling error of {_rms(error_s):.2g} s"
    if data.noisy:
        expected = f"the noise of {_rms(data.sigma_s):.2g} s and {expected}"
    if _exceeds(residual, error, data.noisy):
        yield (
            f"The residuals, {_rms(outcome.residual_s):.2g} s rms, exceed what {expected} "
            f"would leave. {_advice(outcome)}"
        )
    elif data.noisy:
        smooth = np.linalg.qr(data.whitened(smooth_patterns(data.labels, _SMOOTH_PATTERNS)))[0]
        if _exceeds(residual @ smooth, error @ smooth, noisy=True):
            yield (
                f"The residuals change smoothly from receiver to receiver, by more than {expected} "
                f"explain. {_advice(outcome)}"
            )


def _unexplained_without_check(outcome: Outcome) -> Iterator[str]:
    """An optimiser without a prior has no estimate of the grid's error, which is under 2%."""
    residual, start = map(outcome.data.whitened, (outcome.residual_s, outcome.residual_start_s))
    if _exceeds(residual, _LARGEST_GRID_ERROR / _ERROR_MARGIN * start, outcome.data.noisy):
        yield (
            f"The residuals, {_rms(outcome.residual_s):.2g} s rms, exceed what noise and the "
            f"grid would leave. Try optimizer.tolerance: 0. {_advice(outcome)}"
        )


def _exceeds(residual: Array, error: Array, noisy: bool) -> bool:
    count = len(residual)
    from_noise = noisy * (count + _SIGMAS * np.sqrt(2 * count))
    return bool(residual @ residual > from_noise + _ERROR_MARGIN**2 * (error @ error))


def _advice(outcome: Outcome) -> str:
    if isinstance(outcome.mapping, TensorSplines):
        first = "Try a larger basis.half_width_Mm or basis.depth_Mm, or closer splines"
    else:
        first = "The cell may not have the assumed shape f(x): try basis.horizontal: free"
    last = (
        outcome.advice.suspect if outcome.data.noisy else "whether the data need a `noise` section"
    )
    return f"{first}. Check the background and {last} too."


def _no_signal(outcome: Outcome) -> Iterator[str]:
    history, largest_s = outcome.state.history, abs(outcome.residual_start_s).max()
    mapping, advice = outcome.mapping, outcome.advice
    if outcome.data.noisy:
        if outcome.finished and history.chi[0] - history.chi[history.best] < _LEAST_GAIN:
            yield (
                "The data hold no signal of the flow above their noise, so the result is little "
                f"more than the prior. {advice.against_noise}."
            )
    elif largest_s < _FAINTEST_SHIFT_S or paths_miss(outcome.data.labels, mapping.grid, mapping.f):
        yield (
            f"The data hold almost no signal of the flow: the largest shift is {largest_s:.2g} s. "
            f"{advice.for_signal}, so that their waves cross it."
        )


def _narrow_box(outcome: Outcome) -> Iterator[str]:
    """A round cell that reaches the sides of its periodic box is cut off there."""
    section = outcome.mapping.grid
    if not (box := section.volume):
        return
    size = abs(outcome.mapping.stream_Mm(outcome.state.best)).max(axis=0)
    outside = size[abs(section.x_Mm) >= box.width_Mm / 2].max()
    if outside > _LARGEST_FLOW_OUTSIDE * size.max():
        yield (
            f"The box is too narrow for the cell: beyond its sides, psi is still "
            f"{outside / size.max():.0%} of its peak. Raise grid.width_Mm."
        )


def _unresolved_cell(outcome: Outcome) -> Iterator[str]:
    grid = outcome.mapping.grid
    vz_m_s = Flow.from_stream(grid, outcome.mapping.stream_Mm(outcome.state.best)).vz_m_s
    power = grid.dz_Mm @ abs(np.fft.rfft(vz_m_s)) ** 2
    if power[grid.nx // 4 :].sum() > _LARGEST_SHORT_POWER * power.sum():
        yield (
            f"The grid does not resolve the cell: {power[grid.nx // 4 :].sum() / power.sum():.0%} "
            f"of vz's power is in wavelengths under four columns "
            f"({4 * grid.width_Mm / grid.nx:.3g} Mm). Raise {_columns(grid)}."
        )


def _unresolved_waves(outcome: Outcome, top_mHz: float) -> Iterator[str]:
    phase = 2e-3 * np.pi * top_mHz * outcome.mapping.grid.dtau_s
    error_s, signal_s = outcome.modelling_error_s, _rms(outcome.residual_start_s)
    if phase > _LARGEST_PHASE_PER_ROW:
        yield (
            f"The grid hardly resolves the waves: at {top_mHz:g} mHz a wavelength spans "
            f"{2 * np.pi / phase:.1f} rows. Raise grid.nz, or lower measurement.max_frequency_mHz."
        )
    elif error_s is not None and _rms(error_s) > _LARGEST_GRID_ERROR * signal_s:
        yield (
            f"The grid does not resolve the waves: on a finer one, the shifts change by "
            f"{_rms(error_s) / signal_s:.0%}. Raise grid.nz and {_columns(outcome.mapping.grid)}."
        )


def _columns(grid: Grid) -> str:
    return "grid.nx and grid.ny" if grid.volume else "grid.nx"


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
