"""A chain as a dask graph: one task for each tile, which is given its crop with the overlap."""

import math
from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.utils import parse_bytes
from numpy.typing import NDArray

from napari_wavelets.core import threads
from napari_wavelets.core._frame import Floats, ignore_progress, result_dtype
from napari_wavelets.pipeline._chain import Chain

# At this many halos a side, the overlap of a square tile adds about half to its work.
_HALOS_PER_TILE = 8
# Below this many pixels, scheduling a task costs more than running it.
_FEWEST_PIXELS = 2**16
# A task holds several copies of its crop, so the crop gets this share of dask's chunk size.
_SHARE_OF_CHUNK = 0.25


def tile_shape(chain: Chain, image: da.Array) -> tuple[int, ...]:
    """Tiles that follow the image's chunks, large beside their overlap, and within the budget."""
    shape = chain.shape
    halos = [chain.halo(axis) for axis in range(len(shape))]
    transformed = {axis for stage in chain.stages for axis in stage.layout.axes}
    tile = []
    for axis, (length, halo) in enumerate(zip(shape, halos, strict=True)):
        # One plane at a time, so that showing a plane computes no others.
        chunk = max(image.chunks[axis]) if axis in transformed else 1
        wanted = length if halo is None else max(_HALOS_PER_TILE * halo, 1)
        tile.append(min(math.ceil(wanted / chunk) * chunk, length))
    for axis in sorted(range(len(shape)), key=lambda at: (at not in transformed, -at)):
        side = math.isqrt(_FEWEST_PIXELS) if axis in transformed else shape[axis]
        while math.prod(tile) < _FEWEST_PIXELS and tile[axis] < min(side, shape[axis]):
            tile[axis] = min(2 * tile[axis], shape[axis])

    def crop(tile: Sequence[int]) -> list[int]:
        sides = zip(tile, halos, shape, strict=True)
        return [min(side + 2 * (halo or 0), length) for side, halo, length in sides]

    budget = _SHARE_OF_CHUNK * parse_bytes(dask.config.get("array.chunk-size"))
    while math.prod(crop(tile)) * result_dtype(image.dtype).itemsize > budget:
        # A tile narrower than its overlap would save little memory for much more work.
        halved = [
            [*tile[:axis], math.ceil(tile[axis] / 2), *tile[axis + 1 :]]
            for axis, halo in enumerate(halos)
            if halo is not None and tile[axis] > max(2 * halo, 1)
        ]
        if not halved:
            break
        tile = min(halved, key=lambda smaller: (math.prod(crop(smaller)), -min(smaller[-2:])))
    chain.require_room(crop(tile), image.dtype)
    return tuple(tile)


def run_tiled(chain: Chain, image: da.Array, tile: Sequence[int]) -> da.Array:
    """The lazy result. All stages run in one task, so that no intermediate image is ever held."""
    spans = [
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for side, length in zip(tile, chain.shape, strict=True)
    ]
    reads = [[chain.spans(axis, span)[0] for span in along] for axis, along in enumerate(spans)]
    # Laid end to end, the overlapping crops are an ordinary array with a chunk for each.
    # dask's own `map_overlap` cannot start a crop on an operation's grid.
    crops = image
    for axis, along in enumerate(reads):
        if along != spans[axis]:
            before = (slice(None),) * axis
            crops = da.concatenate([crops[(*before, span)] for span in along], axis=axis)
    result: da.Array = da.map_blocks(
        _run_tile,
        crops.rechunk(_lengths(reads), method="tasks"),
        chain=chain,
        tile=tuple(tile),
        chunks=_lengths(spans),
        meta=np.empty((0,) * image.ndim, result_dtype(image.dtype)),
        token="napari-wavelets",
    )
    return result


def _lengths(spans: Sequence[Sequence[slice]]) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(span.stop - span.start for span in along) for along in spans)


def _run_tile(
    crop: NDArray[Any], *, chain: Chain, tile: tuple[int, ...], block_id: tuple[int, ...]
) -> Floats:
    wanted = tuple(
        slice(index * side, min((index + 1) * side, length))
        for index, side, length in zip(block_id, tile, chain.shape, strict=True)
    )
    # dask already runs a task on each core.
    with threads(1):
        return chain.run(crop, wanted, ignore_progress)
