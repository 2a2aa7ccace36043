"""From sampled tiles to a noise model."""

import math
from dataclasses import dataclass

import numpy as np

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._noise._blocks import Blocks, count_windows
from napari_wavelets.core._noise._line import Line, fit_line, headroom
from napari_wavelets.core._noise._model import NoiseModel
from napari_wavelets.core._noise._power import in_blocks
from napari_wavelets.core._noise._readings import Readings, weighted_quantile
from napari_wavelets.core._noise._spectrum import SIDE, measure_spectrum
from napari_wavelets.core._threads import serial_blas

_SIDE = 8  # Of the blocks for the line: small ones fit between edges and span more intensities.
_ROUNDING = 1e-6  # Of the spread of intensities: less noise than this is none.
_POINTS = 32


@dataclass(frozen=True)
class Fit:
    """A measurement of the noise, in multiples of `unit`."""

    unit: float
    readings: Readings
    line: Line
    power: Floats | None = None
    headroom: float = 1.0

    def model(self) -> NoiseModel:
        # Four digits are more than is known, and keep a stored model short.
        rows = () if self.power is None else self.power
        table = tuple(tuple(float(f"{cell:.4g}") for cell in row) for row in rows) or None
        intercept, slope = self.line.intercept, self.line.slope
        if not slope:
            return NoiseModel(
                read_noise=self.unit * math.sqrt(intercept * self.headroom), power=table
            )
        offset, variance = self._dark_end()
        return NoiseModel(
            gain=self.unit * slope * self.headroom,
            offset=self.unit * offset,
            read_noise=self.unit * math.sqrt(variance * self.headroom),
            level=self.unit * float(self.readings.blocks.mean.mean()),
            power=table,
        )

    def _dark_end(self) -> tuple[float, float]:
        """The point of the line to call offset and read noise: any would fit the image."""
        blocks, intercept = self.readings.blocks, self.line.intercept
        trust = self._trust() / blocks.weight  # The darkest blocks may well be the clipped ones.
        sign, gain = math.copysign(1, self.line.slope), abs(self.line.slope)
        light = sign * blocks.mean
        darkest = weighted_quantile(light, trust, 0.01)
        dark = np.abs(light - darkest) <= 5 * self.readings.jitter(self.line.at(blocks.mean)).min()
        level = float(np.average(light[dark], weights=trust[dark]))
        pixels = sign * blocks.pixels[dark]
        # Read noise scatters pixels well below the offset; photon counts stop at it.
        if level - pixels.min() < 2.5 * math.sqrt(max(intercept + gain * level, 0)):
            level = float(pixels.min())
        if (variance := intercept + gain * level) > 0:
            return sign * level, variance
        # The line ends above the darkest pixels, so only read noise can have put them there.
        below = pixels[pixels < -intercept / gain] + intercept / gain
        variance = float(np.mean(below**2)) if below.size else 0.0
        return sign * (variance - intercept) / gain, variance

    def points(self) -> tuple[Floats, Floats]:
        """Mean intensity and variance in equal groups of blocks, from dark to bright."""
        both, trust = np.array([self.readings.blocks.mean, self.readings.fine]), self._trust()
        groups = np.array_split(np.argsort(both[0]), min(len(trust), _POINTS))
        mean, variance = np.transpose([np.average(both[:, at], 1, trust[at]) for at in groups])
        return mean * self.unit, variance * self.unit * self.unit

    def _trust(self) -> Floats:
        return self.readings.trust(self.line.at(self.readings.blocks.mean))


@serial_blas
def fit_noise(tiles: list[Floats], *, background: bool = False) -> Fit | None:
    """Measure the noise in `tiles`, or return None if there is none."""
    lowest = float(np.fmin.reduce([np.fmin.reduce(tile, axis=None) for tile in tiles]))
    highest = float(np.fmax.reduce([np.fmax.reduce(tile, axis=None) for tile in tiles]))
    unit = max(-lowest, highest) or 1.0
    tiles = [tile / unit for tile in tiles]
    limits = lowest / unit, highest / unit

    shape = _block_shape(tiles)
    if background and not count_windows(tiles, shape):
        raise ValueError("mask must mark a solid patch of finite pixels; got too few side by side")
    if not lowest < highest:
        return None
    blocks = Blocks.cut(tiles, shape, limits)
    if not len(blocks):
        return None
    readings = Readings.take(blocks)
    line = fit_line(readings)
    negligible = max(_ROUNDING * blocks.mean.std(), 1e-14 * np.abs(blocks.mean).max())
    if not line.at(blocks.mean).mean() > negligible**2:
        return None
    if shape != (_SIDE, _SIDE) or not len(large := Blocks.cut(tiles, (SIDE, SIDE), limits)):
        return Fit(unit, readings, line)
    power = measure_spectrum(large, line.at(large.mean), background=background)
    if power is None:
        return Fit(unit, readings, line, headroom=headroom(Readings.take(large), line))
    # No headroom here: stronger correlated noise cannot be told from texture.
    readings = Readings.take(blocks, in_blocks(power, _SIDE))
    return Fit(unit, readings, fit_line(readings), power)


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
