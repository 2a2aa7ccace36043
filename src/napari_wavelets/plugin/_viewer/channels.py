"""Which layers are the colour channels of one image."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_wavelets.io import _record
from napari_wavelets.pipeline._provenance import read_provenance
from napari_wavelets.plugin._viewer.geometry import data_to_world
from napari_wavelets.plugin._viewer.layer_list import images
from napari_wavelets.plugin._viewer.source import full_resolution


def channels_with(viewer: ViewerModel, layer: Image) -> list[Image]:
    """The layers that are colour channels of the same image as `layer`, itself included."""
    # Several images may share a grid. Going up the list, a colour that comes again starts the next.
    group: list[Image] = []
    for other in images(viewer):
        if other is layer or _are_alike(other, layer):
            if other.colormap.name in (member.colormap.name for member in group):
                if layer in group:
                    break
                group = []
            group.append(other)
    if layer not in group:
        return [layer]
    return [at for at in group if at is layer or "additive" in (at.blending, layer.blending)]


def is_channel(viewer: ViewerModel, layer: Image) -> bool:
    return layer.blending == "additive" or len(channels_with(viewer, layer)) > 1


def keep_channel_order(viewer: ViewerModel, result: Image) -> None:
    """Move a channel's result below those of later channels: a file gets them in this order."""
    layers = viewer.layers
    places = {layer.name: place for place, layer in enumerate(layers)}

    def origin(layer: Image) -> int:
        return places.get(str(_provenance(layer).get("source")), -1)

    later = [at for at in channels_with(viewer, result) if origin(at) > origin(result)]
    if later and layers.index(later[0]) < layers.index(result):
        layers.move(layers.index(result), layers.index(later[0]))


def _are_alike(one: Image, other: Image) -> bool:
    return (
        full_resolution(one).shape == full_resolution(other).shape
        and _making(one) == _making(other)
        and np.array_equal(data_to_world(one), data_to_world(other))
    )


def _making(layer: Image) -> list[Any]:
    """Which of a file's images the layer comes from, and the operations since."""
    operations = (step.get("operation") for step in _provenance(layer)["steps"])
    return [_record.source_of(layer.metadata).get("series"), *operations]


def _provenance(layer: Image) -> dict[str, Any]:
    try:
        return read_provenance(layer.metadata)
    except ValueError:
        return {"steps": []}
