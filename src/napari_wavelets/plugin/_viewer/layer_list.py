"""Adding and removing layers, among them the helpers that widgets own."""

from collections.abc import Collection
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_wavelets.plugin._napari_private import make_canvas_current

LayerData = tuple[Any, dict[str, Any], str]
"""A layer's data, keyword arguments and type, as napari's readers and writers pass them."""

MARK_COLOUR = "gold"
"""Of the lines and boxes that widgets draw on the canvas."""

_HELPER = "napari_wavelets_helper"


def images(viewer: ViewerModel) -> list[Image]:
    """The user's image layers, the lowest first."""
    return [layer for layer in viewer.layers if isinstance(layer, Image) and not is_helper(layer)]


def select(viewer: ViewerModel, layers: Collection[Layer]) -> None:
    """Select just these layers, or those of them that are still there."""
    viewer.layers.selection = [layer for layer in layers if layer in viewer.layers]


def add_helper(viewer: ViewerModel, layer: Layer) -> None:
    """Add a layer that a widget owns: no chooser lists it, and the selection stays as it was."""
    selection = viewer.layers.selection
    selected, active = set(selection), selection.active
    mode = active.mode if active is not None else None
    layer.metadata[_HELPER] = True
    viewer.add_layer(layer)
    if active is None:
        selection.clear()
        selection.update(selected)
    else:
        selection.active = active
        active.mode = mode


def is_helper(layer: Layer) -> bool:
    return bool(layer.metadata.get(_HELPER))


def remove_layer(viewer: ViewerModel, layer: Layer | None) -> None:
    """Remove `layer`, unless the user already has."""
    if layer is not None and layer in viewer.layers:
        make_canvas_current(viewer)
        viewer.layers.remove(layer)


def remove_layers(viewer: ViewerModel, layers: Collection[Layer]) -> None:
    """As one batch, or napari would collect garbage after each."""
    if present := [layer for layer in layers if layer in viewer.layers]:
        with viewer.layers.batched_update():
            for layer in present:
                remove_layer(viewer, layer)
