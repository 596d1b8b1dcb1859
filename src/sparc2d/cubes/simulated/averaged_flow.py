"""This module averages any flow over circles about some places, as a stack averages its maps.

The mean of a flow that conserves mass has a round stream function, with

    vz = c d(r psi)/dr / r    and    vr = -d(rho c psi)/dz / rho.

Over a circle of radius r, a plane wave averages to J0(k r) times its value at the centre. So a
plane wave in vz adds J1(k r) / k times that value to c psi, and one in the horizontal divergence
adds as much to vr.
"""

import numpy as np
from scipy import fft, special

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, horizontal_speed
from sparc2d.model.grid import Grid


def averaged_stream_Mm(box: Grid, flow: Flow, places_Mm: Array, r_Mm: Array) -> Array:
    """Return the stream function (z, r) of the flow's mean about the places (place, [x, y]).

    If the flow does not conserve mass, it is the stream function of the flow that does, and that
    has the same horizontal velocity, as that is what travel times mostly sense.
    """
    assert flow.vy_m_s is not None
    kx_per_Mm = 2 * np.pi * fft.fftfreq(box.nx, box.width_Mm / box.nx)
    ky_per_Mm = kx_per_Mm[:, None]  # the box is square
    from_corner_Mm = places_Mm - box.x_Mm[0]
    phases_x = np.exp(1j * np.outer(from_corner_Mm[:, 0], kx_per_Mm))  # (place, kx)
    phases_y = np.exp(1j * np.outer(from_corner_Mm[:, 1], ky_per_Mm))  # (place, ky)
    mean_phases = phases_y.T @ phases_x / len(places_Mm)  # (ky, kx)

    k_per_Mm = np.hypot(ky_per_Mm, kx_per_Mm).round(9)
    ring_k_per_Mm, ring = np.unique(k_per_Mm.ravel(), return_inverse=True)
    ring_k_per_Mm = ring_k_per_Mm[1:, None]  # k = 0 has no outflow, and is left out
    shapes_Mm = special.j1(ring_k_per_Mm * r_Mm) / ring_k_per_Mm  # (ring, r)

    def profile(spectrum: Array) -> Array:
        """Return the sum over plane waves of J1(k r) / k times their mean at the places."""
        by_ring = np.bincount(ring, (spectrum * mean_phases).real.ravel())
        return by_ring[1:] @ shapes_Mm

    c_psi = np.empty((box.nz, len(r_Mm)))  # in Mm m/s
    vr_m_s = np.empty_like(c_psi)
    for row in range(box.nz):
        vx_spectrum = fft.fft2(flow.vx_m_s[row], norm="forward")
        vy_spectrum = fft.fft2(flow.vy_m_s[row], norm="forward")
        vr_m_s[row] = profile(1j * (kx_per_Mm * vx_spectrum + ky_per_Mm * vy_spectrum))
        c_psi[row] = profile(fft.fft2(flow.vz_m_s[row], norm="forward"))
    psi_Mm = c_psi / (1e6 * box.c_Mm_s[:, None])

    unexplained_m_s = vr_m_s - horizontal_speed(box, psi_Mm)  # zero, if mass is conserved
    return psi_Mm + _stream_of_outflow_Mm(box, unexplained_m_s)


def _stream_of_outflow_Mm(box: Grid, vr_m_s: Array) -> Array:
    """Return the stream function (z, r) of this outflow, with nothing crossing the box's top.

    The integral runs downwards, as its errors then shrink with the rising density.
    """
    flux = (box.rho_g_cm3 * box.dz_Mm)[:, None] * vr_m_s  # of mass, outwards through each row
    flux[-box.layer_rows :] = 0  # no flow acts in the absorbing layer
    flux_above = np.cumsum(flux[::-1], axis=0)[::-1] - flux / 2
    return flux_above / (1e6 * box.rho_g_cm3 * box.c_Mm_s)[:, None]
