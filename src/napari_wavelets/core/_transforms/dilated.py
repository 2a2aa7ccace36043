"""Filtering along one axis with spaced-out taps and mirrored borders."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._jit import kernel, kernel_input
from napari_wavelets.core._lanes import LANES, at, load, put, spread, store


@lru_cache(maxsize=256)
def mirrored(length: int, before: int, after: int) -> NDArray[np.intp]:
    """The indices that extend an axis by mirroring it, border pixel repeated."""
    return np.pad(np.arange(length), (before, after), mode="symmetric")


def filter_axis(values: Floats, taps: ArrayLike, step: int, centre: int, axis: int) -> Floats:
    """Return the sum over k of ``taps[k] * values[i + (k - centre) * step]`` along `axis`."""
    weights = np.array(taps, values.dtype)
    length = values.shape[axis]
    sources = mirrored(length, centre * step, (len(weights) - 1 - centre) * step)
    flat = kernel_input(values).reshape(-1)
    result = np.empty_like(flat)
    run = math.prod(values.shape[axis + 1 :])
    starts = np.arange(len(weights)) * step
    if run == 1:
        padded = np.empty(len(sources), flat.dtype)
        _filter_rows(flat, weights, starts, sources, centre * step, length, padded, result)
    else:
        _filter_runs(flat, weights, step, sources, length, run, starts, result)
    return result.reshape(values.shape)


@kernel
def _weighted_sum(
    source: Floats,
    starts: NDArray[np.intp],
    weights: Floats,
    target: Floats,
    target_start: int,
    count: int,
) -> None:
    """No fused multiply-add here: the vector loop and its scalar end must round alike."""
    whole = count - count % LANES
    for index in range(0, whole, LANES):
        total = spread(at(weights, 0), LANES) * load(source, at(starts, 0) + index, LANES)
        for tap in range(1, weights.size):
            weight = spread(at(weights, tap), LANES)
            total = total + weight * load(source, at(starts, tap) + index, LANES)
        store(target, target_start + index, total)
    for index in range(whole, count):
        single = at(weights, 0) * at(source, at(starts, 0) + index)
        for tap in range(1, weights.size):
            single += at(weights, tap) * at(source, at(starts, tap) + index)
        put(target, target_start + index, single)


@kernel
def _filter_runs(
    values: Floats,
    weights: Floats,
    step: int,
    sources: NDArray[np.intp],
    length: int,
    run: int,
    starts: NDArray[np.intp],
    result: Floats,
) -> None:
    for outer in range(0, values.size, length * run):
        for index in range(length):
            for tap in range(weights.size):
                starts[tap] = outer + sources[index + tap * step] * run
            _weighted_sum(values, starts, weights, result, outer + index * run, run)


@kernel
def _filter_rows(
    values: Floats,
    weights: Floats,
    starts: NDArray[np.intp],
    sources: NDArray[np.intp],
    before: int,
    length: int,
    padded: Floats,
    result: Floats,
) -> None:
    whole = length - length % LANES
    for row in range(0, values.size, length):
        for index in range(before):
            put(padded, index, at(values, row + at(sources, index)))
        for index in range(0, whole, LANES):
            store(padded, before + index, load(values, row + index, LANES))
        for index in range(before + whole, padded.size):
            put(padded, index, at(values, row + at(sources, index)))
        _weighted_sum(padded, starts, weights, result, row, length)
