"""Where a flow lies on its grid, and whether it is symmetric: what the solver can leave out."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, SimulationError
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid


def check_fits(grid: Grid, flow: Flow) -> None:
    if [v.shape for v in flow.components] != [grid.shape] * len(grid.shape):
        names = "vx, vz and vy" if grid.ny else "vx and vz"
        raise InputError(f"this grid needs a flow with {names}, each of shape {grid.shape}")
    if not all(np.isfinite(v).all() for v in flow.components):
        raise SimulationError("the flow is not finite")


def peak_speeds_by(flow: Flow, over: int | tuple[int, ...]) -> Array:
    """The largest size of any component, over these axes."""
    return np.max([np.maximum(v.max(over), -v.min(over)) for v in flow.components], axis=0)


def reach_Mm(grid: Grid, flow: Flow, negligible: float) -> float:
    """The largest |x| or |y| at which a 3-D flow exceeds this part of its peak."""
    speed = peak_speeds_by(flow, 0)
    distance_Mm = np.maximum(abs(grid.x_Mm), abs(grid.y_Mm)[:, None])
    return float(distance_Mm[speed > negligible * speed.max()].max(initial=0))


def window(grid: Grid, half_width_Mm: float) -> tuple[slice, ...]:
    """The y and the x within this distance of zero."""
    inside = (np.flatnonzero(abs(at) <= half_width_Mm + 1e-9) for at in (grid.y_Mm, grid.x_Mm))
    return tuple(slice(int(points[0]), int(points[-1]) + 1) for points in inside)


def is_even_in_y(flow: Flow, rounding: float) -> bool:
    """Whether a 3-D flow is its own mirror image about y = 0, to this part of its peak."""
    limit, half = rounding * peak_speeds_by(flow, (0, 1, 2)), flow.vx_m_s.shape[1] // 2
    for v, mismatch in zip(flow.components, (np.subtract, np.subtract, np.add), strict=True):
        # The first line, on the box's edge, is its own image.
        for error in (
            mismatch(v[:, 0], v[:, 0]),
            mismatch(v[:, 1 : half + 1], v[:, : half - 1 : -1]),
        ):
            if max(error.max(), -error.min()) > limit:
                return False
    return True
