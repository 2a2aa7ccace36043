"""From a napari layer to what an operation needs: the array, its axes and its geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine
from numpy.typing import NDArray

from napari_wavelets.core._frame import Axes, check_image, resolve_axes
from napari_wavelets.pipeline._layout import CHANNEL_LABELS
from napari_wavelets.pipeline._provenance import read_provenance

Region = tuple[slice, ...]
"""A slice, with a start and a stop, for each of a layer's dimensions. RGB's colours are not one."""


@dataclass(frozen=True, eq=False)
class Source:
    """An image layer as it was when a job started. A worker thread may read it.

    Attributes
    ----------
    data
        The full-resolution array: NumPy, or anything lazy that can be sliced.
    axes
        The axes to transform: any stack axis, then the rows and columns on screen.
    spacing
        The pixel size along each of the array's axes, in `unit`; 1 for colours.
    unit
        The symbol of the columns' unit, such as "µm"; empty for an uncalibrated layer.
    """

    data: Any
    name: str
    axes: tuple[int, ...]
    channel_axis: int | None
    rgb: bool
    spacing: tuple[float, ...]
    unit: str
    metadata: dict[str, Any]

    @property
    def is_lazy(self) -> bool:
        """Whether reading the data may be slow, or take more memory than there is."""
        return not isinstance(self.data, np.ndarray) or isinstance(self.data, np.memmap)

    def sliceable(self, *, lazy: bool = False) -> Any:
        """The data, as a dask array if it is lazy or `lazy` is asked for: slices read nothing."""
        if not (lazy or self.is_lazy):
            return self.data
        from napari_wavelets.io._lazy import as_dask  # Opening a widget does not wait for dask.

        return as_dask(self.data, rgb=self.rgb)


def source_of(
    viewer: ViewerModel, layer: Image, *, axes: Axes = None, channel_axis: int | None = None
) -> Source:
    """Describe `layer` without reading a pixel.

    By default the plane on screen is transformed, and the channel axis is an RGB layer's colours
    or else an axis labelled as channels.
    """
    if not isinstance(layer, Image):
        raise TypeError(f"layer must be an Image layer; got {type(layer).__name__}")
    data = full_resolution(layer)
    check_image(data, f"layer {layer.name!r}")
    if layer.rgb:
        if channel_axis not in (None, -1, layer.ndim):
            raise ValueError(f"an RGB layer's channel_axis is its last; got {channel_axis!r}")
        channel_axis = -1
    chosen, channel_axis = resolve_axes(
        len(data.shape), displayed_axes(viewer, layer) if axes is None else axes, channel_axis
    )
    if channel_axis is None:
        labelled = [axis for axis in _labelled_channels(layer) if axis not in chosen]
        channel_axis = labelled[0] if labelled else None
    unit = layer.units[chosen[-1]]
    steps = np.linalg.norm(data_to_world(layer)[:-1, :-1], axis=0)
    steps *= [unit_ratio(own, unit) for own in layer.units]
    spacing = [float(f"{step:.9g}") for step in steps]  # Without the matrices' rounding errors.
    return Source(
        data=data,
        name=layer.name,
        axes=chosen,
        channel_axis=channel_axis,
        rgb=bool(layer.rgb),
        spacing=(*spacing, 1.0) if layer.rgb else tuple(spacing),
        unit=unit_symbol(unit),
        metadata=dict(layer.metadata),
    )


def full_resolution(layer: Layer) -> Any:
    """The layer's array. Of a pyramid, `np.asarray(layer.data)` would give the smallest level."""
    return layer.data[0] if layer.multiscale else layer.data


def displayed_axes(viewer: ViewerModel, layer: Layer) -> tuple[int, ...]:
    """The layer's two axes that run down and across the screen."""
    extra = viewer.dims.ndim - layer.ndim
    order = [axis - extra for axis in viewer.dims.order if axis >= extra]
    return tuple(order[-2:]) if extra >= 0 else (layer.ndim - 2, layer.ndim - 1)


def stack_axes(viewer: ViewerModel, layer: Image) -> list[int]:
    """The axes along which the plane on screen has neighbours, the nearest first."""
    taken = {*displayed_axes(viewer, layer), *_labelled_channels(layer)}
    shape = full_resolution(layer).shape
    return [axis for axis in reversed(range(layer.ndim)) if axis not in taken and shape[axis] > 1]


def channels_with(viewer: ViewerModel, layer: Image) -> list[Image]:
    """The layers that are colour channels of the same image as `layer`, itself included."""
    return [
        other
        for other in viewer.layers
        if other is layer
        or (
            isinstance(other, Image)
            and "additive" in (layer.blending, other.blending)
            and other.colormap.name != layer.colormap.name
            and full_resolution(other).shape == full_resolution(layer).shape
            and np.array_equal(data_to_world(other), data_to_world(layer))
            and _history(other) == _history(layer)
        )
    ]


def is_channel(viewer: ViewerModel, layer: Image) -> bool:
    return layer.blending == "additive" or len(channels_with(viewer, layer)) > 1


def axis_name(layer: Layer, axis: int) -> str:
    label = layer.axis_labels[axis]
    return f"axis {label}" if label.lstrip("-").isdigit() else str(label)


def geometry(layer: Layer, region: Sequence[slice] | None = None) -> dict[str, Any]:
    """Keyword arguments that put a new layer exactly on `layer`, or on `region` of it."""
    scale, rotate, shear = np.array(layer.scale), np.array(layer.rotate), np.array(layer.shear)
    translate = np.array(layer.translate, dtype=float)
    if region is not None:
        corner = [span.start or 0 for span in region[: layer.ndim]]
        translate += CompositeAffine(scale, rotate=rotate, shear=shear, ndim=layer.ndim)(corner)
    return {
        "scale": scale,
        "translate": translate,
        "rotate": rotate,
        "shear": shear,
        "affine": np.array(layer.affine.affine_matrix),
        "units": layer.units,
        "axis_labels": layer.axis_labels,
    }


def data_to_world(layer: Layer, units: Sequence[Any] | None = None) -> NDArray[np.float64]:
    """The homogeneous matrix from pixels to world coordinates, in `units` or the layer's own."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = origin
    for axis, step in enumerate(np.eye(layer.ndim)):
        matrix[:-1, axis] = layer.data_to_world(step) - origin
    for axis, own, wanted in zip(
        reversed(range(layer.ndim)), reversed(layer.units), reversed(units or ()), strict=False
    ):
        matrix[axis] *= unit_ratio(own, wanted)
    return matrix


def unit_symbol(unit: Any) -> str:
    """Such as "µm"; empty for pixels."""
    return "" if unit.dimensionless or unit == "pixel" else f"{unit:~P}"


def unit_ratio(unit: Any, other: Any) -> float:
    """How many of `other` make one `unit`; 1 where they measure different things."""
    if unit == other or not unit.is_compatible_with(other):
        return 1.0
    return float((1 * unit).to(other).magnitude)


def _labelled_channels(layer: Layer) -> list[int]:
    labels = enumerate(layer.axis_labels)
    return [axis for axis, label in labels if label.lower() in CHANNEL_LABELS]


def _history(layer: Layer) -> list[Any]:
    try:
        return [step.get("operation") for step in read_provenance(layer.metadata)["steps"]]
    except ValueError:
        return []
