"""A field for the name of a file or folder, with a button that opens a dialog."""

import os
from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHBoxLayout, QLineEdit, QWidget

from napari_wavelets.plugin._qt.controls import button


class PathField(QWidget):
    """`ask` is given the present text, shows a dialog, and returns the choice or ""."""

    changed = Signal()

    def __init__(self, ask: Callable[[str], str], *, placeholder: str = "") -> None:
        super().__init__()
        self._ask = ask
        self.text = QLineEdit()
        self.text.setPlaceholderText(placeholder)
        self.text.editingFinished.connect(self.changed)
        self.browse_button = button("Browse…", "Choose in a dialog.", self.browse)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.text, 1)
        row.addWidget(self.browse_button)

    def value(self) -> Path | None:
        # Windows puts quotes round a path that is copied from its file manager.
        text = self.text.text().strip().strip('"')
        return Path(os.path.expanduser(text)) if text else None  # noqa: PTH111  # Never raises.

    def set_value(self, path: Path | str) -> None:
        self.text.setText(str(path))
        self.changed.emit()

    def browse(self) -> None:
        if chosen := self._ask(self.text.text()):
            self.set_value(chosen)
