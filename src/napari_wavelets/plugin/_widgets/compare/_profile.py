"""The Compare widget's plot of intensity along a drawn line."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from numpy.typing import NDArray
from qtpy.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget
from scipy import ndimage

from napari_wavelets.core._frame import Progress, part_of
from napari_wavelets.core._tiles import Region
from napari_wavelets.plugin._qt.chooser import LayerChooser
from napari_wavelets.plugin._qt.controls import Note, set_tip, shortened
from napari_wavelets.plugin._qt.drawing import draw_button
from napari_wavelets.plugin._qt.jobs import Soon
from napari_wavelets.plugin._qt.panel import Panel
from napari_wavelets.plugin._qt.plot_slot import PlotSlot
from napari_wavelets.plugin._viewer.geometry import data_to_world
from napari_wavelets.plugin._viewer.layer_list import MARK_COLOUR, select
from napari_wavelets.plugin._viewer.pixels import read_plane
from napari_wavelets.plugin._viewer.source import Source, displayed_axes, source_of
from napari_wavelets.plugin._viewer.staging import Staging
from napari_wavelets.plugin._viewer.view import current_plane

Values = NDArray[np.float64]

_SAMPLES_PER_READ = 512
_MOST_SAMPLES = 100_000
_LONGEST_NAME = 32


@dataclass(frozen=True)
class _Track:
    """A line's vertices, as rows and columns of one `plane` of a layer."""

    source: Source
    plane: Region
    vertices: Values


