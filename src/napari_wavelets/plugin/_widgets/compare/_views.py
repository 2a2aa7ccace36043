"""The ways to show two layers on the canvas."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from numpy.typing import NDArray

from napari_wavelets.plugin._qt.controls import StatusLine
from napari_wavelets.plugin._qt.jobs import JobRunner, Soon
from napari_wavelets.plugin._qt.numbers import NumberField
from napari_wavelets.plugin._viewer.geometry import set_geometry
from napari_wavelets.plugin._viewer.results import appearance, contrast_limits, result_layer
from napari_wavelets.plugin._viewer.staging import Staging
from napari_wavelets.plugin._viewer.view import view_events
from napari_wavelets.plugin._widgets.compare._pair import require_match, shared_levels, subtract
from napari_wavelets.plugin._widgets.compare._window import Window, window_on

BLINK_KEY = "K"


@dataclass(frozen=True)
class Setting:
    """What a view is given: the two layers, and the widget's parts that it works with."""

    staging: Staging
    first: Image
    second: Image
    runner: JobRunner
    status: StatusLine
    divider: NumberField
    square: NumberField


class View:
    """Making one rearranges the viewer; undoing the setting's `staging` ends it."""

    hint: ClassVar[str]

    def __init__(self, setting: Setting) -> None:
        self.setting, self.staging = setting, setting.staging
        self.viewer, self.first, self.second = self.staging.viewer, setting.first, setting.second


class SideBySide(View):
    hint = "Both halves pan and zoom together."

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.staging.side_by_side([self.first, self.second], rows=1)


class Blink(View):
    hint = f"Press {BLINK_KEY} to switch between the two layers."

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.staging.set(self.viewer.canvas.grid, enabled=False)
        self.staging.show_only([self.second], among=Image)
        self._caption = self.staging.caption(self.second.name, "top_left")
        self.staging.on_key(BLINK_KEY, self.switch)

    def switch(self, _viewer: ViewerModel | None = None) -> None:
        old, new = (self.first, self.second) if self.first.visible else (self.second, self.first)
        new.visible, old.visible = True, False
        self._caption.text = new.name


class Composed(View):
    """A view drawn into a helper layer, from the pixels that are on screen."""

    def __init__(self, setting: Setting, levels: list[tuple[Any, ...]], name: str) -> None:
        super().__init__(setting)
        self._levels = levels
        self._window: Window | None = None
        self.pixels: NDArray[np.float32] | None = None
        extra = self.viewer.dims.ndim - self.second.ndim
        if self.viewer.dims.ndisplay != 2 or min(self.viewer.dims.displayed) < extra:
            raise ValueError(f"This view needs a plane of “{self.second.name}” on screen, in 2-D.")
        blank = np.zeros((1,) * self.second.ndim + (4,) * self.second.rgb, np.float32)
        self.helper = result_layer(self.second, blank, name)
        self.staging.set(self.viewer.canvas.grid, enabled=False)
        self.staging.add(self.helper, above=self.first)
        self.soon = Soon(setting.runner, self.update)
        for ending in (self.soon.deleteLater, self.soon.close, setting.runner.cancel):
            self.staging.later(ending)
        camera = self.viewer.scene.camera
        for emitter in (*view_events(self.viewer), camera.events.orientation):
            self.staging.listen(emitter, self.soon.request)

    def update(self) -> None:
        if self.helper not in self.viewer.layers:  # The widget is about to end the view.
            return
        window = window_on(self.viewer, self.second, [arrays[0] for arrays in self._levels])
        if window is not None and window != self._window:
            self._window = window
            arrays = self._levels[window.level]

            def read(_job: object = None) -> NDArray[np.float32]:
                return self.combine(*(np.asarray(array[window.index]) for array in arrays))

            # From memory at once, so that the two sides never fall out of step.
            if all(isinstance(array, np.ndarray) for array in arrays):
                self._take(window, read())
                return
            self.setting.runner.start(read, partial(self._take, window))
        self.draw()

    def combine(self, *parts: NDArray[Any]) -> NDArray[np.float32]:
        """Turn what was read into `pixels`. This may run on a worker thread."""
        raise NotImplementedError

    def draw(self) -> None:
        """Bring the helper layer up to date with `pixels` and the camera."""
        raise NotImplementedError

    def _take(self, window: Window, pixels: NDArray[np.float32]) -> None:
        self.pixels = pixels
        set_geometry(self.helper, window.geometry(self.viewer, self.second))
        self.draw()


class Difference(Composed):
    hint = "The second layer less the first. Grey is no difference."

    def __init__(self, setting: Setting) -> None:
        require_match(setting.first, setting.second)
        super().__init__(setting, [*shared_levels(setting.first, setting.second)], "difference")
        self._has_limits = False
        self.staging.show_only([self.helper], among=Image)
        self.staging.set(self.helper.colorbar, visible=not self.helper.rgb)
        self._caption = self.staging.caption("", "top_left")
        self.update()

    def combine(self, *parts: NDArray[Any]) -> NDArray[np.float32]:
        return np.asarray(subtract(parts[1], parts[0], rgb=self.second.rgb), np.float32)

    def draw(self) -> None:
        if self.pixels is None or self.pixels is self.helper.data:
            return
        self.helper.data = self.pixels
        # Levels may have been reduced in different ways, which would pass for a difference.
        level = self._window.level if self._window else 0
        note = f" (pyramid level {level}; zoom in for the true difference)" if level else ""
        self._caption.text = f"{self.second.name} − {self.first.name}{note}"
        if not self._has_limits:
            self._has_limits = bool(np.nan_to_num(self.pixels).any())
            limits = contrast_limits(self.pixels, "signed")
            for name, value in appearance(self.second, self.pixels, "signed", limits).items():
                setattr(self.helper, name, value)
            self.helper.contrast_limits_range = 4 * np.array(limits)
