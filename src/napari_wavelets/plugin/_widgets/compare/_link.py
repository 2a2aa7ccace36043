"""Showing two layers with the same contrast, for a while."""

import itertools
from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_wavelets.plugin._viewer.staging import Staging

_LINKED = ("contrast_limits", "gamma")


class ContrastLink:
    """Not napari's own link: taking that off would also take off any that the user made."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._staging = Staging(viewer)
        self._layers: tuple[Image, ...] = ()

    def join(self, layers: tuple[Image, ...]) -> None:
        """Link `layers`, starting from the first. Those linked before get their own back."""
        if layers == self._layers:
            return
        self._staging.undo()
        self._layers = layers
        for layer in layers:
            self._staging.keep(layer, *_LINKED, "contrast_limits_range")
        for origin, target in itertools.permutations(layers, 2):
            for name in _LINKED:
                follow = partial(_follow, origin, target, name)
                follow()
                self._staging.listen(getattr(origin.events, name), follow)


def _follow(origin: Image, target: Image, name: str, _event: object = None) -> None:
    if not np.array_equal(getattr(target, name), getattr(origin, name)):
        setattr(target, name, getattr(origin, name))
