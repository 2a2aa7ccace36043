"""One step of a recipe, bound to an image's axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from napari_wavelets.core import NoiseModel
from napari_wavelets.core._frame import Floats, Progress, result_dtype
from napari_wavelets.core._tiles import Footprint, Reach, Region
from napari_wavelets.pipeline._layout import LAYOUT_KINDS, Layout
from napari_wavelets.pipeline._operations import OPERATIONS
from napari_wavelets.pipeline._step import Step, naming_step, plain

_TYPICAL_SIDE = 4096
_LIKELY_AXIS_COUNTS = (2, 3, 1, 4, 5)


@dataclass(frozen=True)
class Stage:
    """All that is needed to run one step on any part of one image.

    Attributes
    ----------
    number
        The step's place in its recipe, from 1.
    given
        Every parameter, defaults included; None where it is left to be estimated.
    shape
        That of the whole image.
    noise
        The model of each channel, once known, if the step uses one.
    """

    number: int
    operation: str
    given: dict[str, Any]
    layout: Layout
    shape: tuple[int, ...]
    noise: list[NoiseModel] | None = None

    @classmethod
    def of(cls, number: int, step: Step, shape: tuple[int, ...], layout: dict[str, Any]) -> Self:
        """Bind `step` to an image. The step's own axes and the like replace those in `layout`."""
        operation = OPERATIONS[step.operation]
        values = operation.defaults | step.parameters
        given = {key: plain(key, values[key]) for key in operation.parameters}
        own = {key: values[key] for key in LAYOUT_KINDS if values.get(key) is not None}
        with naming_step(number, step.operation):
            return cls(number, step.operation, given, Layout.of(shape, **layout | own), shape)

    @property
    def uses_noise(self) -> bool:
        with naming_step(self.number, self.operation):
            return "noise" in self.given and OPERATIONS[self.operation].uses_noise(self._values)

    @property
    def estimated(self) -> dict[str, Any]:
        """The values measured on the image, as plain data."""
        if self.noise is None or self.given["noise"] is not None:
            return {}
        return {"noise": plain("noise", self._noise_of(slice(None)))}

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter as it is run, as plain data."""
        return self.given | self.estimated

    @property
    def derived(self) -> dict[str, Any]:
        """What the function works out for itself; a list per name if there are channels."""
        derive = OPERATIONS[self.operation].derive
        models: Sequence[NoiseModel | None] = self.noise or [None]
        each = [derive(self._section_shape, model, self._values) for model in models]
        merged = {name: [values[name] for values in each] for name in each[0]}
        return {name: plain(name, at) for name, at in (merged if each[1:] else each[0]).items()}

    def describe(self) -> str:
        """The noise and the gains used, in plain words, a line per channel."""
        operation = OPERATIONS[self.operation]
        models: Sequence[NoiseModel | None] = self.noise or [None]
        lines = []
        for channel, model in enumerate(models):
            parts = [] if model is None else [model.describe().rstrip(".") + "."]
            for name, values in operation.derive(self._section_shape, model, self._values).items():
                listed = ", ".join(f"{value:.3g}" for value in np.ravel(values))
                parts.append(f"{operation.parameters[name].label} = {listed}.")
            lines.append(" ".join([f"Channel {channel}:", *parts] if models[1:] else parts))
        return "\n".join(lines)

    def reaches(self) -> Footprint:
        """The context needed along each of the image's axes."""
        along = self._footprint()
        if self.layout.rgb and self.layout.channel_axis is not None:
            along[self.layout.channel_axis] = None
        return tuple(along.get(axis, Reach()) for axis in range(len(self.shape)))

    def why_whole(self) -> str | None:
        """Say along which axes the step cannot be tiled, if there are any."""
        whole = [str(axis) for axis, reach in self._footprint().items() if reach is None]
        if not whole:
            return None
        return (
            f"Step {self.number} ({self.operation}) is not local with these parameters: it needs "
            f"the whole of {'axes' if whole[1:] else 'axis'} {' and '.join(whole)}, "
            "so the image is split only along its other axes."
        )

    def run(self, crop: NDArray[Any], region: Region, progress: Progress) -> Floats:
        """Run on `crop`, which is the part `region` of the image."""
        axis = self.layout.channel_axis
        values = self._values
        if self.noise is not None:
            values["noise"] = self._noise_of(slice(None) if axis is None else region[axis])
        colours = self.layout.without_alpha(crop.shape)
        with naming_step(self.number, self.operation):
            done = OPERATIONS[self.operation].function(
                crop if colours is None else crop[colours],
                **values,
                axes=self.layout.axes,
                channel_axis=axis,
                progress=progress,
            )
        if colours is None:
            return done
        result = crop.astype(result_dtype(crop.dtype))
        result[colours] = done
        return result

    def _footprint(self) -> dict[int, Reach | None]:
        with naming_step(self.number, self.operation):
            footprint = OPERATIONS[self.operation].footprint(self._section_shape, **self._values)
        return dict(zip(self.layout.axes, footprint, strict=True))

    @property
    def _section_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.layout.axes)

    @property
    def _values(self) -> dict[str, Any]:
        """The parameters but `noise`, and the image's properties that the function takes."""
        taken = OPERATIONS[self.operation].arguments
        of_image = {"rgb": self.layout.rgb, "spacing": self.layout.section_spacing}
        values = self.given | {name: value for name, value in of_image.items() if name in taken}
        return {name: value for name, value in values.items() if name != "noise"}

    def _noise_of(self, channels: slice) -> NoiseModel | list[NoiseModel]:
        assert self.noise is not None
        return self.noise[0] if self.layout.channel_axis is None else self.noise[channels]


def check_values(number: int, step: Step) -> None:
    """Refuse values that suit no image, which working out a footprint finds with no pixels."""
    own = {key: value for key, value in step.parameters.items() if key not in LAYOUT_KINDS}
    errors = []
    for count in _LIKELY_AXIS_COUNTS:
        layout = {"axes": range(count), "spacing": 1}
        try:
            Stage.of(number, Step(step.operation, own), (_TYPICAL_SIDE,) * count, layout).reaches()
            return
        except ValueError as error:
            errors.append(error)
    raise errors[0]
