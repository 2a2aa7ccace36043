"""Which layers are the colour channels of one image."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_wavelets.pipeline._provenance import read_provenance
from napari_wavelets.plugin._viewer.geometry import data_to_world
from napari_wavelets.plugin._viewer.source import full_resolution


def channels_with(viewer: ViewerModel, layer: Image) -> list[Image]:
    """The layers that are colour channels of the same image as `layer`, itself included."""
    return [
        other
        for other in viewer.layers
        if other is layer
        or (
            isinstance(other, Image)
            and "additive" in (layer.blending, other.blending)
            and other.colormap.name != layer.colormap.name
            and full_resolution(other).shape == full_resolution(layer).shape
            and np.array_equal(data_to_world(other), data_to_world(layer))
            and _history(other) == _history(layer)
        )
    ]


def is_channel(viewer: ViewerModel, layer: Image) -> bool:
    return layer.blending == "additive" or len(channels_with(viewer, layer)) > 1


def _history(layer: Layer) -> list[Any]:
    try:
        return [step.get("operation") for step in read_provenance(layer.metadata)["steps"]]
    except ValueError:
        return []
