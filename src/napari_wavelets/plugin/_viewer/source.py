"""From a napari layer to what an operation needs: the array, its axes and its geometry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_wavelets.core._frame import Axes, check_image, resolve_axes
from napari_wavelets.io._record import CHANNEL_LABELS
from napari_wavelets.plugin._viewer.geometry import data_to_world, unit_ratio, unit_symbol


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


def axis_name(layer: Layer, axis: int) -> str:
    label = layer.axis_labels[axis]
    return f"axis {label}" if label.lstrip("-").isdigit() else str(label)


def _labelled_channels(layer: Layer) -> list[int]:
    labels = enumerate(layer.axis_labels)
    return [axis for axis, label in labels if label.lower() in CHANNEL_LABELS]
