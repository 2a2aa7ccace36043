"""Denoising."""

from napari_wavelets.core._denoise.operation import SHRINKS, TRANSFORMS, denoise, footprint

__all__ = ["SHRINKS", "TRANSFORMS", "denoise", "footprint"]
