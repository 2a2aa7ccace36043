"""The rows that choose a recipe: the steps that made a layer, or a file."""

import json
from collections.abc import Iterator
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QFileDialog

from napari_wavelets.pipeline import Recipe
from napari_wavelets.pipeline._operations import OPERATIONS
from napari_wavelets.pipeline._provenance import PROVENANCE_KEY
from napari_wavelets.pipeline._step import Step, revive_noise
from napari_wavelets.plugin._qt.chooser import LayerChooser
from napari_wavelets.plugin._qt.controls import Flag, Form, StatusLine
from napari_wavelets.plugin._qt.jobs import readable
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._qt.path_field import PathField

RECIPE_FILES = "Recipes (*.json);;All files (*)"


class RecipePicker(QObject):
    """Adds its rows to the panel's body, and lists the chosen recipe's steps below them."""

    changed = Signal()

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self.chooser = LayerChooser(panel, blank="a recipe file")

        def ask(start: str) -> str:
            return str(QFileDialog.getOpenFileName(panel, "Open a recipe", start, RECIPE_FILES)[0])

        self.file = PathField(ask, placeholder="recipe.json")
        self.pinned = Flag("Keep the measured noise")
        self.steps = StatusLine()
        self._form = Form()
        self._form.add("Steps of", self.chooser, "A result layer, or a recipe that was saved.")
        self._form.add("Recipe", self.file, "It is read afresh each time, so it can be edited.")
        self._form.add(
            "",
            self.pinned,
            "Use this layer's noise for every image, so that all are treated exactly alike. "
            "Otherwise each image's own noise is measured.",
        )
        panel.body.addLayout(self._form)
        panel.body.addWidget(self.steps)

        layers = panel.viewer.layers
        for layer in (layers.selection.active, *reversed(layers)):
            if isinstance(layer, Image) and PROVENANCE_KEY in layer.metadata:
                self.chooser.set_value(layer)
                break
        for control in (self.chooser, self.file, self.pinned):
            control.changed.connect(self.refresh)
        self.chooser.watch(["metadata"], self.refresh)
        self.refresh()

    def recipe(self) -> Recipe:
        """The chosen recipe; raises an error for the status line if there is none."""
        if (layer := self.chooser.value()) is not None:
            try:
                return Recipe.from_metadata(layer.metadata, pinned=self.pinned.value())
            except ValueError as error:
                raise ValueError(f"“{layer.name}”: {error}") from error
        if (path := self.file.value()) is None:
            raise ValueError("Choose a result layer or a recipe file first.")
        return Recipe.load(path)

    def refresh(self, *_: object) -> None:
        from_file = self.chooser.value() is None
        self._form.show_row(self.file, from_file)
        self._form.show_row(self.pinned, not from_file)
        if from_file and self.file.value() is None:
            self.steps.say("Choose a layer that this plugin made, or a recipe file.")
        else:
            try:
                steps = enumerate(self.recipe().steps, 1)
                self.steps.say("\n".join(f"{at}. {_in_words(step)}" for at, step in steps))
            except (ValueError, OSError) as error:
                self.steps.fail(readable(error))
        self.changed.emit()


def _in_words(step: Step) -> str:
    settings = "; ".join(_unusual_settings(step))
    return f"{OPERATIONS[step.operation].title} ({settings or 'default settings'})"


def _unusual_settings(step: Step) -> Iterator[str]:
    operation = OPERATIONS[step.operation]
    defaults = operation.defaults
    for name, value in step.parameters.items():
        if name in defaults and json.dumps(value) == json.dumps(defaults[name]):
            continue
        parameter = operation.parameters.get(name)
        if parameter is None:
            yield f"{name}: {_short(value)}"
        elif parameter.kind == "choice":
            yield f"{parameter.label.lower()}: {parameter.choices[value]}"
        elif parameter.kind == "data":
            yield f"{parameter.label.lower()}: {len(value)}"
        elif parameter.kind == "noise":
            yield f"noise: {_short(revive_noise(value))}"
        else:
            yield f"{parameter.label.lower()}: {_short(value)}"


def _short(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(f"[{_short(at)}]" if isinstance(at, list) else _short(at) for at in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    value = getattr(value, "sigma", value)
    return f"{value:.4g}" if isinstance(value, float) else str(value)
