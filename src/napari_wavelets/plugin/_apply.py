"""What a widget's Run button does, for scripts."""

import os
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from napari_wavelets.core._frame import Axes, Progress, ignore_progress
from napari_wavelets.pipeline import Recipe
from napari_wavelets.plugin._napari_private import guard_removals, unwrapped
from napari_wavelets.plugin._task import Task


def apply(
    viewer: ViewerModel,
    layer: Image,
    operation: str | Recipe,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Image:
    """Run an operation on a layer, wait for it, and add the result to the viewer.

    Parameters
    ----------
    viewer
        A `napari.Viewer`, or a `ViewerModel`, which needs no display.
    layer
        An image layer. Its colour and pixel size are used, and a pyramid's full resolution.
    operation
        "denoise", "enhance", "edges", "derivative", "sinc_filter" or "filter_bands"; or a `Recipe`.
    axes
        The axes to transform, any stack axis first. By default, those of the plane on screen.
    channel_axis
        An axis whose entries each have their own noise. By default, one labelled "c" or "channel".
    output
        An OME-Zarr folder to stream the result to; the new layer reads from it. Without one the
        result is held in memory, unless the layer is lazy and the result over 1 GiB: then each
        plane is computed when it is viewed.
    progress
        Called with the fraction done. It may raise `core.Cancelled`.
    **parameters
        Those of the function of the same name in `napari_wavelets.core`.

    Returns
    -------
    napari.layers.Image
        The new layer, with the source's geometry, and in its metadata the steps that made it.
    """
    if isinstance(operation, Recipe) and parameters:
        raise ValueError(f"a recipe holds its own parameters; got {', '.join(parameters)} too")
    viewer = unwrapped(viewer)
    guard_removals(viewer)
    task = Task(
        viewer,
        unwrapped(layer),
        operation if isinstance(operation, Recipe) else Recipe([(operation, parameters)]),
        axes=axes,
        channel_axis=channel_axis,
        destination=None if output is None else Path(output),
    )
    return task.show(task.compute(progress or ignore_progress))