class ProfileTab(QWidget):
    """Plots the layers that `chosen` returns. Each is sampled through its own geometry."""

    def __init__(self, panel: Panel, chosen: Callable[[], list[Image]]) -> None:
        super().__init__()
        self._panel, self._viewer, self._chosen = panel, panel.viewer, chosen
        self._runner = panel.new_runner()
        self._drawing, self._watching = Staging(self._viewer), Staging(self._viewer)
        self._plotted: object = None
        self._soon = Soon(self, self._update)

        self.lines = LayerChooser(panel, (Shapes,), blank="the line drawn here")
        set_tip(self.lines, "Or a Shapes layer: its selected line or path, or else its last.")
        self.draw_button = draw_button(
            panel, "Draw a line", "Then drag across the image.", self._draw
        )
        self.note, self.plot = Note(), PlotSlot(panel, height=220)
        row = QHBoxLayout()
        row.addWidget(self.draw_button)
        row.addWidget(self.lines, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 4, 0, 0)
        column.addLayout(row)
        column.addWidget(self.note)
        column.addWidget(self.plot)
        column.addStretch()

        self.lines.changed.connect(self._watch)
        dims = self._viewer.dims.events
        for emitter in (dims.point, dims.order, self._viewer.layers.events.removed):
            panel.listen(emitter, self._soon.request)
        panel.closed.connect(self._close)
        self._watch()

    def refresh(self) -> None:
        """Plot afresh, as the layers have changed."""
        self._plotted = None
        self._soon.request()

    def _shapes(self) -> Shapes | None:
        own = [layer for layer in self._drawing.helpers if layer in self._viewer.layers]
        return own[0] if own and self.lines.value() is None else self.lines.value()

    def _draw(self) -> None:
        image = self._chosen()[0]
        if self._viewer.dims.ndisplay != 2:
            raise ValueError("Switch to the 2-D view to draw a line.")
        self._drawing.undo()
        selection = self._viewer.layers.selection
        # As few axes as will do, so that the line shows on every plane.
        own = slice(min(displayed_axes(self._viewer, image)), None)
        matrix = data_to_world(image)[:-1][own]
        steps = np.linalg.norm(matrix[:, :-1], axis=1)
        shapes = Shapes(
            ndim=len(steps),
            name="profile line",
            scale=steps,
            translate=matrix[:, -1],
            units=image.units[own],
            axis_labels=image.axis_labels[own],
        )
        shapes.current_edge_color = MARK_COLOUR
        shapes.current_edge_width = 3 / (self._viewer.scene.camera.zoom * steps[-1])
        self._drawing.later(select, self._viewer, set(selection))
        self._drawing.add(shapes)
        selection.active = shapes
        shapes.mode = "add_line"
        self.lines.set_value(None)
        self._watch()

    def _watch(self) -> None:
        self._watching.undo()
        if (shapes := self._shapes()) is not None:
            for emitter in (shapes.events.data, shapes.events.set_data, shapes.events.highlight):
                self._watching.listen(emitter, self._soon.request)
        self.refresh()

    def _update(self) -> None:
        try:
            distances, tracks = self._tracks()
        except ValueError as problem:
            self._runner.cancel()
            self._plotted = None
            self.note.say(str(problem))
            self.plot.clear()
            return
        request = [(track.plane, track.vertices.tolist()) for track in tracks]
        if request != self._plotted:
            self._plotted = request
            self._runner.start(partial(_profiles, distances, tracks), partial(self._show, tracks))

    def _tracks(self) -> tuple[Values, list[_Track]]:
        """The distance to each vertex, in the first layer's unit, and the line on each layer."""
        layers, shapes = self._chosen(), self._shapes()
        kinds = shapes.shape_type if shapes is not None else []
        lines = [index for index, kind in enumerate(kinds) if kind in ("line", "path")]
        if shapes is None or not lines:
            raise ValueError("Draw a line to plot the intensity along it.")
        index = max(lines, key=lambda index: (index in shapes.selected_data, index))
        units, shown = self._viewer.dims.units, self._viewer.dims.displayed[-2:]
        across = [axis - self._viewer.dims.ndim for axis in shown]
        if min(across) < -shapes.ndim:
            raise ValueError("The line lies in another plane than the one on screen.")
        to_world = data_to_world(shapes, units)
        world = (shapes.data[index] @ to_world[:-1, :-1].T + to_world[:-1, -1])[:, across]
        tracks = []
        for layer in layers:
            plane = current_plane(self._viewer, layer)
            if plane is not None and min(across) >= -layer.ndim:
                source, matrix = source_of(self._viewer, layer), data_to_world(layer, units)
                axes = list(source.axes)
                pixels = np.linalg.solve(matrix[np.ix_(axes, axes)], (world - matrix[axes, -1]).T)
                tracks.append(_Track(source, plane, pixels.T))
                if len(tracks) == 1:
                    physical = data_to_world(layer, [layer.units[axes[-1]]] * layer.ndim)
                    steps = physical[np.ix_(axes, axes)] @ np.diff(pixels)
        if not tracks:
            raise ValueError("The sliders are outside the chosen layers.")
        return np.append(0, np.cumsum(np.linalg.norm(steps, axis=0))), tracks

    def _show(self, tracks: list[_Track], profiles: tuple[Values, list[Values]]) -> None:
        distances, curves = profiles
        names = [shortened(track.source.name, _LONGEST_NAME) for track in tracks]
        is_rgb = any(track.source.rgb for track in tracks)

        def paint(axes: Any) -> None:
            lines = [axes.plot(distances, curve)[0] for curve in curves]
            axes.legend(lines, names, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
            axes.set_xlabel(f"Distance ({tracks[0].source.unit or 'pixels'})")
            axes.set_ylabel("Mean of R, G, B" if is_rgb else "Intensity")
            axes.margins(x=0)

        self.note.say("")
        self.plot.prepare(lambda: paint)

    def _close(self) -> None:
        self._watching.undo()
        self._drawing.undo()
        self._soon.close()


def _profiles(
    distances: Values, tracks: list[_Track], progress: Progress
) -> tuple[Values, list[Values]]:
    """Even steps along the line, one to a pixel of the finest layer, and each layer's values."""
    pixels = max(np.linalg.norm(np.diff(at.vertices, axis=0), axis=1).sum() for at in tracks)
    along = np.linspace(0, distances[-1], min(math.ceil(round(pixels, 3)), _MOST_SAMPLES) + 1)
    curves = []
    for number, track in enumerate(tracks):
        points = np.array([np.interp(along, distances, axis) for axis in track.vertices.T])
        # Short pieces, so that a long diagonal does not read its whole bounding box.
        pieces = np.array_split(points, math.ceil(along.size / _SAMPLES_PER_READ), axis=1)
        values = []
        for done, piece in enumerate(pieces):
            part_of(progress, number, len(tracks))(done / len(pieces))
            values.append(_interpolate(track, piece))
        curves.append(np.concatenate(values))
    return along, curves


def _interpolate(track: _Track, points: Values) -> Values:
    """Bilinear values at `points` (rows, then columns); NaN outside the image."""
    axes = track.source.axes
    lengths = np.array([[track.plane[axis].stop] for axis in axes])
    inside = np.all((points >= -0.5) & (points <= lengths - 0.5), axis=0)
    values = np.full(points.shape[1], np.nan)
    if inside.any():
        within = np.clip(points[:, inside], 0, lengths - 1)
        low, high = within.min(axis=1).astype(int), np.ceil(within.max(axis=1)).astype(int) + 1
        spans = dict(zip(axes, map(slice, low.tolist(), high.tolist()), strict=True))
        region = tuple(spans.get(axis, span) for axis, span in enumerate(track.plane))
        crop = read_plane(track.source, region)
        values[inside] = ndimage.map_coordinates(
            crop, within - low[:, None], order=1, mode="nearest"
        )
    return values
