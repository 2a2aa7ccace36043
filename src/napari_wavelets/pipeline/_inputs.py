"""Finding a batch's inputs, and giving each an output of its own."""

import hashlib
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from napari_wavelets.io._detect import detect, stem
from napari_wavelets.io._errors import explained
from napari_wavelets.io._formats import FORMATS, read
from napari_wavelets.io._record import Record

_SAME_KIND = {"ome-zarr": "ome-zarr", "nifti": "nifti", "bundle": "bundle"}
_OTHERWISE = "ome-tiff"
_DICOM_INDEX = "DICOMDIR"


@dataclass(frozen=True)
class Input:
    """A file, an OME-Zarr or a DICOM series.

    Attributes
    ----------
    kind
        The format detected, or None where reading will say what is wrong.
    subfolder
        Where it lies within the folder that was named, and so where its output goes.
    was_named
        Whether the user named it, as opposed to a folder that holds it.
    slices
        A series' files. `path` is their folder if it holds no other stack, or else the first.
    """

    path: Path
    kind: str | None
    subfolder: Path = Path()
    was_named: bool = True
    slices: tuple[Path, ...] = ()

    def read(self, lazy: bool | None) -> list[Record]:
        if not self.slices:
            return read(self.path, lazy=lazy)
        from napari_wavelets.io._dicom.read import read_files

        with explained("read", self.path):
            return read_files(self.slices, stem(self.path), lazy)

    def output_format(self, wanted: str | None) -> str:
        return wanted or _SAME_KIND.get(self.kind or "", _OTHERWISE)

    @property
    def is_ignored(self) -> bool:
        """Whether it is only something else that lies among the images."""
        return self.kind is None and not self.was_named

    def origin(self, output_folder: Path) -> str:
        """Tells this input from its namesakes, and holds if inputs and outputs move together."""
        real = os.path.realpath(self.path)
        with suppress(ValueError):  # On Windows, there is no way from one drive to another.
            real = os.path.relpath(real, os.path.realpath(output_folder))
        return digest([real])

    def state(self) -> str:
        """Changes when the input does, without a pixel being read."""
        files = self.slices or (self.path.rglob("*") if self.path.is_dir() else [self.path])
        found = ((path.name, path.stat()) for path in sorted(files) if path.is_file())
        return digest(f"{name} {at.st_size} {at.st_mtime_ns}" for name, at in found)


def digest(parts: Iterable[str]) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(os.fsencode(part) + b"\0")
    return hashed.hexdigest()[:16]


def find_inputs(
    paths: Iterable[Path], output_folder: Path, on_entry: Callable[[], object]
) -> list[Input]:
    """Each input once, in order. Folders are searched, but for hidden ones and `output_folder`."""
    seen: set[str] = set()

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
        series: dict[object, list[Path]] = defaultdict(list)
        for path in entries:
            on_entry()
            if path.is_dir():
                if (real := os.path.realpath(path)) not in seen:  # A link may lead in a circle.
                    seen.add(real)
                    yield from search(path, subfolder / path.name)
            elif (kind := _kind(path)) != "dicom":
                yield Input(path, kind, subfolder, was_named=False)
            elif path.name.upper() != _DICOM_INDEX:
                series[_series_of(path) or path].append(path)
        stacks = [files for files in series.values() if files[1:]]
        for files in series.values():
            if stacks == [files]:
                yield replace(itself, kind="dicom", slices=tuple(files))
            else:
                yield Input(files[0], "dicom", subfolder, was_named=False, slices=tuple(files))

    inputs: dict[str, Input] = {}
    for path in paths:
        seen.clear()
        seen.update(map(os.path.realpath, (path, output_folder)))
        found = list(search(path, Path())) if path.is_dir() else []
        if all(one.is_ignored for one in found):
            found = [Input(path, _kind(path))]
        for one in found:
            inputs.setdefault(os.path.realpath(one.path), one)
    return list(inputs.values())


def name_outputs(
    inputs: list[Input], folder: Path, suffix: str, file_format: str | None
) -> list[Path]:
    """Each output's path in `folder`.

    Namesakes are told apart by their extension, or else their folder, or else their `origin`. None
    depends on the order of the inputs, so that a rerun finds its own outputs.
    """

    def output(one: Input, base: str) -> Path:
        ending = FORMATS[one.output_format(file_format)].suffixes[0]
        return folder / one.subfolder / f"{base}_{suffix}{ending}"

    def candidates(one: Input) -> list[Path]:
        path = Path(os.path.abspath(one.path))  # noqa: PTH100  # Keeps a link's own name.
        base = stem(path.name)
        bases = [base, path.name.replace(".", "_"), f"{path.parent.name}_{base}"]
        return [output(one, name) for name in (*bases, f"{base}_{one.origin(folder)[:8]}")]

    options = [candidates(one) for one in inputs]
    # Case is ignored, as some file systems ignore it.
    wanted = Counter(name for own in options for name in {str(at).casefold() for at in own})
    return [next((at for at in own if wanted[str(at).casefold()] == 1), own[-1]) for own in options]


def _series_of(path: Path) -> str | None:
    import pydicom

    # A damaged file is reported when it is read. pydicom's warnings may quote patient data.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        return str(header.SeriesInstanceUID)
    return None


def _kind(path: Path) -> str | None:
    try:
        return detect(path)
    except OSError:
        return None
