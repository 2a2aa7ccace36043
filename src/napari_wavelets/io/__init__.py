"""Read and write images with their calibration, display settings and history."""

from napari_wavelets.io._errors import FileError, FileWarning
from napari_wavelets.io._formats import read, write
from napari_wavelets.io._record import Record

__all__ = ["FileError", "FileWarning", "Record", "read", "write"]
