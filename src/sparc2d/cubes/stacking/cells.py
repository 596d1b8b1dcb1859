"""The average supergranule: travel-time maps, centred on outflows and averaged.

A peak in a noisy map is partly noise, and an average about such peaks shows a cell even where
there is no flow. So cells are found in one half of a time series and measured in the other.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.measure.annuli import GEOMETRIES

COMPONENTS = ("mean", "oi", "radial")
_LEAST_CELLS = 3


@dataclass(frozen=True)
class CellSelection:
    """How cells are found in a map of outward-minus-inward times."""

    smoothing_Mm: float = 4.0
    threshold_sigma: float = 2.0
    separation_Mm: float = 15.0

    def centres(self, oi_s: Array, pixel_Mm: Array, periodic: bool) -> Array:
        """(cell, 2): the rows and columns of the outflows, strongest first."""
        mode = "wrap" if periodic else "constant"
        sigma = self.smoothing_Mm / pixel_Mm
        divergence = ndimage.gaussian_filter(oi_s.mean(dtype=float) - oi_s, sigma, mode=mode)
        peaks = divergence == ndimage.maximum_filter(divergence, 3, mode=mode)
        peaks &= divergence > self.threshold_sigma * divergence.std()
        kept = np.empty((0, 2), int)
        for peak in np.argwhere(peaks)[np.argsort(-divergence[peaks])]:
            if (_apart_Mm(kept, peak, pixel_Mm, oi_s.shape, periodic) >= self.separation_Mm).all():
                kept = np.vstack([kept, peak])
        return kept


@dataclass(frozen=True, eq=False)
class Patch:
    """The pixels about a cell's centre, and the rings over which they are averaged."""

    y_Mm: Array
    x_Mm: Array
    edges_Mm: Array  # of the rings, from 0

    @classmethod
    def of(cls, pixel_Mm: Array, radius_Mm: float, ring_Mm: float) -> "Patch":
        if not pixel_Mm.max() < ring_Mm <= radius_Mm:
            raise InputError(
                f"stack.ring_Mm is {ring_Mm:g}, but must be more than a pixel of "
                f"{pixel_Mm.max():.3g} Mm and no more than stack.radius_Mm"
            )
        y_Mm, x_Mm = (p * np.arange(-(radius_Mm // p), radius_Mm // p + 1) for p in pixel_Mm)
        return cls(y_Mm, x_Mm, ring_Mm * np.arange(int(radius_Mm / ring_Mm + 1e-9) + 1))

    @property
    def r_Mm(self) -> Array:
        return (self.edges_Mm[1:] + self.edges_Mm[:-1]) / 2

    def profiles(self, tau_s: Array) -> Array:
        """Averages maps (..., geometry, y, x) over rings, into profiles (..., component, r).

        `radial` is we cos(angle) + ns sin(angle), so it is negative in an outflow, as oi is.
        """
        y, x = (axis.ravel() for axis in np.meshgrid(self.y_Mm, self.x_Mm, indexing="ij"))
        r = np.hypot(y, x)
        rings = (self.edges_Mm[:-1] <= r[:, None]) & (r[:, None] < self.edges_Mm[1:])
        mean, oi, we, ns = np.moveaxis(tau_s.reshape(*tau_s.shape[:-2], -1), -2, 0)
        radial = (we * x + ns * y) / np.where(r > 0, r, 1)
        return np.stack([mean, oi, radial], axis=-2) @ (rings / rings.sum(axis=0))


@dataclass(frozen=True, eq=False)
class AverageCell:
    tau_s: Array  # (filter, distance, geometry, y, x)
    profiles_s: Array  # (filter, distance, component, r)
    departures_s: Array  # (cell, datum): each cell's share of the error of the flattened profiles
    centres: Array  # (sample, 4): the cube, the half that was measured, the row and the column
    cells: int  # a cell that both halves show gives two samples, but counts once
    weights: Array | None = None  # of each sample
    counts: Array | None = None  # (cube, 2): its cells that were stacked, and that were masked

    @property
    def covariance_s2(self) -> Array:
        return self.departures_s.T @ self.departures_s


def average_cell(
    cubes: Iterable[Array],
    finder: tuple[int, int],
    selection: CellSelection,
    patch: Patch,
    periodic: bool = False,
    weights: Sequence[float] = (),
    masks: Sequence[Array | None] = (),
) -> AverageCell:
    """Finds the cells in each cube's maps, and averages the maps about their centres.

    Each of `cubes` is (half, filter, distance, geometry, y, x), and only one is held at a time.
    `finder` is the filter and the distance whose oi map shows the cells. Each cube may have a
    weight for its cells, and a mask on (y, x). A cell is left out if its rings touch the mask.
    """
    pixel_Mm = np.array([np.diff(axis)[0] for axis in (patch.y_Mm, patch.x_Mm)])
    reach = np.array([len(patch.y_Mm), len(patch.x_Mm)]) // 2
    total_s: Array | float = 0.0
    labels: list[int] = []  # the same for two samples of one cell
    profiles, centres, shares, counts = [], [], [], []
    in_cell = np.hypot(patch.y_Mm[:, None], patch.x_Mm) <= patch.edges_Mm[-1]
    for cube, halves in enumerate(cubes):
        shape = halves.shape[-2:]
        if (2 * reach >= shape).any():
            raise InputError(
                f"the maps are only {min(shape * pixel_Mm):.0f} Mm across; lower stack.radius_Mm"
            )
        found = [
            selection.centres(maps[finder][GEOMETRIES.index("oi")], pixel_Mm, periodic)
            for maps in halves[::-1]
        ]
        if not periodic:
            found = [at[((at >= reach) & (at < shape - reach)).all(axis=1)] for at in found]
        share, mask = weights[cube] if weights else 1.0, masks[cube] if masks else None
        # The mean of a map of we or ns comes from the tracking error, and not from the cells.
        uniform_s = halves.mean(axis=(-2, -1), keepdims=True, dtype=float)
        uniform_s[..., : GEOMETRIES.index("we"), :, :] = 0
        first, kept, masked = max(labels, default=-1) + 1, set(), set()
        samples = ((half, centre) for half, at in enumerate(found) for centre in at)
        for label, (half, centre) in enumerate(samples, start=first):
            apart_Mm = _apart_Mm(found[0], centre, pixel_Mm, shape, periodic)
            twins = np.flatnonzero(apart_Mm < selection.separation_Mm / 2)
            label = first + int(twins[0]) if half and twins.size else label
            rows, columns = (
                np.arange(c - r, c + r + 1) % n
                for c, r, n in zip(centre, reach, shape, strict=True)
            )
            if mask is not None and mask[rows[:, None], columns][in_cell].any():
                masked.add(label)
                continue
            tau_s = halves[half][..., rows[:, None], columns] - uniform_s[half]
            total_s = total_s + share * tau_s
            profiles.append(patch.profiles(tau_s))
            centres.append((cube, half, *centre))
            shares.append(share)
            labels.append(label)
            kept.add(label)
        counts.append((len(kept), len(masked - kept)))
    if (cells := len(set(labels))) < _LEAST_CELLS:
        lost = sum(count for _, count in counts)
        raise InputError(
            f"only {cells} cells were found{f' beside {lost} masked ones' * bool(lost)}, too few "
            "to estimate their scatter; add maps, or lower stack.threshold_sigma or stack.radius_Mm"
        )
    weight, values = np.divide(shares, sum(shares)), np.array(profiles)
    profiles_s = np.tensordot(weight, values, 1)
    weighted = weight[:, None] * (values - profiles_s).reshape(len(values), -1)
    mean_s, departures_s = np.asarray(total_s) / sum(shares), _by_cell(weighted, np.array(labels))
    return AverageCell(
        mean_s, profiles_s, departures_s, np.array(centres), cells, weight, np.array(counts)
    )


def _by_cell(departures: Array, labels: Array) -> Array:
    """Sums the departures of each cell's samples, which are not independent of each other."""
    _, cell = np.unique(labels, return_inverse=True)
    summed = np.zeros((cell.max() + 1, departures.shape[1]))
    np.add.at(summed, cell, departures)
    return summed * np.sqrt(len(summed) / (len(summed) - 1))


def _apart_Mm(
    pixels: Array, pixel: Array, pixel_Mm: Array, shape: tuple[int, ...], periodic: bool
) -> Array:
    steps = abs(pixels - pixel)
    shortest = np.minimum(steps, shape - steps) if periodic else steps
    return np.linalg.norm(pixel_Mm * shortest, axis=1)
