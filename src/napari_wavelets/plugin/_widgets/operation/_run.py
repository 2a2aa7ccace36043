"""The Run button: from the chosen layers and a recipe to result layers."""

import time
from collections.abc import Callable
from weakref import WeakKeyDictionary, ref

from napari.layers import Image
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QHBoxLayout

from napari_wavelets.core._frame import part_of
from napari_wavelets.pipeline import Recipe
from napari_wavelets.plugin._qt.controls import button
from napari_wavelets.plugin._qt.jobs import Job
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._task import Outcome, Task
from napari_wavelets.plugin._viewer.layer_list import select
from napari_wavelets.plugin._widgets.operation._destination import DestinationRows
from napari_wavelets.plugin._widgets.operation._input import InputRows


class RunRows(QObject):
    """Adds the choice of destination and the button to a panel's footer.

    Attributes
    ----------
    buttons
        The layout that holds `button`.
    finished
        Gives the tasks of a run, once their results are shown.
    """

    finished = Signal(object)

    def __init__(
        self,
        panel: Panel,
        inputs: InputRows,
        make_recipe: Callable[[], Recipe],
        stand_in: Callable[[Image], Image] = lambda layer: layer,
    ) -> None:
        super().__init__(panel)
        self._panel, self._inputs, self._make_recipe = panel, inputs, make_recipe
        self._stand_in = stand_in
        self._results: WeakKeyDictionary[Image, ref[Image]] = WeakKeyDictionary()
        self.destination = DestinationRows(panel, inputs)
        self.button = button("Run", "Process the whole layer.", self.run)
        self.buttons = QHBoxLayout()
        self.buttons.addWidget(self.button, 1)
        panel.footer.addLayout(self.destination.form)
        panel.footer.addLayout(self.buttons)

    def run(self) -> None:
        self._panel.attempt(self._start)

    def _start(self) -> None:
        layers, axes, recipe = self._inputs.layers(), self._inputs.axes(), self._make_recipe()
        destinations = self.destination.for_layers(layers)
        if not destinations:
            return
        # With no cache of estimates: the pixels may have been edited in place since a preview.
        tasks = [
            Task(
                self._panel.viewer,
                self._stand_in(layer),
                recipe,
                axes=axes,
                destination=destination,
            )
            for layer, destination in zip(layers, destinations, strict=True)
        ]
        started, updates = time.perf_counter(), self.destination.updates

        def work(job: Job) -> list[Outcome]:
            return [task.compute(part_of(job, at, len(tasks))) for at, task in enumerate(tasks)]

        def done(outcomes: list[Outcome]) -> None:
            shown = [self._show(*pair, updates) for pair in zip(tasks, outcomes, strict=True)]
            self.finished.emit(tasks)
            if shown[1:]:  # So that saving the selection takes every channel.
                select(self._panel.viewer, shown)
            made = f"Made {_names(shown)} in {time.perf_counter() - started:.1f} s."
            notes = dict.fromkeys(note for outcome in outcomes for note in outcome.notes)
            self._panel.status.say(" ".join([made, *notes]))

        self._panel.start(work, done, message=f"Working on {_names(layers)}…", needs=layers)

    def _show(self, task: Task, outcome: Outcome, updates: bool) -> Image:
        last = self._results[task.layer]() if task.layer in self._results else None
        result = task.show(outcome, replacing=last if updates else None)
        if last is not None and last is not result and result.blending == "additive":
            last.visible = False  # The two would add up.
        self._results[task.layer] = ref(result)
        return result


def _names(layers: list[Image]) -> str:
    return " and ".join(f"“{layer.name}”" for layer in layers)
