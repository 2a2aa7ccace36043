"""Sending the work to a dask.distributed scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Make the scheduler at `address`, if there is one, dask's current one inside the block."""
    if address is None:
        yield
        return
    if not address.strip():
        raise ValueError("the scheduler's address is empty; give one such as tcp://HOST:8786")
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            "a scheduler needs dask.distributed: pip install 'napari-wavelets[distributed]'"
        ) from error
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a dask scheduler at {address!r}: {error}") from error
    with client:
        yield
