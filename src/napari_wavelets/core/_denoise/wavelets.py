"""Shrinkage in ordinary separable wavelets, decimated or not."""

from abc import abstractmethod

import numpy as np
import pywt

from napari_wavelets.core._denoise.shrinkers import Pass, Setting, Shrinker
from napari_wavelets.core._denoise.spectrum import GRID, filter_power, separable_variance
from napari_wavelets.core._frame import Floats, Progress
from napari_wavelets.core._shrink import shrink
from napari_wavelets.core._tiles import Reach
from napari_wavelets.core._transforms.dilated import filter_axis
from napari_wavelets.core._transforms.starlet import count_bands

# Which of the (low, high) filters each band takes along the two axes, in PyWavelets' order.
_DETAILS = [(1, 0), (0, 1), (1, 1)]


class _SeparableShrinker(Shrinker):
    name = "sym4"

    def __init__(self, setting: Setting) -> None:
        wavelet = pywt.Wavelet(self.name)
        self.filters = np.array([wavelet.dec_lo, wavelet.dec_hi])
        self.count = count_bands(setting.bands, setting.shape)
        self.halo = (wavelet.dec_len - 1) * ((1 << self.count) - 1)
        self.footprint = (Reach(self.halo),) * 2
        self.deviations = []
        smoothing = np.ones(GRID)
        for scale in range(self.count):
            gains = filter_power(self.filters, 2**scale) * smoothing
            variances = separable_variance(setting.power, gains, gains)
            totals = gains.mean(axis=1)  # 1, unless the filter is longer than the grid.
            self.deviations.append(
                np.sqrt(variances / np.maximum(np.outer(totals, totals), 1e-300))
            )
            smoothing = gains[0]

    def __call__(
        self, noisy: Floats, pilot: Floats | None, how: Pass, progress: Progress
    ) -> Floats:
        kept = []
        for scale, deviations in enumerate(self.deviations):
            shape = noisy.shape
            noisy, details = self._split(noisy, scale)
            pilot, guides = (None, [None] * 3) if pilot is None else self._split(pilot, scale)
            shrunk = [
                shrink(how.rule, detail, guide, deviations[kind] * how.factor(scale))
                for detail, guide, kind in zip(details, guides, _DETAILS, strict=True)
            ]
            kept.append((scale, shape, shrunk))
            progress((scale + 1) / (self.count + 1))
        while kept:
            scale, shape, shrunk = kept.pop()
            noisy = self._merge(noisy, shrunk, scale)[: shape[0], : shape[1]]
        return noisy

    @abstractmethod
    def _split(self, image: Floats, scale: int) -> tuple[Floats, list[Floats]]:
        """One orthonormal step: the smooth part and the three details."""

    @abstractmethod
    def _merge(self, smooth: Floats, details: list[Floats], scale: int) -> Floats: ...


class DecimatedShrinker(_SeparableShrinker):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.footprint = (Reach(self.halo, 1 << self.count),) * 2

    def _split(self, image: Floats, scale: int) -> tuple[Floats, list[Floats]]:
        smooth, details = pywt.dwt2(image, self.name, "symmetric")
        return smooth, list(details)

    def _merge(self, smooth: Floats, details: list[Floats], scale: int) -> Floats:
        image: Floats = pywt.idwt2((smooth, details), self.name, "symmetric")
        return image


class UndecimatedShrinker(_SeparableShrinker):
    """PyWavelets' own stationary transform wraps around, needs round sizes and is far slower."""

    def __call__(
        self, noisy: Floats, pilot: Floats | None, how: Pass, progress: Progress
    ) -> Floats:
        # These filters are not symmetric, so mirroring at each step would not invert.
        margin = self.halo
        guide = None if pilot is None else np.pad(pilot, margin, "symmetric")
        result = super().__call__(np.pad(noisy, margin, "symmetric"), guide, how, progress)
        return result[margin:-margin, margin:-margin]

    def _split(self, image: Floats, scale: int) -> tuple[Floats, list[Floats]]:
        def through(values: Floats, kind: int, axis: int) -> Floats:
            return filter_axis(values, self.filters[kind], 2**scale, 0, axis)

        down = [through(image, kind, 0) for kind in (0, 1)]
        return through(down[0], 0, 1), [through(down[row], column, 1) for row, column in _DETAILS]

    def _merge(self, smooth: Floats, details: list[Floats], scale: int) -> Floats:
        def join(low: Floats, high: Floats, axis: int) -> Floats:
            back, last = self.filters[:, ::-1] / 2, self.filters.shape[1] - 1
            joined = filter_axis(low, back[0], 2**scale, last, axis)
            joined += filter_axis(high, back[1], 2**scale, last, axis)
            return joined

        return join(join(smooth, details[1], 1), join(details[0], details[2], 1), 0)


class HaarShrinker(UndecimatedShrinker):
    """The shortest wavelet: it keeps the points and corners that curvelets spread out."""

    name = "haar"
