"""What follows the settings live: the estimates in use and, if switched on, the preview layer."""

import time
from collections.abc import Callable
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QDockWidget

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._tiles import Region
from napari_wavelets.pipeline._chain import contains
from napari_wavelets.plugin._qt.chooser import LayerChooser
from napari_wavelets.plugin._qt.controls import Flag, set_tip
from napari_wavelets.plugin._qt.jobs import Job, Soon, readable
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._task import Task
from napari_wavelets.plugin._viewer.geometry import geometry, set_geometry
from napari_wavelets.plugin._viewer.layer_list import add_helper, remove_layer
from napari_wavelets.plugin._viewer.results import appearance, result_layer
from napari_wavelets.plugin._viewer.screen import anchor
from napari_wavelets.plugin._viewer.view import view_events, visible_region

_LONGEST_SIDE = 2048
"""Pixels at full resolution. Of a wider view, such as a whole slide, the middle is previewed."""
_LABEL, _WAITING = "Preview", "Preview…"
_NOTICEABLE_SECONDS = 0.3


class Preview(QObject):
    """Computes the visible part of the current plane, as Run would, into a helper layer.

    Attributes
    ----------
    described
        Gives the `Stage` for the current settings once its estimates are made, or None.
    """

    described = Signal(object)

    def __init__(self, panel: Panel, chooser: LayerChooser, make_task: Callable[[], Task]) -> None:
        super().__init__(panel)
        self._panel, self._viewer, self._chooser = panel, panel.viewer, chooser
        self._make_task = make_task
        self.layer: Image | None = None
        self._task: Task | None = None
        self._shown: Task | None = None
        self._asked: Region | None = None
        self._limits: tuple[float, float] | None = None
        self._is_hidden = False
        self._message = ""
        self._started = 0.0
        self.switch = Flag(_WAITING)
        self.switch.setMinimumWidth(
            self.switch.sizeHint().width() + self.switch.fontMetrics().height()
        )
        self.switch.setText(_LABEL)
        set_tip(self.switch, "Show the result on the part in view, and follow every change.")
        self.switch.changed.connect(self.request)

        self._soon = Soon(self, self._update)
        self._jobs = panel.new_runner()
        self._jobs.failed.connect(self._failed)
        self._jobs.progressed.connect(self._show_wait)
        self._jobs.busy_changed.connect(self._show_wait)
        for emitter in view_events(self._viewer):
            panel.listen(emitter, self._view_changed)
        panel.listen(self._viewer.layers.events.removed, self._layer_removed)
        chooser.watch(["contrast_limits", "colormap", "gamma"], self._restyle)
        panel.closed.connect(self._close)
        panel.installEventFilter(self)

    def request(self, *_: object) -> None:
        """Start afresh, as the settings or the image changed."""
        self._jobs.cancel()
        self._task = self._asked = None
        self._soon.request()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        # Only the dock knows of its tab going behind another: the widget gets no hide event.
        if event.type() == QEvent.Type.ParentChange:
            dock = watched.parent()
            if isinstance(dock, QDockWidget):
                dock.visibilityChanged.connect(self._follow_dock)
        return False

    def _follow_dock(self, is_visible: bool) -> None:
        """A hidden widget would leave a layer that nothing in sight explains."""
        self._is_hidden = not is_visible
        self._view_changed(None)

    def _view_changed(self, _event: object) -> None:
        if self.switch.value():
            self._soon.request()

    def _update(self) -> None:
        if self._chooser.value() is None:
            self._clear()
            self._say("")
            return
        try:
            self._task = task = self._task or self._make_task()
        except (ValueError, MemoryError) as error:
            self._panel.fail(readable(error))
            self._failed()
            return
        region, hint = self._wanted(task)
        if region is None:
            self._remove_layer()
        elif self._asked is not None and contains(self._asked, region):
            return
        self._asked, self._started = region, time.monotonic()

        def work(job: Job) -> Floats | None:
            job.post(self.described.emit, task.plan.steps[-1])
            return None if region is None else task.part(region, job)

        self._jobs.start(work, lambda data: self._show(task, region, data, hint))

    def _wanted(self, task: Task) -> tuple[Region | None, str]:
        """The region to preview, if any, and what to tell the user about it."""
        if not self.switch.value() or self._is_hidden:
            return None, ""
        if self._viewer.dims.ndisplay == 3:
            return None, "The preview shows in the 2-D view."
        region = visible_region(self._viewer, task.layer, limit=_LONGEST_SIDE)
        if region is None:
            return None, f"Nothing of “{task.layer.name}” is in view."
        if region != visible_region(self._viewer, task.layer):
            return region, f"The preview covers the middle {_LONGEST_SIDE} pixels. Zoom in for all."
        return region, ""

    def _show(self, task: Task, region: Region | None, data: Floats | None, hint: str) -> None:
        self._say(hint)
        if region is None or data is None:
            return
        is_new = task is not self._shown  # Panning keeps the contrast, so that it does not flicker.
        if is_new:
            self._limits = task.limits_for(data)
        layer, source = self.layer, task.layer
        place = anchor(self._viewer, source, [span.start for span in region])
        if layer is None or (layer.rgb, layer.ndim) != (source.rgb, source.ndim):
            self._remove_layer()
            self.layer = result_layer(
                source, data, "preview", look=task.look, limits=self._limits, region=place
            )
            add_helper(self._viewer, self.layer)
        else:
            set_geometry(layer, geometry(source, place))
            layer.data = data
        self._shown = task
        if is_new:
            self._restyle()
        self._keep_over_images()

    def _keep_over_images(self) -> None:
        """Lie above the other images, but under the drawings and labels that are above them."""
        layers = self._viewer.layers
        others = [
            at for at, it in enumerate(layers) if isinstance(it, Image) and it is not self.layer
        ]
        if others and layers.index(self.layer) != others[-1] + 1:
            layers.move(layers.index(self.layer), others[-1] + 1)

    def _restyle(self) -> None:
        task, layer = self._shown, self.layer
        if task is None or layer is None:
            return
        for name, value in appearance(task.layer, None, task.look, self._limits).items():
            if getattr(layer, name) != (list(value) if name == "contrast_limits" else value):
                setattr(layer, name, value)

    def _say(self, hint: str) -> None:
        """Replace our own last message, but not that of a run."""
        self._panel.status.withdraw(self._message)
        if hint and not self._panel.jobs.busy:
            self._panel.status.say(hint)
        self._message = hint

    def _show_wait(self, *_: object) -> None:
        is_slow = self._jobs.busy and time.monotonic() - self._started > _NOTICEABLE_SECONDS
        self.switch.setText(_WAITING if is_slow and self.switch.value() else _LABEL)

    def _failed(self, *_: object) -> None:
        self._message = self._panel.status.text()
        self._clear()

    def _clear(self) -> None:
        self._task = self._asked = None
        self._remove_layer()
        self.described.emit(None)

    def _layer_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = self._shown = None
            self.switch.setChecked(False)

    def _remove_layer(self) -> None:
        layer, self.layer, self._shown = self.layer, None, None
        remove_layer(self._viewer, layer)

    def _close(self) -> None:
        self._soon.close()
        self._task = None
        self._remove_layer()
