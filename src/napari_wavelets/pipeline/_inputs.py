"""Finding a batch's inputs."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from napari_wavelets.io._detect import detect, stem
from napari_wavelets.io._errors import explained
from napari_wavelets.io._formats import read
from napari_wavelets.io._record import Record

if TYPE_CHECKING:
    from napari_wavelets.io._dicom.survey import Survey


@dataclass(frozen=True)
class Input:
    """A file, an OME-Zarr, a DICOM series or a multi-file OME-TIFF.

    Attributes
    ----------
    path
        For several files, the first; or their folder, if they are its only DICOM stack.
    kind
        The format detected, or None where reading will say what is wrong.
    subfolder
        Where it lies within the folder that was named, and so where its output goes.
    was_named
        Whether the user named it, as opposed to a folder that holds it.
    files
        All of its files, if it has several.
    """

    path: Path
    kind: str | None
    subfolder: Path = Path()
    was_named: bool = True
    files: tuple[Path, ...] = ()
    dicom: "Survey | None" = None

    def read(self, lazy: bool | None) -> list[Record]:
        if self.kind != "dicom" or not self.files:
            return read(self.path, lazy=lazy)
        from napari_wavelets.io._dicom.read import read_files

        with explained("read", self.path):
            return read_files(self.files, stem(self.path), lazy)

    @property
    def is_ignored(self) -> bool:
        """Whether it is only something else that lies among the images."""
        is_other = self.kind is None or (self.dicom is not None and self.dicom.is_document)
        return is_other and not self.was_named

    def origin(self, output_folder: Path) -> str:
        """Tells this input from its namesakes, and holds if inputs and outputs move together."""
        place = str(real(self.path))
        with suppress(ValueError):  # On Windows, there is no way from one drive to another.
            place = os.path.relpath(place, real(output_folder))
        return digest([place])

    def state(self) -> str:
        """Changes when the input does, without a pixel being read."""
        files = self.files or (self.path.rglob("*") if self.path.is_dir() else [self.path])
        found = ((path.name, path.stat()) for path in sorted(files) if path.is_file())
        return digest(f"{name} {at.st_size} {at.st_mtime_ns}" for name, at in found)


def digest(parts: Iterable[str]) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(os.fsencode(part) + b"\0")
    return hashed.hexdigest()[:16]


def real(path: Path) -> Path:
    """Unlike `Path.resolve`, it does not fail on a link that leads in a circle."""
    return Path(os.path.realpath(path))


def find_inputs(
    paths: Iterable[Path], output_folder: Path, on_entry: Callable[[], object]
) -> list[Input]:
    """Each input once, in order. Folders are searched, but for hidden ones and `output_folder`."""
    seen: set[Path] = set()

    def search(folder: Path, subfolder: Path) -> Iterator[Input]:
        itself = Input(folder, None, subfolder.parent, was_named=subfolder == Path())
        if _kind(folder) == "ome-zarr":
            yield replace(itself, kind="ome-zarr")
            return
        try:
            entries = [at for at in sorted(folder.iterdir()) if not at.name.startswith(".")]
        except OSError:
            yield replace(itself, was_named=True)  # So that it fails aloud.
            return
        series: dict[object, list[Input]] = defaultdict(list)
        for path in entries:
            on_entry()
            if not path.is_dir():
                one = replace(_file(path), subfolder=subfolder, was_named=False)
                if one.dicom is None or one.is_ignored:
                    yield one
                else:
                    series[one.dicom.series or path].append(one)
            elif real(path) not in seen:  # A link may lead in a circle.
                seen.add(real(path))
                yield from search(path, subfolder / path.name)
        stacks = [slices for slices in series.values() if slices[1:]]
        for slices in series.values():
            files = tuple(one.path for one in slices)
            named = itself if stacks == [slices] else slices[0]
            yield replace(named, kind="dicom", files=files, dicom=slices[0].dicom)

    inputs: dict[Path, Input] = {}
    for path in paths:
        seen.clear()
        seen.update(map(real, (path, output_folder)))
        found = list(search(path, Path())) if path.is_dir() else []
        if all(one.is_ignored for one in found):
            found = [_file(path)]
        for one in found:
            inputs.setdefault(real(one.path), one)
    return _with_tiff_sets_joined(inputs.values(), on_entry)


def _with_tiff_sets_joined(inputs: Iterable[Input], on_entry: Callable[[], object]) -> list[Input]:
    """A multi-file OME-TIFF is one input: the first of its files that describes the others."""
    described: set[Path] = set()
    joined = []
    for one in inputs:
        files: set[Path] = set()
        if one.kind == "tiff" and real(one.path) not in described:
            from napari_wavelets.io._tiff.read import files_of

            on_entry()
            files = set(map(real, files_of(one.path))) - {real(one.path)}
            described |= files
        joined.append(replace(one, files=(one.path, *sorted(files))) if files else one)
    return [one for one in joined if one.files or real(one.path) not in described]


def _file(path: Path) -> Input:
    kind = _kind(path)
    if kind != "dicom":
        return Input(path, kind)
    from napari_wavelets.io._dicom.survey import survey

    return Input(path, kind, dicom=survey(path))


def _kind(path: Path) -> str | None:
    try:
        return detect(path)
    except OSError:
        return None
