"""This module estimates, without a simulation, how far a filter's times are from linear.

The times are odd in the flow, so the first term that the Born kernels leave out is of third order.
Its share of the times goes as the square of the flow. The flow is measured here by the uniform
speed that would give the filter's largest time.

`benchmarks/higher_orders.py` measures the constant, and docs/explanation/results.md has its
scatter.
"""

from sparc2d.base.arrays import Array
from sparc2d.experiments.annuli.forward_model import on_section
from sparc2d.experiments.annuli.observable import Observable
from sparc2d.model.grid import Grid

# The error bands allow this much in a filter's times. Below it a simulation gains nothing,
# because it lacks the neighbouring cells, whose terms are as large and have the other sign.
NEGLIGIBLE_SHARE = 0.06
_NONLINEAR_M_S = 400.0  # at this speed, the third order would be as large as the first


def higher_order_share(observable: Observable, section: Grid, psi_Mm: Array) -> float:
    """Return the size of the terms beyond the first order, as a share of the filter's times."""
    assert observable.kernels is not None
    assert observable.we_s_per_m_s is not None
    times_s = on_section(section, observable.kernels).times_s(section, psi_Mm)
    speed_m_s = abs(times_s).max() / abs(observable.we_s_per_m_s).max()
    return float(speed_m_s / _NONLINEAR_M_S) ** 2
