"""A recipe bound to one image: its estimates, its result, any part of that, and its record."""

import json
import math
from collections.abc import Mapping, MutableMapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_wavelets.core import NoiseModel
from napari_wavelets.core._frame import (
    Axes,
    Floats,
    Progress,
    check_image,
    ignore_progress,
    part_of,
)
from napari_wavelets.core._memory import require_memory
from napari_wavelets.core._noise import resolve_noise
from napari_wavelets.core._tiles import Region
from napari_wavelets.pipeline._chain import Chain, ChainView, leading_part
from napari_wavelets.pipeline._operations import OPERATIONS
from napari_wavelets.pipeline._provenance import extend_provenance
from napari_wavelets.pipeline._stage import Stage
from napari_wavelets.pipeline._step import naming_step, revive_noise

if TYPE_CHECKING:
    from napari_wavelets.pipeline._recipe import Recipe


class Plan:
    """Making one reads no pixel; the noise is estimated once, when first needed.

    The keywords are those of `Recipe.run`. Plans of one image may share a `noise_cache`, so that
    trying other parameters does not estimate again.
    """

    def __init__(
        self,
        recipe: "Recipe",
        image: Any,
        *,
        axes: Axes = None,
        channel_axis: int | None = None,
        rgb: bool | None = None,
        spacing: float | Sequence[float] | None = None,
        noise_cache: MutableMapping[str, list[NoiseModel]] | None = None,
    ) -> None:
        self._image = _as_array(image)
        self._noise_cache = {} if noise_cache is None else noise_cache
        layout = {"axes": axes, "channel_axis": channel_axis, "rgb": rgb, "spacing": spacing}
        self._stages = [
            Stage.of(number, step, tuple(self._image.shape), layout)
            for number, step in enumerate(recipe.steps, 1)
        ]

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self._image, np.ndarray)

    @property
    def steps(self) -> tuple[Stage, ...]:
        """The stages with their estimates, which are made now if need be."""
        return self._estimate(ignore_progress).stages

    @property
    def signed(self) -> bool:
        """Whether zero is the middle of the result's range."""
        signed = False
        for stage in self._stages:
            operation = OPERATIONS[stage.operation]
            keeps_sign = signed and operation.keeps_intensity(stage.given)
            signed = keeps_sign or operation.signed(stage.given)
        return signed

    @property
    def keeps_intensity(self) -> bool:
        """Whether the result lies in the source's range."""
        return all(OPERATIONS[at.operation].keeps_intensity(at.given) for at in self._stages)

    @property
    def notes(self) -> list[str]:
        """What the user should know about how a lazy image is split."""
        notes = (stage.why_whole() for stage in self._stages) if self.is_lazy else ()
        return [note for note in notes if note]

    def run(self, progress: Progress | None = None) -> Any:
        """The whole result: a NumPy array for a NumPy image, and otherwise a lazy dask array."""
        report = progress or ignore_progress
        # Working out the footprints also checks every step's values, before any work is done.
        chain = Chain(self._stages, self._image.dtype)
        if self.is_lazy:
            from napari_wavelets.pipeline._tiling import run_tiled, tile_shape

            # Before the estimate, so that what cannot fit is refused at once.
            tile = tile_shape(chain, self._image)
            result = run_tiled(self._estimate(report), self._image, tile)
            report(1.0)
            return result

        image = self._image
        require_memory(
            min(len(self._stages), 2) * image.size * chain.dtype.itemsize,
            f"The result for shape {image.shape}",
            "Pass a dask array, or open the file lazily, and write the result to OME-Zarr.",
        )
        whole = tuple(slice(0, length) for length in image.shape)
        for index in range(len(self._stages)):
            report_stage = part_of(report, index, len(self._stages))
            report_stage(0.0)
            image = self._with_noise(index, image).run(image, whole, report_stage)
        return image

    def region(self, wanted: Region, progress: Progress | None = None) -> Floats:
        """What `run()[wanted]` gives, computing only what that needs."""
        report = progress or ignore_progress
        return ChainView(self._estimate(report), self._image, report)[wanted]

    def provenance(
        self, source_metadata: Mapping[str, Any] | None = None, source_name: str | None = None
    ) -> dict[str, Any]:
        """The record of the result, which continues the source's own."""
        return extend_provenance(source_metadata or {}, source_name, self.steps)

    def _estimate(self, progress: Progress) -> Chain:
        def stay(fraction: float) -> None:
            """How much will be sampled is not known, but the call lets the user cancel."""
            progress(0.0)

        image = self._image
        for index in range(len(self._stages)):
            stay(0.0)
            self._with_noise(index, image)
            chain = Chain(self._stages[: index + 1], self._image.dtype)
            image = ChainView(chain, self._image, stay)
        return chain

    def _with_noise(self, index: int, image: Any) -> Stage:
        """The stage at `index` with its noise resolved on `image`, which is that stage's input."""
        stage = self._stages[index]
        if stage.noise is not None or not stage.uses_noise:
            return stage
        layout, given = stage.layout, stage.given["noise"]
        earlier = [(at.operation, at.given, repr(at.layout)) for at in self._stages[:index]]
        key = json.dumps([earlier, given, stage.shape, layout.axes, layout.channel_axis])
        if key not in self._noise_cache:
            colours = layout.without_alpha(stage.shape)
            with naming_step(stage.number, stage.operation):
                self._noise_cache[key] = resolve_noise(
                    revive_noise(given),
                    image if colours is None else leading_part(image, colours),
                    axes=layout.axes,
                    channel_axis=layout.channel_axis,
                )
        self._stages[index] = replace(stage, noise=self._noise_cache[key])
        return self._stages[index]


def _as_array(image: Any) -> Any:
    """A NumPy array, or a dask array over whatever is read by slicing."""
    if isinstance(image, np.ndarray) or not all(
        hasattr(image, name) for name in ("shape", "dtype", "__getitem__")
    ):
        image = np.asarray(image)
    if any(math.isnan(length) for length in image.shape):
        raise ValueError("image has an unknown shape; call its compute_chunk_sizes() first")
    check_image(image)
    if isinstance(image, np.ndarray):
        return image
    from napari_wavelets.io._lazy import as_dask

    return as_dask(image)
