"""Small blocks of the sampled tiles, with their cosine spectra."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from napari_wavelets.core._bases import cosine_basis
from napari_wavelets.core._frame import Floats
from napari_wavelets.core._noise._flats import Flags, noise_weights

_PLENTY = 200  # With fewer blocks than this, they overlap.
_GAUSSIAN_FLATNESS = 0.3  # Geometric over arithmetic mean of squared normal values.


@dataclass(frozen=True)
class Blocks:
    """Equal blocks of pixels that may hold noise.

    Attributes
    ----------
    pixels, power
        Shape (blocks, rows, columns): the values, and the squares of their orthonormal DCT.
    mean
        The mean of each block.
    weight
        1, or less for a block whose noise is cut off by clipping or padding.
    overlap
        How many blocks cover each pixel.
    """

    pixels: Floats
    power: Floats
    mean: Floats
    weight: Floats
    overlap: float

    @classmethod
    def cut(cls, tiles: list[Floats], shape: tuple[int, int], limits: tuple[float, float]) -> Self:
        """The blocks of `tiles` that are finite and may be noisy; clipping happens at `limits`."""
        (pixels, mean), overlap = _windows(tiles, shape, shape), 1.0
        if (apart := len(pixels)) < _PLENTY:
            pixels, mean = _windows(tiles, shape, (max(shape[0] // 2, 1), max(shape[1] // 2, 1)))
            overlap = max(len(pixels) / max(apart, len(pixels) / 4, 1), 1)
        power = _cosines(pixels)
        np.square(power, out=power)
        weight = noise_weights(pixels, mean, _are_edgy(power), limits)
        return cls(pixels, power, mean, weight, overlap).only(weight > 0)

    def only(self, kept: Flags) -> Self:
        if kept.all():
            return self
        arrays = (self.pixels, self.power, self.mean, self.weight)
        pixels, power, mean, weight = (array[kept] for array in arrays)
        return type(self)(pixels, power, mean, weight, self.overlap)

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def frequencies(self) -> tuple[Floats, Floats]:
        """Of each coefficient, in cycles per pixel: a column and a row."""
        return _frequencies(self.power)

    @property
    def radius(self) -> Floats:
        return np.asarray(np.hypot(*self.frequencies))

    def band(self, weights: Floats | Flags) -> Floats:
        """Each block's weighted mean power."""
        return _band(self.power, weights)

    def flatness(self, chosen: NDArray[np.intp], expected: Floats, weights: Floats) -> Floats:
        """How evenly the chosen blocks' power is spread over the weighted frequencies.

        It is about 1 for noise with the `expected` spectrum, and less for lines and gratings.
        """
        used = weights > 0
        power = self.power[chosen][:, used] / expected[used]
        shares = weights[used] / weights.sum()
        power /= (power @ shares + 1e-300)[:, None]
        return np.asarray(np.exp(np.log(power + 1e-3) @ shares) / _GAUSSIAN_FLATNESS)


def count_windows(tiles: list[Floats], shape: tuple[int, int]) -> int:
    """How many finite blocks of this shape lie side by side in the tiles."""
    if any(np.isnan(tile.sum()) for tile in tiles):
        return len(_windows(tiles, shape, shape)[0])
    return sum((tile.shape[0] // shape[0]) * (tile.shape[1] // shape[1]) for tile in tiles)


def cosine_blocks(tiles: list[Floats], side: int) -> Floats:
    """The DCT of each finite square block, without its mean."""
    return _cosines(_windows(tiles, (side, side), (side, side))[0])


def _cosines(pixels: Floats) -> Floats:
    _, rows, columns = pixels.shape
    across = pixels.reshape(-1, columns) @ cosine_basis(columns).T
    coefficients = cosine_basis(rows) @ across.reshape(pixels.shape)
    coefficients[:, 0, 0] = 0
    return coefficients


def _windows(
    tiles: list[Floats], shape: tuple[int, int], step: tuple[int, int]
) -> tuple[Floats, Floats]:
    """The blocks without gaps, and their means."""
    views = [
        sliding_window_view(tile, shape)[:: step[0], :: step[1]].reshape(-1, *shape)
        for tile in tiles
        if tile.shape[0] >= shape[0] and tile.shape[1] >= shape[1]
    ]
    pixels = np.concatenate([np.empty((0, *shape)), *views])
    mean = _band(pixels, np.ones(shape))
    finite = ~np.isnan(mean)
    return (pixels, mean) if finite.all() else (pixels[finite], mean[finite])


def _frequencies(power: Floats) -> tuple[Floats, Floats]:
    _, rows, columns = power.shape
    return np.arange(rows)[:, None] / (2 * rows), np.arange(columns)[None] / (2 * columns)


def _band(power: Floats, weights: Floats | Flags) -> Floats:
    return np.asarray(power.reshape(len(power), weights.size) @ (weights / weights.sum()).ravel())


def _are_edgy(power: Floats) -> Flags:
    radius = np.hypot(*_frequencies(power))
    coarse = (radius > 0) & (radius < 0.2)
    if not coarse.any():
        return np.zeros(len(power), bool)
    return _band(power, coarse) > 4 * _band(power, radius > 0.6 * radius.max())
