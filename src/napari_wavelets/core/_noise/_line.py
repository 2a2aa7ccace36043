"""Fitting the line of noise variance against intensity."""

from dataclasses import dataclass

import numpy as np

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._noise._readings import TINY, Readings, weighted_quantile

_ROUNDS = 6
_DARK_FLOOR = 0.1  # Of the mean variance: keeps black regions from ruling the fit.
_EVEN_ENOUGH = 0.85  # Spectral flatness, which is 1 for noise.
_MOST_HEADROOM = 2.0  # In variance.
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


def fit_line(readings: Readings) -> Line:
    """The best line, or the best constant unless the slope is beyond doubt."""
    blocks = readings.blocks
    whiteness = readings.fine / np.maximum(readings.coarse + readings.fine, TINY)
    start = float(np.average(readings.fine, weights=blocks.weight * whiteness**4 + TINY))
    if not start > 0:
        return Line(0.0)
    line = Line(start)
    for _ in range(_ROUNDS):
        line, error, lever = _regress(readings, line)
    if _is_gain(readings, line, error, lever):
        return line
    level = line.at(blocks.mean).mean()
    for _ in range(_ROUNDS):
        level = np.average(readings.fine, weights=readings.trust(np.asarray(level)))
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
    no_texture &= readings.finest > 0.9 * fine
    no_spike = np.ptp(blocks.pixels, axis=(1, 2)) ** 2 < 7**2 * fine  # A hot pixel, a lone photon.
    plain = no_texture & no_spike
    if plain.sum() < 30 * blocks.overlap:
        return 1.0
    upper = weighted_quantile(fine[plain] / variance[plain], variance[plain], 0.85)
    return float(np.clip(upper / (1 + 2 * readings.error), 1, _MOST_HEADROOM))
