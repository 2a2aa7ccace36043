"""Our widgets share one side of the window as tabs: stacked, two would not fit a laptop."""

from itertools import takewhile
from typing import Any

from napari import Viewer
from npe2 import PluginManager
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

from napari_wavelets.plugin import PLUGIN
from napari_wavelets.plugin._qt.jobs import Soon


def open_widget(viewer: Viewer, title: str) -> Any:
    """Open the manifest's widget of this `title` in a tab, and return it.

    `add_plugin_dock_widget` names the dock otherwise than the menu does, which then opens a second.
    """
    manifest = PluginManager.instance().get_manifest(PLUGIN)
    (entry,) = (at for at in manifest.contributions.widgets or () if at.display_name == title)
    widget: Any = entry.get_callable()(viewer)
    viewer.window.add_dock_widget(widget, name=f"{title} ({manifest.display_name})", tabify=True)
    return widget


class Tab(QObject):
    """Makes the dock of `widget` a tab beside those of the other widgets of its `kind`."""

    def __init__(self, widget: QWidget, kind: type[QWidget]) -> None:
        super().__init__(widget)
        self._widget, self._kind = widget, kind
        self._joining, self._raising = Soon(self, self._join), Soon(self, self._raise)

    def adopt(self, dock: QDockWidget) -> None:
        # Tabs are narrow. The dock's title bar still shows the plugin's name.
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])
        dock.installEventFilter(self)
        self._joining.request()  # The dock is not in the window yet.

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        # napari's menu hides a widget that is open, but whoever picks one that is behind a tab,
        # which Qt keeps left of the window, wants to see it.
        is_hidden = event.type() == QEvent.Type.HideToParent
        if is_hidden and isinstance(watched, QDockWidget) and watched.geometry().right() < 0:
            self._raising.request()
        return False

    def _join(self) -> None:
        dock, window = self._widget.parent(), self._widget.window()
        if not (isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)):
            return
        earlier = takewhile(lambda other: other is not dock, window.findChildren(QDockWidget))
        neighbours = [
            other
            for other in earlier
            if isinstance(other.widget(), self._kind)
            and not (other.isHidden() or other.isFloating())
            and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        ]
        if neighbours and not window.tabifiedDockWidgets(dock):
            window.tabifyDockWidget(neighbours[-1], dock)
            self._raise()

    def _raise(self) -> None:
        if isinstance(dock := self._widget.parent(), QDockWidget):
            dock.show()
            dock.raise_()
