"""The rows that say what an operation runs on: a layer, its other channels, and the axes."""

from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_wavelets.plugin._qt.chooser import LayerChooser
from napari_wavelets.plugin._qt.controls import Choice, Flag, Form
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._viewer.channels import channels_with
from napari_wavelets.plugin._viewer.geometry import unit_symbol
from napari_wavelets.plugin._viewer.layer_list import is_helper
from napari_wavelets.plugin._viewer.source import (
    Source,
    axis_name,
    displayed_axes,
    source_of,
    stack_axes,
)

_GEOMETRY_EVENTS = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


class InputRows(QObject):
    """Rows that have nothing to offer for the chosen layer are hidden.

    Attributes
    ----------
    changed
        The layer, its pixels, its geometry or the axes changed.
    noise_cache
        The estimates made so far on the chosen layer, for `Task`.
    """

    changed = Signal()

    def __init__(self, panel: Panel, form: Form, *, takes_stacks: bool) -> None:
        super().__init__(panel)
        self._viewer, self._form, self._takes_stacks = panel.viewer, form, takes_stacks
        self.noise_cache: dict[str, Any] = {}
        self.chooser, self.all_channels, self.stack_axis = LayerChooser(panel), Flag(), Choice()
        form.add("Image", self.chooser, "The layer to work on. Its pixels are never changed.")
        form.add("", self.all_channels, "Run on each channel of this image, with its own noise.")
        form.add(
            "Stack",
            self.stack_axis,
            "Using the neighbouring planes or frames gives a cleaner result where they show much "
            "the same, and takes longer.",
        )
        self._offer()
        self.chooser.changed.connect(self._pixels_changed)
        self.chooser.watch(["data"], self._pixels_changed)
        self.chooser.watch(_GEOMETRY_EVENTS, self._layout_changed)
        self.stack_axis.changed.connect(self._layout_changed)
        panel.listen(self._viewer.dims.events.order, self._layout_changed)
        events = self._viewer.layers.events
        for emitter in (events.inserted, events.removed):
            panel.listen(emitter, self._offer_channels)
        panel.listen(events.inserted, self._follow_opened)

    def layers(self) -> list[Image]:
        layer = self.chooser.required()
        return channels_with(self._viewer, layer) if self.all_channels.value() else [layer]

    def axes(self) -> tuple[int, ...]:
        plane = displayed_axes(self._viewer, self.chooser.required())
        return plane if self.stack_axis.value() is None else (self.stack_axis.value(), *plane)

    def axis_count(self) -> int:
        return 2 if self.stack_axis.value() is None else 3

    def unit(self) -> str:
        layer = self.chooser.value()
        return "" if layer is None else unit_symbol(layer.units[self.axes()[-1]])

    def source(self) -> Source:
        return source_of(self._viewer, self.chooser.required(), axes=self.axes())

    def _follow_opened(self, event: Any) -> None:
        """An image that the user opens covers the others, so it is the one they mean."""
        layer = event.value
        if (
            isinstance(layer, Image)
            and not is_helper(layer)
            and (layer.source.path or layer.source.sample)
        ):
            self.chooser.set_value(layer)

    def _pixels_changed(self, *_: object) -> None:
        self.noise_cache = {}  # Not cleared: a job on the old pixels may still write to that one.
        self._layout_changed()

    def _layout_changed(self, *_: object) -> None:
        self._offer()
        self.changed.emit()

    def _offer(self) -> None:
        layer = self.chooser.value()
        axes = stack_axes(self._viewer, layer) if layer is not None and self._takes_stacks else []
        options = {f"In 3-D, along {axis_name(layer, axis)}": axis for axis in axes}
        self.stack_axis.set_options({"Each plane on its own": None, **options})
        self._form.show_row(self.stack_axis, bool(axes))
        self._offer_channels()

    def _offer_channels(self, _event: object = None) -> None:
        layer = self.chooser.value()
        count = 1 if layer is None else len(channels_with(self._viewer, layer))
        self.all_channels.setText("Both channels" if count == 2 else f"All {count} channels")
        self._form.show_row(self.all_channels, count > 1)
