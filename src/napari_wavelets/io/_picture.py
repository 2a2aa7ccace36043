"""Reading ordinary pictures: PNG, JPEG and BMP."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from napari_wavelets.io._detect import stem
from napari_wavelets.io._lazy import as_dask
from napari_wavelets.io._record import Record
from napari_wavelets.io._splitting import split
from napari_wavelets.io._stack import Stack

_PLAIN_MODES = ("1", "L", "I", "I;16", "F", "RGB", "RGBA")


def read(path: Path, lazy: bool | None) -> list[Record]:
    # Pillow refuses a header that claims more than its own limit, of 179 megapixels.
    with Image.open(path, formats=("PNG", "JPEG", "BMP")) as opened:
        picture = ImageOps.exif_transpose(opened)
        if picture.mode not in _PLAIN_MODES:
            picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
        data = np.array(picture)
    rgb = data.ndim == 3
    return split(Stack([as_dask(data, rgb=rgb) if lazy else data], "YX" + "S" * rgb), stem(path))
