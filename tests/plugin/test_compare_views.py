import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

import napari_wavelets as nw
from napari_wavelets.plugin._viewer.geometry import data_to_world
from napari_wavelets.plugin._widgets.compare import CompareWidget

VIEWS = ["Swipe", "Side by side", "Blink", "Checkerboard", "Difference"]
PLACED = {
    "scale": (2, 3),
    "translate": (5, 5),
    "rotate": 10,
    "affine": [[1, 0.1, 2], [0, 1, 3], [0, 0, 1]],
    "units": "um",
    "axis_labels": ("y", "x"),
}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(1, 200, shape, dtype=np.uint8)


def add_pair(viewer, shape=(40, 50), **options):
    first = viewer.add_image(noise(*shape), name="a", contrast_limits=(0, 250), **options)
    second = viewer.add_image(noise(*shape, seed=1), name="b", contrast_limits=(5, 90), **options)
    viewer.reset_view()
    return first, second


def state(viewer):
    """All that a comparison might leave changed."""
    names = ("name", "visible", "opacity", "blending", "contrast_limits", "contrast_limits_range")
    return {
        "layers": [
            [*(getattr(layer, name) for name in names), layer.gamma, layer.name_overlay.visible]
            + [
                len(emitter.callbacks)
                for emitter in (layer.events.contrast_limits, layer.events.data)
            ]
            for layer in viewer.layers
        ],
        "selection": set(viewer.layers.selection),
        "grid": viewer.canvas.grid.model_dump(),
        "camera": viewer.scene.camera.model_dump(),
        "dims": (viewer.dims.point, viewer.dims.range, viewer.dims.units, viewer.dims.axis_labels),
        "overlays": list(viewer.canvas.overlays),
        "keys": dict(viewer.keymap),
        "mouse": list(viewer.mouse_drag_callbacks),
        "listeners": len(viewer.scene.camera.events.zoom.callbacks),
    }


@pytest.fixture
def show(open_widget, settle):
    def show(viewer, view):
        widget = open_widget(CompareWidget, viewer)
        widget.view_buttons[view].click()
        settle(widget)
        assert not widget.status.is_error, widget.status.text()
        return widget

    return show


@pytest.mark.parametrize("view", VIEWS)
def test_leaving_restores_the_viewer(model, show, close_widget, view):
    first, second = add_pair(model, **PLACED)
    model.add_image(noise(9, 9), name="other", **PLACED)
    first.visible, second.gamma = False, 0.7
    model.layers.selection = [first, second]
    model.canvas.grid.update({"enabled": True, "stride": 2})
    model.bind_key("K", print)
    before = state(model)
    widget = show(model, view)
    assert not model.layers["other"].visible
    widget.view_buttons["Swipe"].click()
    first.contrast_limits = (-50, 400)
    widget.view_buttons[view].click()
    close_widget(widget)
    assert state(model) == before


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("removed", ["a", "b", "everything"])
def test_removing_a_layer_ends_the_view(model, show, settle, view, removed):
    add_pair(model, (3, 20, 20))
    widget = show(model, view)
    model.scene.camera.zoom *= 2
    if removed == "everything":
        model.layers.select_all()
        model.layers.remove_selected()
    else:
        model.layers.remove(removed)
    settle(widget)
    assert widget.view_buttons["Off"].isChecked()
    assert [layer.visible for layer in model.layers] == ([] if removed == "everything" else [True])
    assert not model.canvas.grid.enabled


def test_deleting_the_helper_ends_the_view(model, show, settle):
    pair = add_pair(model)
    widget = show(model, "Swipe")
    model.layers.remove("swipe")
    settle(widget)
    assert tuple(model.layers) == pair
    assert pair[1].visible


def test_a_new_image_ends_the_view(model, show, settle):
    pair = add_pair(model)
    widget = show(model, "Swipe")
    added = model.add_image(noise(40, 50))
    settle(widget)
    assert widget.view is None
    assert [layer for layer in model.layers if layer.visible] == [*pair, added]


def test_a_second_comparison_ends_the_first(model, show, close_widget):
    add_pair(model)
    before = state(model)
    one, other = show(model, "Blink"), show(model, "Side by side")
    assert one.view is None
    close_widget(one)
    close_widget(other)
    assert state(model) == before


