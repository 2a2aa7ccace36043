"""Sorting DICOM frames into series, and working out each one's geometry."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wavelets.io._dicom.frames import Frame
from napari_wavelets.io._errors import note
from napari_wavelets.io._patient import behind, place
from napari_wavelets.io._units import PIXEL

_MM = "millimeter"
_MEASURES = "PixelMeasuresSequence"
_SAME_PLACE_MM = 1e-3
_UNEVEN_ABOVE = 0.02
_TILTED_ABOVE_DEGREES = 0.2


class Layout(NamedTuple):
    frames: list[Frame]
    """In C order."""
    shape: tuple[int, ...]
    """Of the axes before the rows and columns."""
    geometry: dict[str, Any]
    source: dict[str, Any]


def series_in(frames: Iterable[Frame]) -> list[list[Frame]]:
    """Frames that can be stacked: of one series, size, kind, spacing and orientation."""
    found: dict[Any, list[list[Frame]]] = {}
    for frame in frames:
        is_clip = frame.pixels.options["number_of_frames"] > 1 and _position(frame) is None
        key = (
            frame.get("SeriesInstanceUID"),
            frame.pixels.shape,
            frame.get("PhotometricInterpretation"),
            frame.pixels if is_clip else None,
        )
        alike = found.setdefault(key, [])
        stack = next((stack for stack in alike if _same_plane(stack[0], frame)), None)
        if stack is None:
            alike.append([frame])
        else:
            stack.append(frame)
    stacks = [stack for alike in found.values() for stack in alike]
    return sorted(stacks, key=lambda stack: stack[0].number("SeriesNumber", default=0))


def _same_plane(one: Frame, other: Frame) -> bool:
    def plane(frame: Frame) -> list[float]:
        return [*(_orientation(frame) or [0] * 6), *(_stated_spacing(frame) or [0] * 2)]

    return np.allclose(plane(one), plane(other), rtol=0, atol=1e-3)


def lay_out(frames: Sequence[Frame], name: str) -> Layout:
    ordered = sorted(frames, key=_acquisition_order)
    spacing, unit = _pixel_spacing(ordered[0], name)
    positions = [_position(frame) for frame in ordered]
    if None in positions:
        if any(positions):
            note(f"{name}: some slices have no position, so all are in order of their numbers.")
        return _unplaced(ordered, spacing, unit)
    # Rows advance along the second direction, and columns along the first.
    across, down = np.reshape(_orientation(ordered[0]) or (1, 0, 0, 0, 1, 0), (2, 3))
    normal = np.cross(across, down) / np.linalg.norm(np.cross(across, down))
    places = np.array(positions)
    heights = places @ normal
    by_height = np.argsort(heights, kind="stable")
    breaks = np.flatnonzero(np.diff(heights[by_height]) > _SAME_PLACE_MM) + 1
    slices = [np.sort(same) for same in np.split(by_height, breaks)]
    if len({len(same) for same in slices}) > 1:
        note(
            f"{name}: some slice positions are repeated and others not, so the slices are in "
            "order of position, but their spacing is not calibrated."
        )
        stack = [ordered[at] for same in slices for at in same]
        return _in_plane(stack, spacing, unit, ("z", 1.0, PIXEL))
    grid = np.array(slices).T
    step = _slice_step(places[grid[0]], normal, _thickness(ordered[0]) or 1.0, name)
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([step, down * spacing[0], across * spacing[1], places[grid[0, 0]]])
    times, depth = grid.shape
    ndim = 2 + (depth > 1)
    geometry, to_patient = place(matrix, np.array([step @ normal, *spacing]), ndim)
    source: dict[str, Any] = {"to_patient": to_patient.tolist()}
    if depth > 1:
        source["slice_positions"] = heights[grid[0]].tolist()
    else:
        source["slice_thickness"] = float(step @ normal)
    leading = times > 1
    arguments = behind(geometry, *[(1.0, 0.0)] * leading) | {
        "units": [PIXEL] * leading + [_MM, unit, unit][-ndim:],
        "axis_labels": list("t" * leading + "zyx"[-ndim:]),
    }
    shape = tuple(size for size in grid.shape if size > 1)
    return Layout([ordered[at] for at in grid.ravel()], shape, arguments, source)


def _slice_step(
    places: NDArray[Any], normal: NDArray[Any], thickness: float, name: str
) -> NDArray[Any]:
    """The one vector from slice to slice that fits best, with a warning if it does not fit."""
    if len(places) == 1:
        return np.asarray(normal * thickness)
    step: NDArray[Any] = (places[-1] - places[0]) / (len(places) - 1)
    gaps = np.diff(places @ normal)
    if np.ptp(gaps) > _UNEVEN_ABOVE * gaps.mean():
        note(
            f"{name}: the slice spacing is uneven, with steps from {gaps.min():.3g} to "
            f"{gaps.max():.3g} mm. The layer uses their mean, {gaps.mean():.3g} mm, so distances "
            "across slices are not exact."
        )
    tilt = np.degrees(np.arccos(min(1.0, step @ normal / np.linalg.norm(step))))
    if tilt > _TILTED_ABOVE_DEGREES:
        note(
            f"{name}: it has a gantry tilt of {tilt:.1f}°. Each slice is right, but they are "
            "stacked straight, so views across slices are sheared."
        )
    return step


def _unplaced(frames: list[Frame], spacing: Sequence[float], unit: str) -> Layout:
    first = frames[0]
    if len(frames) == 1:
        return _in_plane(frames, spacing, unit)
    if interval := first.number("FrameTime"):
        return _in_plane(frames, spacing, unit, ("t", abs(interval), "millisecond"))
    if (thickness := _thickness(first)) and unit == _MM:
        return _in_plane(frames, spacing, unit, ("z", thickness, _MM))
    return _in_plane(frames, spacing, unit, ("z", 1.0, PIXEL))


def _in_plane(
    frames: list[Frame], spacing: Sequence[float], unit: str, *leading: tuple[str, float, str]
) -> Layout:
    labels, scale, units = zip(
        *leading, ("y", spacing[0], unit), ("x", spacing[1], unit), strict=True
    )
    geometry = {"axis_labels": labels, "scale": scale, "units": units}
    return Layout(frames, (len(frames),) * len(leading), geometry, {})


def _acquisition_order(frame: Frame) -> tuple[float, ...]:
    return (
        frame.number("TemporalPositionIndex", "FrameContentSequence", 0),
        frame.number("TemporalPositionIdentifier", default=0),
        frame.number("InstanceNumber", default=0),
        frame.index,
    )


def _position(frame: Frame) -> tuple[float, ...] | None:
    is_enhanced = "PerFrameFunctionalGroupsSequence" in frame.dataset
    if frame.pixels.options["number_of_frames"] > 1 and not is_enhanced:
        return None
    return frame.numbers("ImagePositionPatient", "PlanePositionSequence", 3)


def _orientation(frame: Frame) -> tuple[float, ...] | None:
    cosines = frame.numbers("ImageOrientationPatient", "PlaneOrientationSequence", 6)
    is_valid = cosines and np.linalg.norm(np.cross(cosines[:3], cosines[3:])) > 0.5
    return cosines if is_valid else None


def _stated_spacing(frame: Frame) -> tuple[float, ...] | None:
    keywords = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
    stated = [numbers for keyword in keywords if (numbers := frame.numbers(keyword, _MEASURES, 2))]
    return next((numbers for numbers in stated if min(numbers) > 0), stated[0] if stated else None)


def _pixel_spacing(frame: Frame, name: str) -> tuple[Sequence[float], str]:
    spacing = _stated_spacing(frame)
    if spacing and min(spacing) > 0:
        return spacing, _MM
    if spacing:
        note(
            f"{name}: its PixelSpacing is {spacing[0]:g}\\{spacing[1]:g}, so it is shown in pixels."
        )
    aspect = frame.numbers("PixelAspectRatio", count=2)
    return (aspect[0] / aspect[1] if aspect and min(aspect) > 0 else 1.0, 1.0), PIXEL


def _thickness(frame: Frame) -> float | None:
    between = frame.number("SpacingBetweenSlices", _MEASURES)
    return abs(between or frame.number("SliceThickness", _MEASURES, 0.0)) or None
