"""How reading and writing report failures and losses."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from napari_wavelets.core._frame import Cancelled

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


# Not a ValueError, which napari takes from a writer to mean that no writer was found.
class FileError(OSError):
    """A file could not be read or written. The message names the file and the cause."""


class FileWarning(UserWarning):
    """A file was read or written, but something in it is doubtful or could not be kept."""


@contextmanager
def explained(verb: str, path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever a format's library raises into a `FileError` that names the file."""
    try:
        yield
    except (Cancelled, FileError, FileWarning):
        raise
    except Exception as error:
        raise FileError(f"Cannot {verb} {os.fspath(path)}: {cause_of(error)}") from error


def cause_of(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, OSError) and "requested and" in str(error):  # NumPy drops the cause.
        return "the disk is full, or the file too large for it"
    if isinstance(error, MemoryError):
        return f"there is not enough memory. {error}".strip()
    if type(error) in (ValueError, OSError):
        return str(error)
    return f"the data are damaged, truncated or unsupported ({type(error).__name__}: {error})"


def note(message: str) -> None:
    """Tell the user of a doubt or a loss."""
    notes = _notes.get()
    if notes is None:
        warnings.warn(message, FileWarning, stacklevel=2)
    elif message not in notes:
        notes.append(message)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather this thread's notes in place of warning, as `catch_warnings` cannot in a thread."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
