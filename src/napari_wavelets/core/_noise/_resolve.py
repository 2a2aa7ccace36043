"""The `noise` argument of every operation."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from napari_wavelets.core._checks import check_number
from napari_wavelets.core._frame import Axes, resolve_axes, result_dtype
from napari_wavelets.core._noise._estimate import estimate_channels
from napari_wavelets.core._noise._model import NoiseModel

Noise: TypeAlias = float | NoiseModel | Sequence[float | NoiseModel | None] | None


def resolve_noise(
    noise: Noise, image: Any, *, axes: Axes, channel_axis: int | None
) -> list[NoiseModel]:
    """Return a model for each channel, estimating those given as None."""
    axes, channel_axis = resolve_axes(len(image.shape), axes, channel_axis)
    count = 1 if channel_axis is None else image.shape[channel_axis]
    given: Any = noise.tolist() if isinstance(noise, np.ndarray) else noise
    entries = given if isinstance(given, list | tuple) else [given] * count
    if len(entries) != count:
        raise ValueError(
            f"noise must have one entry for each of the {count} channel(s); got {len(entries)}"
        )
    known = list(map(_as_model, entries))
    largest = float(np.finfo(result_dtype(image.dtype)).max)
    if any(model and model.sigma > largest for model in known):
        raise ValueError(f"noise must be at most {largest:.3g} for this image; got {noise!r}")
    return estimate_channels(image, axes, channel_axis, known=known)


def _as_model(entry: Any) -> NoiseModel | None:
    if entry is None or isinstance(entry, NoiseModel):
        return entry
    if isinstance(entry, Mapping):
        return NoiseModel.from_dict(entry)
    try:
        return NoiseModel.white(check_number("noise", entry, at_least=0))
    except ValueError:
        raise ValueError(
            "noise must be None (estimate it), a finite number of at least 0, a NoiseModel, "
            f"or a list of those with one for each channel; got {entry!r}"
        ) from None
