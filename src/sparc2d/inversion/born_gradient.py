"""This module gives the gradient of chi without a simulation, where the Born kernels suffice.

If the times are odd in the flow, they are J psi plus terms of third order. So at rest the Born
kernels J are the exact derivative. In a trial flow, the simulated times show how large the third
order is, and the derivative is wrong by three times that fraction.

Here psi is the stream function, chi is the misfit, and K_psi is the kernel d(chi)/d(psi) per unit
area.
"""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.experiments.data import SourceData
from sparc2d.experiments.sensitivity import Kernels
from sparc2d.model.grid import Grid

# Standard deviations of the fit by which the error may move it, over all coefficients together.
_LARGEST_SHIFT = 1.0


def born_kernel(
    born: Kernels, section: Grid, psi_Mm: Array, data: SourceData, residual_s: Array
) -> Array | None:
    """Return K_psi on the section, or None if only the adjoint will do.

    `data` hold the experiment's only batch, and `residual_s` are its residuals in the flow psi.
    """
    K = born.K_s_per_Mm3[data.used].astype(float)  # (measurement, row, column)
    weighted = data.whitened(residual_s)
    kernel_points = np.ix_(born.rows, born.columns)
    psi_times_area_Mm3 = psi_Mm * section.cell_area_Mm2[:, None]
    first_order = data.whitened(np.tensordot(K, psi_times_area_Mm3[kernel_points]))
    third_order = data.whitened(residual_s + data.target_s) - first_order
    # Without noise there is no scale against which an error is small.
    largest_error = _LARGEST_SHIFT * np.linalg.norm(first_order) if data.noise else 0
    if 3 * np.linalg.norm(third_order) * np.linalg.norm(weighted) > largest_error:
        return None
    K_psi = np.zeros(section.shape)
    K_psi[kernel_points] = np.tensordot(data.on_shifts(weighted), K, axes=1)
    if section.volume:  # each of Born's columns stands for both sides of the axis
        K_psi[:, -born.columns] = -K_psi[:, born.columns]
        K_psi /= 2
    return K_psi
