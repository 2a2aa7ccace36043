"""The paper's transforms written out plainly, to test the fast ones against."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline


def starlet(image, count):
    bands = []
    for scale in range(count):
        taps = np.zeros(4 * 2**scale + 1)
        taps[:: 2**scale] = np.array([1, 4, 6, 4, 1]) / 16
        smooth = image
        for axis in range(image.ndim):
            smooth = ndimage.convolve1d(smooth, taps, axis, mode="reflect")
        bands.append(image - smooth)
        image = smooth
    return bands, image


def scaling_function(frequency):
    """1.5·B₃(4ν)."""
    spline = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
    return 1.5 * np.nan_to_num(spline(4 * frequency))


def fourier_slice(square, degrees):
    """The nearest spectrum samples, at radii 0 to n/2 − 1, across structure at this angle."""
    spectrum = np.fft.fft2(np.fft.ifftshift(square))
    direction = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    half = len(square) // 2
    end = np.rint(direction / np.abs(direction).max() * half)
    rows, columns = np.rint(np.outer(end, np.arange(half)) / half).astype(int)
    return spectrum[rows, columns]


def blocks(image, n, window_power):
    """Yield the position and windowed pixels of each half-overlapping block."""
    half = n // 2
    padded = np.pad(image, (half, n), "symmetric")
    window = np.cos(np.pi * (np.arange(n) + 0.5 - half) / n) ** (2 * window_power)
    for row, column in np.ndindex(*(-(-length // half) + 1 for length in image.shape)):
        block = padded[row * half : row * half + n, column * half : column * half + n]
        yield (row, column), block * np.outer(window, window)
