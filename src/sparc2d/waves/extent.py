"""This module finds where a flow lies and whether it is symmetric, so the solver can do less."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, SimulationError
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid


def check_fits(grid: Grid, flow: Flow) -> None:
    """Raise an error unless the flow is finite, and has the grid's shape and dimensions."""
    shapes = [component.shape for component in flow.components]
    if len(shapes) != len(grid.shape) or set(shapes) != {grid.shape}:
        names = "vx, vz and vy" if grid.ny else "vx and vz"
        message = f"this grid needs a flow with {names}, each of shape {grid.shape}"
        raise InputError(message, code="bad_flow_shape", key="flow")
    for component in flow.components:
        if not np.isfinite(component).all():
            raise SimulationError("the flow is not finite", code="not_finite", key="flow")


def peak_speeds_by(flow: Flow, over: int | tuple[int, ...]) -> Array:
    """Return the largest size of any component over these axes, in m/s."""
    peaks_m_s = []
    for component in flow.components:
        # Unlike abs(), this does not copy a large array.
        peaks_m_s.append(np.maximum(component.max(over), -component.min(over)))
    return np.max(peaks_m_s, axis=0)


def reach_Mm(grid: Grid, flow: Flow, negligible: float) -> float:
    """Return the largest |x| or |y| at which a 3-D flow exceeds this fraction of its peak."""
    speed_m_s = peak_speeds_by(flow, over=0)  # (y, x)
    has_flow = speed_m_s > negligible * speed_m_s.max()
    distance_Mm = np.maximum(abs(grid.x_Mm), abs(grid.y_Mm)[:, None])
    return float(distance_Mm[has_flow].max(initial=0))


def window(grid: Grid, half_width_Mm: float) -> tuple[slice, ...]:
    """Return the slices of y and of x that lie within this distance of zero."""
    slices = []
    for positions_Mm in (grid.y_Mm, grid.x_Mm):
        inside = np.flatnonzero(abs(positions_Mm) <= half_width_Mm + 1e-9)
        slices.append(slice(int(inside[0]), int(inside[-1]) + 1))
    return tuple(slices)


def is_even_in_y(flow: Flow, rounding: float) -> bool:
    """Return whether a 3-D flow is its mirror image about y = 0, to this fraction of its peak.

    In such a flow vx and vz are even in y, and vy is odd.
    """
    if flow.vy_m_s is None:
        raise ValueError("only a 3-D flow has a mirror image in y")
    limit_m_s = rounding * peak_speeds_by(flow, over=(0, 1, 2))
    middle = flow.vx_m_s.shape[1] // 2  # the index of y = 0, on (z, y, x)
    # An even component less its mirror image is zero, and so is an odd one plus its image.
    mismatches = [(flow.vx_m_s, np.subtract), (flow.vz_m_s, np.subtract), (flow.vy_m_s, np.add)]
    for component, mismatch in mismatches:
        edge = component[:, 0]  # the line on the box's edge is its own image
        south = component[:, 1 : middle + 1]
        north_mirrored = component[:, : middle - 1 : -1]  # from the last y back to y = 0
        for error_m_s in (mismatch(edge, edge), mismatch(south, north_mirrored)):
            if max(error_m_s.max(), -error_m_s.min()) > limit_m_s:
                return False
    return True
