"""Born derivatives of travel times in three dimensions, for a cell that is round.

The flow-free Sun has no preferred direction. So what a cell scatters is a sum of products of two
factors. One holds depth and frequency, and depends only on the lengths of the incident and the
scattered wavevector. The other holds the places of the source and the cell (`born_circles`).
The first is found once for all sources and shapes, and the sum is a product of matrices.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.experiments.sensitivity import Kernels
from sparc2d.experiments.sources.born_circles import ScatteringCircles
from sparc2d.experiments.sources.responses import Responses
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.section import revolved, section_of
from sparc2d.waves.problem import ADVECTION_STENCIL
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source

_NEGLECTED = 1e-5  # of the incident wave's amplitude, when it is written as a few principal waves
_BATCH_BYTES = 400e6  # of the couplings that share one pass over the circles
_WAVES_AT_ONCE = 8  # whose products with the Green's function then stay in the cache


class RoundBorn:
    """How travel times respond to g on each row above `bottom_Mm`, for psi = f(r) g(z)."""

    def __init__(
        self, solver: Solver, source: Source, bottom_Mm: float, max_frequency_mHz: float
    ) -> None:
        self.solver, self.source, self.section = solver, source, section_of(solver.grid)
        self._circles = ScatteringCircles(solver.grid, solver.sampling.pixels)
        quiet = Responses(solver, source, bottom_Mm, max_frequency_mHz, self._circles.k_per_Mm)
        self.free_rows, self._green = quiet.free_rows, quiet.green
        self._carry = quiet.carry_matrix().toarray()
        self._to_record = solver.sampling.pixels * _on_parts(*quiet.to_record(len(quiet.green)))
        self._incident, self._waves = _principal(quiet.incident, self._circles.strength(source))

    def jacobian(self, times: TravelTimes, f: Array) -> Array:
        """(measurement, z): seconds of shift per Mm of g, for an f on the section's columns."""
        return self.jacobians([times], f)

    def jacobians(self, sources: Sequence[TravelTimes], f: Array) -> Array:
        """The same for several sources, end to end."""
        by_row = self._by_shape(sources, f[None])[..., 0]
        jacobian = np.zeros((len(by_row), self.solver.grid.nz))
        jacobian[:, self.free_rows] = by_row
        return jacobian

    def kernels(self, sources: Sequence[TravelTimes], radius_Mm: float) -> Kernels:
        """On (z, r) out to this radius. Each column stands for a whole ring about the axis."""
        section = self.section
        columns = np.flatnonzero((section.x_Mm > 0) & (section.x_Mm <= radius_Mm))
        K = self._by_shape(sources, np.eye(section.nx)[columns] - np.eye(section.nx)[-columns])
        K /= section.cell_area_Mm2[self.free_rows, None]
        return Kernels(K, self.free_rows, columns)

    def _by_shape(self, sources: Sequence[TravelTimes], shapes: Array) -> Array:
        """(measurement, free row, shape)"""
        ends = np.cumsum([len(times.receiver_x_Mm) for times in sources])
        shifts = np.empty((ends[-1], len(self.free_rows), len(shapes)), np.float32)
        of_source = np.split(shifts, ends[:-1])
        for batch in self._batches(sources, len(shapes)):
            views = [self._view(sources[index], shapes[some]) for index, some in batch]
            for circle in range(len(self._circles.k_per_Mm)):
                self._scatter(circle, views)
            for (index, some), view in zip(batch, views, strict=True):
                of_source[index][..., some] = np.concatenate(view.shifts).swapaxes(1, 2)
            del views, view
        return shifts

    def _batches(
        self, sources: Sequence[TravelTimes], shapes: int
    ) -> Iterator[list[tuple[int, slice]]]:
        """Sources, each with some of the shapes."""
        batch, room = list[tuple[int, slice]](), (most := max(_BATCH_BYTES, self._green.nbytes))
        for index, times in enumerate(sources):
            each = 32 * len(self._waves) * len(self._circles.recorded(times.source_y_Mm == 0)[0])
            first = 0
            while first < shapes:
                if batch and room < each:
                    yield batch
                    batch, room = [], most
                count = min(shapes - first, max(1, int(room / each)))
                batch.append((index, slice(first, first + count)))
                first, room = first + count, room - count * each
        yield batch

    def _view(self, times: TravelTimes, shapes: Array) -> "_FromSource":
        source = replace(self.source, x_Mm=times.source_x_Mm, y_Mm=times.source_y_Mm)
        places, starts = self._circles.recorded(source.is_even_in_y)
        in_box = revolved(self.section, shapes)
        coupling = self._circles.coupling(source, self._waves, in_box, places)
        return _FromSource(times, self._circles, places, starts, coupling, len(self.free_rows))

    def _scatter(self, circle: int, views: Sequence["_FromSource"]) -> None:
        """Adds the shifts that the waves scattered onto this circle make."""
        views = [view for view in views if view.passed(circle).size]
        if not views:
            return
        nu = np.unique(np.concatenate([view.passed(circle) for view in views]))
        couplings = [view.coupling(circle) for view in views]
        incident, count = self._incident, sum(map(len, couplings))
        if 2 * count < len(self._waves):  # then it is less work to couple first
            by_term = np.concatenate(couplings).reshape(count, 2, 2, -1).transpose(1, 2, 0, 3)
            parts = by_term @ incident.reshape(2, len(self._waves), -1).view(np.float32)
            coupled = parts.view(np.complex64).reshape(2, 2, count, *incident.shape[2:])
            recorded = self._recorded(circle, nu, *coupled).sum(axis=0)
            spectra = iter(np.split(recorded, np.cumsum(list(map(len, couplings)))[:-1]))
        else:
            recorded = np.concatenate(self._recorded(circle, nu, incident, incident))
            spectra = (np.tensordot(coupling, recorded, 1) for coupling in couplings)
        for view, each in zip(views, spectra, strict=True):
            view.measure(circle, nu, each)

    def _recorded(self, circle: int, nu: Array, along: Array, by_divergence: Array) -> Array:
        """(term, wave, nu and [real, imaginary], free row): the `band_spectrum` per unit of g.

        It is `row_products`, term by term. The arguments are ([u, w], wave, row, long nu).
        """
        green = np.ascontiguousarray(self._green[..., circle].transpose(1, 2, 0))[:, None]
        to_record, rows = self._to_record[nu].reshape(2 * len(nu), -1), green.shape[2]
        found = np.empty((2, 2, along.shape[1], len(to_record), len(self._carry)), np.float32)
        for first in range(0, along.shape[1], _WAVES_AT_ONCE):
            some = np.s_[:, first : first + _WAVES_AT_ONCE]
            wave = by_divergence[some]
            across = np.empty((*wave.shape[:2], self._carry.shape[1] - rows, wave.shape[3]), "c8")
            for m in range(1, len(ADVECTION_STENCIL) + 1):
                start = sum(rows - n for n in range(1, m))
                pairs = across[:, :, start : start + rows - m]
                np.multiply(green[:, :, :-m], wave[:, :, m:], out=pairs)
                pairs -= green[:, :, m:] * wave[:, :, :-m]
            carries = np.split(self._carry, [rows], axis=1)
            for term, products, carry in zip(
                found, (green * along[some], across), carries, strict=True
            ):
                parts = products.view(np.float32)
                mixed = parts.reshape(-1, parts.shape[-1]) @ to_record.T
                term[some] = mixed.reshape(*parts.shape[:-1], -1).mT @ carry.T
        return found.reshape(4, *found.shape[2:])


