"""The Denoise widget."""

from napari.components import ViewerModel

from napari_wavelets.plugin._widgets.operation import OperationWidget

_WITH_BLOCKS = ("combined", "curvelet", "local_ridgelet")


class DenoiseWidget(OperationWidget):
    operation = "denoise"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.settings_changed()

    def applies(self, name: str) -> bool:
        return name != "blocks" or self.fields["transform"].value() in _WITH_BLOCKS
