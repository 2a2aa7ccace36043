"""The voxels of a NIfTI file, scaled, with random access into gzip."""

import math
import threading
import zlib
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_wavelets.core._tiles import Region, shape_of
from napari_wavelets.io import _limits
from napari_wavelets.io._lazy import FileArray
from napari_wavelets.io._source import Source

_GZIP = 16 + zlib.MAX_WBITS
_READ_BYTES = 2**16
_STEP_BYTES = 2**20
_MARK_EVERY_BYTES = 8 * 2**20
_lock = threading.Lock()


class _Mark(NamedTuple):
    """A place from which decompression can go on."""

    position: int
    file_position: int
    state: Any


class GzipArray(FileArray):
    """Values in C order in a gzip stream. It marks places, so a read need not start at the top."""

    def __init__(
        self, source: Source, shape: tuple[int, ...], dtype: DTypeLike, offset: int, *, rgb: bool
    ) -> None:
        plane = 3 if rgb else 2
        super().__init__(source, shape, dtype, (1,) * (len(shape) - plane) + shape[-plane:])
        self._stored, self._offset, self._plane = np.dtype(dtype), offset, plane
        self._marks: list[_Mark] = []
        capacity = source.path.stat().st_size * _limits.DEFLATE_RATIO
        _limits.check_held(offset + _limits.size_of(shape, dtype), capacity)
        _limits.check_piece_size("plane", shape[-plane:], dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_marks": []}

    def read(self, region: Region) -> NDArray[Any]:
        if shape_of(region) == self.shape:
            return self._values(0, self.shape)
        outer, plane = region[: -self._plane], self.shape[-self._plane :]
        values = np.empty(shape_of(region), self.dtype)
        for index in np.ndindex(shape_of(outer)):
            place = [part.start + at for part, at in zip(outer, index, strict=True)]
            start = int(np.ravel_multi_index((*place, *[0] * len(plane)), self.shape))
            values[index] = self._values(start, plane)[region[-self._plane :]]
        return values

    def _values(self, first: int, shape: tuple[int, ...]) -> NDArray[Any]:
        start = self._offset + first * self.dtype.itemsize
        stop = start + _limits.size_of(shape, self.dtype)
        is_last = first + math.prod(shape) == math.prod(self.shape)
        with _lock:
            before = self._marks[: bisect_right(self._marks, start, key=_position)]
        mark = before[-1] if before else _Mark(0, 0, zlib.decompressobj(_GZIP))
        position, state, pending, data = mark.position, mark.state.copy(), b"", bytearray()
        with self.source.unchanged().open("rb") as file:
            file.seek(mark.file_position)
            # The checksum follows the last value.
            while position < stop or (is_last and not state.eof):
                if state.eof:  # Streams may be joined end to end.
                    state, pending = zlib.decompressobj(_GZIP), state.unused_data
                pending = pending or file.read(_READ_BYTES)
                piece = state.decompress(pending, _STEP_BYTES)
                if not pending and not piece and not state.eof:
                    raise ValueError("it is truncated: the compressed data end early")
                pending = state.unconsumed_tail
                data += piece[max(start - position, 0) : max(stop - position, 0)]
                position += len(piece)
                if not state.eof:
                    self._mark(position, file.tell() - len(pending), state)
        return np.frombuffer(data, self._stored).reshape(shape)

    def _mark(self, position: int, file_position: int, state: Any) -> None:
        with _lock:
            if position >= (self._marks[-1].position if self._marks else 0) + _MARK_EVERY_BYTES:
                self._marks.append(_Mark(position, file_position, state.copy()))


def _position(mark: _Mark) -> int:
    return mark.position
