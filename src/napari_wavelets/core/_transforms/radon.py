"""The rectopolar Radon transform."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._memory import require_memory
from napari_wavelets.core._transforms import rectopolar
from napari_wavelets.core._transforms.base import as_shaped, check_shape, without_gaps

# Measured peak, the grid's indices and the complex spectra included.
_BYTES_PER_PIXEL = 160


class Radon:
    """Sums along lines at 2n angles, by the Fourier slice theorem, with an exact inverse.

    The image is centred in an n×n square of zeros, n being its longer side made even. Each line of
    the rectopolar grid takes the nearest samples of the square's spectrum. Every sample is taken
    at least once, so averaging its copies inverts the step.

    Parameters
    ----------
    shape
        Rows and columns of the images to transform.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = check_shape(shape)
        self._side = side = max(self.shape) + max(self.shape) % 2
        starts = [(side - length) // 2 for length in self.shape]
        self._inside = tuple(slice(s, s + n) for s, n in zip(starts, self.shape, strict=True))

    @property
    def angles(self) -> Floats:
        """Direction of each row's lines: degrees, anticlockwise from the last axis on screen."""
        return rectopolar.line_angles(self._side)

    def forward(self, image: ArrayLike) -> Floats:
        """Return the sinogram, shape (2n, n): a row per angle. Non-finite pixels are filled."""
        self._require_memory()
        values, _ = without_gaps(as_shaped(image, self.shape))
        side = self._side
        # In float32, the rounding of the large sums would swamp a large image's fine detail.
        square = np.zeros((side, side), np.float64)
        square[self._inside] = values
        spectrum = rectopolar.hartley(np.fft.ifftshift(square), (0, 1))
        slices = spectrum.ravel()[rectopolar.line_samples(side)]
        return rectopolar.project(slices).astype(values.dtype)

    def inverse(self, sinogram: ArrayLike) -> Floats:
        """Return the image that has this sinogram."""
        side = self._side
        lines = as_shaped(sinogram, (2 * side, side), "sinogram")
        slices = rectopolar.unproject(lines.astype(np.float64))
        samples = rectopolar.line_samples(side).ravel()
        mean = np.bincount(samples, slices.ravel()) / np.bincount(samples)
        square = rectopolar.hartley(mean.reshape(side, side) / side**2, (0, 1))
        return np.fft.fftshift(square)[self._inside].astype(lines.dtype)

    def _require_memory(self) -> None:
        require_memory(
            _BYTES_PER_PIXEL * self._side**2,
            f"The Radon transform of a {self.shape} image",
            "Use a crop, or the local ridgelet or curvelet transform, which work block by block.",
        )
