"""Finding a batch's inputs, and giving each an output of its own."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from napari_wavelets.io._formats import FORMATS, detect, stem

_SAME_KIND = {"ome-zarr": "ome-zarr", "nifti": "nifti", "bundle": "bundle"}
_OTHERWISE = "ome-tiff"


@dataclass(frozen=True)
class Input:
    """A file, an OME-Zarr or a folder of DICOM slices.

    Attributes
    ----------
    kind
        The format detected, or None where reading will say what is wrong.
    subfolder
        Where it lies within the folder that was named, and so where its output goes.
    was_named
        Whether the user named it, as opposed to a folder that holds it.
    """

    path: Path
    kind: str | None
    subfolder: Path = Path()
    was_named: bool = True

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
        if self.kind == "dicom" and self.path.is_dir():
            files = [path for path in self.path.iterdir() if _kind(path) == "dicom"]
        else:
            files = list(self.path.rglob("*")) if self.path.is_dir() else [self.path]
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
        kind = _kind(folder)
        if kind is not None:
            yield Input(folder, kind, subfolder.parent, was_named=subfolder == Path())
        if kind not in (None, "dicom"):
            return
        try:
            entries = sorted(folder.iterdir())
        except OSError:
            yield Input(folder, None, subfolder.parent)
            return
        for path in entries:
            on_entry()
            if path.name.startswith("."):
                continue
            if not path.is_dir():
                if (found := _kind(path)) != "dicom" or not kind:
                    yield Input(path, found, subfolder, was_named=False)
            elif (real := os.path.realpath(path)) not in seen:  # A link may lead in a circle.
                seen.add(real)
                yield from search(path, subfolder / path.name)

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


def _kind(path: Path) -> str | None:
    try:
        return detect(path)
    except OSError:
        return None
