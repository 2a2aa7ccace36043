"""The one path from a layer and a recipe to a result layer, for widgets and scripts alike."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_wavelets import io
from napari_wavelets.core._frame import Axes, Floats, Progress, ignore_progress, result_dtype
from napari_wavelets.core._memory import require_memory
from napari_wavelets.core._threads import thread_count
from napari_wavelets.core._tiles import Region
from napari_wavelets.io._errors import collect_notes
from napari_wavelets.io._record import inherited_metadata
from napari_wavelets.pipeline import Recipe
from napari_wavelets.pipeline._layout import COLOURS
from napari_wavelets.pipeline._plan import Plan
from napari_wavelets.pipeline._provenance import PROVENANCE_KEY
from napari_wavelets.plugin._viewer.channels import is_channel, keep_channel_order
from napari_wavelets.plugin._viewer.results import Look, contrast_limits, result_layer, show_result
from napari_wavelets.plugin._viewer.source import Source, source_of

Destination = Literal["memory", "lazy"] | Path
"""Where a result goes: into memory, nowhere until it is viewed, or into an OME-Zarr folder."""

_LARGE_BYTES = 2**30
_LONGEST_SIDE = 8192
"""The longest side that a graphics card is sure to draw, and that is worth waiting for."""
_SAMPLE_SIDE = 512
_TO_FILE = "Write it to OME-Zarr: choose that under Result, or pass output='name.zarr' to apply."


@dataclass(frozen=True)
class Outcome:
    """What `Task.compute` hands from the worker to `Task.show`."""

    data: Any
    limits: tuple[float, float] | None
    metadata: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def is_large(source: Source) -> bool:
    """Whether the source is lazy, and its result more than should be held without asking."""
    return source.is_lazy and _result_bytes(source.data) > _LARGE_BYTES


class Task:
    """One recipe on one layer. Make and `show` it on the GUI thread; compute on any."""

    def __init__(
        self,
        viewer: ViewerModel,
        layer: Image,
        recipe: Recipe,
        *,
        axes: Axes = None,
        channel_axis: int | None = None,
        destination: Destination | None = None,
        noise_cache: dict[str, Any] | None = None,
    ) -> None:
        self.viewer, self.layer, self.recipe = viewer, layer, recipe
        self.source = source = source_of(viewer, layer, axes=axes, channel_axis=channel_axis)
        self.name = f"{source.name} {recipe.suffix}"
        self._destination = destination or ("lazy" if is_large(source) else "memory")
        self.plan = Plan(
            recipe,
            source.sliceable(lazy=self._destination != "memory"),
            axes=source.axes,
            channel_axis=source.channel_axis,
            rgb=source.rgb,
            spacing=source.spacing,
            noise_cache=noise_cache,
        )
        if isinstance(self._destination, Path):
            from napari_wavelets.plugin._records import record_of  # Loads pandas, which is slow.

            self._record = record_of(layer)

    @property
    def look(self) -> Look:
        if self.plan.signed:
            return "signed"
        return "intensity" if self.plan.keeps_intensity else "magnitude"

    def compute(self, progress: Progress = ignore_progress) -> Outcome:
        source, destination = self.source, self._destination
        self._refuse_what_cannot_fit()
        is_tiled = self.plan.is_lazy
        data = self.plan.run((lambda fraction: progress(0.0)) if is_tiled else progress)
        metadata = inherited_metadata(source.metadata, source.data.dtype)
        metadata[PROVENANCE_KEY] = self.plan.provenance(source.metadata, source.name)
        notes = list(self.plan.notes)
        if is_tiled and destination == "memory":
            data = _gather(data, progress)
        needs_sample = destination != "memory" and self.look != "intensity"
        sample = self.part(self._middle(), ignore_progress) if needs_sample else data
        outcome = Outcome(data, self.limits_for(sample), metadata, notes)
        if isinstance(destination, Path):
            return self._write(destination, outcome, progress)
        return replace(outcome, data=self._with_levels(data)) if is_tiled else outcome

    def part(self, region: Region, progress: Progress) -> Floats:
        """What `compute` gives in `region`."""
        return self.plan.region((*region, slice(None)) if self.source.rgb else region, progress)

    def limits_for(self, data: Any) -> tuple[float, float] | None:
        """Contrast limits that suit `data`, a part of the result; None where the source's do."""
        if self.look == "intensity":
            return None
        return contrast_limits(data[..., :COLOURS] if self.source.rgb else data, self.look)

    def show(self, outcome: Outcome, replacing: Image | None = None) -> Image:
        """Add the result, or put it into the layer `replacing`.

        The result of a colour channel takes the channel's place, as the two would add up.
        """
        result = result_layer(
            self.layer,
            outcome.data,
            self.name,
            look=self.look,
            limits=outcome.limits,
            metadata=outcome.metadata,
        )
        takes_place = self.look == "intensity" and is_channel(self.viewer, self.layer)
        if takes_place:
            result.blending = "additive"
            self.layer.visible = False
        shown = show_result(self.viewer, result, replacing=replacing)
        if takes_place and shown is result:
            keep_channel_order(self.viewer, result)
        return shown

    def _refuse_what_cannot_fit(self) -> None:
        data = self.source.data
        if self._destination == "memory" and self.plan.is_lazy:
            require_memory(_result_bytes(data), "The result", _TO_FILE)
        if self._destination == "lazy" and self._longest_side(data) > _LONGEST_SIDE:
            raise MemoryError(f"A plane this large cannot be computed as it is viewed. {_TO_FILE}")

    def _longest_side(self, data: Any) -> int:
        return int(max(data.shape[axis] for axis in self.source.axes[-2:]))

    def _middle(self) -> Region:
        """A part of the middle plane, small enough to compute for the contrast limits alone."""
        shape = self.source.data.shape
        region = []
        for axis, length in enumerate(shape[:-1] if self.source.rgb else shape):
            side = min(length, _SAMPLE_SIDE if axis in self.source.axes[-2:] else 1)
            region.append(slice((length - side) // 2, (length + side) // 2))
        return tuple(region)

    def _with_levels(self, data: Any) -> Any:
        """`data`, or if it is too large to draw, a pyramid of views that takes no more memory."""
        halved = tuple(
            slice(None, None, 2 if axis in self.source.axes[-2:] else 1)
            for axis in range(data.ndim)
        )
        if self._longest_side(data) <= _LONGEST_SIDE:
            return data
        levels = [data]
        while self._longest_side(levels[-1]) > _SAMPLE_SIDE:
            levels.append(levels[-1][halved])
        return levels

    def _write(self, path: Path, outcome: Outcome, progress: Progress) -> Outcome:
        """Stream the result to `path`; the layer then reads that, so its sliders stay quick."""
        display = {"contrast_limits": outcome.limits} if outcome.limits else self._record.display
        record = replace(
            self._record,
            data=outcome.data,
            pyramid=(),
            name=self.name,
            display=display,
            metadata=outcome.metadata,
        )
        with collect_notes() as notes:
            io.write(path, [record], format="ome-zarr", progress=progress)
            (written,) = io.read(path, lazy=True)
        data = [written.data, *written.pyramid] if written.pyramid else written.data
        return replace(outcome, data=data, notes=[f"Written to {path}.", *outcome.notes, *notes])


def _result_bytes(data: Any) -> int:
    return int(math.prod(data.shape) * result_dtype(data.dtype).itemsize)


def _gather(lazy: Any, progress: Progress) -> Floats:
    """Compute a dask array into memory, a few tiles at a time, on the current scheduler."""
    from dask.array.core import slices_from_chunks
    from dask.base import compute

    result = np.empty(lazy.shape, lazy.dtype)
    places, tiles = slices_from_chunks(lazy.chunks), lazy.to_delayed().ravel()
    at_once = 2 * thread_count()
    for start in range(0, len(places), at_once):
        progress(start / len(places))
        done = compute(*tiles[start : start + at_once])
        for place, tile in zip(places[start : start + at_once], done, strict=True):
            result[place] = tile
    progress(1.0)
    return result
