"""Denoising colours and stacks: mix planes by a cosine transform, denoise each mixture, unmix.

The mixing is orthonormal, so the noise keeps its level, while what the planes share gathers in the
first mixtures. For red, green and blue these are the luminance and two chrominances.
"""

from collections.abc import Callable

import numpy as np

from napari_wavelets.core._bases import cosine_basis, sine_window
from napari_wavelets.core._frame import Floats, Progress, part_of
from napari_wavelets.core._tiles import Reach

Denoiser = Callable[[Floats, Floats | None, Progress], Floats]
"""One pass, given the noisy image and any pilot."""

_DEPTH = 4
STACK_REACH = Reach(_DEPTH, _DEPTH // 2)
"""Of each pass."""
# JPEG and demosaicing remove fine colour noise, where correlation is measured, but not coarse.
_LEAST_CHROMINANCE_NOISE = 0.25


def _mix(matrix: Floats, planes: Floats) -> Floats:
    """Not by BLAS, whose rounding may depend on a pixel's place and so differ in a tile."""
    mixed = np.zeros_like(planes)
    for row, target in zip(matrix.astype(planes.dtype), mixed, strict=True):
        for weight, plane in zip(row, planes, strict=True):
            target += weight * plane
    return mixed


def _denoise_mixed(
    denoise: Denoiser, planes: Floats, pilot: Floats | None, levels: Floats, progress: Progress
) -> Floats:
    """Apply `denoise` to the mixtures along the first axis, whose noise has these deviations."""
    basis = cosine_basis(len(planes))
    mixtures = _mix(basis / levels[:, None], planes)
    guides = None if pilot is None else _mix(basis / levels[:, None], pilot)
    for index, mixture in enumerate(mixtures):
        guide = None if guides is None else guides[index]
        mixture[...] = denoise(mixture, guide, part_of(progress, index, len(planes)))
    return _mix(basis.T * levels, mixtures)


def denoise_colours(
    denoise: Denoiser, correlation: float, rgb: Floats, pilot: Floats | None, progress: Progress
) -> Floats:
    """Noise that the channels share, as in a grey image stored as RGB, is all in the luminance."""
    chrominance = max(1 - correlation, _LEAST_CHROMINANCE_NOISE)
    levels = np.sqrt([1 + 2 * correlation, chrominance, chrominance])
    return _denoise_mixed(denoise, rgb, pilot, levels, progress)


def denoise_stack(
    denoise: Denoiser, stack: Floats, pilot: Floats | None, progress: Progress
) -> Floats:
    """Blend the mixed results of runs of planes that overlap by half."""
    depth = min(_DEPTH, len(stack))
    starts = [*range(0, len(stack) - depth, _DEPTH // 2), len(stack) - depth]
    window = sine_window(depth).astype(stack.dtype)[:, None, None]
    result, weights = np.zeros_like(stack), np.zeros((len(stack), 1, 1), stack.dtype)
    for index, start in enumerate(starts):
        run = slice(start, start + depth)
        report = part_of(progress, index, len(starts))
        guide = None if pilot is None else pilot[run]
        result[run] += window * _denoise_mixed(denoise, stack[run], guide, np.ones(depth), report)
        weights[run] += window
    result /= weights
    return result
