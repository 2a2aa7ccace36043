"""Scenes and noise with known parameters, for the tests and the benchmark."""

import numpy as np
from scipy import ndimage

SPECTRA = {
    "blurred, 0.5 px": lambda fy, fx: np.exp(-(np.pi**2) * (fy**2 + fx**2)),
    "blurred, 1 px": lambda fy, fx: np.exp(-4 * np.pi**2 * (fy**2 + fx**2)),
    "along rows": lambda fy, fx: 0 * fy + 1 / (1.25 - np.cos(2 * np.pi * fx)),
    "diagonal": lambda fy, fx: 1 / (1.25 - np.cos(2 * np.pi * (fx + fy))),
    "band-pass (CT)": lambda fy, fx: np.hypot(fy, fx) * np.exp(-16 * (fy**2 + fx**2)),
}


def cells(side=384, seed=0):
    """Textured blobs from 0 to 1 on a black background, blurred as by a lens."""
    rng = np.random.default_rng(seed)
    blobs, grain = (ndimage.gaussian_filter(rng.normal(size=(side, side)), s) for s in (16, 2))
    scene = np.clip(blobs / blobs.std(), 0, 2) * np.exp(0.15 * grain / grain.std())
    scene = ndimage.gaussian_filter(scene, 1)
    return scene / scene.max()


def photograph(photons, *, gain=1.0, offset=0.0, read_noise=0.0, seed=1):
    rng = np.random.default_rng(seed)
    return gain * rng.poisson(photons) + offset + read_noise * rng.normal(size=np.shape(photons))


def unit_spectrum(name, shape):
    """The named spectrum on the FFT's grid, of mean 1, with that grid."""
    fy, fx = np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])
    power = SPECTRA[name](fy, fx)
    return power / power.mean(), fy, fx


def correlated(name, shape, seed=1):
    """Gaussian noise of unit variance with the named spectrum."""
    white = np.random.default_rng(seed).normal(size=shape)
    return np.fft.ifft2(np.fft.fft2(white) * np.sqrt(unit_spectrum(name, shape)[0])).real


def spectrum_error(model, name):
    """The mean error of the model's amplitude spectrum, as a share of the true mean amplitude."""
    power, fy, fx = unit_spectrum(name, (128, 128))
    return np.abs(np.sqrt(model.spectrum(fy, fx)) - np.sqrt(power)).mean() / np.sqrt(power).mean()
