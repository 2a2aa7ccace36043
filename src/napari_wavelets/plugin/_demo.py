"""`napari-wavelets demo`: a noisy image and its results, in the viewer or else as a picture.

napari and Qt are imported only once they are known to work here.
"""

import math
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_wavelets import io
from napari_wavelets.core import estimate_noise, metrics, phantoms
from napari_wavelets.pipeline import Recipe

if TYPE_CHECKING:
    from napari import Viewer

PICTURE = "napari-wavelets-demo.png"
_WIDGETS = ("Denoise", "Enhance details", "Edges and derivatives", "Compare layers")
_DENOISE = Recipe([("denoise", {})])
_AFTERWARDS = {
    "Then details enhanced": Recipe([("enhance", {"sizes": [4], "gate": False, "gain": 2})]),
    "Then ridges": Recipe([("edges", {"operator": "ridges", "cutoff": 0.35})]),
}
_MOST_PIXELS = 2**22
_SHARE_OF_SCREEN = 0.92
_GRID_GAP = 4
# Where Qt cannot start it aborts the process, so it is tried in another.
_PROBE = """
import sys
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication
application = QApplication([])
if application.platformName() in ("offscreen", "minimal"):
    sys.exit(3)
sys.exit(0 if QOpenGLContext().create() else 4)
"""


def run_demo(path: Path | None) -> int:
    """Show the demo on the image at `path`, or on a phantom; return the exit status."""
    if path is None:
        phantom = phantoms.faint_lines()
        record = io.Record(phantom.image, name="faint lines")
    else:
        phantom, record = None, _first_image(Path(path))
    if (obstacle := _why_no_viewer()) is not None:
        print(f"The viewer cannot open: {obstacle}. Writing a picture instead.", flush=True)
        _write_picture(_middle_plane(record), phantom)
        return 0

    import napari

    print(f"Denoising “{record.name}”, then opening the viewer…", flush=True)
    viewer = napari.Viewer(show=False)
    _add_layers(viewer, record)
    show_side_by_side(viewer, _WIDGETS)
    napari.run()
    return 0


def show_side_by_side(viewer: "Viewer", widgets: Sequence[str]) -> None:
    """Show the window, with a named cell for each layer and the `widgets` as tabs."""
    from qtpy.QtWidgets import QApplication

    for layer in viewer.layers:
        layer.name_overlay.visible = True
    viewer.canvas.grid.enabled, viewer.canvas.grid.spacing = True, _GRID_GAP
    viewer.layers.selection.active = viewer.layers[0]
    viewer.show()
    add = viewer.window.add_plugin_dock_widget
    docks = [add("napari-wavelets", name, tabify=True)[0] for name in widgets]
    for dock, name in zip(docks, widgets, strict=True):
        dock.setWindowTitle(name.split()[0])  # Only the tabs show this, and they are narrow.
    room = docks[0].screen().availableSize() * _SHARE_OF_SCREEN
    viewer.window.resize(room.width(), room.height())
    QApplication.processEvents()
    docks[0].raise_()
    viewer.reset_view()


def _add_layers(viewer: "Viewer", record: io.Record) -> None:
    from napari.layers import Layer

    from napari_wavelets.plugin._apply import apply
    from napari_wavelets.plugin._records import layer_data_of

    if math.prod(record.data.shape[: record.ndim]) > _MOST_PIXELS:
        record = _middle_plane(record)
    source = viewer.add_layer(Layer.create(*layer_data_of(record)))
    source.blending = "translucent"
    if not record.rgb and "contrast_limits" not in record.display:
        source.contrast_limits = _limits(record.data)
    denoised = apply(viewer, source, _DENOISE)
    for recipe in _AFTERWARDS.values():
        apply(viewer, denoised, recipe)


