"""A read-only table of figures that can be copied and saved for a spreadsheet."""

import csv
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtGui import QKeyEvent, QKeySequence
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
)

from napari_wavelets.io._atomic import atomic_write
from napari_wavelets.plugin._qt.controls import set_tip, shortened

Cell = str | float | None
Row = Sequence[Cell]

_MOST_ROWS_IN_SIGHT = 8
_HEADING_WIDTH = 9


class Table(QTableWidget):
    """As tall as its rows, up to a limit; hidden while empty.

    Attributes
    ----------
    cells
        The headings and then the rows, unrounded.
    """

    def __init__(self) -> None:
        super().__init__()
        self.cells: list[Row] = []
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setWordWrap(False)
        self.horizontalHeader().setHighlightSections(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setMinimumSectionSize(self.fontMetrics().horizontalAdvance("0" * 6))
        self.hide()

    def fill(self, cells: Sequence[Row]) -> None:
        """Show `cells`, whose first row is the headings."""
        self.cells = list(cells)
        headings, *rows = self.cells or [()]
        self.clear()
        self.setColumnCount(len(headings))
        self.setRowCount(len(rows))
        for column, heading in enumerate(map(str, headings)):
            lines = textwrap.wrap(shortened(heading, 2 * _HEADING_WIDTH), _HEADING_WIDTH)
            item = QTableWidgetItem("\n".join(lines[-2:]))
            set_tip(item, heading)
            self.setHorizontalHeaderItem(column, item)
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                item = QTableWidgetItem(_displayed(cell))
                if column:
                    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.setItem(number, column, item)
        in_sight = min(len(rows), _MOST_ROWS_IN_SIGHT) * self.verticalHeader().defaultSectionSize()
        bars = (self.horizontalHeader(), self.horizontalScrollBar())
        self.setFixedHeight(in_sight + sum(bar.sizeHint().height() for bar in bars) + 4)
        self.setVisible(bool(rows))

    def copy(self) -> None:
        QApplication.clipboard().setText(spreadsheet_text(self.cells, "\t"))

    def save(self, path: str | Path) -> None:
        with atomic_write(path) as temporary:
            # Without the byte-order mark, Excel misreads µ and accents.
            temporary.write_bytes(spreadsheet_text(self.cells, ",").encode("utf-8-sig"))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            self.copy()
        else:
            super().keyPressEvent(event)


def spreadsheet_text(cells: Sequence[Row], delimiter: str) -> str:
    """The cells as CSV in which no text can be taken for a formula. Undefined is blank."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\r\n")
    writer.writerows([_exported(cell) for cell in row] for row in cells)
    return text.getvalue()


def _exported(cell: Cell) -> str:
    if not isinstance(cell, str):
        return "" if cell is None or math.isnan(cell) else f"{cell:.8g}"
    # Spreadsheets in many languages also start a cell after a semicolon, even inside quotes.
    parts = re.sub(r"\s", " ", cell).split(";")
    return ";".join(f"'{part}" if _is_formula(part) else part for part in parts)


def _is_formula(text: str) -> bool:
    return unicodedata.normalize("NFKC", text).lstrip(' "').startswith(("=", "+", "-", "@"))


def _displayed(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    return "–" if math.isnan(cell) else f"{cell:.4g}".replace("inf", "∞")
