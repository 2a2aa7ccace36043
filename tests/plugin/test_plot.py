import numpy as np
import pytest
from napari.qt import get_stylesheet
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_wavelets.plugin._qt.plot import Plot


@pytest.fixture
def plot(qtbot):
    window = QWidget()
    qtbot.addWidget(window)
    plot = Plot()
    QVBoxLayout(window).addWidget(plot)
    window.show()
    yield plot
    window.close()


def test_follows_the_theme_of_its_window(plot):
    plot.display(lambda axes: axes.plot([0, 1]))
    for name in ("dark", "light", "dark"):
        plot.window().setStyleSheet(get_stylesheet(name))
        plot.draw()
        theme = get_theme(name)
        assert tuple(np.asarray(plot.buffer_rgba())[0, 0, :3]) == theme.background.as_rgb_tuple()
        assert plot.figure.axes[0].xaxis.label.get_color() == theme.text.as_hex(format="long")
        assert len(plot.figure.axes[0].lines) == 1


def test_labels_stay_plain_text(plot):
    name = r"_$\frac{$ 細胞"

    def paint(axes):
        axes.legend(axes.semilogy([1, 1000]), [name])
        axes.set(xlabel=name, xticks=[0], xticklabels=[name])

    plot.display(paint)
    plot.draw()
    (axes,) = plot.figure.axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [name]
    assert "100" in [label.get_text() for label in axes.get_yticklabels()]