def test_contrast_is_linked_both_ways_until_unticked(model, show):
    first, second = add_pair(model)
    widget = show(model, "Side by side")
    assert second.contrast_limits == [0, 250]
    second.contrast_limits = (10, 20)
    assert first.contrast_limits == [10, 20]
    widget.link_contrast.click()
    assert (first.contrast_limits, second.contrast_limits) == ([0, 250], [5, 90])


def test_the_first_layer_is_on_the_left_whatever_the_stacking(model, show, settle):
    first, second = add_pair(model)
    widget = show(model, "Side by side")
    widget.first.set_value(second)
    widget.second.set_value(first)
    settle(widget)
    assert model.canvas.grid.position(model.layers.index(second), model.layers) == (0, 0)


def test_the_divider_is_upright_on_a_rotated_layer(model, show):
    _, second = add_pair(model, **PLACED)
    show(model, "Swipe")
    helper, divider = model.layers["swipe"], model.layers["divider"]
    matrix, middle = data_to_world(second), model.scene.camera.center[-1]
    across = np.tensordot(matrix[1, :2], np.indices((40, 50)), 1) + matrix[1, 2]
    np.testing.assert_array_equal(helper.data, np.where(across < middle, np.nan, second.data))
    start, step = divider.data[0]
    for end in (start, start + step):
        assert divider.data_to_world(end)[1] == pytest.approx(middle, abs=1e-3)
    for layer in (helper, divider):
        np.testing.assert_allclose(data_to_world(layer), matrix)
        assert (layer.units, layer.axis_labels) == (second.units, second.axis_labels)


def test_the_difference_follows_the_slider_and_rolled_axes(model, show, settle):
    first, second = add_pair(model, (4, 10, 12), scale=(3, 1, 1))
    expected = second.data.astype(float) - first.data
    widget = show(model, "Difference")
    model.dims.set_current_step(0, 3)
    settle(widget)
    helper = model.layers["difference"]
    np.testing.assert_array_equal(helper.data, expected[3:])
    assert helper.translate[0] == 9
    assert -helper.contrast_limits[0] == helper.contrast_limits[1] > 0
    assert helper.colormap.name == "coolwarm"
    model.dims.order = (2, 0, 1)
    model.dims.set_current_step(2, 7)
    settle(widget)
    np.testing.assert_array_equal(model.layers["difference"].data, expected[..., 7:8])
    widget.keep_button.click()
    settle(widget)
    assert [layer.name for layer in model.layers] == ["a", "b", "b − a"]
    np.testing.assert_array_equal(model.layers[-1].data, expected)


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_an_oblique_stack_is_drawn_where_napari_draws_it(model, show):
    affine = [[3, 0, -0.3, 1], [0, 1, 0, 2], [0.9, 0, 1, 3], [0, 0, 0, 1]]
    _, second = add_pair(model, (20, 10, 12), affine=affine)
    model.dims.set_point(0, 30)
    show(model, "Checkerboard")
    helper = model.layers["checkerboard"]
    np.testing.assert_allclose(data_to_world(helper)[1:3, -1], (2, 3))
    np.testing.assert_allclose(np.nanmax(helper._data_view - second._data_view), 0)


def test_new_pixels_reach_the_view(model, show, settle):
    first, second = add_pair(model)
    widget = show(model, "Difference")
    second.data = first.data + 3
    settle(widget)
    np.testing.assert_array_equal(model.layers["difference"].data, np.full((40, 50), 3))


