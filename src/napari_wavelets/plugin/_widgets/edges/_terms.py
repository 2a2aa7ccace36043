"""The editor for sums and cascades of sinc derivatives."""

from collections.abc import Mapping, Sequence
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QGridLayout, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from napari_wavelets.core._sinc._filter import CUTOFF
from napari_wavelets.plugin._qt.controls import Choice, button, set_tip
from napari_wavelets.plugin._qt.numbers import NumberField, NumberList, one_or_all

Terms = Sequence[Mapping[str, Any]]

_COLUMNS = {
    "": "“Plus” adds this filter's result; “then” runs it on the result of the row above.",
    "Weight": "What the filter's result is multiplied by.",
    "Order": "How many times to differentiate along each axis; 0, 0 only smooths.",
    "Cutoff": "The finest detail kept, from near 0 to 1. One number, or one for each axis.",
}


def with_axes(order: Sequence[int], count: int) -> list[int]:
    """`order` for `count` axes: a stack axis comes or goes at the front."""
    return [0] * (count - len(order)) + list(order[-count:])


class _Row:
    def __init__(self, stage: Mapping[str, Any], weight: float, *, follows: bool) -> None:
        self.own = {key: stage[key] for key in ("window", "support") if key in stage}
        self.join = Choice({"plus": False, "then": True})
        self.join.setMinimumContentsLength(2)
        self.join.set_value(follows)
        self.weight = NumberField(weight)
        self.order = NumberList(stage["order"], integer=True)
        self.cutoff = NumberList(stage.get("cutoff", CUTOFF))
        self.controls: list[Choice | NumberField] = [
            self.join,
            self.weight,
            self.order,
            self.cutoff,
        ]


class TermsEditor(QWidget):
    """A row for each filter. Its value is the `terms` of `sinc_filter`."""

    changed = Signal()

    def __init__(self, terms: Terms) -> None:
        super().__init__()
        self.rows: list[_Row] = []
        self._axis_count = 2
        self._grid = QGridLayout()
        self._grid.setSpacing(2)
        for column, title in enumerate(_COLUMNS):
            self._grid.addWidget(QLabel(title), 0, column)
        self.add_button = button("Add a filter", "Add a row.", self._add_plain)
        self.remove_button = button("Remove last", "Remove the last row.", self._remove_last)
        buttons = QHBoxLayout()
        buttons.addWidget(self.add_button)
        buttons.addWidget(self.remove_button)
        whole = QVBoxLayout(self)
        whole.setContentsMargins(0, 0, 0, 0)
        whole.addLayout(self._grid)
        whole.addLayout(buttons)
        self.set_value(terms)

    def value(self) -> list[dict[str, Any]]:
        terms: list[dict[str, Any]] = []
        for row in self.rows:
            if not row.join.value() or not terms:
                terms.append({"weight": 1.0, "stages": []})
            terms[-1]["weight"] *= row.weight.value()
            stage = {"order": row.order.value(), "cutoff": one_or_all(row.cutoff.value())}
            terms[-1]["stages"].append(stage | row.own)
        return terms

    def set_value(self, terms: Terms) -> None:
        while self.rows:
            self._remove_last()
        for term in terms:
            for index, stage in enumerate(term["stages"]):
                self._add(_Row(stage, 1 if index else term.get("weight", 1), follows=index > 0))

    def set_axis_count(self, count: int) -> None:
        self._axis_count = count
        for row in self.rows:
            row.order.set_value(with_axes(row.order.value(), count))

    def _add_plain(self) -> None:
        self._add(_Row({"order": [0] * self._axis_count}, 1, follows=False))

    def _add(self, row: _Row) -> None:
        self.rows.append(row)
        for column, (title, tip) in enumerate(_COLUMNS.items()):
            control = row.controls[column]
            control.setAccessibleName(f"{title} in row {len(self.rows)}")
            set_tip(control, tip)
            control.changed.connect(self._edited)
            self._grid.addWidget(control, len(self.rows), column)
        row.join.setEnabled(len(self.rows) > 1)
        self._edited()

    def _remove_last(self) -> None:
        for control in self.rows.pop().controls:
            self._grid.removeWidget(control)
            control.hide()
            control.deleteLater()
        self._edited()

    def _edited(self, *_: object) -> None:
        self.remove_button.setEnabled(len(self.rows) > 1)
        self.changed.emit()
