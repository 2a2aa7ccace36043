import os
import re
import subprocess
import sys

import napari
import numpy as np
import pytest
import tifffile
from npe2 import PluginManager
from PIL import Image

from napari_wavelets.plugin import _demo
from napari_wavelets.plugin._demo.picture import PICTURE


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_without_qt_or_napari_it_writes_a_picture_and_its_figures(tmp_path):
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['qtpy', 'napari', 'PySide6']));"
        "from napari_wavelets.cli import main; sys.exit(main(['demo']))"
    )
    environment = os.environ | {"QT_QPA_PLATFORM": "no such plugin", "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    assert "Writing a picture instead" in done.stdout
    noisy, denoised = map(float, re.findall(r"PSNR +(\S+) dB", done.stdout))
    assert denoised > noisy + 10
    with Image.open(tmp_path / PICTURE) as picture:
        assert np.std(picture) > 30


@pytest.mark.parametrize(
    ("image", "photometric"),
    [
        (np.random.default_rng(0).integers(0, 255, (40, 30, 4), np.uint8), "rgb"),
        (np.random.default_rng(0).integers(0, 999, (5, 40, 30), np.uint16), "minisblack"),
        (np.full((20, 20), np.nan, np.float32), "minisblack"),
    ],
)
def test_the_picture_of_any_image(tmp_path, monkeypatch, capsys, image, photometric):
    monkeypatch.setattr(_demo, "_why_no_viewer", lambda: "there is no display")
    tifffile.imwrite("$x^$.tif", image, photometric=photometric)
    assert _demo.run_demo(tmp_path / "$x^$.tif") == 0
    assert "Measured: " in capsys.readouterr().out
    assert (tmp_path / PICTURE).stat().st_size


def test_with_a_display_it_opens_the_viewer(viewer, open_widget, tmp_path, monkeypatch):
    PluginManager.instance().discover()
    monkeypatch.setattr(napari, "Viewer", lambda show: viewer)
    monkeypatch.setattr(napari, "run", lambda: None)
    tifffile.imwrite("cells.tif", np.random.default_rng(0).normal(size=(48, 48)))
    assert _demo.run_demo(tmp_path / "cells.tif") == 0
    assert [layer.name for layer in viewer.layers[:2]] == ["cells", "cells denoised"]
    assert len(viewer.layers) == len(viewer.window.dock_widgets) == 4
    assert not (tmp_path / PICTURE).exists()
