"""The Decompose widget."""

from napari_wavelets.plugin._widgets.decompose._widget import DecomposeWidget

__all__ = ["DecomposeWidget"]
