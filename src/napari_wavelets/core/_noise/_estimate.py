"""Estimating the noise model from one image."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_wavelets.core._frame import Axes, Floats, check_image, resolve_axes
from napari_wavelets.core._noise._model import NoiseModel
from napari_wavelets.core._noise._sample import align_mask, sample_tiles


@overload
def estimate_noise(
    image: Any, *, axes: Axes = None, channel_axis: None = None, mask: ArrayLike | None = None
) -> NoiseModel: ...
@overload
def estimate_noise(
    image: Any, *, axes: Axes = None, channel_axis: int, mask: ArrayLike | None = None
) -> list[NoiseModel]: ...
def estimate_noise(
    image: Any, *, axes: Axes = None, channel_axis: int | None = None, mask: ArrayLike | None = None
) -> NoiseModel | list[NoiseModel]:
    """Measure an image's noise: how it grows with intensity, and its spectrum.

    Parameters
    ----------
    image
        Any array that can be sliced (NumPy, dask, Zarr). At most 32 tiles of about 128 × 128
        pixels are read for each channel, always the same ones.
    axes
        The spectrum is measured on the last two of these, and the estimate is pooled over all
        other axes. By default, the last two that are not `channel_axis`.
    channel_axis
        An axis whose entries each have their own noise.
    mask
        Marks a background region to measure in, where all fine variation counts as noise. It has
        the shape of the image, of one channel or of one plane.

    Returns
    -------
    NoiseModel, or a list with one for each channel if `channel_axis` is given
        An image shows only the line of variance against intensity, so `offset` is the darkest
        level found and `read_noise` the deviation there.
    """
    image = _sliceable(image)
    axes, channel_axis = resolve_axes(len(image.shape), axes, channel_axis)
    marked = None if mask is None else align_mask(mask, image.shape, axes, channel_axis)
    if channel_axis is None:
        return estimate_channel(image, axes, None, 0, marked)
    return [
        estimate_channel(image, axes, channel_axis, channel, marked)
        for channel in range(image.shape[channel_axis])
    ]


def _sliceable(image: Any) -> Any:
    array = image if hasattr(image, "shape") and hasattr(image, "dtype") else np.asarray(image)
    check_image(array)
    return array


def estimate_channel(
    image: Any,
    axes: tuple[int, ...],
    channel_axis: int | None,
    channel: int,
    mask: NDArray[np.bool_] | None = None,
) -> NoiseModel:
    _, steps = _steps(sample_tiles(image, axes, channel_axis, channel, mask))
    return NoiseModel.white(float(np.median(steps)) / 0.6745 if steps.size else 0.0)


def variance_points(image: Any, *, axes: Axes = None) -> tuple[Floats, Floats]:
    """The measured noise variance at a range of intensities, to plot beside a model's line."""
    image = _sliceable(image)
    axes, _ = resolve_axes(len(image.shape), axes, None)
    levels, steps = _steps(sample_tiles(image, axes, None, 0, None))
    groups = [group for group in np.array_split(np.argsort(levels), 24) if group.size]
    return (
        np.array([levels[group].mean() for group in groups]),
        np.array([np.mean(steps[group] ** 2) for group in groups]),
    )


def _steps(tiles: list[Floats]) -> tuple[Floats, Floats]:
    rows = [np.where(np.isfinite(tile), tile, np.nan) for tile in tiles]
    levels = np.concatenate([(row[:, 1:] + row[:, :-1]).ravel() / 2 for row in rows])
    steps = np.concatenate([np.abs(np.diff(row)).ravel() / np.sqrt(2) for row in rows])
    return levels[steps > 0], steps[steps > 0]
