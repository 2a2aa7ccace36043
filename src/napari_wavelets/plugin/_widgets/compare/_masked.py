"""Swipe and checkerboard.

Clipping planes do nothing in a 2-D view. So a copy of the second layer's visible pixels lies over
the first, with NaN, which napari draws as transparent, wherever the first is to show.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Vectors
from numpy.typing import NDArray

from napari_wavelets.pipeline._layout import COLOURS
from napari_wavelets.plugin._qt.controls import shortened
from napari_wavelets.plugin._qt.numbers import NumberField
from napari_wavelets.plugin._viewer.geometry import geometry
from napari_wavelets.plugin._viewer.layer_list import MARK_COLOUR
from napari_wavelets.plugin._viewer.screen import bounds_on_screen, data_to_screen, world_to_screen
from napari_wavelets.plugin._viewer.source import displayed_axes
from napari_wavelets.plugin._viewer.view import current_plane
from napari_wavelets.plugin._widgets.compare._pair import levels_of
from napari_wavelets.plugin._widgets.compare._views import Composed, Setting

# In screen pixels.
_DIVIDER_WIDTH = 2
_GRIP = 12
# So that two fit side by side.
_LONGEST_NAME = 28


class _Masked(Composed):
    """The second layer, with holes in a pattern that is fixed to the screen."""

    _COPIED = ("colormap", "contrast_limits", "gamma", "interpolation2d")

    def __init__(self, setting: Setting, name: str, field: NumberField) -> None:
        super().__init__(setting, [(level,) for level in levels_of(setting.second)], name)
        self._field, self.amount = field, 0.0
        self.staging.show_only([self.first, self.helper], among=Image)
        for attribute in self._COPIED:
            self.staging.listen(getattr(self.second.events, attribute), self._copy_display)
        field.changed.connect(self.soon.request)
        self.staging.later(field.changed.disconnect, self.soon.request)

    def hides(self, down: NDArray[Any], right: NDArray[Any]) -> NDArray[np.bool_]:
        """Where the first layer shows, given screen pixels from the canvas's centre."""
        raise NotImplementedError

    def combine(self, *parts: NDArray[Any]) -> NDArray[np.float32]:
        (part,) = parts
        pixels = part.astype(np.float32)
        if not self.second.rgb:
            return pixels
        if part.shape[-1] == COLOURS:
            return np.concatenate([pixels, np.ones_like(pixels[..., :1])], axis=-1)
        pixels[..., 3] /= np.iinfo(part.dtype).max if part.dtype.kind in "iu" else 1
        return pixels

    def update(self) -> None:
        try:
            self.amount = self._field.value() or 0.0
        except ValueError as error:
            self.setting.status.fail(str(error))
        super().update()

    def draw(self) -> None:
        if self.pixels is None:
            return
        shape = self.pixels.shape[: self.helper.ndim]
        places = np.ogrid[tuple(map(slice, shape))]
        down, right = (
            row[-1] + sum(step * at for step, at in zip(row[:-1], places, strict=True) if step)
            for row in data_to_screen(self.viewer, self.helper)
        )
        hidden = np.broadcast_to(self.hides(down, right), shape)
        # The second layer's own gaps must not let the first show through.
        shown = np.where(np.isnan(self.pixels), self.second.contrast_limits[0], self.pixels)
        if self.helper.rgb:
            shown[..., 3][hidden] = 0
        else:
            shown[hidden] = np.nan
        self.helper.data = shown.astype(np.float32, copy=False)

    def _copy_display(self, _event: object = None) -> None:
        for name in self._COPIED:
            if getattr(self.helper, name) != getattr(self.second, name):
                setattr(self.helper, name, getattr(self.second, name))


class Checkerboard(_Masked):
    hint = "The squares stay put while the image moves under them."

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, "checkerboard", setting.square)
        self.staging.caption(f"Middle square: {self.second.name}", "top_left")
        self.update()

    def hides(self, down: NDArray[Any], right: NDArray[Any]) -> NDArray[np.bool_]:
        side = max(self.amount, 1.0)
        return np.asarray((np.round(down / side) % 2 == 1) ^ (np.round(right / side) % 2 == 1))


class Swipe(_Masked):
    hint = "Drag the divider on the canvas."

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, "swipe", setting.divider)
        self.line = Vectors(
            np.zeros((0, 2, self.second.ndim)),
            ndim=self.second.ndim,
            name="divider",
            edge_color=MARK_COLOUR,
            vector_style="line",
            opacity=1,
            **geometry(self.second),
        )
        self.staging.add(self.line, above=self.helper)
        self.staging.caption(shortened(self.first.name, _LONGEST_NAME), "top_left")
        self.staging.caption(shortened(self.second.name, _LONGEST_NAME), "top_right")
        self.staging.on_mouse(self.viewer.mouse_drag_callbacks, self._drag)
        self.update()

    @property
    def position(self) -> float:
        """The divider, in screen pixels right of the canvas's centre; it never leaves the image."""
        wanted = (self.amount / 100 - 0.5) * self.viewer.canvas.size[1]
        return float(np.clip(wanted, *bounds_on_screen(self.viewer, self.second)[:, 1]))

    def hides(self, down: NDArray[Any], right: NDArray[Any]) -> NDArray[np.bool_]:
        return right < self.position

    def draw(self) -> None:
        super().draw()
        plane = current_plane(self.viewer, self.second)
        if plane is None:
            return
        shown = list(displayed_axes(self.viewer, self.second))
        matrix = data_to_screen(self.viewer, self.second)
        across = matrix[1, shown]
        along = np.linalg.solve(matrix[:, shown], [1, 0])
        point = across * (self.position - matrix[1, -1]) / (across @ across)
        # Cut to the image, or the line would enlarge the scene that "reset view" fits.
        crossings = [
            sorted((edge - start) / step for edge in (-0.5, plane[axis].stop - 0.5))
            for axis, start, step in zip(shown, point, along, strict=True)
            if abs(step) > 1e-9 * np.abs(along).max()
        ]
        low, high = max(at[0] for at in crossings), min(at[1] for at in crossings)
        vector = np.array([[span.start for span in plane], [0] * len(plane)], float)
        vector[:, shown] = point + low * along, (high - low) * along
        self.line.data = vector[None]
        self.line.edge_width = _DIVIDER_WIDTH / float(np.linalg.norm(across))

    def _drag(self, viewer: ViewerModel, event: Any) -> Iterator[None]:
        camera = viewer.scene.camera

        def pointer() -> float:
            world = event.position[viewer.dims.displayed[-1]] - camera.center[-1]
            return float(world * world_to_screen(viewer)[1])

        # Without panning, the mouse belongs to a drawing tool.
        if not camera.mouse_pan or abs(pointer() - self.position) > _GRIP:
            return
        camera.mouse_pan = False
        try:
            yield
            while event.type == "mouse_move" and self.line in viewer.layers:
                percent = 50 + 100 * pointer() / viewer.canvas.size[1]
                self.setting.divider.set_value(round(min(max(percent, 0), 100), 1))
                yield
        finally:
            camera.mouse_pan = True
