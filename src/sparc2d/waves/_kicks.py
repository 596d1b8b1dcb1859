"""This module finds the weights of the velocity on which the flow's kicks act.

A kick acts on the present velocity, plus a share of itself (the nudge), plus a share of the last
kick (the lag). docs/explanation/waves.md derives the weights.

A kick is the advection by the flow over several time steps, which is applied all at once.
"""

import math

import numpy as np

# The Runge-Kutta scheme, lddrk, uses these. They are the limit of `weights` for short intervals.
NUDGE = 5 / 12
LAG = 1 / 12
_TUNED_MHZ = 3.5  # the frequency of a typical wave
_LONGEST_TUNED_S = 60.0
_HARMLESS_E_FOLDS = 8  # ripples start so small that they show only after about 18
_MOST_SMOOTHING = 1 / 32  # between two kicks; the smoothing itself is unstable from 1 / 8


def weights(interval_s: float) -> tuple[float, float]:
    """Return the nudge and lag that cancel a typical wave's error of second order in the flow."""
    phase = 2e-3 * math.pi * _TUNED_MHZ * min(interval_s, _LONGEST_TUNED_S)
    lag = (1 / phase - 1 / math.tan(phase)) / (4 * math.sin(phase))
    nudge = 1 / 2 - lag * math.cos(phase)
    return nudge, lag


def smoothing(nudge: float, lag: float, rows_moved: float, kicks: float) -> float:
    """Return how much of the velocity's fourth difference in z to take away between two kicks.

    The nudge has simpler vertical differences than the kick, so an upflow that moves `rows_moved`
    in a kick slowly amplifies ripples a few rows long. Most runs end long before they show, and
    need no smoothing. It is a power of two, so that a small change of the flow leaves it alone.
    """
    phase_per_row = np.linspace(0, np.pi, 50)
    # These are the wavenumbers that the nudge's and the kick's differences return.
    second_order = np.sin(phase_per_row)
    fourth_order = second_order * (4 - np.cos(phase_per_row)) / 3
    growth = (1 / 2 - lag) * fourth_order**2
    excess = (growth - nudge * second_order**2).max()
    harmful = excess * (2 * rows_moved) ** 2 - _HARMLESS_E_FOLDS / kicks  # e-folds in a kick
    if harmful <= 0:
        return 0.0
    return min(2.0 ** math.ceil(math.log2(harmful / 2)), _MOST_SMOOTHING)
