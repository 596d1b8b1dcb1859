"""This module holds the grid on which a tile is inverted, and leads to it and back from it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from sparc2d.base.arrays import Array
from sparc2d.base.ramps import rising

_MARGIN_MM = 50.0  # between one edge of the tile and the opposite edge's periodic image
_TAPER_MM = 20.0


@dataclass(frozen=True, eq=False)
class CoarseGrid:
    """A CoarseGrid is a periodic box that holds the tile in its first rows and columns.

    Its pixels just resolve the kernels' highest wavenumber, so its size does not depend on the
    maps' own pixels. The rest of the box is a margin without data. Arrays on the grid have y and
    x first, and their spectra have the wavevectors of a real FFT first, in one row.
    """

    map_shape: tuple[int, ...]
    extent_Mm: Array  # the height and the width of the maps
    tile_shape: tuple[int, ...]
    shape: tuple[int, ...]
    highest_q_per_Mm: float

    @classmethod
    def around(
        cls, map_shape: tuple[int, ...], extent_Mm: Array, highest_q_per_Mm: float
    ) -> "CoarseGrid":
        """Return the grid for maps of this shape, height and width."""
        tile_shape = []
        shape = []
        for pixels, length_Mm in zip(map_shape, extent_Mm, strict=True):
            count = min(pixels, math.ceil(length_Mm * highest_q_per_Mm / np.pi))
            margin = math.ceil(_MARGIN_MM * count / length_Mm)
            tile_shape.append(count)
            shape.append(fft.next_fast_len(count + margin))
        nyquist_per_Mm = np.pi * min(tile_shape / extent_Mm)
        # A wave at Nyquist's wavenumber has no direction, so it is left out.
        highest_q_per_Mm = min(highest_q_per_Mm, 0.999 * nyquist_per_Mm)
        return cls(map_shape, extent_Mm, tuple(tile_shape), tuple(shape), highest_q_per_Mm)

    @property
    def pixel_Mm(self) -> Array:
        """Return the size of a pixel along y and x."""
        return self.extent_Mm / self.tile_shape

    @property
    def tile(self) -> tuple[slice, slice]:
        """Return the rows and the columns that the tile takes."""
        return slice(self.tile_shape[0]), slice(self.tile_shape[1])

    @cached_property
    def wavevectors_per_Mm(self) -> Array:
        """Return ([qy, qx], wavevector)."""
        qy_per_Mm = 2 * np.pi * fft.fftfreq(self.shape[0], self.pixel_Mm[0])
        qx_per_Mm = 2 * np.pi * fft.rfftfreq(self.shape[1], self.pixel_Mm[1])
        return np.array(np.meshgrid(qy_per_Mm, qx_per_Mm, indexing="ij")).reshape(2, -1)

    @cached_property
    def q_per_Mm(self) -> Array:
        """Return the length of each wavevector."""
        return np.hypot(*self.wavevectors_per_Mm)

    @property
    def is_resolved(self) -> Array:
        """Return whether the flow is sought at each wavevector."""
        return self.q_per_Mm <= self.highest_q_per_Mm

    def spectra(self, images: Array) -> Array:
        """Return the Fourier transform, scaled so that its square is a spectral density.

        Images of the tile alone are taken to be zero in the margin.
        """
        spectra = fft.rfft2(images, self.shape, axes=(0, 1), norm="ortho")
        spectra *= math.sqrt(self.pixel_Mm.prod())
        return spectra.reshape(-1, *images.shape[2:])

    def images(self, spectra: Array) -> Array:
        """Return the images of the whole box that have these `spectra`."""
        spectra = spectra.reshape(self.shape[0], -1, *spectra.shape[1:])
        images = fft.irfft2(spectra, self.shape, axes=(0, 1), norm="ortho")
        return images / math.sqrt(self.pixel_Mm.prod())

    def coarsened(self, maps: Array) -> Array:
        """Return maps (..., y, x) on the tile's coarse pixels, as (y, x, ...).

        A cosine transform mirrors the maps at their edges, and so makes no step there.
        """
        rows, columns = self.tile_shape
        cosines = fft.dct(maps, axis=-1, norm="forward")[..., :columns]
        cosines = fft.dct(cosines, axis=-2, norm="forward")[..., :rows, :]
        coarse = fft.idctn(cosines, axes=(-2, -1), norm="forward")
        return np.moveaxis(coarse, (-2, -1), (0, 1))

    def on_maps(self, spectra: Array) -> Array:
        """Return the images (layer, y, x) on the maps' pixels, of spectra (wavevector, layer)."""
        wavevectors_per_Mm = self.wavevectors_per_Mm.reshape(2, self.shape[0], -1)
        qy_per_Mm = wavevectors_per_Mm[0, :, 0]
        qx_per_Mm = wavevectors_per_Mm[1, 0]
        along_y = np.exp(1j * np.outer(self._map_positions_Mm(0), qy_per_Mm))
        along_x = np.exp(1j * np.outer(qx_per_Mm, self._map_positions_Mm(1)))
        along_x[1:] *= 2  # for the opposite wavevectors
        along_x /= math.sqrt(self.pixel_Mm.prod() * math.prod(self.shape))

        layers = spectra.T.reshape(-1, len(qy_per_Mm), len(qx_per_Mm))
        columns = (along_y @ layers).astype(np.complex64)
        along_x = along_x.astype(np.complex64)
        return np.array([(layer @ along_x).real for layer in columns])

    def interpolated(self, image: Array) -> Array:
        """Return a smooth image of the whole box on the maps' pixels."""
        rows = self._map_positions_Mm(0) / self.pixel_Mm[0]
        columns = self._map_positions_Mm(1) / self.pixel_Mm[1]
        places = np.meshgrid(rows, columns, indexing="ij")
        return ndimage.map_coordinates(image, places, order=1, mode="grid-wrap")

    def taper(self, is_observed: Array) -> Array:
        """Return a window (y, x) that falls smoothly to zero at the edges of the observed pixels.

        Its squares add up to the count of the box's pixels, so it keeps a spectral density.
        """
        inside_Mm = ndimage.distance_transform_edt(np.pad(is_observed, 1), self.pixel_Mm)
        window = rising(inside_Mm[1:-1, 1:-1] / _TAPER_MM)
        return window * math.sqrt(math.prod(self.shape) / (window**2).sum())

    def _map_positions_Mm(self, axis: int) -> Array:
        """Return the positions of the maps' pixels, from the middle of the first coarse one."""
        count = self.map_shape[axis]
        from_edge_Mm = (np.arange(count) + 0.5) * self.extent_Mm[axis] / count
        return from_edge_Mm - self.pixel_Mm[axis] / 2
