import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # Windows of two processes on one display would take the keyboard focus from each other.
    for item in items:
        if Path(__file__).parent / "plugin" in item.path.parents:
            item.add_marker(pytest.mark.xdist_group("display"))


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("NAPARI_WAVELETS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set NAPARI_WAVELETS_DATA to the folder of public test images")
    return Path(folder)
