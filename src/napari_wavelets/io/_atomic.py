"""Writing under a temporary name, so that a target is always either old or new, and whole."""

import ctypes
import errno
import os
import shutil
import sys
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_wavelets.io._errors import explained
from napari_wavelets.io._source import sources_within


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a name beside `path` to make a file or folder under; it replaces `path` on success.

    Lazy arrays that read from the old `path` go on reading its old contents.
    """
    with explained("write", path):
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise ValueError(f"the folder {target.parent} does not exist")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with scratch_beside(target) as temporary:
            yield temporary
            _replace(temporary, target)


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Yield an unused, hidden name on the disk of `path`, and remove whatever is left under it."""
    scratch = _hidden(path, "partial")
    try:
        yield scratch
    finally:
        _remove(scratch)


class _Replaced:
    """The old contents of a target, kept under a hidden name while anything reads from them."""

    def __init__(self, path: Path) -> None:
        weakref.finalize(self, _remove, path)


def _replace(new: Path, target: Path) -> None:
    if new.is_file():
        with new.open("rb+") as file:
            os.fsync(file.fileno())
    if not target.exists():
        new.replace(target)
        return
    if target.is_dir() != new.is_dir():
        raise ValueError(f"a {'folder' if target.is_dir() else 'file'} of that name is in the way")
    with suppress(OSError):  # Not every file system has permissions.
        shutil.copymode(target, new)
    readers = sources_within(target)
    if new.is_file() and not readers:
        new.replace(target)
        return
    old = _hidden(target, "replaced")
    _swap(new, target, old)
    keeper = _Replaced(old)
    for source in readers:
        source.move(old / source.path.relative_to(target), keeper)


def _swap(new: Path, target: Path, old: Path) -> None:
    """Put `new` at `target`, and what was there at `old`."""
    if _exchange(new, target):
        new.rename(old)
        return
    try:
        old.hardlink_to(target)
    except OSError:
        target.rename(old)
    try:
        new.replace(target)
    except BaseException:
        old.replace(target)
        _remove(old)
        raise


def _exchange(one: Path, other: Path) -> bool:
    """Swap two names in one step if the system can. A plain rename cannot replace a folder."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    working_folder, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    return rename is not None and not rename(
        working_folder, bytes(one), working_folder, bytes(other), exchange
    )


def _hidden(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name.lstrip('.')[:40]}.{uuid.uuid4().hex[:12]}.{suffix}")


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
