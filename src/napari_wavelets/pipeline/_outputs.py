"""Where a batch's outputs go, and whether what is there already may be replaced."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_wavelets import io
from napari_wavelets.io._detect import stem
from napari_wavelets.io._errors import collect_notes
from napari_wavelets.io._formats import FORMATS
from napari_wavelets.pipeline._inputs import Input, digest, real
from napari_wavelets.pipeline._provenance import PROVENANCE_KEY

STAMP_KEY = "batch"
"""Where an output's record of steps says which input and recipe made it."""
_KEPT_FORMATS = ("ome-zarr", "nifti", "bundle")
_CODE_LENGTH = 8


def output_format(one: Input, wanted: str | None) -> str:
    return wanted or (one.kind if one.kind and one.kind in _KEPT_FORMATS else "ome-tiff")


def name_outputs(
    inputs: Sequence[Input], folder: Path, suffix: str, file_format: str | None
) -> list[Path]:
    """Each output's path in `folder`, in which no DICOM input's patient is named.

    Namesakes are told apart by their extension, or else their folder, or else their `origin`. None
    depends on the order of the inputs, so that a rerun finds its own outputs.
    """
    private = {at for one in inputs for at in _down_to(one.subfolder) if _identifies(one, at.name)}

    def candidates(one: Input) -> list[Path]:
        parts = (
            f"folder_{digest(at.parts)[:_CODE_LENGTH]}" if at in private else at.name
            for at in _down_to(one.subfolder)
        )
        place = folder.joinpath(*parts)
        ending = FORMATS[output_format(one, file_format)].suffixes[0]
        return [place / f"{name}_{suffix}{ending}" for name in _names(one, folder)]

    options = [candidates(one) for one in inputs]
    # Case is ignored, as some file systems ignore it.
    wanted = Counter(name for own in options for name in {str(at).casefold() for at in own})
    return [next((at for at in own if wanted[str(at).casefold()] == 1), own[-1]) for own in options]


def _names(one: Input, folder: Path) -> list[str]:
    """From the plainest to one that no other input has."""
    path = Path(os.path.abspath(one.path))  # noqa: PTH100  # Keeps a link's own name.
    base, code = stem(path.name), one.origin(folder)[:_CODE_LENGTH]
    if one.dicom and _identifies(one, base):
        return [f"{one.dicom.title} {code}".replace(" ", "_")]
    plainer = (path.name.replace(".", "_"), f"{path.parent.name}_{base}")
    return [base, *(name for name in plainer if not _identifies(one, name)), f"{base}_{code}"]


def _identifies(one: Input, name: str) -> bool:
    return one.dicom is not None and one.dicom.identity.shows_in(name)


def _down_to(subfolder: Path) -> list[Path]:
    return [at for at in (*reversed(subfolder.parents), subfolder) if at.name]


def without_earlier_outputs(inputs: Sequence[Input], folder: Path) -> list[Input]:
    """Where the outputs go among the inputs, a rerun must not take them for new inputs."""
    origins = {one.origin(folder) for one in inputs}

    def is_output(one: Input) -> bool:
        if one.was_named or one.dicom or not real(one.path).is_relative_to(real(folder)):
            return False
        try:
            return _stamp_of(one.path).get("origin") in origins
        except io.FileError:
            return False

    return [one for one in inputs if not is_output(one)]


def is_finished(target: Path, stamp: dict[str, str]) -> bool:
    """Whether `target` is the result wanted. Raises where replacing it would lose other work."""
    try:
        found = _stamp_of(target)
    except io.FileError:
        if target.is_file():  # Damaged, so it is neither finished nor of use to anyone.
            return False
        found = {}
    if found.get("origin") == stamp["origin"]:
        return found == stamp
    raise ValueError(
        f"{target} exists and was not made from this input; "
        "choose another folder, or ask to overwrite"
    )


def _stamp_of(output: Path) -> dict[str, Any]:
    """What a batch recorded in its output; empty for any other file."""
    with collect_notes():
        provenance = io.read(output, lazy=True)[0].metadata.get(PROVENANCE_KEY)
    stamp = provenance.get(STAMP_KEY) if isinstance(provenance, dict) else None
    return stamp if isinstance(stamp, dict) else {}


def protected_paths(inputs: Sequence[Input]) -> dict[Path, str | None]:
    """Each file and folder of the inputs, with its format."""
    return {real(path): one.kind for one in inputs for path in (one.path, *one.files)}


def refuse_to_touch(target: Path, protected: dict[Path, str | None]) -> None:
    place = real(target)
    harmed = [folder for folder in place.parents if protected.get(folder) == "ome-zarr"]
    if place.exists():
        # By identity too: where case is ignored, two spellings name one file.
        existing = (path for path in protected if path.exists())
        harmed += [path for path in existing if path.is_relative_to(place) or place.samefile(path)]
    if harmed:
        raise ValueError(f"its output would overwrite the input {harmed[0]}; choose another folder")
