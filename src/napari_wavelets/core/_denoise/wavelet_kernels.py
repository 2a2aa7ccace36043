"""One scale of undecimated wavelet shrinkage, a row at a time, with no details stored.

Images are padded by the transform's reach, to a width of whole vectors; what is computed in that
margin is finite and otherwise meaningless. `filters` holds the low and high analysis filters, and
then their halves, which synthesise when run backwards. `lines` is scratch, with slack at each end.
"""

from napari_wavelets.core._frame import Floats
from napari_wavelets.core._jit import flag, kernel, variable
from napari_wavelets.core._lanes import LANES, at, load, multiply_add, spread, store
from napari_wavelets.core._shrink import shrunk

# Scratch lines: two of work, then the noisy image's four bands, then the pilot's.
_BANDS = 2
LINES = _BANDS + 8


@kernel
def _convolve(
    filters: Floats,
    kind: int,
    source: Floats,
    start: int,
    stride: int,
    target: Floats,
    target_start: int,
    count: int,
    add: bool,
) -> None:
    """Apply one of `filters` to `count` values, its taps `stride` apart."""
    taps = filters.shape[1]
    for index in range(0, count, LANES):
        total = spread(filters.dtype.type(0), LANES)
        if add:
            total = load(target, target_start + index, LANES)
        for tap in range(taps):
            values = load(source, start + index + tap * stride, LANES)
            total = multiply_add(spread(at(filters, kind * taps + tap), LANES), values, total)
        store(target, target_start + index, total)


@kernel
def descend(
    filters: Floats,
    step: int,
    first: int,
    stop: int,
    lines: Floats,
    images: Floats,
    details: Floats,
    smoother: Floats,
    rule: int,
    levels: Floats,
) -> None:
    """For rows `first` to `stop`: smooth the noisy image and any pilot, and add the image of this
    scale's shrunk coefficients to `details`."""
    count, height, width = images.shape
    taps, pitch = filters.shape[1], lines.shape[1]
    reach, slack = (taps - 1) * step, (pitch - width) // 2
    source, scratch, target = images.reshape(-1), lines.reshape(-1), smoother.reshape(-1)
    fresh = flag(False)
    for row in range(max(first - reach, 0), min(stop, height - reach)):
        for image in range(count):
            start = (image * height + row) * width
            for down in range(2):
                _convolve(filters, down, source, start, step * width, scratch, slack, width, fresh)
                for across in range(2):
                    band = (_BANDS + 4 * image + 2 * down + across) * pitch + slack
                    _convolve(filters, across, scratch, slack, step, scratch, band, width, fresh)
            if row >= first:
                band = (_BANDS + 4 * image) * pitch + slack
                for index in range(0, width, LANES):
                    store(target, start + index, load(scratch, band + index, LANES))
        for kind in range(1, 4):
            band = (_BANDS + kind) * pitch + slack
            guide, level = band + 4 * (count - 1) * pitch, spread(at(levels, kind), LANES)
            for index in range(0, width, LANES):
                value = load(scratch, band + index, LANES)
                guess = load(scratch, guide + index, LANES)
                store(scratch, band + index, shrunk(rule, value, guess, level))
            line = kind // 2 * pitch + slack
            _convolve(filters, 2 + kind % 2, scratch, band, -step, scratch, line, width, kind == 3)
        for tap in range(taps):
            if first <= row + tap * step < stop:
                low = spread(at(filters, 2 * taps + tap), LANES)
                high = spread(at(filters, 3 * taps + tap), LANES)
                start = (row + tap * step) * width
                for index in range(0, width, LANES):
                    total = load(details, start + index, LANES)
                    total = multiply_add(low, load(scratch, slack + index, LANES), total)
                    total = multiply_add(high, load(scratch, pitch + slack + index, LANES), total)
                    store(details, start + index, total)


@kernel
def ascend(
    filters: Floats,
    step: int,
    first: int,
    stop: int,
    lines: Floats,
    smooth: Floats,
    details: Floats,
) -> None:
    """Add to `details` what the coarser scales, in `smooth`, give at this one."""
    width = smooth.shape[1]
    slack, low = (lines.shape[1] - width) // 2, variable(2)
    source, scratch, target = smooth.reshape(-1), lines.reshape(-1), details.reshape(-1)
    fresh, add = flag(False), flag(True)
    for row in range(max(first, (filters.shape[1] - 1) * step), stop):
        _convolve(filters, low, source, row * width, -step * width, scratch, slack, width, fresh)
        _convolve(filters, low, scratch, slack, -step, target, row * width, width, add)
