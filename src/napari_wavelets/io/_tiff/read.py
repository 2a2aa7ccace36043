"""Reading TIFF: every series, with what its flavour says of calibration and channels."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, RESUNIT

from napari_wavelets.io import _limits
from napari_wavelets.io._colours import REVERSED_GREY, colormap_of_table
from napari_wavelets.io._detect import stem
from napari_wavelets.io._errors import note
from napari_wavelets.io._lazy import is_lazy
from napari_wavelets.io._record import Record
from napari_wavelets.io._splitting import calibrated, numbered, split
from napari_wavelets.io._stack import Calibration, Channel, Stack
from napari_wavelets.io._tiff import imagej, ome, pixels

_RESOLUTION_UNITS = {
    RESUNIT.INCH: 25400.0,
    RESUNIT.CENTIMETER: 1e4,
    RESUNIT.MILLIMETER: 1e3,
    RESUNIT.MICROMETER: 1.0,
}
# These say how large a picture is printed, and nothing of what it shows.
_PRINT_DPI = (1, 72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 600)
# tifffile's releases log these at different levels. A bad description loses the calibration, while
# a bad private tag is common, and an OME-TIFF's missing planes get a warning of ours.
_DAMAGE = re.compile("fromfile.*TiffTag 270 |corrupted file")
_HARMLESS = re.compile("TiffTag.fromfile|OME series (failed to read|is missing)")


def read(path: Path, lazy: bool | None) -> list[Record]:
    with _watching_for_damage() as check, _open(path) as tiff:
        found = tiff.series
        if not found:
            raise ValueError("it is truncated or damaged, and holds no image")
        _limits.check_count("images", len(found), _limits.LAYERS)
        check()
        lazy = is_lazy(lazy, sum(_limits.size_of(series.shape, series.dtype) for series in found))
        described = ome.images_in(tiff.ome_metadata) if found[0].kind == "ome" else []
        images = []
        for number, series in enumerate(found):
            name = stem(path)
            if len(found) > 1:
                name += f" {series.name or f'series {number + 1}'}"
            stack = _plain_stack(series, name, lazy)
            if tiff.is_imagej and (series.kind == "imagej" or not tiff.is_ome):
                stack = imagej.described(stack, series.keyframe, tiff.imagej_metadata or {}, name)
            elif series.kind == "ome":
                stack = ome.described(stack, ome.image_of(series, number, described), name)
                _note_missing_planes(series, name)
            images.append(split(stack, name, covers=number > 0))
        check()
        return numbered(images)


def files_of(path: Path) -> set[Path]:
    """The files that hold an OME-TIFF's planes; none if it is another TIFF, or damaged."""
    with suppress(Exception), _watching_for_damage(), _open(path) as tiff:
        pages = (page for series in tiff.series for page in series) if tiff.is_ome else ()
        return {Path(page.parent.filehandle.path) for page in pages if page is not None}
    return set()


def _open(path: Path) -> tifffile.TiffFile:
    tiff = tifffile.TiffFile(path)
    try:
        options = _options(tiff, path)
    except BaseException:
        tiff.close()
        raise
    if not options:
        return tiff
    tiff.close()
    return tifffile.TiffFile(path, **options)


def _options(tiff: tifffile.TiffFile, path: Path) -> dict[str, Any]:
    """What tifffile must be told to find the images that the file's author meant."""
    if tiff.is_ome:
        companion = ome.checked_metadata(tiff.ome_metadata, path)
        return {} if companion is None else {"omexml": companion}
    if not tiff.is_shaped or len(tiff.series) < 2:
        return {}
    # A stack that was written a plane at a time has a series for each.
    alike = {(series.shape, series.dtype, series.name, len(series)) for series in tiff.series}
    return {"is_shaped": False} if len(alike) == 1 and len(tiff.series[0]) == 1 else {}


@contextmanager
def _watching_for_damage() -> Iterator[Any]:
    """Yield a check that fails if tifffile has met damage, which it only logs and works round."""
    damage: list[str] = []
    thread = threading.get_ident()

    def watch(entry: logging.LogRecord) -> bool:
        if entry.thread != thread:
            return True
        message = entry.getMessage()
        is_error = entry.levelno >= logging.ERROR
        if _DAMAGE.search(message) or (is_error and not _HARMLESS.search(message)):
            damage.append(message.partition("> ")[2] or message)
        return False

    def check() -> None:
        if damage:
            raise ValueError(f"it is truncated or damaged ({damage[0]})")

    logger = logging.getLogger("tifffile")
    logger.addFilter(watch)
    try:
        yield check
    finally:
        logger.removeFilter(watch)


def _plain_stack(series: Any, name: str, lazy: bool) -> Stack:
    key = series.keyframe
    levels = [pixels.load(level, lazy) for level in series.levels]
    axes = _axes(series)
    display: dict[str, Any] = {}
    if key.photometric == PHOTOMETRIC.MINISWHITE:
        display["colormap"] = REVERSED_GREY
    elif key.photometric == PHOTOMETRIC.PALETTE and key.colormap is not None:
        table = key.colormap.T / (65535 if key.colormap.max() > 255 else 255)
        display = {"colormap": colormap_of_table(table), "contrast_limits": (0, len(table) - 1)}
        if np.abs(np.diff(table, axis=0)).sum(axis=0).max() > 8:
            note(f"{name}: its values are palette indices; filtering them gives false colours.")
    stack = Stack(levels, axes, _resolution(key, name))
    return replace(stack, channels=[Channel("", display)] if stack.size("C") == 1 else [])


def _axes(series: Any) -> str:
    """tifffile's axes, with a letter of its own for each, and S only for colour."""
    key, axes = series.keyframe, str(series.axes)
    is_colour = key.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    if series.kind == "shaped" and axes.endswith("SYX") and is_colour and series.dtype != np.uint8:
        axes = axes.replace("S", "Q")  # tifffile has saved any three planes as colour by default.
    if "S" in axes and not (is_colour and series.shape[axes.rindex("S")] in (3, 4)):
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    if "Y" not in axes or "X" not in axes:
        if len(axes) < 2:
            raise ValueError(f"it holds no image, only values of shape {series.shape}")
        axes = "Q" * (len(axes) - 2) + "YX"
    letters = list(axes)
    spare = (letter for letter in "ZTQUVWABDEFG" if letter not in axes.replace("Q", ""))
    # The innermost unnamed axis that has a length is depth, and the next is time.
    for at in sorted(range(len(axes)), key=lambda at: (series.shape[at] == 1, -at)):
        if axes[at] in "IQ" or axes[at] in axes[at + 1 :]:
            letters[at] = next(spare)
    return "".join(letters)


def _resolution(key: Any, name: str) -> dict[str, Calibration]:
    micrometers = _RESOLUTION_UNITS.get(key.resolutionunit)
    if micrometers is None or "XResolution" not in key.tags or min(key.resolution) <= 0:
        return {}
    if any(abs(key.resolution[0] * 25400 / micrometers - dpi) < 0.1 for dpi in _PRINT_DPI):
        return {}
    return {
        axis: calibrated(name, axis, micrometers / count, 0.0, "micrometer")
        for axis, count in zip("XY", key.resolution, strict=True)
    }


def _note_missing_planes(series: Any, name: str) -> None:
    if missing := sum(page is None for page in series):
        note(
            f"{name}: {missing} of its {len(series)} planes are in no file, and are shown as zeros."
        )
