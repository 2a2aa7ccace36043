"""Small blocks of the sampled tiles, with their cosine spectra."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._noise._power import cosine_basis

_PLENTY = 200  # With fewer blocks than this, they overlap.
_CLIPPED_SHARE = 0.05
_PLATEAU_SHARE = 0.3
_EDGE_LIKE = 4.0  # Coarse over fine power, above which a plateau borders on shapes, not photons.
_SUSPECT = 0.03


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
        pixels, overlap = _windows(tiles, shape, shape), 1.0
        if (apart := len(pixels)) < _PLENTY:
            pixels = _windows(tiles, shape, (max(shape[0] // 2, 1), max(shape[1] // 2, 1)))
            overlap = max(len(pixels) / max(apart, len(pixels) / 4, 1), 1)
        flat = pixels.reshape(len(pixels), math.prod(shape))
        mean = flat.mean(axis=1)
        power = cosine_basis(shape[0]) @ (pixels - mean[:, None, None]) @ cosine_basis(shape[1]).T
        np.square(power, out=power)

        plateau = _plateau_share(pixels) > _PLATEAU_SHARE
        clipped = _share((flat == limits[0]) | (flat == limits[1])) > max(
            _CLIPPED_SHARE, 2 / flat.shape[1]
        )
        keep = (flat != flat[:, :1]).any(axis=1)
        if _borders_on_shapes(power[plateau & keep]):
            keep &= ~plateau
        weight = np.where(plateau | clipped, _SUSPECT, 1.0)
        kept = slice(None) if keep.all() else keep
        return cls(pixels[kept], power[kept], mean[kept], weight[kept], overlap)

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def frequencies(self) -> tuple[Floats, Floats]:
        """Of each coefficient, in cycles per pixel: a column and a row."""
        return _frequencies(self.power)

    @property
    def radius(self) -> Floats:
        return np.asarray(np.hypot(*self.frequencies))

    def band(self, weights: Floats | NDArray[np.bool_]) -> Floats:
        """Each block's weighted mean power."""
        return _band(self.power, weights)


def count_windows(tiles: list[Floats], shape: tuple[int, int]) -> int:
    """How many finite blocks of this shape lie side by side in the tiles."""
    return len(_windows(tiles, shape, shape))


def _windows(tiles: list[Floats], shape: tuple[int, int], step: tuple[int, int]) -> Floats:
    views = [
        sliding_window_view(tile, shape)[:: step[0], :: step[1]].reshape(-1, *shape)
        for tile in tiles
        if tile.shape[0] >= shape[0] and tile.shape[1] >= shape[1]
    ]
    pixels = np.concatenate([np.empty((0, *shape)), *views])
    finite = ~np.isnan(pixels).any(axis=(1, 2))
    return pixels if finite.all() else pixels[finite]


def _frequencies(power: Floats) -> tuple[Floats, Floats]:
    _, rows, columns = power.shape
    return np.arange(rows)[:, None] / (2 * rows), np.arange(columns)[None] / (2 * columns)


def _band(power: Floats, weights: Floats | NDArray[np.bool_]) -> Floats:
    return np.asarray(power.reshape(len(power), weights.size) @ (weights / weights.sum()).ravel())


def _share(flags: NDArray[np.bool_]) -> Floats:
    return np.asarray(flags.mean(axis=tuple(range(1, flags.ndim)), dtype=np.float32))


def _plateau_share(pixels: Floats) -> Floats:
    """The share of each block's pixels that equal their next two neighbours."""
    if min(pixels.shape[1:]) > 1:
        here, first, second = pixels[:, :-1, :-1], pixels[:, 1:, :-1], pixels[:, :-1, 1:]
    else:
        line = pixels.reshape(len(pixels), max(pixels.shape[1:]))
        here, first, second = line[:, :-1], line[:, 1:], np.roll(line, -2, axis=1)[:, :-1]
    return _share((here == first) & (here == second))


def _borders_on_shapes(power: Floats) -> bool:
    """Whether blocks with flat runs are the edges of noise-free shapes, or of padding.

    Sparse photons and coarsely rounded noise leave flat runs too, but have a flatter spectrum.
    """
    radius = np.hypot(*_frequencies(power))
    coarse, fine = (radius > 0) & (radius < 0.2), radius > 0.6 * radius.max()
    if not coarse.any():
        return False
    return bool(2 * np.sum(_band(power, coarse) > _EDGE_LIKE * _band(power, fine)) > len(power))
