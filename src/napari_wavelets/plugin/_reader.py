"""napari's reader."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_wavelets import io
from napari_wavelets.io._detect import detect, dicom_files
from napari_wavelets.io._errors import explained
from napari_wavelets.io._limits import check_piece_size
from napari_wavelets.io._sequence import read_sequence
from napari_wavelets.plugin._records import layer_data_of
from napari_wavelets.plugin._viewer.layer_list import LayerData


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    first = Path(path if isinstance(path, str) else path[0])
    with explained("read", first):
        is_ours = detect(first) not in (None, "picture") or (first.is_dir() and dicom_files(first))
    return _read if is_ours else None


def _read(path: str | Sequence[str]) -> list[LayerData]:
    paths = [path] if isinstance(path, str) else path
    records = io.read(paths[0]) if len(paths) == 1 else read_sequence(paths)
    with explained("show", paths[0]):
        for record in records:
            if record.kind in ("image", "labels"):
                # However lazy the array, napari loads a whole plane of the smallest level.
                smallest = (record.data, *record.pyramid)[-1]
                check_piece_size("plane", smallest.shape[-2 - record.rgb :], smallest.dtype)
        return [layer_data_of(record) for record in records]
