"""Letting each tile read its own chunks from the file, in place of sharing them with neighbours.

dask keeps a shared chunk until every tile that touches it has run, and runs tiles in an order that
can keep half of the image. Reading a chunk a few times costs far less.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import dask.array as da
import dask.core
from dask.optimization import cull

# How dask names the layers that open an array, or merely rearrange it.
_OPENS = "original-"
_CHEAP = (_OPENS, "from-zarr-", "getitem-", "transpose-", "astype-", "stack-", "concatenate-")


@dataclass(frozen=True)
class Reading:
    """The few tasks that give one chunk, to be run inside another task."""

    graph: dict[Any, Any]
    key: Any

    def run(self) -> Any:
        return dask.core.get(self.graph, [self.key])[0]


def is_plain_read(image: da.Array) -> bool:
    """Whether the chunks come straight from storage. Anything computed must be computed once."""
    layers = set(map(str, image.dask.layers))
    reads = {name for name in layers if _OPENS + name in layers or name.startswith("from-zarr-")}
    return bool(reads) and all(name.startswith(_CHEAP) for name in layers - reads)


def readings(image: da.Array) -> Callable[[Any], Reading]:
    """Gives the reading of the chunk that has a key."""
    graph = dict(image.dask)
    return cache(lambda key: Reading(cull(graph, [key])[0], key))
