"""The Enhance details widget."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel

from napari_wavelets.core._enhance import DEFAULT_GAIN, Example, measure_example
from napari_wavelets.pipeline._operation import Parameter
from napari_wavelets.pipeline._stage import Stage
from napari_wavelets.plugin._qt.controls import Choice
from napari_wavelets.plugin._qt.drawing import DrawingPicker
from napari_wavelets.plugin._qt.jobs import Job
from napari_wavelets.plugin._qt.numbers import (
    NumberField,
    NumberList,
    format_number,
    parse_number,
    rounded,
    split_list,
)
from napari_wavelets.plugin._viewer.pixels import read_intensity
from napari_wavelets.plugin._viewer.source import Source
from napari_wavelets.plugin._widgets.operation import OperationWidget

_ROUND_ENOUGH = 1.4
"""Extents within this ratio get one size, as they fall on the same Haar level or nearly."""
_SLIGHT_GAIN = 1.5
"""Below this α the result looks like the source."""


class SizeList(NumberField):
    """Sizes such as "9, 16", where "3×9×9" or "3x9x9" gives one a width for each axis."""

    def _parse(self, text: str) -> Any:
        items = (item.split("×") for item in split_list(re.sub(r"\s*[x×*X]\s*", "×", text)))
        sizes = [[parse_number(part, self.accessibleName()) for part in item] for item in items]
        return [size if size[1:] else size[0] for size in sizes]

    def _format(self, value: Any) -> str:
        sizes = value if isinstance(value, Sequence) else [value]
        return ", ".join("×".join(map(format_number, np.atleast_1d(size))) for size in sizes)


class EnhanceWidget(OperationWidget):
    operation = "enhance"
    _tries_amplitude = False
    """Whether an example set Boost to the amplitude, and the α from that is still to come."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._measuring = self.new_runner()
        self.example = DrawingPicker(
            self, self.chooser, name="example", prompt="Drag a box round one typical object."
        )
        self.form.add(
            "Example",
            self.example,
            "Draw round one object, or mark it in a Shapes or Labels layer, "
            "to fill in its size and amplitude.",
            before=self.fields["sizes"],
        )
        self.gain_from = Choice({"Set by hand": "gain", "From the amplitude": "amplitude"})
        self.form.add(
            "Boost",
            self.gain_from,
            "Give the gain yourself, or have it worked out from the amplitude and the noise: "
            "fainter objects then get more.",
            before=self.fields["gain"],
        )
        self.example.drawn.connect(lambda: self.attempt(self._measure_example))
        self.gain_from.changed.connect(self.settings_changed)
        self.fields["units"].activated.connect(lambda: self.attempt(self._convert_sizes))
        self._units = self.fields["units"].value()
        self.inputs.changed.connect(self._name_unit)
        self._name_unit()
        self.settings_changed()

    def make_field(self, name: str, parameter: Parameter, value: Any) -> Any:
        if name == "sizes":
            return SizeList(value)
        if name == "gain":
            return NumberList(DEFAULT_GAIN, slider=parameter.span)
        if name == "amplitude":
            return NumberList()
        return super().make_field(name, parameter, value)

    def applies(self, name: str) -> bool:
        by_amplitude: bool = self.gain_from.value() == "amplitude"
        is_invariant: bool = self.fields["method"].value() == "invariant"
        is_gated: bool = is_invariant and self.fields["gate"].value()
        return {
            "gain": not by_amplitude,
            "amplitude": by_amplitude,
            "cap": by_amplitude,
            "polarity": is_invariant,
            "gate": is_invariant,
            "noise": by_amplitude or is_gated,
        }.get(name, True)

    def parameters(self) -> dict[str, Any]:
        if self.applies("amplitude") and not self.fields["amplitude"].edit.text().strip():
            raise ValueError("Type the objects' amplitude, or draw round an example.")
        return super().parameters()

    def set_parameters(self, values: Mapping[str, Any]) -> None:
        given = {name: at for name, at in values.items() if name != "gain" or at is not None}
        super().set_parameters(given)
        self._units = self.fields["units"].value()
        for name in ("gain", "amplitude"):
            if given.get(name) is not None:
                self.gain_from.set_value(name)

    def show_used(self, stage: Stage | None) -> None:
        super().show_used(stage)
        for_example, self._tries_amplitude = self._tries_amplitude, False
        if not (
            stage and stage.given["amplitude"] and np.max(stage.derived["gain"]) < _SLIGHT_GAIN
        ):
            return
        if for_example:
            self.gain_from.set_value("gain")
            self.status.say(
                f"{self.status.text()} That is well clear of the noise, so set the gain by eye."
            )
        else:
            self.summary.say(
                f"{self.summary.text()} That is slight, as such objects are well clear of the "
                "noise; for more, set Boost by hand."
            )

    def _name_unit(self) -> None:
        units = self.fields["units"]
        unit = self.inputs.unit()
        units.setItemText(1, f"The layer's units ({unit})" if unit else "The layer's units")

    def _convert_sizes(self) -> None:
        """Keep the objects' size when the user changes the unit that it is stated in."""
        before, self._units = self._units, self.fields["units"].value()
        if before != self._units and self.chooser.value() is not None:
            source = self.inputs.source()
            steps = np.take(source.spacing, source.axes)
            factors = steps if self._units == "physical" else 1 / steps
            sizes = self.fields["sizes"]
            # A single size stays single, measured along the rows.
            converted = [
                np.multiply(size, factors if isinstance(size, list) else factors[-1])
                for size in sizes.value()
            ]
            sizes.set_value([[rounded(at) for at in np.atleast_1d(size)] for size in converted])

    def _measure_example(self) -> None:
        source = self.inputs.source()
        region, labels = self.example.labels(margin=1.0, latest=True)

        def work(job: Job) -> Example:
            grey = read_intensity(source, region)
            plane = [labels.shape[axis] for axis in sorted(source.axes[-2:])]
            return measure_example(grey.reshape(plane), labels.reshape(plane))

        self._measuring.start(work, lambda example: self._fill_in(example, source))

    def _fill_in(self, example: Example, source: Source) -> None:
        steps = np.take(source.spacing, source.axes)
        in_plane = np.array(
            example.size if source.axes[-2] < source.axes[-1] else example.size[::-1]
        )
        physical = list(in_plane * steps[-2:])
        if len(steps) == 3:  # Only a plane was drawn on, so the object is taken to be as deep.
            physical.insert(0, max(min(physical), steps[0]))
        size = np.array(physical) / (1 if self.fields["units"].value() == "physical" else steps)
        if size.max() <= _ROUND_ENOUGH * size.min():
            size = size.mean(keepdims=True)
        self.fields["sizes"].set_value([[rounded(at, 2) for at in size]])
        self.fields["amplitude"].set_value(rounded(example.amplitude))
        self.fields["polarity"].set_value(example.polarity)
        self.gain_from.set_value("amplitude")
        self._tries_amplitude = True
        self.status.say(
            f"The example is {in_plane[0]:.0f} × {in_plane[1]:.0f} pixels, and "
            f"{format_number(rounded(example.amplitude))} {example.polarity}er than its background."
        )
