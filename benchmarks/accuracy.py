"""How far a pair of records lies from the converged solution of the same equations."""

from typing import NamedTuple

import numpy as np
from common import MODEL, SOURCE, Case

from sparc2d.base.arrays import Array
from sparc2d.measure.modes import mode_frequencies_mHz
from sparc2d.measure.ridges import PACKETS, Axes, Ridge, edges_between_modes
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.grid import make_grid
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.solver import Solver

RIDGES = ("f", "p1", "p2", "p3", "p4")
HIGHEST_MHZ = 4.5
FADE_S = 900.0
REFERENCE_STEP_S = 3.0

Records = tuple[Array, Array]  # without and with the flow


class Errors(NamedTuple):
    """Relative rms errors, each on the ridge where it is largest."""

    waveform: float
    shifts: float

    def within(self, other: "Errors") -> bool:
        return self.waveform <= other.waveform and self.shifts <= other.shifts


def converged_records(case: Case) -> Records:
    """sparc2d with twice the rows, in layers as thick, and a short step.

    More columns would change little: the source's spectrum ends well below Nyquist's wavenumber.
    """
    coarse = case.grid
    grid = make_grid(case.background, nz=2 * coarse.nz - 1, layer_rows=2 * coarse.layer_rows)
    solver = Solver(grid, longest_step_s=REFERENCE_STEP_S, longest_kick_s=2 * REFERENCE_STEP_S)
    return solver.simulate(SOURCE), solver.simulate(SOURCE, MODEL.flow(grid))


class Yardstick:
    """The ridges, windows and shifts of a reference, to hold other records against."""

    def __init__(self, case: Case, reference: Records) -> None:
        sampling = Sampling()
        axes = Axes(sampling.samples, sampling.cadence_s, sampling.pixels, case.grid.width_Mm)
        k = np.linspace(0, abs(axes.k_per_Mm).max(), 40)
        modes = mode_frequencies_mHz(case.background, k, len(RIDGES) + 1)
        centred = axes.shifted(reference[0], -SOURCE.x_Mm)
        self.ridges = [
            Ridge(
                name, axes, *edges_between_modes(name, axes, k, modes), HIGHEST_MHZ, PACKETS[name]
            ).timed(centred)
            for name in RIDGES
        ]
        self.expected = [measured(ridge, reference) for ridge in self.ridges]

    def by_ridge(self, records: Records) -> Array:
        """(ridge, 2): the errors of the waveform and of the shifts."""
        errors = []
        for ridge, (true_packets, true_shifts) in zip(self.ridges, self.expected, strict=True):
            packets, shifts = measured(ridge, records)
            amplitude = np.vdot(packets, true_packets) / np.vdot(packets, packets)
            waveform = max(map(relative_error, amplitude * packets, true_packets))
            errors.append([waveform, relative_error(shifts, true_shifts)])
        return np.array(errors)

    def errors(self, records: Records) -> Errors:
        return Errors(*self.by_ridge(records).max(axis=0).tolist())


def measured(ridge: Ridge, records: Records) -> tuple[Array, Array]:
    """The windowed waveforms of both records, and the shifts between them."""
    # The filters are periodic in time. Unfaded, the record's end would leak into the first windows,
    # and with it waves that graze the absorbing layers, where the reference is most like our run.
    to_end = np.clip(ridge.axes.time_s[::-1, None] / FADE_S, 0, 1)
    quiet, moving = (np.sin(np.pi / 2 * to_end) ** 2 * record for record in records)
    pixels, windows = ridge.receivers(SOURCE.x_Mm), ridge.windows(SOURCE.x_Mm)
    packets = [ridge.filtered(record)[:, pixels][windows] for record in (quiet, moving)]
    return np.array(packets), TravelTimes([ridge], SOURCE.x_Mm, quiet).shifts(moving)


def relative_error(found: Array, expected: Array) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))
