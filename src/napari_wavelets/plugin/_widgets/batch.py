"""The Batch widget: a recipe on files and folders."""

from collections.abc import Iterable
from pathlib import Path

from napari.components import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QFileDialog,
    QHBoxLayout,
    QListWidget,
    QPlainTextEdit,
    QSizePolicy,
)

from napari_wavelets.io._formats import FORMATS
from napari_wavelets.pipeline._batch import Batch, Outcome, summarise
from napari_wavelets.plugin._qt.controls import Choice, Flag, Fold, Form, button, set_tip
from napari_wavelets.plugin._qt.jobs import Job
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._qt.path_field import PathField
from napari_wavelets.plugin._widgets._recipe_picker import RecipePicker

_INPUT_LINES = 5


class BatchWidget(Panel):
    """Does what `napari-wavelets run` does."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.picker = RecipePicker(self)
        self._add_inputs()
        self._add_options()
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.hide()
        self.body.addWidget(self.log, 1)
        self.run_button = button(
            "Run", "Process each input. A second run skips what is finished.", self.run
        )
        self.footer.addWidget(self.run_button)
        self.jobs.busy_changed.connect(self.run_button.setDisabled)
        set_tip(self.cancel_button, "Stop. Finished files are kept, and the next run skips them.")

    def add_paths(self, paths: Iterable[str | Path]) -> None:
        listed = set(self.paths())
        given = dict.fromkeys(Path(path) for path in paths if path)
        self.inputs.addItems([str(path) for path in given if path not in listed])

    def paths(self) -> list[Path]:
        return [Path(self.inputs.item(row).text()) for row in range(self.inputs.count())]

    def run(self) -> None:
        self.attempt(self._run)

    def _add_inputs(self) -> None:
        self.inputs = QListWidget()
        self.inputs.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.inputs.setFixedHeight(_INPUT_LINES * self.fontMetrics().height())
        self.inputs.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        # The end of a path says more than its start.
        self.inputs.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.inputs.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.add_files_button = button(
            "Add files…",
            "Choose image files.",
            lambda: self.add_paths(QFileDialog.getOpenFileNames(self, "Add files")[0]),
        )
        self.add_folder_button = button(
            "Add folder…",
            "Choose a DICOM series, an OME-Zarr, or a folder to search for images.",
            lambda: self.add_paths([QFileDialog.getExistingDirectory(self, "Add a folder")]),
        )
        self.remove_button = button("Remove", "Take the selected off the list.", self._remove)
        buttons = QHBoxLayout()
        for one in (self.add_files_button, self.add_folder_button, self.remove_button):
            buttons.addWidget(one)
        form = Form()
        form.add("Inputs", self.inputs, "Folders are searched, with those inside them.")
        self.body.addLayout(form)
        self.body.addLayout(buttons)

    def _add_options(self) -> None:
        self.output = PathField(
            lambda start: QFileDialog.getExistingDirectory(self, "The output folder", start),
            placeholder="a folder",
        )
        titles = {at.title: name for name, at in FORMATS.items()}
        self.file_format = Choice({"Suited to each input": None, **titles})
        self.source_dtype, self.overwrite = Flag("Keep the integer type"), Flag("Overwrite results")
        main, rare = Form(), Form()
        main.add("Output", self.output, "The folder for the results. No input is ever overwritten.")
        main.add(
            "Format",
            self.file_format,
            "By default, OME-Zarr, NIfTI and bundles keep theirs, and the rest become OME-TIFF.",
        )
        rare.add("", self.source_dtype, "Round and clip the results to each input's integer type.")
        rare.add(
            "",
            self.overwrite,
            "Redo finished inputs, and replace any file but an input that is in a result's place.",
        )
        self.more = Fold("More options")
        self.more.body.addLayout(rare)
        self.body.addLayout(main)
        self.body.addWidget(self.more)

    def _remove(self) -> None:
        for item in self.inputs.selectedItems():
            self.inputs.takeItem(self.inputs.row(item))

    def _run(self) -> None:
        self.picker.refresh()
        recipe, paths, folder = self.picker.recipe(), self.paths(), self.output.value()
        if not paths:
            raise ValueError("Add files or a folder first.")
        if folder is None:
            raise ValueError("Choose the output folder first.")
        batch = Batch(
            recipe,
            folder,
            file_format=self.file_format.value(),
            source_dtype=self.source_dtype.value(),
            overwrite=self.overwrite.value(),
        )

        def work(job: Job) -> list[Outcome]:
            def announce(path: Path) -> None:
                job.post(self.status.say, f"Working on {path.name}…")

            outcomes = []
            for outcome in batch.run(paths, job, announce):
                outcomes.append(outcome)
                job.post(self.log.appendPlainText, outcome.describe(brief=True))
            return outcomes

        self.log.clear()
        self.log.show()
        self.start(work, self._finish, message="Looking for images…")

    def _finish(self, outcomes: list[Outcome]) -> None:
        failures = [outcome for outcome in outcomes if outcome.status == "failed"]
        if not failures:
            self.status.say(summarise(outcomes))
            return
        in_order = [outcome for outcome in outcomes if outcome.status != "failed"] + failures
        self.log.clear()
        self.log.appendPlainText("\n".join(outcome.describe(brief=True) for outcome in in_order))
        self.status.fail(f"{summarise(outcomes)} The failures are last in the list.")
