"""Wavelet and curvelet denoising, detail enhancement and edges, for napari and for scripts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_wavelets import core, io
    from napari_wavelets.pipeline import Recipe
    from napari_wavelets.plugin._apply import apply

__all__ = ["Recipe", "apply", "core", "io"]

# Loaded on first use, so that napari's start and `core` alone pay for neither dask nor Qt.
_HOMES = {"Recipe": "pipeline", "apply": "plugin._apply"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-wavelets")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
