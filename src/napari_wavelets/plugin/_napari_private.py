"""The only reliance on napari's internals, each with its reason."""

from contextlib import suppress
from typing import Any, TypeVar

Wrapped = TypeVar("Wrapped")


def unwrapped(proxy: Wrapped) -> Wrapped:
    """Return the viewer or layer behind the proxy that napari hands to plugin widgets.

    The proxy makes a new wrapper on each access, so ``is`` fails between a layer taken from the
    viewer and the same layer in an event. It also swaps the process's warning filters on each
    access, which is not safe while a worker thread runs.
    """
    return getattr(proxy, "__wrapped__", proxy)


def make_canvas_current(viewer: Any) -> None:
    """Make the canvas's OpenGL context the current one, as is needed before removing a layer.

    napari frees a layer's OpenGL objects in whichever context is current, which may be the one Qt
    composes the window with. A later draw then crashes, and no public call reaches the canvas.
    """
    with suppress(AttributeError, RuntimeError):  # There is no window, or it is closing.
        viewer.window._qt_viewer.canvas.native.makeCurrent()
