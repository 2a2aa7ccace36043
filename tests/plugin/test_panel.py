import logging
import threading

import numpy as np
import pytest
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QOpenGLContext

from napari_wavelets.plugin._qt.chooser import LayerChooser
from napari_wavelets.plugin._qt.numbers import NumberField, NumberList
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._viewer.layer_list import add_helper


def until_cancelled(job):
    while True:
        job(0.5)
        threading.Event().wait(0.002)


@pytest.fixture
def panel(model, open_widget):
    return open_widget(Panel, model)


def test_work_runs_on_another_thread_and_reports_on_this_one(panel, settle):
    seen = []

    def work(job):
        job.post(lambda: seen.append(threading.current_thread()))
        return threading.current_thread()

    panel.start(work, seen.append, message="Working")
    settle(panel)
    assert seen[0] is threading.main_thread()
    assert seen[1] is not threading.main_thread()


def test_only_the_latest_request_is_answered(panel, settle):
    seen, gate = [], threading.Event()
    panel.start(lambda job: gate.wait(), seen.append, message="")
    for number in range(20):
        panel.start(lambda job, number=number: number, seen.append, message="")
    assert sum(thread.name == "napari-wavelets" for thread in threading.enumerate()) == 1
    gate.set()
    settle(panel)
    assert seen == [19]


def test_cancel_button(panel, settle, qtbot):
    panel.start(until_cancelled, pytest.fail, message="Working")
    qtbot.waitUntil(lambda: panel.progress_bar.value() == panel.progress_bar.maximum() / 2)
    qtbot.mouseClick(panel.cancel_button, Qt.MouseButton.LeftButton)
    settle(panel)
    assert panel.status.text() == "Cancelled."
    assert panel.cancel_button.isHidden()


def test_removing_a_needed_layer_cancels(panel, model, settle):
    layer = model.add_image(np.zeros((4, 4)), name="cells")
    panel.start(until_cancelled, pytest.fail, message="", needs=[layer])
    model.layers.clear()
    settle(panel)
    assert "“cells” was removed" in panel.status.text()


def test_an_error_is_one_plain_message(panel, settle):
    def work(job):
        raise ValueError("<b>size</b> must be positive")

    panel.start(work, pytest.fail, message="")
    settle(panel)
    assert panel.status.is_error
    assert panel.status.text() == "<b>size</b> must be positive"
    assert panel.status.textFormat() == Qt.TextFormat.PlainText


def test_compilation_is_announced_while_it_runs(panel, qtbot):
    def work(job):
        logging.getLogger("napari_wavelets.compile").warning("Compiling")
        until_cancelled(job)

    panel.start(work, pytest.fail, message="")
    qtbot.waitUntil(lambda: panel.status.text() == "Compiling")


def test_closing_the_dock_stops_work_and_listening(viewer, open_widget, close_widget):
    listeners = len(viewer.layers.events.removed.callbacks)
    panel, closings = open_widget(Panel, viewer), []
    panel.body.addWidget(LayerChooser(panel))
    panel.closed.connect(lambda: closings.append(True))
    panel.start(until_cancelled, pytest.fail, message="")
    close_widget(panel)
    assert closings == [True]
    assert len(viewer.layers.events.removed.callbacks) == listeners


def test_closing_the_window_stops_work(viewer, open_widget, qtbot):
    panel = open_widget(Panel, viewer)
    panel.start(until_cancelled, pytest.fail, message="")
    jobs = panel.jobs
    viewer.close()
    qtbot.waitUntil(lambda: not jobs.busy)


def test_chooser_follows_the_layer_list(panel, model):
    chooser, changes = LayerChooser(panel), []
    panel.body.addWidget(chooser)
    chooser.changed.connect(changes.append)
    with pytest.raises(ValueError, match="Open or choose a layer"):
        chooser.required()
    first = model.add_image(np.zeros((4, 4)), name="first")
    second = model.add_image(np.zeros((4, 4)), name="second")
    model.add_points()
    add_helper(model, Image(np.zeros((4, 4))))
    first.name = "renamed"
    assert [chooser.itemText(i) for i in range(chooser.count())] == ["second", "renamed"]
    assert chooser.value() is first
    model.layers.remove(first)
    assert chooser.value() is second
    assert len(changes) == 2


@pytest.mark.parametrize("text", ["1500", "0.004", "1e-12", "-3"])
def test_a_typed_number_is_that_number(qtbot, text):
    field = NumberField(1.0, slider=(0, 3))
    qtbot.addWidget(field)
    field.edit.selectAll()
    qtbot.keyClicks(field.edit, text)
    with qtbot.waitSignal(field.changed):
        qtbot.keyClick(field.edit, Qt.Key.Key_Return)
    assert field.value() == float(text)


@pytest.mark.parametrize("text", ["", "many", "nan", "1e999", "1,500"])
def test_what_is_no_number_names_its_field(qtbot, text):
    field = NumberField(1.0)
    qtbot.addWidget(field)
    field.setAccessibleName("Strength")
    field.edit.setText(text)
    with pytest.raises(ValueError, match="Strength must be a number"):
        field.value()


def test_lists_and_blanks(qtbot):
    field = NumberList(blank="auto")
    qtbot.addWidget(field)
    assert field.value() is None
    field.edit.setText("16,32; 0.5 8")
    assert field.value() == [16, 32, 0.5, 8]


def test_layers_are_freed_in_the_canvass_context_after_closing(viewer, open_widget, close_widget):
    layer = viewer.add_points()
    close_widget(open_widget(Panel, viewer))
    canvas, current = viewer.window._qt_viewer.canvas.native, []
    viewer.layers.events.removed.connect(
        lambda _: current.append(QOpenGLContext.currentContext()), position="first"
    )
    canvas.doneCurrent()
    viewer.layers.remove(layer)
    assert current == [canvas.context()]
