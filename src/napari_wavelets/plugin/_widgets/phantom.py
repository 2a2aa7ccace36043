"""The widget that makes test images."""

import inspect
import math
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from napari_wavelets.core import phantoms
from napari_wavelets.core._memory import require_memory
from napari_wavelets.plugin._qt.controls import Choice, Form, Note, button
from napari_wavelets.plugin._qt.numbers import NumberField, NumberList
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._samples import phantom_layers
from napari_wavelets.plugin._viewer.layer_list import LayerData

_KINDS = {
    "Small details": phantoms.small_details,
    "Faint lines and curves": phantoms.faint_lines,
    "Step edges": phantoms.step_edges,
    "Beads and filaments (3-D)": phantoms.volume,
}
_ROWS = {
    "shape": ("Size", "Pixels along each axis; one number makes all sides equal."),
    "noise": ("Noise σ", "The standard deviation of the white noise that is added."),
    "amplitude": ("Amplitude", "How much brighter the objects are; negative makes them dark."),
    "seed": ("Seed", "The same seed gives the same objects and the same noise."),
}
_BYTES_PER_PIXEL = 128


class PhantomWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.kind = Choice(_KINDS)
        self.fields = {
            "shape": NumberList(integer=True),
            "noise": NumberField(slider=(0, 0.5)),
            "amplitude": NumberField(slider=(0, 1)),
            "seed": NumberField(integer=True),
        }
        form = Form()
        form.add("Phantom", self.kind, "Choosing one restores its usual values.")
        for name, (label, tip) in _ROWS.items():
            form.add(label, self.fields[name], tip)
        self.body.addLayout(form)
        self.body.addWidget(
            Note("The clean image and the objects' labels come too, hidden, for Compare layers.")
        )
        self.run_button = button("Make", "Add the phantom's layers.", self.run)
        self.footer.addWidget(self.run_button)
        self.kind.changed.connect(self._restore_defaults)
        self._restore_defaults()

    def run(self) -> None:
        self.attempt(self._run)

    def _defaults(self) -> dict[str, Any]:
        arguments = inspect.signature(self.kind.value()).parameters
        return {name: arguments[name].default for name in self.fields}

    def _restore_defaults(self, *_: object) -> None:
        for name, value in self._defaults().items():
            self.fields[name].set_value(value)

    def _run(self) -> None:
        make = self.kind.value()
        options = {name: field.value() for name, field in self.fields.items()}
        if len(options["shape"]) == 1:
            options["shape"] *= len(self._defaults()["shape"])
        needed = _BYTES_PER_PIXEL * math.prod(map(float, options["shape"]))
        require_memory(needed, "This phantom", "Make it smaller.")
        self.start(lambda job: phantom_layers(make, **options), self._add, message="Making…")

    def _add(self, layers: list[LayerData]) -> None:
        for layer_data in layers:
            added = self.viewer.add_layer(Layer.create(*layer_data))
        self.viewer.reset_view()
        self.status.say(f"Made “{added.name}”.")
