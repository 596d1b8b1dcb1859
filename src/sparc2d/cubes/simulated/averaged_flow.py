"""This module averages any flow over circles about some places, as a stack averages its maps.

A flow that conserves mass then has a round stream function, with vz = c d(r psi)/dr / r. Over a
circle of radius r, a plane wave in vz averages to J0(k r) times its value at the centre, and so
adds J1(k r) / k times that value to c psi.
"""

import numpy as np
from scipy import fft, special

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid


def averaged_stream_Mm(box: Grid, vz_m_s: Array, places_Mm: Array, r_Mm: Array) -> Array:
    """Return the stream function (z, r) of the flow's mean about the places.

    `vz_m_s` is (z, y, x) on the square box, and `places_Mm` is (place, [x, y]).
    """
    k_per_Mm = 2 * np.pi * fft.fftfreq(box.nx, box.width_Mm / box.nx)
    from_corner_Mm = places_Mm - box.x_Mm[0]
    phases_x = np.exp(1j * np.outer(from_corner_Mm[:, 0], k_per_Mm))  # (place, kx)
    phases_y = np.exp(1j * np.outer(from_corner_Mm[:, 1], k_per_Mm))  # (place, ky)
    mean_phases = phases_y.T @ phases_x / len(places_Mm)  # (ky, kx)

    k_sizes_per_Mm = np.hypot(k_per_Mm[:, None], k_per_Mm).round(9)
    ring_k_per_Mm, ring = np.unique(k_sizes_per_Mm.ravel(), return_inverse=True)
    by_ring_m_s = np.empty((box.nz, len(ring_k_per_Mm)))
    for row, image_m_s in enumerate(vz_m_s):
        at_places_m_s = (fft.fft2(image_m_s, norm="forward") * mean_phases).real
        by_ring_m_s[row] = np.bincount(ring, at_places_m_s.ravel())

    # The first ring is k = 0. A mean vertical flow conserves no mass, and is left out.
    ring_k_per_Mm = ring_k_per_Mm[1:, None]
    shapes_Mm = special.j1(ring_k_per_Mm * r_Mm) / ring_k_per_Mm  # (ring, r)
    c_psi = by_ring_m_s[:, 1:] @ shapes_Mm
    return c_psi / (1e6 * box.c_Mm_s[:, None])
