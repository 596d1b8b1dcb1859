"""What the Devito solver can trade for speed, and the trades that the benchmark times."""

from dataclasses import dataclass, replace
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
    nudged: bool = True  # whether a kick acts on the velocity half way through itself
    even_in_y: bool = False  # in 3-D, whether half the box stands for all


def graded(x_radii: tuple[int, int]) -> tuple[Band, ...]:
    """The surface band's radii limit the f-mode's accuracy, and the deeper bands p4's."""
    return Band(0.085, (1, 1), 2), Band(0.045, (3, 1), 4), Band(0.0, x_radii, 4)


LADDER = {
    # For the limits of the comparison with SPARC: a correlation of 0.995, and 3% in the shifts.
    # Second order in z slows the waves, so part of leapfrog's haste is left in to cancel it.
    "loose": Tuning((Band(0.06, (1, 1), 2), Band(0.0, (6, 2), 2)), (5, 1), 0.01, 7, unwarp=0.4),
    "radius 10": Tuning(graded((10, 5)), (8, 2), 3e-3, 7),  # for our kick a minute
    "radius 12": Tuning(graded((12, 5)), (14, 2), 3e-4, 5),
    "radius 12, more kicks": Tuning(graded((12, 7)), (12, 2), 3e-4, 3),
    "radius 16, most kicks": Tuning(graded((16, 10)), (16, 2), 3e-5, 1),
}

# The 3-D run is judged by the comparison with SPARC alone.
LOOSEST_3D = Tuning(
    (Band(0.045, (2, 1), 2), Band(0.0, (4, 2), 2)), (4, 1), 0.01, 7, unwarp=0.4, nudged=False
)
LADDER_3D = {
    "loosest, half box": replace(LOOSEST_3D, even_in_y=True),
    "loosest, whole box": LOOSEST_3D,
    "as accurate as sparc2d, half box": Tuning(
        (Band(0.045, (3, 1), 4), Band(0.0, (6, 2), 4)), (5, 2), 0.01, 7, even_in_y=True
    ),
}
