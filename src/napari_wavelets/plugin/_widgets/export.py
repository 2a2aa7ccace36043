"""The Export widget: saving with a choice of pixel type, in the background."""

from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QFileDialog

from napari_wavelets import io
from napari_wavelets.io._errors import collect_notes
from napari_wavelets.io._formats import FORMATS
from napari_wavelets.plugin._qt.controls import Choice, Form, Note, button
from napari_wavelets.plugin._qt.jobs import Job
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._records import records_to_save
from napari_wavelets.plugin._viewer.layer_list import is_helper
from napari_wavelets.plugin._writer import resolve_target

_PIXEL_TYPES = {
    "As in the layer": None,
    "The source's integer type": "source",
    "8-bit (uint8)": "uint8",
    "16-bit (uint16)": "uint16",
    "16-bit signed (int16)": "int16",
    "32-bit float": "float32",
}


class ExportWidget(Panel):
    """Saves the layers that are selected in the layer list."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._folder = Path()
        self.selection = Note()
        self.format = Choice({entry.title: name for name, entry in FORMATS.items()})
        self.pixel_type = Choice(_PIXEL_TYPES)
        form = Form()
        form.add(
            "Format",
            self.format,
            "Layers of one shape and geometry become the channels of one image. A layer bundle "
            "also holds points and shapes, and restores everything as it was.",
        )
        form.add(
            "Pixel type",
            self.pixel_type,
            "Values are rounded and clipped to an integer type, never rescaled. "
            "You are told how many pixels were clipped.",
        )
        self.body.addWidget(self.selection)
        self.body.addLayout(form)
        self.export_button = button("Export…", "Choose a file, and save.", self._ask)
        self.footer.addWidget(self.export_button)
        self.listen(self.viewer.layers.selection.events.changed, self._refresh)
        self.listen(self.viewer.layers.events.renamed, self._refresh)
        self.jobs.busy_changed.connect(self._refresh)
        self._refresh()

    def export(self, path: Path) -> None:
        target, format = resolve_target(path, self.format.value())
        records = records_to_save(self._layers(), self.viewer)
        dtype = self.pixel_type.value()

        def work(job: Job) -> str:
            with collect_notes() as notes:
                io.write(target, records, format=format, dtype=dtype, progress=job)
            return "\n".join([f"Saved {target}.", *notes])

        self._folder = target.parent
        self.start(work, self.status.say, message=f"Saving {target.name}…")

    def _layers(self) -> list[Layer]:
        layers = self.viewer.layers
        return [layer for layer in layers if layer in layers.selection and not is_helper(layer)]

    def _ask(self) -> None:
        entry = FORMATS[self.format.value()]
        name = "".join(" " if c in '/\\:*?"<>|' else c for c in self._layers()[0].name)
        patterns = " ".join(f"*{suffix}" for suffix in entry.suffixes)
        suggested = str(self._folder / (name + entry.suffixes[0]))
        chosen, _ = QFileDialog.getSaveFileName(
            self, "Export", suggested, f"{entry.title} ({patterns})"
        )
        if chosen:
            self.attempt(lambda: self.export(Path(chosen)))

    def _refresh(self, _event: object = None) -> None:
        names = ", ".join(layer.name for layer in self._layers())
        self.selection.say(
            f"Selected: {names}" if names else "Select the layers to save in the layer list."
        )
        self.export_button.setEnabled(bool(names) and not self.jobs.busy)
