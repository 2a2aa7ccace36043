"""From sampled tiles to a noise model."""

import math
from dataclasses import dataclass

import numpy as np

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._noise._blocks import Blocks, count_windows
from napari_wavelets.core._noise._line import Line, Readings, fit_line, weighted_quantile
from napari_wavelets.core._noise._model import NoiseModel
from napari_wavelets.core._noise._power import in_blocks
from napari_wavelets.core._noise._spectrum import SIDE, measure_spectrum

_SIDE = 8  # Of the blocks for the line: small ones fit between edges and span more intensities.
_ROUNDING = 1e-6  # Of the spread of intensities: less noise than this is none.
_POINTS = 32


@dataclass(frozen=True)
class Fit:
    """A measurement of the noise, in multiples of `unit`."""

    unit: float
    readings: Readings
    line: Line
    power: Floats | None

    def model(self) -> NoiseModel:
        # Four digits are more than is known, and keep a stored model short.
        rows = () if self.power is None else self.power
        table = tuple(tuple(float(f"{cell:.4g}") for cell in row) for row in rows) or None
        intercept, slope = self.line.intercept, self.line.slope
        if not slope:
            return NoiseModel(read_noise=self.unit * math.sqrt(intercept), power=table)
        offset, variance = self._dark_end()
        return NoiseModel(
            gain=self.unit * slope,
            offset=self.unit * offset,
            read_noise=self.unit * math.sqrt(variance),
            level=self.unit * self.readings.blocks.mean.mean(),
            power=table,
        )

    def _dark_end(self) -> tuple[float, float]:
        """The intensity and variance to call offset and read noise, as any on the line would fit."""
        blocks, intercept = self.readings.blocks, self.line.intercept
        sign, gain = math.copysign(1, self.line.slope), abs(self.line.slope)
        light = sign * blocks.mean
        darkest = weighted_quantile(light, self._trust(), 0.01)
        deviation = math.sqrt(max(intercept + gain * darkest, 0))
        dark = np.abs(light - darkest) <= 5 * deviation / math.sqrt(blocks.pixels[0].size)
        offset = float(np.average(light[dark], weights=self._trust()[dark]))
        # Read noise would scatter pixels well below the offset; photon counts stop at it.
        lowest = float(np.min(sign * blocks.pixels[dark]))
        if offset - lowest < 2.5 * deviation:
            offset = lowest
        if intercept + gain * offset <= 0:
            return -sign * intercept / gain, 0.0
        return sign * offset, intercept + gain * offset

    def points(self) -> tuple[Floats, Floats]:
        """Mean intensity and variance in equal groups of blocks, from dark to bright."""
        both, trust = np.array([self.readings.blocks.mean, self.readings.fine]), self._trust()
        groups = np.array_split(np.argsort(both[0]), min(len(trust), _POINTS))
        mean, variance = np.transpose([np.average(both[:, at], 1, trust[at]) for at in groups])
        return mean * self.unit, variance * self.unit * self.unit

    def _trust(self) -> Floats:
        return self.readings.trust(self.line.at(self.readings.blocks.mean))


def fit_noise(tiles: list[Floats], *, background: bool = False) -> Fit | None:
    """Measure the noise in `tiles`, or return None if there is none."""
    tiles = [np.where(np.isfinite(tile), tile, np.nan) for tile in tiles]
    lowest = float(np.fmin.reduce([np.fmin.reduce(tile, axis=None) for tile in tiles]))
    highest = float(np.fmax.reduce([np.fmax.reduce(tile, axis=None) for tile in tiles]))
    if not lowest < highest:
        return None
    unit = max(-lowest, highest)
    for tile in tiles:
        tile /= unit
    limits = lowest / unit, highest / unit

    blocks = Blocks.cut(tiles, _block_shape(tiles), limits)
    if not len(blocks):
        return None
    readings = Readings.take(blocks)
    line = fit_line(readings)
    if not line.at(blocks.mean).mean() > (_ROUNDING * blocks.mean.std()) ** 2:
        return None
    power = None
    if blocks.pixels.shape[1:] == (_SIDE, _SIDE):
        large = Blocks.cut(tiles, (SIDE, SIDE), limits)
        if len(large) >= 4:
            power = measure_spectrum(large, line.at(large.mean), background=background)
    if power is not None:
        readings = Readings.take(blocks, in_blocks(power, _SIDE))
        line = fit_line(readings)
    return Fit(unit, readings, line, power)


def _block_shape(tiles: list[Floats]) -> tuple[int, int]:
    """The largest shape of block with room between the image's borders and gaps."""
    rows, columns = tiles[0].shape
    valid = sum(np.count_nonzero(~np.isnan(tile)) for tile in tiles)
    for side in (_SIDE, 4, 2):
        shape = min(rows, max(side, 2 * side // columns)), min(columns, max(side, 2 * side // rows))
        count = count_windows(tiles, shape)
        if count >= 8 and count * math.prod(shape) >= valid / 20:
            break
    return shape
