"""Fitting the line of noise variance against intensity.

The variance is linear in intensity, so a block's mean noise power lies on the line at its mean
intensity, whatever it shows and however few its photons. Only texture lifts it off the line, and
texture gives itself away at lower frequencies than those where the noise is measured.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._noise._blocks import Blocks
from napari_wavelets.core._noise._flats import Flags

_ROUNDS = 6
_LEAK = 0.15  # How much of a block's coarse texture is feared to reach its fine frequencies.
_MISFIT = 0.1  # How far real noise may lie off a straight line.
_DARK_FLOOR = 0.1  # Of the mean variance: keeps black regions from ruling the fit.
_WEAK = 0.3  # Of the mean noise power.
_EVEN_ENOUGH = 0.85
_MOST_HEADROOM = 2.0
_TINY = 1e-300
_SIGNIFICANT = 4.0  # Standard errors.
_LEAST_SPREAD = 0.06  # A gain must vary the variance by this share over the image.
# Limits on the slope in other bands, relative to the fine one: least and most in the finest band,
# most in the coarse. They tighten for a negative gain, which is rare, and for correlated noise,
# which texture mimics more easily.
_AGREEMENT = {
    ("white", "positive"): (0.7, 1.3, np.inf),
    ("white", "negative"): (0.87, 1.13, 3.5),
    ("correlated", "positive"): (0.7, 1.13, 3.5),
    ("correlated", "negative"): (0.92, 1.08, 1.5),
}


@dataclass(frozen=True)
class Line:
    """Variance as ``intercept + slope * intensity``."""

    intercept: float
    slope: float = 0.0

    def at(self, intensity: Floats) -> Floats:
        """The variance at each intensity, kept positive."""
        variance = self.intercept + self.slope * intensity
        return np.asarray(np.maximum(variance, 0.02 * np.abs(variance).mean()))


@dataclass(frozen=True)
class Readings:
    """What each block says of the noise. Powers are scaled to read as its variance.

    Attributes
    ----------
    fine
        Power at the frequencies where noise is measured, and `error` its relative standard error.
    finest
        Power at the higher half of those: texture has less there, and noise as much.
    coarse
        Power at lower frequencies.
    expected, band
        For each frequency: the power of unit noise, and the weight it has in `fine`.
    """

    blocks: Blocks
    fine: Floats
    finest: Floats
    coarse: Floats
    error: float
    is_white: bool
    expected: Floats
    band: Floats

    @classmethod
    def take(cls, blocks: Blocks, spectrum: Floats | None = None) -> Self:
        """Read `blocks`, given the power of unit noise in each coefficient unless it is white."""
        radius = blocks.radius
        expected = np.ones_like(radius) if spectrum is None else spectrum
        # Where correlated noise has died away, rounding and the scene are all that is left.
        strong = (radius > 0) * np.minimum(expected / _WEAK, 1) ** 2
        split = weighted_quantile(radius, strong, 0.35)
        fine = strong * (radius >= split) * np.minimum(radius, 0.5) ** 2
        fine *= _off_peaks(blocks, expected, fine > 0)
        finest = fine * (radius >= weighted_quantile(radius, fine, 0.5))
        coarse = (radius > split / 4) & (radius < split)

        def read(band: Floats) -> Floats:
            return blocks.band(band / expected) * float(np.sum(band / expected) / band.sum())

        return cls(
            blocks,
            fine=read(fine),
            finest=read(finest),
            coarse=read(coarse * expected) if coarse.any() else np.zeros(len(blocks)),
            error=float(np.sqrt(2 * np.sum(fine**2)) / fine.sum()),
            is_white=spectrum is None,
            expected=expected,
            band=fine,
        )

    def jitter(self, variance: Floats) -> Floats:
        """The standard deviation of a block's mean, given that `variance` of its pixels."""
        return np.asarray(np.sqrt(variance * float(self.expected[0, 0] / self.expected.size)))

    def trust(self, variance: Floats) -> Floats:
        """How much each block says of the noise, if its variance is about `variance`."""
        texture = _LEAK * np.maximum(self.coarse / variance - 1.5, 0)
        doubt = self.error**2 + _MISFIT**2
        # Outliers lose weight only far out, as trimming near the line would bias it low.
        outlier = np.maximum(self.fine / variance - 1 - 3 * self.error, 0)
        excess = np.minimum(np.hypot(texture, outlier), 1e50)
        return np.asarray(self.blocks.weight * doubt / (doubt + excess**2))


