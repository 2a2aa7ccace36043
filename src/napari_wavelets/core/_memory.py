"""Refusing, before any is taken, a request for more memory than there is."""


def require_memory(n_bytes: float, what: str, way_round: str) -> None:
    """Raise a MemoryError that gives the size of `what`, and `way_round`, unless it fits."""
    if n_bytes < 2**27:
        return
    import psutil

    available = psutil.virtual_memory().available
    if n_bytes > available:
        raise MemoryError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB of memory, and "
            f"{available / 2**30:,.1f} GiB is available. {way_round}"
        )
