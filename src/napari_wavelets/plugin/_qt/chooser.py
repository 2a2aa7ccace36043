"""A drop-down list of the viewer's layers."""

from collections.abc import Callable, Collection
from typing import Any

from napari.layers import Image, Layer

from napari_wavelets.plugin._qt.controls import Choice
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._viewer.layer_list import is_helper


class LayerChooser(Choice):
    """Lists the layers of some `kinds`, topmost first, and starts on the selected one.

    With a `blank` text such as "none", the first entry stands for no layer.
    """

    def __init__(
        self, panel: Panel, kinds: tuple[type[Layer], ...] = (Image,), *, blank: str = ""
    ) -> None:
        super().__init__()
        self._listen = panel.listen
        self._layers, self._kinds, self._blank = panel.viewer.layers, kinds, blank
        events = self._layers.events
        for emitter in (events.inserted, events.removed, events.reordered, events.renamed):
            panel.listen(emitter, self._refresh)
        self._refresh()
        if not blank and self._layers.selection.active in self._values:
            self.set_value(self._layers.selection.active)

    def required(self) -> Any:
        """The chosen layer; raises a `ValueError` for the status line if there is none."""
        if self.value() is None:
            kinds = " or ".join(kind.__name__ for kind in self._kinds)
            raise ValueError(f"Open or choose a layer first ({kinds}).")
        return self.value()

    def watch(self, events: Collection[str], callback: Callable[[], object]) -> None:
        """Call `callback` when whichever layer is chosen emits one of the named `events`."""

        def relay(event: Any) -> None:
            # Shapes also emit "data" before each change, as with the action "adding".
            is_done = not str(getattr(event, "action", "")).endswith("ing")
            if event.type in events and is_done and self.value() in event.sources:
                callback()

        self._listen(self._layers.events, relay)

    def _refresh(self, _event: object = None) -> None:
        listed = {
            layer.name: layer
            for layer in reversed(self._layers)
            if isinstance(layer, self._kinds) and not is_helper(layer)
        }
        self.set_options({f"({self._blank})": None, **listed} if self._blank else listed)