def _off_peaks(blocks: Blocks, expected: Floats, band: Flags) -> Floats:
    """A weight for each frequency, low where a pattern that fills the image has its power."""
    weights = 1 / (blocks.band(np.ones_like(expected)) + _TINY)
    usual = np.tensordot(weights / weights.sum(), blocks.power, axes=1) / expected + _TINY
    ceiling = np.median(usual[band]) * (1.5 + 6 * np.sqrt(2 * blocks.overlap / len(blocks)))
    return np.asarray(np.minimum(ceiling / usual, 1) ** 2)


def weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    return float(np.quantile(values.ravel(), share, weights=weights.ravel(), method="inverted_cdf"))


def fit_line(readings: Readings) -> Line:
    """The best line, or the best constant unless the slope is beyond doubt."""
    blocks = readings.blocks
    flatness = readings.fine / np.maximum(readings.coarse + readings.fine, _TINY)
    start = float(np.average(readings.fine, weights=blocks.weight * flatness**4 + _TINY))
    if not start > 0:
        return Line(0.0)
    line = Line(start)
    for _ in range(_ROUNDS):
        line, error, lever = _regress(readings, line)
    if _is_gain(readings, line, error, lever):
        return line
    level = line.at(blocks.mean).mean()
    for _ in range(_ROUNDS):
        level = np.average(readings.fine, weights=readings.trust(level))
    return Line(float(level))


def _regress(readings: Readings, guess: Line) -> tuple[Line, float, Floats]:
    """One round of reweighted regression.

    Also returns the slope's standard error, and the weights that turn any power into its slope.
    """
    blocks, fine = readings.blocks, readings.fine
    variance = guess.at(blocks.mean)
    weight = readings.trust(variance) / (variance / variance.mean() + _DARK_FLOOR) ** 2
    weight /= weight.sum()
    centre, level = float(weight @ blocks.mean), float(weight @ fine)
    offsets = blocks.mean - centre
    # Noise in the means of a large, even background flattens the slope. The second instrument
    # heeds only the blocks that stand out from it.
    jitter = 4 * readings.jitter(variance)
    best = Line(level), np.inf, weight
    for instrument in (offsets, offsets - np.clip(offsets, -jitter, jitter)):
        lever = weight * (instrument - weight @ instrument)
        leverage = lever @ offsets
        if leverage <= 1e-12 * (weight @ variance) or len(blocks) < 8 * blocks.overlap:
            continue
        lever /= leverage
        slope = float(lever @ fine)
        scatter = np.maximum(np.abs(fine - level - slope * offsets), readings.error * variance / 2)
        error = float(np.sqrt(blocks.overlap) * np.linalg.norm(lever * scatter))
        if abs(slope) - 3 * error > abs(best[0].slope) - 3 * best[1]:
            best = Line(level - slope * centre, slope), error, lever
    return best


def _is_gain(readings: Readings, line: Line, error: float, lever: Floats) -> bool:
    """Whether the slope comes from noise, which gives the same one in every band.

    Texture that lies mostly in bright parts, or in dark ones, gives a slope too.
    """
    variance = line.at(readings.blocks.mean)
    if abs(line.slope) <= _SIGNIFICANT * error or variance.std() < _LEAST_SPREAD * variance.mean():
        return False
    # Thin lines on a dark ground are nearly as white as photons, but each has one direction.
    say = np.sign(line.slope) * lever * readings.fine
    telling = np.argsort(say)[-400:]
    flatness = readings.blocks.flatness(telling, readings.expected, readings.band)
    if np.sum((flatness - _EVEN_ENOUGH) * np.maximum(say[telling], 0)) < 0:
        return False
    grain = "white" if readings.is_white else "correlated"
    least, most, most_coarse = _AGREEMENT[grain, "positive" if line.slope > 0 else "negative"]
    finest, coarse = (lever @ power / line.slope for power in (readings.finest, readings.coarse))
    slack = error / abs(line.slope)
    return bool(least - slack < finest < most + slack and coarse < most_coarse)


def headroom(readings: Readings, line: Line) -> float:
    """The factor, 1 or more, that makes the line cover the noisier parts of the image.

    In CT and MR the noise varies from place to place, and to assume too little of it costs a
    denoiser far more than to assume too much.
    """
    blocks, fine = readings.blocks, readings.fine
    variance = line.at(blocks.mean)
    no_texture = (np.abs(readings.coarse - fine) < 0.3 * fine) & (fine < 4 * variance)
    no_spike = np.ptp(blocks.pixels, axis=(1, 2)) ** 2 < 7**2 * fine  # A hot pixel, a lone photon.
    no_texture &= readings.finest > 0.9 * fine
    plain = no_texture & no_spike
    if plain.sum() < 30 * blocks.overlap:
        return 1.0
    upper = weighted_quantile(fine[plain] / variance[plain], variance[plain], 0.85)
    return float(np.clip(upper / (1 + 2 * readings.error), 1, _MOST_HEADROOM))