class _FromSource:
    """One source's shifts for some shapes, as they add up circle by circle."""

    def __init__(
        self,
        times: TravelTimes,
        circles: ScatteringCircles,
        places: Array,
        starts: Array,
        coupling: Array,
        rows: int,
    ) -> None:
        self._times, self._circles = times, circles
        self._places, self._couplings = (
            np.split(places, starts[1:-1]),
            np.split(coupling, starts[1:-1]),
        )
        self._in_record = list(map(circles.in_record, self._places))
        size = coupling.shape[2], rows
        # For each ridge: (receiver, shape, free row)
        self.shifts = [np.zeros((len(at), *size), np.float32) for at in times.receivers]

    def passed(self, circle: int) -> Array:
        """The frequencies that some ridge passes."""
        one = self._in_record[circle][:1]
        return np.flatnonzero(sum(gain[:, one] for gain in self._times.gains))

    def coupling(self, circle: int) -> Array:
        """(wavevector, part and shape, term and wave)"""
        own = self._couplings[circle]
        return own.reshape(-1, own[0, 0, 0].size)

    def measure(self, circle: int, nu: Array, spectra: Array) -> None:
        """`spectra` has a row for each of `coupling`, and then the axes of `_recorded`."""
        times, places = self._times, self._places[circle]
        spectra = spectra.reshape(2 * len(places), -1, len(nu), 2, spectra.shape[-1])
        for (gain, receivers, weights), shifts in zip(times.by_ridge(), self.shifts, strict=True):
            gain = gain[nu, self._in_record[circle][0]]
            if not (own := np.flatnonzero(gain)).size:
                continue
            waves = self._circles.to_receivers(places, times.source_y_Mm == 0, receivers)
            passed = (weights[nu[own]].conj().T * gain[own]).astype(np.complex64, order="C")
            matrix = waves[:, :, None] * passed.view(np.float32)[:, None]
            chosen = spectra.transpose(0, 2, 3, 1, 4).take(own, axis=1)
            product = matrix.reshape(len(matrix), -1) @ chosen.reshape(matrix[0].size, -1)
            shifts += product.reshape(shifts.shape)


def _on_parts(direct: Array, of_conjugates: Array) -> Array:
    """(nu, part, long nu and part): `to_record`, between real and imaginary parts."""
    by_part = np.stack([direct + of_conjugates, 1j * (direct - of_conjugates)], axis=-1)
    return np.stack([by_part.real, by_part.imag], axis=1).reshape(len(direct), 2, -1)


def _principal(incident: Array, strength: Array) -> tuple[Array, Array]:
    """The incident wave as a product of ([u, w], wave, row, nu) and (wave, circle).

    Waves go only so far within the record, so it is smooth in |k|, and few waves describe it.
    """
    excited = np.flatnonzero(strength > _NEGLECTED * strength.max())
    products = np.zeros((len(excited), len(excited)))
    for at_nu in incident:
        launched = at_nu[..., excited].reshape(-1, len(excited)) * strength[excited]
        parts = np.vstack([launched.real, launched.imag])
        products += parts.T @ parts
    energies, directions = np.linalg.eigh(products)
    directions = directions[:, np.cumsum(energies) > _NEGLECTED**2 * energies.sum()]
    onto, waves = np.zeros((2, directions.shape[1], len(strength)), np.float32)
    onto[:, excited], waves[:, excited] = (
        directions.T * strength[excited],
        directions.T / strength[excited],
    )
    principal = np.empty((2, len(waves), incident.shape[2], len(incident)), np.complex64)
    for nu, at_nu in enumerate(incident):
        principal[..., nu] = onto @ at_nu.mT
    return principal, waves
