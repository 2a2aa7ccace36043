"""Cutting an image into tiles that give the same result as the whole."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reach:
    """What an operation needs, along one axis, to give on a crop what it gives on the whole.

    Attributes
    ----------
    halo
        Pixels of context on each side.
    alignment
        The crop must start on a multiple of this, where the operation has a grid.
    """

    halo: int = 0
    alignment: int = 1

    def around(self, wanted: slice, length: int) -> tuple[slice, slice]:
        """Return the span to read for `wanted`, and where `wanted` lies within that span.

        A span at the border grows inwards to two halos, so that no operation takes it for a small
        image and caps its scales.
        """
        start, stop, _ = wanted.indices(length)
        high = min(max(stop + self.halo, 2 * self.halo), length)
        low = max(min(start - self.halo, high - 2 * self.halo), 0)
        low -= low % self.alignment
        return slice(low, high), slice(start - low, stop - low)


Footprint = tuple[Reach | None, ...]
"""A reach for each transformed axis; None where the operation needs the whole axis."""
