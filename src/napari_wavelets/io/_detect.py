"""Telling a path's format from its name and first bytes, without loading any format's library."""

import os
import re
from pathlib import Path

READ_SUFFIXES = {
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf2", ".tf8"], "tiff"),
    **dict.fromkeys([".nii", ".nii.gz"], "nifti"),
    **dict.fromkeys([".dcm", ".dicom", ".ima"], "dicom"),
    ".zarr": "ome-zarr",
    ".nwz": "bundle",
    **dict.fromkeys([".png", ".jpg", ".jpeg", ".bmp"], "picture"),
}
_SUFFIX = re.compile(rf"(\.ome)?({'|'.join(map(re.escape, READ_SUFFIXES))})$", re.IGNORECASE)
# Old files have no preamble, and begin with one of the first elements of group 2 or 8.
_BARE_DICOM = re.compile(
    rb"[\x02\x08]\0[\0\x01\x05\x08\x16]\0([\x01-\x7f]\0\0\0|UL|CS|UI|OB)", re.DOTALL
)


def detect(path: str | os.PathLike[str]) -> str | None:
    """The reader for `path`. A folder is "dicom" if DICOM files lie directly in it."""
    path = Path(path)
    suffix = _SUFFIX.search(path.name)
    named = READ_SUFFIXES[suffix[2].lower()] if suffix else None
    if not path.is_dir():
        return named or ("dicom" if _is_dicom(path) else None)
    if named == "ome-zarr" or is_zarr(path):
        return "ome-zarr"
    return "dicom" if any(map(_is_dicom, path.iterdir())) else None


def stem(path: str | os.PathLike[str]) -> str:
    """The name without its format's suffixes."""
    name = Path(os.path.normpath(Path(path).absolute())).name
    return _SUFFIX.sub("", name) or name


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _is_dicom(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file():
        return False
    if READ_SUFFIXES.get(path.suffix.lower()) == "dicom":
        return True
    try:
        with path.open("rb") as file:
            start = file.read(132)
    except OSError:
        return False
    return start[128:] == b"DICM" or bool(_BARE_DICOM.match(start))


def dicom_files(folder: Path) -> list[Path]:
    """The DICOM files in a folder and those below it, as on a scanner's disc."""
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [
            name for name in folders if not name.startswith(".") and not is_zarr(Path(parent, name))
        ]
        files += [Path(parent, name) for name in names]
    return sorted(filter(_is_dicom, files))
