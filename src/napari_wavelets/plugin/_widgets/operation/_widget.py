"""The widget for an entry of the table of operations: its form, Run, preview and result layer."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QVBoxLayout

from napari_wavelets.pipeline import Recipe
from napari_wavelets.pipeline._operation import Parameter
from napari_wavelets.pipeline._operations import OPERATIONS
from napari_wavelets.pipeline._stage import Stage
from napari_wavelets.plugin._qt.controls import Choice, Flag, Fold, Form, Note
from napari_wavelets.plugin._qt.numbers import NumberField, NumberList, one_or_all
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._task import Task
from napari_wavelets.plugin._widgets.operation._input import InputRows
from napari_wavelets.plugin._widgets.operation._noise import NoiseEditor
from napari_wavelets.plugin._widgets.operation._preview import Preview
from napari_wavelets.plugin._widgets.operation._run import RunRows

_MOST_LINES = 4


class OperationWidget(Panel):
    """Set `operation` in a subclass, and the rest follows from the table.

    Attributes
    ----------
    operation
        The name of the operation that Run runs.
    alternatives
        Other operations that the widget may switch `operation` to; their fields are made too.
    own_editors
        Parameters that get no field, as the subclass adds them in `parameters`.
    takes_stacks
        Whether to offer three axes.
    form, advanced, extras
        The main rows, the folded rows, and the layout between the two.
    """

    operation: str
    alternatives: ClassVar[tuple[str, ...]] = ()
    own_editors: ClassVar[Collection[str]] = ()
    takes_stacks: ClassVar[bool] = True

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.form, self.advanced, self.extras = Form(), Form(), QVBoxLayout()
        self.inputs = InputRows(self, self.form, takes_stacks=self.takes_stacks)
        self.chooser = self.inputs.chooser
        self.summary = Note()
        self.more = Fold("More options")
        self.more.body.addLayout(self.advanced)
        self.body.addLayout(self.form)
        self.body.addWidget(self.summary)
        self.body.addLayout(self.extras)
        self.body.addWidget(self.more)

        self.preview = Preview(self, self.chooser, self._live_task)
        self.preview.described.connect(self.show_used)
        self.fields: dict[str, Any] = {}
        self._rows: dict[str, Form] = {}
        for name in (self.operation, *self.alternatives):
            self._add_fields(name)

        self._running = RunRows(self, self.inputs, self._recipe, self.stand_in)
        self._running.buttons.insertWidget(0, self.preview.switch)
        self._running.finished.connect(self._finished)
        self.run_button, self.destination = self._running.button, self._running.destination
        self.inputs.changed.connect(self.settings_changed)
        self.chooser.changed.connect(self._await_estimate)
        self._await_estimate()
        self.preview.request()

    def make_field(self, name: str, parameter: Parameter, value: Any) -> Any:
        """The control for one parameter. It has `value`, `set_value` and the signal `changed`."""
        if parameter.kind == "noise":
            return NoiseEditor(self, self.inputs)
        if parameter.kind == "flag":
            return Flag(value=value)
        if parameter.kind == "choice":
            choice = Choice({label: option for option, label in parameter.choices.items()})
            choice.set_value(value)
            return choice
        is_list = parameter.kind in ("numbers", "integers")
        return (NumberList if is_list else NumberField)(
            value,
            slider=None if parameter.unset and value is None else parameter.span,
            integer=parameter.kind.startswith("integer"),
            blank=parameter.unset or "",
        )

    def applies(self, name: str) -> bool:
        """Whether a parameter matters with the other settings. If not, it is hidden and unset."""
        return name in OPERATIONS[self.operation].parameters

    def stand_in(self, layer: Image) -> Image:
        """The layer to run on when `layer` is chosen. It need not be in the viewer."""
        return layer

    def parameters(self) -> dict[str, Any]:
        """The operation's arguments; raises a `ValueError` if a field holds nonsense."""
        values = {name: field.value() for name, field in self.fields.items() if self.applies(name)}
        lists = (name for name in values if isinstance(self.fields[name], NumberList))
        return values | {name: one_or_all(values[name]) for name in lists}

    def set_parameters(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            self.fields[name].set_value(value)

    def settings_changed(self, *_: object) -> None:
        for name, form in self._rows.items():
            form.show_row(self.fields[name], self.applies(name))
        if "noise" in self.fields:
            self.fields["noise"].setVisible(self.applies("noise"))
        self.preview.request()

    def show_used(self, stage: Stage | None) -> None:
        """State the noise and the gains that a step runs with."""
        lines = stage.describe().strip().splitlines() if stage else []
        if lines[_MOST_LINES:]:
            lines[_MOST_LINES:] = [f"…and {len(lines) - _MOST_LINES} more, each with its own."]
        self.summary.say("\n".join(lines))
        if "noise" in self.fields:
            self.fields["noise"].show_models(stage.noise if stage else None)

    def fail(self, message: str) -> None:
        super().fail(message.removeprefix(f"step 1 ({self.operation}): "))  # There is no step 2.

    def run(self) -> None:
        self._running.run()

    def _add_fields(self, operation_name: str) -> None:
        operation = OPERATIONS[operation_name]
        for name, parameter in operation.parameters.items():
            if name in self.fields or name in self.own_editors:
                continue
            value = operation.defaults.get(name, parameter.initial)
            self.fields[name] = field = self.make_field(name, parameter, value)
            field.changed.connect(self.settings_changed)
            if parameter.kind == "noise":
                self.extras.addWidget(field)
                continue
            self._rows[name] = form = self.advanced if parameter.advanced else self.form
            if parameter.kind == "data":
                form.addRow(field)
            else:
                form.add(parameter.label, field, parameter.tooltip)

    def _await_estimate(self, *_: object) -> None:
        self.show_used(None)
        if "noise" in self.fields and self.chooser.value() is not None:
            self.summary.say("Measuring the noise…")

    def _recipe(self) -> Recipe:
        return Recipe([(self.operation, self.parameters())])

    def _live_task(self) -> Task:
        layer, axes, cache = self.chooser.required(), self.inputs.axes(), self.inputs.noise_cache
        return Task(self.viewer, self.stand_in(layer), self._recipe(), axes=axes, noise_cache=cache)

    def _finished(self, tasks: list[Task]) -> None:
        self.preview.switch.setChecked(False)  # Its layer would cover the result.
        for task in tasks:
            stage = task.plan.steps[-1]
            if task.layer is self.chooser.value() and stage.operation == self.operation:
                self.show_used(stage)
