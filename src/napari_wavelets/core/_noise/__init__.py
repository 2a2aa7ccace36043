"""The noise model, and its estimate from one image."""

from napari_wavelets.core._noise._estimate import estimate_noise, variance_points
from napari_wavelets.core._noise._model import NoiseModel
from napari_wavelets.core._noise._resolve import Noise, resolve_noise

__all__ = ["Noise", "NoiseModel", "estimate_noise", "resolve_noise", "variance_points"]