def _why_no_viewer() -> str | None:
    has_screen = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY"))
    if sys.platform not in ("win32", "darwin") and not has_screen:
        return "there is no display"
    try:
        probe = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, timeout=60)
    except subprocess.TimeoutExpired:
        return "the display does not answer"
    if b"QtBindingsNotFoundError" in probe.stderr:
        return "Qt, which the app extra installs, is missing or lacks system libraries"
    return {0: None, 3: "there is no display", 4: "the display has no OpenGL"}.get(
        probe.returncode, "Qt cannot reach a display, or lacks system libraries"
    )


def _first_image(path: Path) -> io.Record:
    images = [record for record in io.read(path) if record.kind == "image"]
    if not images:
        raise ValueError(f"{path} holds no image")
    if images[1:]:
        print(f"{path} holds {len(images)} channels or images; the demo takes the first.")
    return images[0]


def _middle_plane(record: io.Record) -> io.Record:
    """The middle plane, or as much of its middle as makes a quick demo."""
    *stack, height, width = record.data.shape[: record.ndim]
    side = int(_MOST_PIXELS**0.5)
    spans = [slice(max(at - side, 0) // 2, (at + side) // 2) for at in (height, width)]
    plane = np.asarray(record.data[(*(length // 2 for length in stack), *spans)])
    if plane.shape == record.data.shape:
        return replace(record, data=plane)
    print(f"The demo takes {plane.shape[0]} × {plane.shape[1]} pixels from the image's middle.")
    return io.Record(
        plane,
        name=f"{record.name} middle",
        rgb=record.rgb,
        scale=record.spacing[-2:],
        units=record.units[-2:],
        display=record.display,
    )


def _write_picture(record: io.Record, phantom: phantoms.Phantom | None) -> None:
    noisy = record.data[..., :3] if record.rgb else record.data
    started = time.perf_counter()
    denoised = _DENOISE.run(noisy, rgb=record.rgb)
    print(f"Denoised “{record.name}” in {time.perf_counter() - started:.2f} s, start-up included.")
    channel_axis = -1 if record.rgb else None
    for model in estimate_noise(np.atleast_3d(noisy), channel_axis=-1):
        print(f"Measured: {model.describe()}")
    removed = metrics.residual(denoised, noisy, channel_axis=channel_axis)
    print(f"What was removed has a standard deviation of {removed.level:.3g}.")
    if phantom is not None:
        objects = phantom.labels > 0
        for name, image in (("Noisy", noisy), ("Denoised", denoised)):
            print(
                f"{name:>8}: PSNR {metrics.psnr(image, phantom.clean):5.1f} dB, "
                f"SSIM {metrics.ssim(image, phantom.clean):.2f}, "
                f"contrast-to-noise {metrics.contrast_to_noise(image, objects, ~objects):.1f}"
            )
    later = {title: step.run(denoised, rgb=record.rgb) for title, step in _AFTERWARDS.items()}
    _draw({"Input": noisy, "Denoised": denoised, **later}, record)
    print(f"Wrote {Path(PICTURE).resolve()}")


def _draw(panels: dict[str, Any], record: io.Record) -> None:
    from matplotlib.figure import Figure

    colours = "gray_r" if record.display.get("colormap") == "gray_r" else "gray"
    height, width = record.data.shape[:2]
    figure = Figure((10, 1 + 10 * np.clip(height / width, 0.2, 2)), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        is_map = title.endswith("ridges")
        low, high = _limits(image if is_map else panels["Input"])
        scaled = np.clip(np.nan_to_num((image - low) / (high - low)), 0, 1)
        axes.imshow(scaled, cmap="gray" if is_map else colours, vmin=0, vmax=1)
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(PICTURE, dpi=110)


def _limits(image: Any) -> tuple[float, float]:
    """Contrast limits that leave out the few most extreme pixels."""
    values = np.asarray(image, float)
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.2, 99.8]) if finite.size else (0, 1)
    return float(low), float(high if high > low else low + max(abs(low), 1))
