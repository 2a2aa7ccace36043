"""The compiled loops of both methods. Constants take the image's type, to keep vectors wide."""

import numpy as np
from numpy.typing import NDArray

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._jit import kernel

# In deviations of a coefficient's noise: the gate is shut below the first, and open above the sum.
_GATE_START, _GATE_WIDTH = 2.75, 2.0


@kernel
def scale_row_levels(rows: Floats, boosts: Floats, out: Floats) -> None:
    """Add `boosts[j]` times each row's Haar details of half-support 2**j; rows are mirrored."""
    half, length, levels = out.dtype.type(0.5), rows.shape[1], len(boosts)
    padded = -(-length >> levels) << levels
    # A pyramid: the means over 2**j pixels start at padded >> j, and so do their changes.
    means, changes = np.empty(2 * padded, out.dtype), np.zeros(2 * padded, out.dtype)
    for row in range(len(rows)):
        line, finest, result = rows[row], means[padded:], out[row]
        for i in range(length):
            finest[i] = line[i]
        for i in range(length, padded):
            finest[i] = line[max(2 * length - 1 - i, 0)]
        for level in range(levels):
            count = padded >> (level + 1)
            fine, coarse = means[2 * count :], means[count:]
            for i in range(count):
                coarse[i] = half * (fine[2 * i] + fine[2 * i + 1])
        for level in range(levels - 1, -1, -1):
            count, boost = padded >> (level + 1), half * boosts[level]
            fine, above, below = means[2 * count :], changes[count:], changes[2 * count :]
            for i in range(count):
                detail, shared = boost * (fine[2 * i] - fine[2 * i + 1]), above[i]
                below[2 * i], below[2 * i + 1] = shared + detail, shared - detail
        change = changes[padded:]
        for i in range(length):
            result[i] = line[i] + change[i]


@kernel
def gated_coefficients(
    means: Floats,
    starts: NDArray[np.intp],
    offsets: NDArray[np.intp],
    noise_gain: float,
    bright: float,
    dark: float,
    deviations: Floats,
    coefficients: Floats,
    backgrounds: Floats,
) -> None:
    """For the lines that begin at `starts` in the flat `means`, find how far blocks stand out.

    `bright` and `dark` are 1 or 0, to keep or drop that sign. `backgrounds` gets the mean of each
    block and its neighbours.
    """
    number, length = means.dtype.type, coefficients.shape[1]
    zero, half, one, tiny = number(0), number(0.5), number(1), number(1e-36)
    share, own_share = number(1 / len(offsets)), number(1 / (2 * len(offsets) + 1))
    shut, ramp = number(_GATE_START * noise_gain), number(_GATE_WIDTH * noise_gain)
    heights, one_sided = np.empty(length, number), np.empty(length, number)
    for row, start in enumerate(starts):
        centre = means[start:]
        for i in range(length):
            heights[i] = one_sided[i] = zero
        for offset in offsets:
            left, right = means[start - offset :], means[start + offset :]
            for i in range(length):
                heights[i] += half * ((centre[i] - left[i]) + (centre[i] - right[i]))
        for offset in offsets:
            left, right = means[start - offset :], means[start + offset :]
            far_left, far_right = means[start - 2 * offset :], means[start + 2 * offset :]
            for i in range(length):
                sign = one if heights[i] > zero else -one
                over_left, over_right = sign * (centre[i] - left[i]), sign * (centre[i] - right[i])
                # Where the background goes on rising beyond a neighbour, it is a slope, not an edge.
                both = min(
                    over_left + max(sign * (far_left[i] - left[i]), zero),
                    over_right + max(sign * (far_right[i] - right[i]), zero),
                )
                one_sided[i] += max(half * (over_left + over_right) - max(both, zero), zero)
        deviation, coefficient, background = deviations[row], coefficients[row], backgrounds[row]
        for i in range(length):
            height = share * heights[i]
            background[i] = centre[i] - (one - own_share) * height
            # Twice the one-sided part cancels a corner, which has one two-sided direction.
            kept = max(abs(height) - share * (one_sided[i] + one_sided[i]), zero)
            width = ramp * deviation[i] + tiny
            gate = min(max(abs(height) - shut * deviation[i], zero), width) / width
            coefficient[i] = gate * kept * (bright if height > zero else -dark)


@kernel
def merge_change(
    boost: float, sigma: float, spread: Floats, image: Floats, background: Floats, change: Floats
) -> None:
    """Keep in `change` the stronger of itself and `boost` times `spread`.

    A pixel takes no more than its own height over the background allows, given the noise `sigma`.
    That stops a strong object from glowing onto its surroundings.
    """
    number = change.dtype.type
    zero, allowance = number(0), number(2 * sigma)
    for i in range(len(change)):
        height = image[i] - background[i]
        highest = max(height + allowance, zero)
        lowest = min(height - allowance, zero)
        own = boost * min(max(spread[i], lowest), highest)
        change[i] = max(max(change[i], own), zero) + min(min(change[i], own), zero)
