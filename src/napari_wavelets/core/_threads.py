"""How many threads an operation may use, and a parallel map that keeps to it."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from napari_wavelets.core._checks import check_integer
from napari_wavelets.core._frame import Progress, ignore_progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_VARIABLE = "NAPARI_WAVELETS_THREADS"
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let operations called inside this block, on this thread, use `count` threads.

    Outside such a block they use ``NAPARI_WAVELETS_THREADS``, or else every available core.
    Results do not depend on the count.
    """
    token = _limit.set(check_integer("count", count, at_least=1))
    try:
        yield
    finally:
        _limit.reset(token)


def thread_count() -> int:
    if (limit := _limit.get()) is not None:
        return limit
    if text := os.environ.get(_VARIABLE, "").strip():
        return check_integer(_VARIABLE, int(text) if text.isdecimal() else text, at_least=1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def parallel_map(
    work: Callable[[Item], Result], items: Iterable[Item], progress: Progress = ignore_progress
) -> list[Result]:
    """Return `work(item)` for each item, in order. Nested calls stay on their own thread."""
    pending = list(items)
    count = min(thread_count(), len(pending))

    def collect(results: Iterable[Result]) -> list[Result]:
        done = []
        for result in results:
            done.append(result)
            progress(len(done) / len(pending))
        return done

    if count <= 1:
        return collect(map(work, pending))
    # A pool per call leaves no thread behind, and shares nothing between callers or across a fork.
    pool = ThreadPoolExecutor(count, initializer=_limit.set, initargs=(1,))
    try:
        return collect(pool.map(work, pending))
    finally:
        pool.shutdown(cancel_futures=True)
