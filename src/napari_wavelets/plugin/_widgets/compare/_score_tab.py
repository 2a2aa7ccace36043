"""The Compare widget's table of scores, and its controls."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from napari.layers import Image, Labels, Shapes
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QVBoxLayout, QWidget

from napari_wavelets.core._frame import Progress, part_of
from napari_wavelets.core._tiles import Region
from napari_wavelets.plugin._qt.chooser import LayerChooser
from napari_wavelets.plugin._qt.controls import Choice, Form, button
from napari_wavelets.plugin._qt.numbers import NumberField
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._qt.table import Row, Table
from napari_wavelets.plugin._viewer.drawn import drawn_labels
from napari_wavelets.plugin._viewer.source import full_resolution, source_of
from napari_wavelets.plugin._viewer.view import current_plane
from napari_wavelets.plugin._widgets.compare._pair import misfit, require_match
from napari_wavelets.plugin._widgets.compare._scores import (
    Drawing,
    contrast_rows,
    fidelity_rows,
    residual_rows,
)


class ScoreTab(QWidget):
    """Measures the layers that `chosen` returns, of which the first is the original."""

    def __init__(self, panel: Panel, chosen: Callable[[], list[Image]]) -> None:
        super().__init__()
        self._panel, self._chosen = panel, chosen
        self.reference = LayerChooser(panel, blank="none")
        self.regions = LayerChooser(panel, (Labels, Shapes), blank="none")
        self.background = NumberField(integer=True, blank="a ring round each")
        self.scope = Choice({"The plane on screen": False, "All planes": True})
        self.table = Table()
        self.measure_button = button(
            "Measure",
            "Fill the table. The residual is the first layer less each of the others.",
            partial(panel.attempt, self.measure),
        )
        self.copy_button = button("Copy", "Copy the table, for a spreadsheet.", self.table.copy)
        self.save_button = button(
            "Save CSV…", "Save the table as a CSV file.", partial(panel.attempt, self._save)
        )

        form = Form()
        form.add("Reference", self.reference, "A clean image of the same scene, for PSNR and SSIM.")
        form.add(
            "Regions",
            self.regions,
            "Labels or shapes over objects, for Weber contrast and contrast-to-noise (CNR).",
        )
        form.add(
            "Background",
            self.background,
            "The number of the label or shape that marks the background. Shapes count from 1.",
        )
        form.add("Measure in", self.scope, "Shapes always count in the plane on screen only.")
        form.show_row(self.background, False)
        self.regions.changed.connect(self._show_background)
        self._form = form
        buttons = QHBoxLayout()
        for each in (self.measure_button, self.copy_button, self.save_button):
            buttons.addWidget(each)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 4, 0, 0)
        column.addLayout(form)
        column.addLayout(buttons)
        column.addWidget(self.table)
        column.addStretch()
        self._fill([])

    def clear(self) -> None:
        """Drop figures that no longer describe the layers."""
        self._panel.cancel("Cancelled, as the layers changed.")
        self._fill([])

    def measure(self) -> None:
        viewer, layers, reference = self._panel.viewer, self._chosen(), self.reference.value()
        first, needed = layers[0], [*layers, *([reference] if reference is not None else [])]
        self._fill([])
        for other in needed[1:]:
            require_match(first, other)
        whole = tuple(slice(0, length) for length in full_resolution(first).shape[: first.ndim])
        region = whole if self.scope.value() else current_plane(viewer, first)
        if region is None:
            raise ValueError(f"The sliders are outside “{first.name}”.")
        sources = [source_of(viewer, layer) for layer in layers]
        parts: list[Callable[[Progress], list[Row]]] = []
        if reference is not None:
            parts.append(partial(fidelity_rows, sources, source_of(viewer, reference), region))
        if len(sources) > 1:
            parts.append(partial(residual_rows, sources, region))
        if self.regions.value() is not None:
            parts.append(partial(contrast_rows, sources, self._drawing(first, region)))
        if not parts:
            raise ValueError("Choose a second layer, a reference or regions to measure.")
        place = _described(region, whole)

        def work(progress: Progress) -> list[Row]:
            each = (part(part_of(progress, n, len(parts))) for n, part in enumerate(parts))
            return [row for rows in each for row in rows]

        def done(rows: list[Row]) -> None:
            self._fill([["Measure", *(source.name for source in sources)], *rows])
            self._panel.status.say(f"Measured {place}.")

        self._panel.start(work, done, message="Measuring…", needs=needed)

    def _drawing(self, image: Image, region: Region) -> Drawing:
        layer, background = self.regions.value(), self.background.value()
        if isinstance(layer, Labels) and not misfit(image, layer):
            labels, index = full_resolution(layer), region
        else:
            region, labels = drawn_labels(self._panel.viewer, layer, image)
            index = ()
        noun = "label" if isinstance(layer, Labels) else "shape"
        number = None if background is None else int(background)
        return Drawing(lambda: labels[index], region, noun, number)

    def _show_background(self) -> None:
        self._form.show_row(self.background, self.regions.value() is not None)

    def _fill(self, cells: list[Row]) -> None:
        self.table.fill(cells)
        self.copy_button.setEnabled(bool(cells))
        self.save_button.setEnabled(bool(cells))

    def _save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self, "Save the table", "scores.csv", "CSV (*.csv)")
        if path:
            self.table.save(path)
            self._panel.status.say(f"Saved {Path(path).name}.")


def _described(region: Region, whole: Region) -> str:
    planes = [str(span.start) for span, full in zip(region, whole, strict=True) if span != full]
    return f"in plane {', '.join(planes)}" if planes else "over the whole image"
