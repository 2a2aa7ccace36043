"""Radon, ridgelet, à trous and curvelet transforms, each with an exact inverse on any shape."""

from napari_wavelets.core._transforms.base import Coefficients
from napari_wavelets.core._transforms.curvelet import Curvelet
from napari_wavelets.core._transforms.local_ridgelet import LocalRidgelet
from napari_wavelets.core._transforms.radon import Radon
from napari_wavelets.core._transforms.ridgelet import Ridgelet
from napari_wavelets.core._transforms.starlet import Starlet

__all__ = ["Coefficients", "Curvelet", "LocalRidgelet", "Radon", "Ridgelet", "Starlet"]
