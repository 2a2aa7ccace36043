"""The Edges and derivatives widget."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel

from napari_wavelets.pipeline._operation import Parameter
from napari_wavelets.pipeline._operations import OPERATIONS
from napari_wavelets.plugin._qt.controls import Choice, Fold
from napari_wavelets.plugin._qt.plot_slot import PlotSlot
from napari_wavelets.plugin._widgets.edges._filter_plot import filter_behind, filter_painter
from napari_wavelets.plugin._widgets.edges._terms import TermsEditor, with_axes
from napari_wavelets.plugin._widgets.operation import OperationWidget

_ONLY_FOR = {"polarity": "ridges", "amount": "sharpen"}
_SHARED_BY_TERMS = ("window", "support")


class EdgesWidget(OperationWidget):
    """Its first list offers the edge operators, and the other two sinc operations beside them."""

    operation = "edges"
    alternatives = ("derivative", "sinc_filter")

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.plot = PlotSlot(self, height=150, columns=2)
        self.plot_fold = Fold("Kernel and frequency response")
        self.plot_fold.body.addWidget(self.plot)
        self.extras.addWidget(self.plot_fold)
        self.plot_fold.toggled.connect(self._draw)
        self.inputs.stack_axis.changed.connect(self._fit_orders)
        self.settings_changed()

    def make_field(self, name: str, parameter: Parameter, value: Any) -> Any:
        if name == "terms":
            return TermsEditor(value)
        if name == "operator":
            operators = {label: option for option, label in parameter.choices.items()}
            return Choice(operators | {OPERATIONS[at].title: at for at in self.alternatives})
        return super().make_field(name, parameter, value)

    def applies(self, name: str) -> bool:
        if name in _ONLY_FOR:
            return bool(self.fields["operator"].value() == _ONLY_FOR[name])
        return name in ("operator", *_SHARED_BY_TERMS) or super().applies(name)

    def parameters(self) -> dict[str, Any]:
        values = super().parameters()
        if self.operation != "edges":
            del values["operator"]
        if self.operation == "sinc_filter":
            shared = {name: values.pop(name) for name in _SHARED_BY_TERMS}
            for term in values["terms"]:
                term["stages"] = [shared | stage for stage in term["stages"]]
        return values

    def set_parameters(self, values: Mapping[str, Any]) -> None:
        for name, operation in (("order", "derivative"), ("terms", "sinc_filter")):
            if name in values:
                self.fields["operator"].set_value(operation)
        super().set_parameters(values)

    def settings_changed(self, *_: object) -> None:
        chosen = self.fields["operator"].value()
        self.operation = chosen if chosen in self.alternatives else type(self).operation
        super().settings_changed()
        self._draw()

    def _fit_orders(self, *_: object) -> None:
        count, order = self.inputs.axis_count(), self.fields["order"]
        with suppress(ValueError):  # A field that holds no numbers is reported when it is used.
            order.set_value(with_axes(order.value(), count))
            self.fields["terms"].set_axis_count(count)

    def _draw(self, *_: object) -> None:
        if not self.plot_fold.is_open:
            return
        try:
            built, title = filter_behind(
                self.operation, self.parameters(), self.inputs.axis_count()
            )
        except ValueError:  # The preview reports it.
            self.plot.clear()
        else:
            self.plot.prepare(lambda: filter_painter(built, title))
