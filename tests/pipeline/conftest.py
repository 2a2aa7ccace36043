import dask
import numpy as np
import pytest

from napari_wavelets import Recipe


def _scene(shape, seed=0, sigma=8.0):
    """Waves and a step under white noise, different along every axis."""
    grids = np.indices(shape, sparse=True)
    waves = sum(np.sin(grid / (5 + 3 * axis)) for axis, grid in enumerate(grids))
    step = sum(grids) > sum(shape) / 2
    noise = np.random.default_rng(seed).normal(0, sigma, shape)
    return (300 + 25 * waves + 60 * step + noise).astype(np.float32)


@pytest.fixture(scope="session")
def scene():
    return _scene


@pytest.fixture
def recipe():
    """Quick, local, and with a noise estimate in it."""
    return Recipe([("enhance", {"sizes": [4], "gain": 3})])


@pytest.fixture
def small_tiles():
    """Leave room for crops of only about 128 × 128 pixels, so that small images are tiled."""
    with dask.config.set({"array.chunk-size": "256KiB"}):
        yield