def test_a_lazy_pyramid_is_read_off_the_gui_thread_at_the_screens_detail(model, show, settle):
    readers = set()

    def pyramid(value):
        def read(block):
            readers.add(threading.current_thread())
            return block

        full = (da.full((40_000 >> n,) * 2, value + n, chunks=1000, dtype="u1") for n in range(7))
        return [level.map_blocks(read, meta=np.empty((0, 0), "u1")) for level in full]

    for name, value in (("a", 10), ("b", 30)):
        model.add_image(pyramid(value), name=name, contrast_limits=(0, 99), visible=False)
    model.reset_view()
    readers.clear()
    widget = show(model, "Difference")
    helper = model.layers["difference"]
    assert helper.data.shape == (625, 625)
    np.testing.assert_allclose(helper.extent.world, [[31.5] * 2, [39_967.5] * 2])
    model.scene.camera.zoom = 4
    settle(widget)
    assert tuple(helper.scale) == (1, 1)
    assert helper.data.size < 250**2
    assert np.all(helper.data == 20)
    assert readers
    assert threading.main_thread() not in readers


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((40, 51), {}, "differ in shape: 40 × 50 and 40 × 51"),
        ((40, 50), {"scale": (1, 2)}, "pixel size (scale): (1, 1) and (1, 2)"),
        ((40, 50), {"translate": (0, 0.5)}, "position (translate): (0, 0) and (0, 0.5)"),
        ((40, 50), {"rotate": 3}, "orientation"),
        ((40, 50), {"units": "um"}, "differ in units"),
        ((40, 50, 3), {"rgb": True}, "“<b>” is RGB and “a” is not"),
    ],
)
def test_layers_that_do_not_match_are_told_how(model, open_widget, shape, options, message):
    model.add_image(noise(40, 50), name="a")
    model.add_image(noise(*shape), name="<b>", **options)
    widget = open_widget(CompareWidget, model)
    for action in (widget.view_buttons["Difference"], widget.scores.measure_button):
        action.click()
        assert widget.status.is_error
        assert message in widget.status.text()
        assert widget.view_buttons["Off"].isChecked()
        assert len(model.layers) == 2


def test_the_same_size_in_other_units_matches(model, show):
    model.add_image(noise(9, 9), scale=(0.1, 0.1), units="um")
    model.add_image(noise(9, 9), scale=(100, 100), units="nm")
    show(model, "Difference")
    assert not model.layers["difference"].data.any()


def test_what_cannot_be_shown_says_why(model, open_widget):
    widget = open_widget(CompareWidget, model)

    def refusal(view):
        widget.view_buttons[view].click()
        assert widget.view is None
        return widget.status.text()

    assert "Open or choose a layer" in refusal("Swipe")
    first = model.add_image(noise(3, 9, 9))
    assert "two different" in refusal("Swipe")
    second = model.add_image(noise(3, 9, 9))
    model.dims.ndisplay = 3
    assert "in 2-D" in refusal("Swipe")
    model.layers.link_layers([first, second], ["visible"])
    assert "Unlink" in refusal("Blink")
    assert [layer.visible for layer in model.layers] == [True, True]


@pytest.mark.parametrize("colours", [(), (3,)])
def test_swipe_and_blink_on_the_real_canvas(viewer, show, settle, colours):
    first, second = add_pair(viewer, (40, 50, *colours), **PLACED)
    second.colormap = "gray" if colours else "green"
    widget = show(viewer, "Blink")
    canvas = viewer.window._qt_viewer.canvas.native

    def picture():
        settle(widget)
        return viewer.screenshot(flash=False)[60:].astype(int)  # Below the captions.

    right = picture()
    QTest.keyClick(canvas, Qt.Key.Key_K)
    left = picture()
    assert (first.visible, second.visible) == (True, False)

    widget.view_buttons["Swipe"].click()
    camera = viewer.scene.camera.model_dump()
    start = QPoint(canvas.width() // 2, canvas.height() // 2)
    end = start - QPoint(canvas.width() // 5, 20)
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=start)
    QTest.mouseMove(canvas, end)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=end)
    assert widget.divider.value() == pytest.approx(30, abs=0.5)
    assert viewer.scene.camera.model_dump() == camera
    swiped, split = picture(), int(0.3 * left.shape[1])
    for side, alone in ((np.s_[:, : split - 20], left), (np.s_[:, split + 20 :], right)):
        assert np.mean(abs(swiped - alone)[side] > 2) < 0.002
        assert np.mean(abs(left - right)[side] > 2) > 0.05


def test_an_edge_map_keeps_its_own_contrast(model, show, settle):
    source, alike = add_pair(model)
    edges = nw.apply(model, source, "edges")
    own = edges.contrast_limits
    rescaled = model.add_image(source.data / 255)
    model.layers.selection = [source, edges]
    widget = show(model, "Swipe")
    assert (widget.second.value(), edges.contrast_limits) == (edges, own)
    for layer, is_linked in ((alike, True), (rescaled, False)):
        widget.second.set_value(layer)
        settle(widget)
        assert (layer.contrast_limits == source.contrast_limits) == is_linked
