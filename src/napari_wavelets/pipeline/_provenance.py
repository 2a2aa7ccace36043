"""The record that a result carries of the steps that made it."""

import reprlib
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict
from typing import Any

import napari_wavelets
from napari_wavelets.io._versions import check_version
from napari_wavelets.pipeline._layout import LAYOUT_KINDS, Layout
from napari_wavelets.pipeline._stage import Stage
from napari_wavelets.pipeline._step import naming_step, plain

PROVENANCE_KEY = "napari_wavelets"
_VERSION = 1


def extend_provenance(
    metadata: Mapping[str, Any], source_name: str | None, stages: Sequence[Stage]
) -> dict[str, Any]:
    """The record of `stages` run on an image that has this `metadata` and name."""
    try:
        earlier = read_provenance(metadata)
    except ValueError:  # With no history that we can read, the chain starts at this image.
        earlier = {"source": source_name, "steps": []}
    steps = [
        {
            "operation": stage.operation,
            "parameters": stage.given,
            "estimated": stage.estimated,
            "derived": stage.derived,
            "image": plain("image", {"shape": stage.shape, **asdict(stage.layout)}),
            "package_version": napari_wavelets.__version__,
        }
        for stage in stages
    ]
    source = earlier.get("source")
    return deepcopy({"version": _VERSION, "source": source, "steps": earlier["steps"] + steps})


def read_provenance(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The record in a layer's `metadata`, once its structure is checked."""
    record = metadata.get(PROVENANCE_KEY)
    if not isinstance(record, dict) or "steps" not in record:
        raise ValueError("this image has no recorded steps: it is not a result of napari-wavelets")
    check_version("the record of steps", record.get("version"), _VERSION)
    steps = record["steps"]
    if not isinstance(steps, list) or not steps:
        raise ValueError(f"the record's 'steps' must list one or more; got {reprlib.repr(steps)}")
    for number, step in enumerate(steps, 1):
        for key in ("parameters", "estimated", "derived", "image"):
            if not isinstance(step, dict) or not isinstance(step.get(key), dict):
                raise ValueError(f"step {number}: the record's {key!r} is missing or damaged")
    return record


def recorded_steps(
    metadata: Mapping[str, Any], *, pinned: bool, exact: bool = False
) -> list[tuple[Any, dict[str, Any]]]:
    """The recorded steps, as `Recipe` takes them.

    `pinned` keeps the estimates. `exact` also keeps the axes, colour and spacing, which otherwise
    come from the image that the steps are run on.
    """
    steps = []
    for number, step in enumerate(read_provenance(metadata)["steps"], 1):
        with naming_step(number, step.get("operation")):
            image = {key: step["image"].get(key) for key in LAYOUT_KINDS}
            layout = image if exact else _unusual_axes(step["image"].get("shape"), image)
        estimates = step["estimated"] if pinned else {}
        steps.append((step.get("operation"), step["parameters"] | estimates | layout))
    return steps


def _unusual_axes(shape: Any, image: dict[str, Any]) -> dict[str, Any]:
    """The axes unless they are the default, counted from the end to suit a time series too."""
    if not isinstance(shape, list):
        raise ValueError("the record's 'shape' is missing or damaged")
    layout = Layout.of(tuple(shape), **image)
    if layout.axes == Layout.of(tuple(shape), channel_axis=layout.channel_axis).axes:
        return {}
    return {"axes": [axis - len(shape) for axis in layout.axes]}
