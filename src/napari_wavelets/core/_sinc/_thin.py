"""Thinning a gradient's magnitude to the crests of its edges."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_wavelets.core import _fir
from napari_wavelets.core._frame import Floats, Progress
from napari_wavelets.core._threads import parallel_map

# Magnitudes this close count as equal, so that rounding draws no crests on an even slope.
_TIE = 1e-3


def keep_crests(
    magnitude: Floats,
    slopes: Sequence[Floats],
    spacing: Sequence[float],
    periodic: bool,
    progress: Progress,
) -> Floats:
    """Zero each pixel that is not the highest along its gradient; the brighter wins a tie."""
    padded = np.pad(magnitude, 1, "wrap" if periodic else "edge")
    values = padded.ravel()
    strides = [stride // padded.itemsize for stride in padded.strides]
    crests = np.empty_like(magnitude)

    def thin_strip(rows: slice) -> None:
        own = magnitude[rows]
        first = (rows.start + 1) * strides[0] + sum(strides[1:])
        here = first + sum(map(np.multiply, np.indices(own.shape, sparse=True), strides))
        # One step along the gradient, scaled to end on the ring of neighbouring pixels.
        steps = [slope[rows] * (min(spacing) / s) for slope, s in zip(slopes, spacing, strict=True)]
        longest = np.maximum(np.abs(steps).max(axis=0), np.finfo(own.dtype).tiny)
        shares = [abs(step) / longest for step in steps]
        moves = [np.where(step < 0, -by, by) for step, by in zip(steps, strides, strict=True)]
        uphill, downhill = np.zeros_like(own), np.zeros_like(own)
        for corner in itertools.product((False, True), repeat=own.ndim):
            weight = math.prod(
                s if moved else 1 - s for s, moved in zip(shares, corner, strict=True)
            )
            move = sum(itertools.compress(moves, corner))
            uphill += weight * values[here + move]
            downhill += weight * values[here - move]
        crests[rows] = own * ((own > uphill * (1 + _TIE)) & (own * (1 + _TIE) >= downhill))

    parallel_map(thin_strip, _fir.strips(magnitude.shape), progress)
    return crests
