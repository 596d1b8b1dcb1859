"""Born derivatives of travel times in three dimensions, for a cell that is round.

The products are those of `born`, with wavevectors for wavenumbers. The flow-free Sun has no
preferred direction, so its two responses are needed only at each distinct |k|.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.experiments.sources.born_plane import Kernels
from sparc2d.experiments.sources.responses import Responses, row_products
from sparc2d.measure.filters import LOWEST_MHZ
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.flow import divergence
from sparc2d.model.section import revolved, section_of
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source

_BATCH_BYTES = 300e6  # of the spectra of those shapes that share one pass over the frequencies
_FREQUENCIES_AT_ONCE = 8


class RoundBorn:
    """How travel times respond to g on each row above `bottom_Mm`, for psi = f(r) g(z)."""

    def __init__(
        self, solver: Solver, source: Source, bottom_Mm: float, max_frequency_mHz: float
    ) -> None:
        self.solver, self.source, self.section = solver, source, section_of(solver.grid)
        ny, nx = solver.grid.shape[1:]
        y, x = (
            np.ravel(at) for at in np.meshgrid(_whole_waves(ny), _whole_waves(nx), indexing="ij")
        )
        held = (2 * x * ny) ** 2 + (2 * y * nx) ** 2 < (nx * ny) ** 2  # as the solver holds them
        squares, ring = np.unique((x**2 + y**2)[held], return_inverse=True)
        unit_k, pixels = 2 * np.pi / solver.grid.width_Mm, solver.sampling.pixels
        self._quiet = Responses(
            solver, source, bottom_Mm, max_frequency_mHz, unit_k * np.sqrt(squares)
        )
        self.free_rows, self._carry = self._quiet.free_rows, self._quiet.carry_matrix()

        # For each wavevector of the grid, which |k| it has, and what gives (ux, uy, w) there.
        self._ring = np.zeros(len(x), int)
        self._ring[held] = ring
        angle = np.arctan2(y, x)
        self._turn = held * np.array([1j * np.cos(angle), 1j * np.sin(angle), np.ones(len(x))])
        self._ik = (1j * unit_k * np.array([x, y])).astype(np.complex64).reshape(2, ny, nx)
        # The wavevectors that the record has too, and their places in its spectrum.
        self._seen = np.flatnonzero(held & (np.maximum(abs(x), abs(y)) < pixels // 2))
        self._in_record = (y % pixels * pixels + x % pixels)[self._seen]
        self._opposite = np.searchsorted(self._seen, (-y % ny * nx + -x % nx)[self._seen])

    def jacobian(self, times: TravelTimes, f: Array) -> Array:
        """(measurement, z): seconds of shift per Mm of g, for an f on the section's columns."""
        jacobian = np.zeros((len(times.receiver_x_Mm), self.solver.grid.nz))
        jacobian[:, self.free_rows] = self._by_shape(times, f[None])[..., 0]
        return jacobian

    def kernels(self, sources: Sequence[TravelTimes], radius_Mm: float) -> Kernels:
        """On (z, r) out to this radius. Each column stands for a whole ring about the axis."""
        section = self.section
        columns = np.flatnonzero((section.x_Mm > 0) & (section.x_Mm <= radius_Mm))
        rings = np.eye(section.nx)[columns] - np.eye(section.nx)[-columns]
        K = np.concatenate([self._by_shape(times, rings) for times in sources])
        K /= section.cell_area_Mm2[self.free_rows, None]
        return Kernels(K, self.free_rows, columns)

    def _by_shape(self, times: TravelTimes, shapes: Array) -> Array:
        """(measurement, free row, shape)"""
        to_record = np.array(self._quiet.to_record(times.frequencies)) * times.axes.pixels
        lowest = int((times.axes.nu_mHz <= LOWEST_MHZ).sum())  # the filters pass nothing below
        size = (times.frequencies - lowest, len(self.free_rows), len(self._seen))
        batch = max(1, int(_BATCH_BYTES / (8 * np.prod(size))))
        shifts = []
        for first in range(0, len(shapes), batch):
            for spectra in self._recorded(
                times, shapes[first : first + batch], to_record[:, lowest:]
            ):
                by_frequency = enumerate(spectra, start=lowest)
                shifts.append(sum(times.responses_at(*at, self._in_record) for at in by_frequency))
        return np.stack(shifts, axis=-1, dtype=np.float32)

    def _recorded(self, times: TravelTimes, shapes: Array, to_record: Array) -> Array:
        """(shape, nu, free row, wavevector seen): what a unit of g adds to a `band_spectrum`."""
        grid, seen = self.solver.grid, self._seen
        f = revolved(self.section, shapes)
        f_and_divergence = np.stack([2 * f, [divergence(grid, each) for each in f]], axis=1)
        # Complex, because NumPy is slow to multiply a real array by a complex one.
        f_and_divergence = f_and_divergence.astype(np.complex64)
        source = self._spectrum(
            replace(self.source, x_Mm=times.source_x_Mm, y_Mm=times.source_y_Mm)
        )
        launched = (self._turn * source).astype(np.complex64)[:, None]
        size = (len(self.free_rows), len(seen))
        recorded = np.zeros((len(shapes), to_record.shape[1], np.prod(size)), np.complex64)
        count = to_record.shape[2]
        for first in range(0, count, _FREQUENCIES_AT_ONCE):
            chunk = range(first, min(first + _FREQUENCIES_AT_ONCE, count))
            scattered = np.array([self._scattered(nu, launched, f_and_divergence) for nu in chunk])
            for total, part in zip(recorded, scattered.swapaxes(0, 1), strict=True):
                both = np.array([part, part.take(self._opposite, axis=-1).conj()])
                total += np.hstack(list(to_record[..., chunk])) @ both.reshape(2 * len(chunk), -1)
        return recorded.reshape(*recorded.shape[:2], *size)

    def _scattered(self, nu: int, launched: Array, f_and_divergence: Array) -> Array:
        """(shape, free row, wavevector seen), at one frequency of the long series.

        The flow's kick is v . grad U + div(v U), which along the surface is
        2 f dU/dr + U d(r f)/dr / r, times what g carries.
        """
        grid, seen = self.solver.grid, self._seen
        wave = self._quiet.incident[nu].take(self._ring, axis=-1)[[0, 0, 1]] * launched
        wave = wave.reshape(3, -1, *grid.shape[1:])
        outwards = np.meshgrid(grid.x_Mm, grid.y_Mm) / np.where(grid.r_Mm > 0, grid.r_Mm, np.inf)
        slope = np.zeros_like(wave)
        for ik, part in zip(self._ik, outwards.astype(np.complex64), strict=True):
            slope += part * fft.ifft2(ik * wave, overwrite_x=True)
        wave = fft.ifft2(wave, overwrite_x=True)
        green = self._quiet.green[nu].take(self._ring[seen], axis=-1)
        back = self._turn[:2, seen].conj().astype(np.complex64)

        def spectrum(field: Array) -> Array:
            """As (u / i, w), on which the Green's function acts."""
            planes = fft.fft2(field, overwrite_x=True).reshape(*field.shape[:2], -1)
            ux, uy, w = planes.take(seen, axis=-1)
            return np.array([back[0] * ux + back[1] * uy, w])

        by_shape = []
        for twice_f, spreading in f_and_divergence:
            by_divergence = spectrum(spreading * wave)
            along = spectrum(twice_f * slope) + by_divergence
            products = row_products(green, along, by_divergence).view(np.float32)
            by_shape.append((self._carry @ products).view(np.complex64))
        return np.array(by_shape)

    def _spectrum(self, source: Source) -> Array:
        """Its Fourier coefficients at every wavevector of the grid."""
        grid = self.solver.grid
        shape = np.fft.irfftn(source.spectrum(grid), grid.shape[:0:-1], axes=(1, 0))
        return np.fft.fft2(shape).ravel()


def _whole_waves(points: int) -> Array:
    """Wavelengths across the box, in the order of an FFT."""
    return np.fft.ifftshift(np.arange(points) - points // 2)
