"""From a file's image to records: a record per channel, or the layers that it was saved from."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_wavelets.io import _limits
from napari_wavelets.io._colours import CHANNEL_COLOURS
from napari_wavelets.io._description import VERSION, fields_of
from napari_wavelets.io._errors import cause_of, note
from napari_wavelets.io._record import SOURCE_KEY, Record, source_of
from napari_wavelets.io._stack import Calibration, Channel, Stack, arrange
from napari_wavelets.io._units import PIXEL, unit_named
from napari_wavelets.io._versions import check_version


def split(
    stack: Stack,
    name: str,
    *,
    source: Mapping[str, Any] | None = None,
    fingerprint: Sequence[float] | None = None,
    geometry: Mapping[str, Any] | None = None,
    covers: bool = False,
) -> list[Record]:
    """The records in `stack`.

    A format with more geometry than a stack holds gives that, as `Record` arguments, and its own
    `fingerprint` of it. An image that `covers` hides those before it, and is not added to them.
    """
    count = stack.size("C")
    _limits.check_count("channels", count, _limits.LAYERS)
    known = {"dtype": stack.levels[0].dtype.name, **(source or {})}
    records = [
        replace(_channel(stack, name, index), metadata={SOURCE_KEY: dict(known)}, **geometry or {})
        for index in range(count)
    ]
    if covers and "blending" in records[0].display:
        records[0] = replace(records[0], display={**records[0].display, "blending": "translucent"})
    if stack.note is None:
        return records
    try:
        return _restored(stack, records, fingerprint or stack.fingerprint())
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        note(f"{name}: its saved layer settings and history are ignored, as {cause_of(error)}.")
        return records


def calibrated(name: str, axis: str, step: Any, origin: Any, unit: Any) -> Calibration:
    """An axis's calibration from what a file says, with a warning of what cannot be used."""
    known = unit_named(unit)
    if known is None:
        note(f"{name}: the unit {unit!r} is not known, so the spacing has no unit.")
    if not math.isfinite(float(step)) or float(step) == 0:
        if axis != "T":  # Instruments write a zero interval where they measured none.
            note(f"{name}: the spacing along {axis.lower()} is {step}, so that axis is in pixels.")
        return Calibration()
    start = float(origin) if math.isfinite(float(origin)) else 0.0
    return Calibration(float(step), start, known or PIXEL)


def layer_axes(stack: Stack) -> str:
    """The axes that a channel's record has, colour aside."""
    others = [axis for axis in stack.axes if axis not in "CYXS" and stack.size(axis) > 1]
    # Layers line up by their last axes, so depth must follow time whatever the file's order.
    return "".join(sorted(others, key=lambda axis: axis == "Z")) + "YX"


def _channel(stack: Stack, name: str, index: int) -> Record:
    axes, rgb = layer_axes(stack), "S" in stack.axes
    levels = [_pick(level, stack.axes, index, axes + "S" * rgb) for level in stack.levels]
    channel = stack.channels[index] if index < len(stack.channels) else Channel("", {})
    display = dict(channel.display)
    if stack.size("C") > 1:
        name = f"{name} {channel.name or f'channel {index + 1}'}"
        if not stack.is_labels and not rgb:
            colour = CHANNEL_COLOURS[index % len(CHANNEL_COLOURS)]
            display = {"colormap": colour, "blending": "additive", **display}
    elif channel.name:
        name = f"{name} {channel.name}"
    if rgb:
        display.pop("colormap", None)
    scale, translate, units = zip(*map(stack.along, axes), strict=True)
    return Record(
        levels[0],
        pyramid=tuple(levels[1:]),
        kind="labels" if stack.is_labels else "image",
        name=name,
        rgb=rgb,
        scale=scale,
        translate=translate,
        units=units,
        axis_labels=tuple(axes.lower()),
        display=display,
    )


def _pick(array: Any, axes: str, channel: int, wanted: str) -> Any:
    if "S" in wanted and "S" not in axes:
        axes = axes.replace("C", "S")
    if "C" in axes and "C" not in wanted:
        array = array[(slice(None),) * axes.index("C") + (channel,)]
        axes = axes.replace("C", "")
    return arrange(array, axes, wanted)


def _restored(stack: Stack, plain: list[Record], fingerprint: Sequence[float]) -> list[Record]:
    saved = json.loads(stack.note) if isinstance(stack.note, str) else stack.note
    check_version("their description", saved["version"], VERSION)
    layers, then = saved["layers"], saved["fingerprint"]
    if len(then) != len(fingerprint) or not np.allclose(then, fingerprint, rtol=1e-5, atol=0):
        # Another program has changed the image and carried the note along: only history holds.
        if len(layers) != len(plain):
            return plain
        return [
            replace(record, metadata={**fields_of(layer)["metadata"], **record.metadata})
            for record, layer in zip(plain, layers, strict=True)
        ]
    if not layers:
        raise ValueError("they list no layer")
    records = []
    for index, layer in enumerate(layers):
        fields = fields_of(layer)
        levels = [_pick(level, stack.axes, index, layer["axes"]) for level in stack.levels]
        if np.dtype(layer["dtype"]).kind in "biu":  # The format may have lacked this type.
            levels = [level.astype(layer["dtype"], copy=False) for level in levels]
        if fields["kind"] == "labels" and isinstance(levels[0], np.ndarray):
            del levels[1:]  # napari cannot paint on a pyramid.
        source = {"dtype": levels[0].dtype.name, **source_of(fields["metadata"])}
        fields["metadata"][SOURCE_KEY] = source
        records.append(Record(levels[0], pyramid=tuple(levels[1:]), **fields))
    return records


def numbered(images: Sequence[Sequence[Record]]) -> list[Record]:
    """The records of a file's images, marked so that saving keeps the images apart."""
    if len(images) == 1:
        return list(images[0])
    return [
        replace(
            record,
            metadata={
                **record.metadata,
                SOURCE_KEY: {**source_of(record.metadata), "series": number},
            },
        )
        for number, records in enumerate(images)
        for record in records
    ]
