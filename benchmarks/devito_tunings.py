"""What the Devito solver can trade for speed, and the trades that the benchmark times."""

from dataclasses import dataclass
from typing import NamedTuple


class Band(NamedTuple):
    """Rows that share their stencils. Deep rows carry only long waves, and set the step."""

    slowest_Mm_s: float  # the band ends, going up, where the sound speed falls to this
    x_radii: tuple[int, int]  # points on each side, for du/dx and for dp/dx
    z_order: int  # 2 or 4


@dataclass(frozen=True)
class Tuning:
    bands: tuple[Band, ...]  # from the bottom up
    flow_radii: tuple[int, int]  # points on each side, in x and in z
    weakest_flow: float  # of the peak speed; the flow acts in the box that holds the rest
    steps_per_kick: int  # odd, or the record would always be taken early between kicks
    unwarp: float = 1.0  # how much of leapfrog's frequency error is taken out


def accurate_bands(x_radii: tuple[int, int], middle_z_order: int = 2) -> tuple[Band, ...]:
    """The surface band's radii limit the f-mode's accuracy, and the middle band's order p4's."""
    return Band(0.085, (1, 1), 2), Band(0.045, (3, 1), middle_z_order), Band(0.0, x_radii, 4)


LADDER = {
    # For the limits of the comparison with SPARC: a correlation of 0.995, and 3% in the shifts.
    # Second order in z slows the waves, so part of leapfrog's haste is left in to cancel it.
    "loose": Tuning((Band(0.06, (1, 1), 2), Band(0.0, (6, 2), 2)), (5, 1), 0.01, 7, unwarp=0.4),
    "radius 7": Tuning(accurate_bands((7, 3)), (7, 2), 0.001, 5),
    "radius 8": Tuning(accurate_bands((8, 3)), (7, 2), 0.001, 5),
    "radius 9": Tuning(accurate_bands((9, 4)), (7, 2), 0.001, 5),
    "radius 10": Tuning(accurate_bands((10, 4)), (7, 2), 0.001, 5),
    "radius 10, deep order 4": Tuning(accurate_bands((10, 4), 4), (7, 2), 0.001, 5),
}
