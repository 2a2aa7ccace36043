"""A DICOM file as a list of frames, each with its own position and rescaling."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.multival import MultiValue
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut
from pydicom.pixels.utils import as_pixel_options, get_expected_length, pixel_dtype

from napari_wavelets.io import _limits
from napari_wavelets.io._dicom.codecs import decoder_for
from napari_wavelets.io._source import Source

_PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_DEFER_ABOVE_BYTES = 256
_RLE_RATIO = 64
_SMALLEST_FRAME_BYTES = 32


@dataclass(frozen=True, eq=False)
class Pixels:
    """How to decode a file's frames. It goes to workers, so it holds nothing of the patient."""

    source: Source
    offset: int
    options: dict[str, Any]
    shape: tuple[int, ...]
    """Of one frame, as `decode` returns it."""
    dtype: np.dtype[Any]
    extremes: tuple[float, float]
    table: NDArray[Any] | None
    """A palette or modality table, for the stored values from the lowest possible on."""

    def decode(self, index: int) -> NDArray[Any]:
        syntax = self.options["transfer_syntax_uid"]
        decoder = decoder_for(syntax)
        with self.source.unchanged().open("rb") as file:
            data: Any = file
            if syntax.is_deflated:
                data = pydicom.dcmread(file)[self.options["pixel_keyword"]].value
            else:
                file.seek(self.offset)
            frame = decoder.as_array(data, index=index, **self.options)[0]
        if self.table is None:
            return frame
        return self.table.take(frame.astype(np.int32) - int(self.extremes[0]), axis=0, mode="clip")


@dataclass(frozen=True, eq=False)
class Frame:
    pixels: Pixels
    index: int
    dataset: Any

    def get(self, keyword: str, group: str | None = None) -> Any:
        """An element's value: from this frame's functional `group`, the shared one, or the top."""
        places: list[Any] = []
        for sequence, index in (
            ("PerFrameFunctionalGroupsSequence", self.index),
            ("SharedFunctionalGroupsSequence", 0),
        ):
            items = self.dataset.get(sequence) if group else None
            if items and index < len(items):
                places += items[index].get(group) or []
        values = (place.get(keyword) for place in (*places, self.dataset))
        return next((value for value in values if value is not None and value != ""), None)

    def numbers(
        self, keyword: str, group: str | None = None, count: int = 1
    ) -> tuple[float, ...] | None:
        """The first `count` numbers of an element, or None if it has no such valid numbers."""
        try:
            value = self.get(keyword, group)
            numbers = tuple(map(float, value if isinstance(value, MultiValue | list) else [value]))
        except (TypeError, ValueError):
            return None
        return numbers[:count] if len(numbers) >= count and np.isfinite(numbers).all() else None

    def number(self, keyword: str, group: str | None = None, default: Any = None) -> Any:
        return (self.numbers(keyword, group) or (default,))[0]

    @property
    def rescale(self) -> tuple[float, float]:
        if self.pixels.table is not None or len(self.pixels.shape) == 3:
            return 1.0, 0.0
        group = "PixelValueTransformationSequence"
        slope = self.number("RescaleSlope", group) or self.number("DoseGridScaling") or 1.0
        return slope, self.number("RescaleIntercept", group, 0.0)


@contextmanager
def quietly() -> Iterator[None]:
    """pydicom's warnings quote values that break the standard, and those may be the patient's."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def is_document(dataset: Any) -> bool:
    """Whether it is a report, an index or the like, which is not meant to have pixels."""
    kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
    return bool(kind) and "Rows" not in dataset and "Image Storage" not in kind.name


def frames_in(path: Path) -> list[Frame]:
    """The frames of a file, with no pixel read; none if it is a report or an index."""
    source = Source(path)
    dataset = pydicom.dcmread(path, defer_size=_DEFER_ABOVE_BYTES, force=True)
    keyword = next((keyword for keyword in _PIXEL_KEYWORDS if keyword in dataset), None)
    if keyword is None:
        if not is_document(dataset):
            raise ValueError("it is truncated or is not DICOM: it ends before any pixel data")
        return []
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    syntax = dataset.file_meta.TransferSyntaxUID
    decoder_for(syntax)
    element: Any = dataset.get_item(keyword, keep_deferred=True)
    options = as_pixel_options(dataset, transfer_syntax_uid=syntax, pixel_keyword=keyword)
    options["pixel_vr"] = element.VR
    _check_sizes(dataset, element, options["number_of_frames"], path.stat().st_size)
    pixels = _pixels(source, element.value_tell, dataset, options)
    return [Frame(pixels, index, dataset) for index in range(options["number_of_frames"])]


def _check_sizes(dataset: Any, element: Any, count: int, file_size: int) -> None:
    shape = (dataset.Rows, dataset.Columns, dataset.get("SamplesPerPixel", 1))
    _limits.check_image_size((count, *shape), pixel_dtype(dataset))
    _limits.check_piece_size("frame", shape, pixel_dtype(dataset))
    syntax = dataset.file_meta.TransferSyntaxUID
    room = (
        element.length
        if syntax.is_deflated
        else min(element.length, file_size - element.value_tell)
    )
    if not syntax.is_encapsulated:
        _limits.check_held(get_expected_length(dataset), room)
    elif syntax == uid.RLELossless:
        _limits.check_held(get_expected_length(dataset), room * _RLE_RATIO)
    else:
        _limits.check_held(count * _SMALLEST_FRAME_BYTES, room)
    _limits.check_count("frames", count, _limits.PIECES)


def _pixels(source: Source, offset: int, dataset: Any, options: dict[str, Any]) -> Pixels:
    dtype = pixel_dtype(dataset, as_float=options["pixel_keyword"] != "PixelData").newbyteorder("=")
    samples = options["samples_per_pixel"]
    if samples not in (1, 3):
        raise ValueError(f"it has {samples} samples per pixel, and only 1 or 3 can be read")
    shape = (dataset.Rows, dataset.Columns, 3)[: 2 + (samples == 3)]
    count = 2 ** min(options.get("bits_stored") or 64, 8 * dtype.itemsize)
    low = -count // 2 if dtype.kind == "i" else 0
    table = None
    is_palette = options["photometric_interpretation"] == "PALETTE COLOR"
    if (is_palette or dataset.get("ModalityLUTSequence")) and dtype.itemsize <= 2 and samples == 1:
        # Wider than the stored type, which pydicom's lookup would overflow.
        possible = np.arange(low, low + count)
        table = (
            apply_color_lut(possible, dataset)[:, :3]
            if is_palette
            else apply_modality_lut(possible, dataset)
        )
        shape, dtype = (*shape, *table.shape[1:]), table.dtype
    return Pixels(source, offset, options, shape, dtype, (low, low + count - 1), table)
