import numpy as np
import psutil
import pytest

from napari_wavelets import io


@pytest.fixture(params=[".ome.tif", ".tif", ".nii.gz", ".nii", ".zarr", ".nwz"])
def target(request, tmp_path):
    """A path for each writer."""
    return tmp_path / f"saved{request.param}"


@pytest.fixture
def stack():
    """Three planes, which a careless TIFF writer takes for colour."""
    return io.Record(
        np.random.default_rng(0).normal(100, 20, (3, 40, 40)).astype(np.float32),
        name="cells",
        scale=(0.3, 0.1, 0.1),
        translate=(1.5, -2.0, 4.0),
        units=["micrometer"] * 3,
        axis_labels="zyx",
        display={"colormap": "green", "contrast_limits": (50.0, 150.0)},
        metadata={"napari_wavelets": {"version": 1, "steps": [{"operation": "denoise"}]}},
    )


@pytest.fixture(autouse=True)
def no_file_stays_open(tmp_path):
    yield
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]
