"""The Compare widget: choosing the layers and the view, and putting the viewer back."""

from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import (
    QButtonGroup,
    QGridLayout,
    QRadioButton,
    QTabWidget,
)

from napari_wavelets.plugin._qt.chooser import LayerChooser
from napari_wavelets.plugin._qt.controls import Flag, Fold, Form, button, set_tip
from napari_wavelets.plugin._qt.jobs import Soon, readable
from napari_wavelets.plugin._qt.numbers import NumberField
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._qt.ticks import Ticks
from napari_wavelets.plugin._viewer.layer_list import images
from napari_wavelets.plugin._viewer.results import result_layer
from napari_wavelets.plugin._viewer.staging import Staging
from napari_wavelets.plugin._widgets.compare._link import ContrastLink, can_share_contrast
from napari_wavelets.plugin._widgets.compare._masked import Checkerboard, Swipe
from napari_wavelets.plugin._widgets.compare._pair import (
    misfit,
    require_match,
    shared_levels,
    whole_difference,
)
from napari_wavelets.plugin._widgets.compare._profile import ProfileTab
from napari_wavelets.plugin._widgets.compare._score_tab import ScoreTab
from napari_wavelets.plugin._widgets.compare._views import (
    BLINK_KEY,
    Blink,
    Difference,
    Setting,
    SideBySide,
    View,
)

_VIEWS: dict[str, type[View] | None] = {
    "Off": None,
    "Swipe": Swipe,
    "Side by side": SideBySide,
    "Blink": Blink,
    "Checkerboard": Checkerboard,
    "Difference": Difference,
}
_CONTENT = ("data", "name", "scale", "translate", "rotate", "shear", "affine", "units")


