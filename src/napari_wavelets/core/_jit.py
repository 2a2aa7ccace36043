"""Numba compilation: one set of options, and notice of the one-off wait."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums is left out: a pixel must get the same bits in a tile as in the whole image.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"nnan", "ninf", "nsz"},
}

_log = logging.getLogger("napari_wavelets.compile")


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep the result on disk.

    The kernel may assume finite values.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(Function, compiled)


class _Announcer(event.Listener):  # type: ignore[misc, unused-ignore]
    """Logs the process's first compilation; loading from the cache sends no event."""

    announced = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("napari_wavelets")
        if ours and not self.announced:
            self.announced = True
            _log.warning("Compiling for this processor. This happens once and takes some seconds.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
