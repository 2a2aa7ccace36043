"""The noise section of a widget: see the model, measure it in a region, or set it by hand."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Signal

from napari_wavelets.core import NoiseModel, estimate_noise
from napari_wavelets.core._noise import variance_points
from napari_wavelets.core._tiles import Region
from napari_wavelets.pipeline._layout import COLOURS
from napari_wavelets.pipeline._step import plain, revive_noise
from napari_wavelets.plugin._qt.controls import Choice, Flag, Fold, Form
from napari_wavelets.plugin._qt.drawing import DrawingPicker
from napari_wavelets.plugin._qt.jobs import Job
from napari_wavelets.plugin._qt.numbers import NumberList, one_or_all, rounded
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._qt.plot_slot import Paint, PlotSlot
from napari_wavelets.plugin._viewer.source import Source
from napari_wavelets.plugin._widgets.operation._input import InputRows

_MODES = {
    "From the whole image": "auto",
    "From a background region": "region",
    "Set by hand: one σ": "sigma",
    "Set by hand: camera model": "camera",
}
_CAMERA = {
    "gain": ("Gain", "Image units per photon; 0 if the noise does not grow with brightness."),
    "offset": ("Offset", "The pixel value where there is no light."),
    "read_noise": ("Read noise", "The noise's standard deviation where there is no light."),
}
_PER_CHANNEL = " One number, or one for each channel."
_MOST_PLOTTED = 6


class NoiseEditor(Fold):
    """The field for a `noise` parameter. Values to set by hand start as the last ones measured."""

    changed = Signal()

    def __init__(self, panel: Panel, inputs: InputRows) -> None:
        super().__init__("Noise")
        self._panel, self._inputs = panel, inputs
        self._shown: list[NoiseModel] = []
        self._measured = [NoiseModel()]
        self._in_region: list[NoiseModel] | None = None
        self._jobs = panel.new_runner()

        self.mode, self.sigma = Choice(_MODES), NumberList(0)
        self.camera = {name: NumberList(0) for name in _CAMERA}
        self.keep_grain = Flag("Keep the measured grain", value=True)
        prompt = "Drag a box over background that holds nothing but noise."
        self.region = DrawingPicker(panel, inputs.chooser, name="background", prompt=prompt)
        self.plot = PlotSlot(panel, height=150)
        self._form = form = Form()
        form.add("Level", self.mode, "Choose a region if fine texture is being taken for noise.")
        form.add("Region", self.region, "A Shapes or Labels layer that marks plain background.")
        form.add("σ", self.sigma, "The noise's standard deviation, in image units." + _PER_CHANNEL)
        for name, (label, tip) in _CAMERA.items():
            form.add(label, self.camera[name], tip + _PER_CHANNEL)
        form.add("", self.keep_grain, "Untick to take each pixel's noise as independent (white).")
        self.body.addLayout(form)
        self.body.addWidget(self.plot)

        for field in (self.sigma, *self.camera.values()):
            field.changed.connect(self.changed)
        self.keep_grain.changed.connect(self._edited)
        self.mode.changed.connect(self._edited)
        self.region.drawn.connect(lambda: panel.attempt(self._measure_region))
        self.toggled.connect(self._draw)
        inputs.chooser.changed.connect(self._forget_region)
        self._edited()

    def value(self) -> Any:
        match self.mode.value():
            case "region":
                return one_or_all(self._in_region) if self._in_region else None
            case "sigma":
                return one_or_all(self.sigma.value())
            case "camera":
                return one_or_all(self._camera_models())
        return None

    def set_value(self, noise: Any) -> None:
        given = revive_noise(plain("noise", noise))
        each = given if isinstance(given, list) else [given]
        if given is None:
            self.mode.set_value("auto")
        elif not any(isinstance(item, NoiseModel) for item in each):
            self.sigma.set_value(each)
            self.mode.set_value("sigma")
        else:
            self._fill([at if isinstance(at, NoiseModel) else NoiseModel.white(at) for at in each])
            self.keep_grain.set_value(True)
            self.mode.set_value("camera")
        self.changed.emit()

    def show_models(self, models: list[NoiseModel] | None) -> None:
        """Plot the models in use, one for each channel."""
        if models and self.mode.value() in ("auto", "region"):
            self._fill(models, digits=4)
        if (models or []) != self._shown:
            self._shown = models or []
            self._draw()

    def _fill(self, models: list[NoiseModel], digits: int = 12) -> None:
        self._measured = models
        for name, field in {"sigma": self.sigma, **self.camera}.items():
            field.blockSignals(True)
            field.set_value([rounded(getattr(model, name), digits) for model in models])
            field.blockSignals(False)

    def _camera_models(self) -> list[NoiseModel]:
        typed = {name: field.value() for name, field in self.camera.items()}
        count = max(map(len, typed.values()))
        if any(len(values) not in (1, count) for values in typed.values()):
            raise ValueError(f"Gain, offset and read noise must each have 1 or {count} numbers.")
        models = []
        for channel in range(count):
            model = self._measured[channel % len(self._measured)]
            values = {name: each[channel % len(each)] for name, each in typed.items()}
            power = model.power if self.keep_grain.value() else None
            models.append(replace(model, **values, power=power))
        return models

    def _edited(self, *_: object) -> None:
        mode = self.mode.value()
        self._form.show_row(self.region, mode == "region")
        self._form.show_row(self.sigma, mode == "sigma")
        for field in self.camera.values():
            self._form.show_row(field, mode == "camera")
        has_grain = not all(model.is_white for model in self._measured)
        self._form.show_row(self.keep_grain, mode == "camera" and has_grain)
        self.changed.emit()

    def _measure_region(self) -> None:
        if self.mode.value() != "region":
            return
        source, (region, labels) = self._inputs.source(), self.region.labels()

        def work(job: Job) -> list[NoiseModel]:
            # The drawing lies on one plane of one channel, but marks the same place in each.
            crops = (np.asarray(source.data[at]) for at in _in_each_channel(source, region))
            mask, axes = labels > 0, source.axes[-2:]
            return [
                estimate_noise(crop.reshape(mask.shape), axes=axes, mask=mask) for crop in crops
            ]

        def done(models: list[NoiseModel]) -> None:
            self._in_region = models
            self._panel.status.say(f"Measured the noise in {np.count_nonzero(labels):,} pixels.")
            self.changed.emit()

        self._jobs.start(work, done)

    def _forget_region(self, *_: object) -> None:
        self._jobs.cancel()
        self._in_region = None
        self.region.chooser.set_value(None)
        if self.mode.value() == "region":
            self.mode.set_value("auto")

    def _draw(self, *_: object) -> None:
        if self.is_open and self._shown and self._inputs.chooser.value() is not None:
            self.plot.prepare(partial(_variance_painter, self._inputs.source(), self._shown))
        else:
            self.plot.clear()


def _in_each_channel(source: Source, region: Region) -> list[Region]:
    """`region` in each channel in turn, alpha left out."""
    axis = source.channel_axis
    if axis is None:
        return [region]
    count = COLOURS if source.rgb else source.data.shape[axis]
    return [(*region[:axis], slice(at, at + 1), *region[axis + 1 :]) for at in range(count)]


def _variance_painter(source: Source, models: list[NoiseModel]) -> Paint:
    data = source.sliceable()
    channels = _in_each_channel(source, (slice(None),) * (data.ndim - source.rgb))
    points = [variance_points(data[at], axes=source.axes) for at in channels[:_MOST_PLOTTED]]

    def paint(axes: Any) -> None:
        for at, ((intensity, variance), model) in enumerate(zip(points, models, strict=False)):
            if intensity.size:
                line = np.linspace(intensity.min(), intensity.max(), 100)
                labels = ("measured", "model") if len(points) == 1 else (None, f"channel {at}")
                axes.plot(intensity, variance, ".", color=f"C{at}", label=labels[0])
                colour = "C1" if len(points) == 1 else f"C{at}"
                axes.plot(line, model.variance(line), color=colour, label=labels[1])
        axes.set(xlabel="Intensity", ylabel="Noise variance")
        if axes.lines:
            axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
            axes.legend(loc="best", ncols=2)

    return paint
