"""Number fields that take what is typed: a spin box would round 0.004 and cut 1500 short."""

import math
import re
from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QLocale, Qt, Signal
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QHBoxLayout, QLineEdit, QSlider, QWidget

_STEPS = 200


def parse_number(text: str, name: str, *, integer: bool = False) -> float:
    """The number in `text`; otherwise an error that names the field."""
    cleaned = text.strip().replace("−", "-").replace(QLocale().decimalPoint(), ".")
    try:
        number = float(cleaned)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (integer and not number.is_integer()):
        wanted = "a whole number" if integer else "a number, such as 1500 or 0.004"
        raise ValueError(f"{name or 'The value'} must be {wanted}; got {text.strip()!r}")
    return int(number) if integer else number


def format_number(number: float) -> str:
    return f"{number:.12g}"


def rounded(number: float, digits: int = 3) -> float:
    """`number` to so many significant digits, as a measured value should be shown."""
    return float(f"{number:.{digits}g}")


def one_or_all(values: Any) -> Any:
    """A list's only item, which operations take to mean "for all"; anything else as it is."""
    return values[0] if isinstance(values, list) and len(values) == 1 else values


class NumberField(QWidget):
    """A number to type, with a slider over the usual range if `slider` gives one.

    The slider does not limit what may be typed. With a `blank` text such as "auto", the field may
    be left empty, which is the value None.
    """

    changed = Signal()

    def __init__(
        self,
        value: Any = None,
        *,
        slider: tuple[float, float] | None = None,
        integer: bool = False,
        blank: str = "",
    ) -> None:
        super().__init__()
        self._span, self._integer = slider, integer
        self.edit = QLineEdit()
        self.edit.setPlaceholderText(blank)
        self.edit.editingFinished.connect(self._typed)
        self.setFocusProxy(self.edit)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        self.slider = None if slider is None else _Slider()
        if self.slider is not None:
            self.slider.valueChanged.connect(self._slid)
            self.edit.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * 8))
            row.addWidget(self.slider, 1)
        row.addWidget(self.edit)
        self.set_value(value)

    def value(self) -> Any:
        """The number, or None for a blank; raises a `ValueError` that names the field."""
        if self.edit.placeholderText() and not self.edit.text().strip():
            return None
        return self._parse(self.edit.text())

    def set_value(self, value: Any) -> None:
        self.edit.setText("" if value is None else self._format(value))
        self._place_slider()
        self.changed.emit()

    def _parse(self, text: str) -> Any:
        return parse_number(text, self.accessibleName(), integer=self._integer)

    def _format(self, value: Any) -> str:
        return format_number(value)

    def _typed(self) -> None:
        if self.edit.isModified():
            self.edit.setModified(False)
            self._place_slider()
            self.changed.emit()

    def _slid(self, step: int) -> None:
        assert self._span is not None
        low, high = self._span
        exact = low + (high - low) * step / _STEPS
        digits = 0 if self._integer else 2 - math.floor(math.log10(high - low))
        self.edit.setText(format_number(round(exact, digits)))
        self.changed.emit()

    def _place_slider(self) -> None:
        if self.slider is None or self._span is None:
            return
        try:
            value = self.value()
        except ValueError:  # Reported when the value is asked for.
            return
        value = value[0] if isinstance(value, list) else value
        low, high = self._span
        fraction = 0 if value is None else min(max((value - low) / (high - low), 0), 1)
        self.slider.blockSignals(True)
        self.slider.setValue(round(fraction * _STEPS))
        self.slider.blockSignals(False)


class NumberList(NumberField):
    """Numbers with spaces, commas or semicolons between them. The slider sets a single one."""

    def _parse(self, text: str) -> Any:
        return [NumberField._parse(self, item) for item in split_list(text)]

    def _format(self, value: Any) -> str:
        return ", ".join(map(format_number, value if isinstance(value, Sequence) else [value]))


def split_list(text: str) -> list[str]:
    """The items of a typed list. Where the comma is the decimal mark, it parts with a space."""
    comma = r",(?!\d)" if QLocale().decimalPoint() == "," else ","
    return [item for item in re.split(rf"{comma}|[;\s]", text) if item] or [""]


class _Slider(QSlider):
    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setRange(0, _STEPS)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # Scrolling a panel must not change its settings.
