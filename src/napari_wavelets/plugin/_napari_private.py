"""The only reliance on napari's internals, each with its reason."""

from typing import TypeVar

Wrapped = TypeVar("Wrapped")


def unwrapped(proxy: Wrapped) -> Wrapped:
    """Return the viewer or layer behind the proxy that napari hands to plugin widgets.

    The proxy makes a new wrapper on each access, so ``is`` fails between a layer taken from the
    viewer and the same layer in an event. It also swaps the process's warning filters on each
    access, which is not safe while a worker thread runs.
    """
    return getattr(proxy, "__wrapped__", proxy)