class CompareWidget(Panel):
    """Shows two image layers against each other, and plots and scores any number of them."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.view: View | None = None
        self._staging, self._watching = Staging(self.viewer), Staging(self.viewer)
        self._link = ContrastLink(self.viewer)
        self._reader = self.new_runner()
        self._restart = Soon(self, self._show_view)

        self.first, self.second = LayerChooser(self), LayerChooser(self)
        self.others = Ticks()
        self.view_buttons = {name: QRadioButton(name) for name in _VIEWS}
        self.link_contrast = Flag("Link contrast", value=True)
        self.divider = NumberField(50, slider=(0, 100))
        self.square = NumberField(64, slider=(8, 256), integer=True)
        self.switch_button = button(f"Switch ({BLINK_KEY})", Blink.hint, self._switch)
        self.keep_button = button(
            "Keep as a layer",
            "Add the whole difference, second less first, as a layer of its own.",
            partial(self.attempt, self._keep_difference),
        )
        self.profile = ProfileTab(self, self.chosen)
        self.scores = ScoreTab(self, self.chosen)
        self.tabs = QTabWidget()
        self._lay_out_controls()
        self._suggest_pair()

        for chooser in (self.first, self.second):
            chooser.changed.connect(self._layers_chosen)
        self.others.changed.connect(self._watch_layers)
        self.link_contrast.toggled.connect(self._link_contrast)
        self.profile.draw_button.clicked.connect(self._make_room_to_draw)
        events, dims = self.viewer.layers.events, self.viewer.dims.events
        self.listen(events.removing, self._leave_if_needed)
        self.listen(events.inserted, self._layer_added)
        for emitter in (events.inserted, events.removed, events.renamed):
            self.listen(emitter, self._list_others)
        for emitter in (dims.order, dims.ndisplay, dims.ndim):
            self.listen(emitter, self._restart_view)
        self.closed.connect(self._leave)
        self._layers_chosen()
        self._show_view()

    def chosen(self) -> list[Image]:
        """The first and second layer and those ticked besides, each once."""
        layers = [self.first.required(), self.second.required(), *self.others.value()]
        return list(dict.fromkeys(layers))

    def _lay_out_controls(self) -> None:
        pair = Form()
        pair.add(
            "First", self.first, "The original. It is on the left, and residuals start from it."
        )
        pair.add("Second", self.second, "The layer to judge against the first.")
        self._group = QButtonGroup(self)
        views = QGridLayout()
        for number, (name, radio) in enumerate(self.view_buttons.items()):
            self._group.addButton(radio)
            views.addWidget(radio, *divmod(number, 3))
            kind = _VIEWS[name]
            set_tip(radio, kind.hint if kind else "Put the viewer back as it was.")
        self.view_buttons["Off"].setChecked(True)
        self._group.buttonClicked.connect(self._show_view)
        set_tip(self.link_contrast, "Show both layers with the first one's contrast and gamma.")
        self._options = Form()
        self._options.add("Divider (%)", self.divider, "Its place across the canvas.")
        self._options.add("Square size", self.square, "The side of a square, in screen pixels.")
        more = Fold("More layers to plot and score")
        more.body.addWidget(self.others)
        self.tabs.addTab(self.scores, "Scores")
        self.tabs.addTab(self.profile, "Line profile")
        for layout in (pair, views, self._options):
            self.body.addLayout(layout)
        for part in (self.link_contrast, self.switch_button, self.keep_button, more, self.tabs):
            self.body.addWidget(part)

    def _suggest_pair(self) -> None:
        """The selected layers, or else the selected one and the lowest that matches it."""
        listed = images(self.viewer)[::-1]
        selected = [layer for layer in listed if layer in self.viewer.layers.selection]
        if len(listed) < 2:
            return
        one = (selected or listed)[0]
        candidates = [layer for layer in reversed(listed) if layer is not one]
        other = min(candidates, key=lambda at: (at not in selected, bool(misfit(one, at))))
        self.second.set_value(min(one, other, key=listed.index))
        self.first.set_value(max(one, other, key=listed.index))

    def _layer_added(self, event: Any) -> None:
        if event.value not in images(self.viewer):
            return
        if self.first.value() is self.second.value():
            self.second.set_value(event.value)
        self._switch_off_soon()  # The new image would cover the view, under the view's captions.

    def _list_others(self, _event: object = None) -> None:
        pair = (self.first.value(), self.second.value())
        listed = reversed(images(self.viewer))
        self.others.set_options({at.name: at for at in listed if at not in pair})

    def _layers_chosen(self) -> None:
        self._link.join(())  # Each gets its own contrast back, to be judged by.
        first, second = self.first.value(), self.second.value()
        if first is not None and second is not None:
            with QSignalBlocker(self.link_contrast):  # The view links them as it restarts.
                self.link_contrast.setChecked(can_share_contrast(first, second))
        self._list_others()
        self._watch_layers()
        self._restart_view()

    def _watch_layers(self) -> None:
        self._watching.undo()
        for layer in self.chosen() if self.first.value() and self.second.value() else ():
            for name in _CONTENT:
                self._watching.listen(getattr(layer.events, name), self._content_changed)
        self._content_changed()

    def _content_changed(self, event: Any = None) -> None:
        self.profile.refresh()
        self.scores.clear()
        if event is not None:
            self._restart_view()

    def _restart_view(self, _event: object = None) -> None:
        if self.view is not None:
            self._restart.request()

    def _leave_if_needed(self, event: Any) -> None:
        if self.view is not None:
            used = (self.view.first, self.view.second, *self._staging.helpers)
            if self.viewer.layers[event.index] in used:
                self._switch_off_soon()

    def _switch_off_soon(self) -> None:
        self.view_buttons["Off"].setChecked(True)
        self._restart_view()

    def _make_room_to_draw(self) -> None:
        if isinstance(self.view, SideBySide):  # There the line would get a cell of its own.
            self.view_buttons["Swipe"].click()

    def _show_view(self) -> None:
        self._restart.stop()
        self._end_view()
        self.status.say("")
        (name,) = (name for name, radio in self.view_buttons.items() if radio.isChecked())
        if (kind := _VIEWS[name]) is not None:
            try:
                self._begin_view(kind)
            except Exception as error:
                self._end_view()
                self.view_buttons["Off"].setChecked(True)
                self.status.fail(readable(error))
        self._link_contrast()
        self._options.show_row(self.divider, isinstance(self.view, Swipe))
        self._options.show_row(self.square, isinstance(self.view, Checkerboard))
        self.switch_button.setVisible(isinstance(self.view, Blink))
        self.keep_button.setVisible(isinstance(self.view, Difference))
        self.link_contrast.setVisible(not isinstance(self.view, Difference))

    def _begin_view(self, kind: type[View]) -> None:
        first, second = self._pair()
        self._staging.claim_canvas(self.view_buttons["Off"].click)
        parts = (self._reader, self.status, self.divider, self.square)
        self.view = kind(Setting(self._staging, first, second, *parts))
        if problem := misfit(first, second):
            self.status.fail(f"{problem} Each is shown in its own place.")
        else:
            self.status.say(kind.hint)

    def _end_view(self) -> None:
        self.view = None
        self._staging.undo()

    def _pair(self) -> tuple[Image, Image]:
        first, second = self.first.required(), self.second.required()
        if first is second:
            raise ValueError("Choose two different image layers.")
        return first, second

    def _link_contrast(self) -> None:
        view = self.view
        wanted = view and self.link_contrast.isChecked() and not isinstance(view, Difference)
        self._link.join((view.first, view.second) if view and wanted else ())

    def _switch(self) -> None:
        if isinstance(self.view, Blink):
            self.view.switch()

    def _keep_difference(self) -> None:
        first, second = self._pair()
        require_match(first, second)
        shared, rgb = shared_levels(first, second), second.rgb
        limits = tuple(self._staging.helpers[0].contrast_limits)

        def done(levels: list[Any]) -> None:
            self.view_buttons["Off"].click()
            data, name = levels if levels[1:] else levels[0], f"{second.name} − {first.name}"
            self.viewer.add_layer(result_layer(second, data, name, look="signed", limits=limits))

        self.start(
            lambda _: whole_difference(shared, rgb=rgb),
            done,
            message="Subtracting…",
            needs=[first, second],
        )

    def _leave(self) -> None:
        self._restart.close()
        self._watching.undo()
        self._end_view()
        self._link.join(())
