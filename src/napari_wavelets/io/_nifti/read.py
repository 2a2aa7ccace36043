"""Reading NIfTI. The voxel order is kept, so a plane of the layer is a slice as acquired."""

import gzip
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError

from napari_wavelets.io import _limits
from napari_wavelets.io._colours import window
from napari_wavelets.io._description import NOTE_PREFIX
from napari_wavelets.io._detect import stem
from napari_wavelets.io._errors import note
from napari_wavelets.io._lazy import RawArray, is_lazy
from napari_wavelets.io._nifti import header as nifti
from napari_wavelets.io._nifti.pixels import GzipArray
from napari_wavelets.io._patient import AXIAL, behind, place
from napari_wavelets.io._record import Record
from napari_wavelets.io._source import Source
from napari_wavelets.io._splitting import calibrated, layer_axes, split
from napari_wavelets.io._stack import Channel, Stack
from napari_wavelets.io._units import PIXEL


def read(path: Path, lazy: bool | None) -> list[Record]:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    header, name = _header(path, zipped), stem(path)
    data, axes, source = _voxels(path, header, zipped, lazy)
    space, time = int(header["xyzt_units"]) % 8, int(header["xyzt_units"]) & 56
    labels: Any = nibabel.nifti1.unit_codes.label
    unit = nifti.SPACE_UNITS.get(labels.get(space), PIXEL)
    in_sform = np.linalg.norm(header.get_sform()[:3, :3], axis=0) * bool(header["sform_code"])
    steps = np.where(in_sform > 0, in_sform, np.abs(header["pixdim"][1:4]))
    calibration = {
        axis: calibrated(name, axis, step, 0.0, unit)
        for axis, step in zip("XYZ", steps, strict=True)
        if step or (axis in axes and data.shape[axes.index(axis)] > 1)
    }
    time_unit = nifti.TIME_UNITS.get(labels.get(time), PIXEL)
    calibration["T"] = calibrated(name, "T", header["pixdim"][4], header["toffset"], time_unit)
    notes = [entry.content for entry in header.extensions if entry.get_code() == nifti.COMMENT]
    prefix = NOTE_PREFIX.encode()
    stack = Stack([data], axes, calibration)
    is_labels = (
        header["intent_code"] == nibabel.nifti1.intent_codes["label"] and data.dtype.kind in "iu"
    )
    display = {} if is_labels else window(header["cal_min"], header["cal_max"])
    stack = replace(
        stack,
        channels=[Channel("", display)] * min(stack.size("C"), _limits.LAYERS),
        is_labels=bool(is_labels),
        note=next(
            (text[len(prefix) :].decode() for text in notes if text.startswith(prefix)), None
        ),
    )
    geometry = _geometry(header, stack, name, source)
    return split(
        stack, name, source=source, geometry=geometry, fingerprint=nifti.fingerprint(header)
    )


def _header(path: Path, zipped: bool) -> Any:
    with gzip.open(path) if zipped else path.open("rb") as file:
        start = file.read(nibabel.Nifti2Header.sizeof_hdr)
        kinds: tuple[Any, ...] = (nibabel.Nifti2Header, nibabel.Nifti1Header)
        kind = next((kind for kind in kinds if kind.may_contain_header(start)), None)
        if kind is None:
            raise ValueError(
                "it is truncated or is not NIfTI: it does not begin with a NIfTI header"
            )
        # Unchecked, as nibabel's checks would turn a zero spacing into 1 and only log that.
        offset = int(kind(start[: kind.sizeof_hdr], check=False)["vox_offset"])
        _limits.check_limit("extensions", offset, _limits.DESCRIPTION_BYTES)
        offset = max(offset, kind.single_vox_offset)
        whole = (start + file.read(max(offset - len(start), 0)))[:offset]
    _limits.check_held(offset, len(whole))
    try:
        header = kind.from_fileobj(io.BytesIO(whole), check=False)
    except HeaderDataError:  # A damaged extension need not cost the image.
        header = kind(whole[: kind.sizeof_hdr], check=False)
    header["vox_offset"] = offset
    if header["pixdim"][0] not in (-1, 1):
        header["pixdim"][0] = 1
    return header


def _voxels(
    path: Path, header: Any, zipped: bool, lazy: bool | None
) -> tuple[Any, str, dict[str, Any]]:
    """The scaled values, their axes, and what saving them again needs to know."""
    shape, stored = tuple(header.get_data_shape()), header.get_data_dtype()
    if len(shape) < 2 or any(size != 1 for size in shape[5:]):
        raise ValueError(f"only 2 to 5 axes can be read; its header claims shape {shape}")
    shape = shape[:5][::-1]
    axes = nifti.AXES[-len(shape) :]
    if rgb := stored.names is not None:
        shape, axes, stored = (*shape, len(stored.names)), axes + "S", np.dtype(np.uint8)
    kind = GzipArray if zipped else RawArray
    voxels = kind(Source(path), shape, stored, header.get_data_offset(), rgb=rgb)
    slope, intercept = header.get_slope_inter()
    source: dict[str, Any] = {"nifti_version": 2 if isinstance(header, nibabel.Nifti2Header) else 1}
    if rgb or (slope, intercept) in ((None, None), (1, 0)):
        return voxels.load(lazy), axes, source
    scaled = np.result_type(stored, np.float32)
    data = voxels.load(is_lazy(lazy, _limits.size_of(shape, scaled))).astype(scaled)
    source["scaled_from"] = {"dtype": voxels.dtype.name, "slope": slope, "intercept": intercept}
    data *= slope
    data += intercept
    return data, axes, source


def _geometry(header: Any, stack: Stack, name: str, source: dict[str, Any]) -> dict[str, Any]:
    """`Record` arguments from the affine, whose remainder goes into `source`."""
    codes = [int(header["qform_code"]), int(header["sform_code"])]
    if not any(codes):
        return {}
    voxel_to_patient = nifti.SWAP_RAS_LPS @ header.get_best_affine() @ AXIAL
    linear = voxel_to_patient[:3, :3]
    if not np.isfinite(voxel_to_patient).all() or np.linalg.matrix_rank(linear) < 3:
        note(f"{name}: its affine is not invertible, so it has spacing but no position.")
        return {}
    axes = layer_axes(stack)
    geometry, to_patient = place(
        voxel_to_patient, np.linalg.norm(linear, axis=0), 2 + ("Z" in axes)
    )
    source |= {"to_patient": to_patient.tolist(), "nifti_codes": codes}
    if "Z" not in axes:
        source["slice_thickness"] = float(np.linalg.norm(linear[:, 0]))
    return behind(geometry, *[stack.along("T")[:2]] * ("T" in axes))
