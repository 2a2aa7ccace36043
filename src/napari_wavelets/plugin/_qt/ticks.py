"""A short list of values, any of which may be ticked."""

from collections.abc import Collection, Mapping
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QListWidget, QListWidgetItem, QSizePolicy

_MOST_ROWS_IN_SIGHT = 7


class Ticks(QListWidget):
    """Has the interface of `Choice`, with a list as its value."""

    changed = Signal()

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__()
        self._values: list[Any] = []
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.itemChanged.connect(self.changed)
        self.set_options(options or {})

    def value(self) -> list[Any]:
        rows = enumerate(self._values)
        return [at for row, at in rows if self.item(row).checkState() == Qt.CheckState.Checked]

    def set_value(self, ticked: Collection[Any]) -> None:
        for row, value in enumerate(self._values):
            state = Qt.CheckState.Checked if value in ticked else Qt.CheckState.Unchecked
            self.item(row).setCheckState(state)

    def set_options(self, options: Mapping[str, Any]) -> None:
        """Replace the options, keeping the ticks; signal only if a ticked one has gone."""
        before = self.value()
        blocked = self.blockSignals(True)
        self.clear()
        self._values = list(options.values())
        for label in options:
            self.addItem(QListWidgetItem(label))
        self.set_value(before)
        self.blockSignals(blocked)
        rows = min(max(len(options), 1), _MOST_ROWS_IN_SIGHT)
        self.setFixedHeight(rows * max(self.sizeHintForRow(0), self.fontMetrics().height()) + 8)
        if len(self.value()) != len(before):
            self.changed.emit()
