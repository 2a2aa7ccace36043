"""The stabilised noise's power on a grid of frequencies, which gives each coefficient's noise."""

from collections.abc import Sequence

import numpy as np

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._noise import NoiseModel

# A multiple of every block size, and longer than the wavelets of the default scales.
GRID = 128
FREQUENCIES = np.fft.fftfreq(GRID)


def noise_power(models: Sequence[NoiseModel], shape: tuple[int, ...], strength: float) -> Floats:
    """Return the models' mean spectrum, shape (GRID, GRID), for a plane of `shape`."""
    spectra = [model.spectrum(FREQUENCIES[:, None], FREQUENCIES) for model in models]
    power = np.broadcast_to(np.mean(spectra, axis=0, dtype=np.float64), (GRID, GRID)) * strength**2
    for axis in (axis for axis, length in enumerate(shape) if length == 1):
        # Mirroring repeats a lone row, noise and all, so its power lies at frequency zero.
        lines = np.moveaxis(power, axis, 0)
        lines[0], lines[1:] = lines.sum(axis=0), 0
    return power


def filter_power(taps: Floats, step: int = 1) -> Floats:
    """Squared gain, at `FREQUENCIES`, of each filter on the last axis, its taps `step` apart."""
    phases = np.outer(np.arange(taps.shape[-1]) * step, FREQUENCIES)
    return np.abs(taps @ np.exp(2j * np.pi * phases)) ** 2


def separable_variance(power: Floats, down: Floats, across: Floats) -> Floats:
    """Of the noise after filters with these squared gains along the first and second axis."""
    return down @ power @ across.T / GRID**2


def cosine_basis(length: int) -> Floats:
    """The orthonormal DCT-II, a row per frequency. Its first row is the mean."""
    basis = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(length) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)
