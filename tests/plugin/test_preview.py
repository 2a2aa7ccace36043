import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QLabel

import napari_wavelets as nw
from napari_wavelets.plugin._viewer.source import full_resolution
from napari_wavelets.plugin._widgets.denoise import DenoiseWidget
from napari_wavelets.plugin._widgets.edges import EdgesWidget
from napari_wavelets.plugin._widgets.enhance import EnhanceWidget
from napari_wavelets.plugin._widgets.operation import _preview


def photons(*shape):
    """Noise that grows from left to right, so that a crop's own estimate would differ."""
    light = np.broadcast_to(np.linspace(5, 400, shape[-1]), shape)
    return np.random.default_rng(0).poisson(light).astype(np.float32)


def look_at(viewer, layer, pixel, zoom):
    viewer.scene.camera.center = (0, *layer.data_to_world(pixel)[-2:])
    viewer.scene.camera.zoom = zoom


def covered(preview, source):
    """The source's pixels that the preview lies on."""
    corner = source.world_to_data(preview.data_to_world([0] * preview.ndim))
    assert corner == pytest.approx(np.round(corner), abs=1e-6)
    starts = np.round(corner).astype(int)
    return tuple(slice(at, at + side) for at, side in zip(starts, preview.data.shape, strict=False))


@pytest.fixture
def previewing(open_widget, settle):
    def previewing(widget_class, viewer):
        widget = open_widget(widget_class, viewer)
        widget.preview.switch.click()
        settle(widget)
        assert not widget.status.is_error, widget.status.text()
        return widget

    return previewing


@pytest.mark.parametrize("widget_class", [DenoiseWidget, EnhanceWidget, EdgesWidget])
@pytest.mark.parametrize("kind", ["array", "pyramid"])
def test_it_matches_run_on_the_part_in_view(model, previewing, settle, widget_class, kind):
    image = photons(2, 80, 420)
    levels = [da.from_array(image, chunks=64), da.from_array(image[:, ::2, ::2])]
    geometry = {"scale": (1, 2, 2), "translate": (0, 5, 5), "rotate": 10, "units": "um"}
    source = model.add_image(image if kind == "array" else levels, **geometry)
    look_at(model, source, (0, 40, 380), zoom=12)
    widget = previewing(widget_class, model)
    preview = widget.preview.layer
    region = covered(preview, source)
    assert preview.data.size < 50 * 50
    assert region[2].start < 380 < region[2].stop
    assert preview.units == source.units
    assert model.layers.selection.active is source
    widget.run()
    settle(widget)
    (result,) = model.layers[1:]
    np.testing.assert_allclose(preview.data, result.data[region], atol=1e-4 * np.ptp(image))


def test_it_follows_settings_panning_the_slice_and_the_axes(viewer, previewing, settle):
    source = viewer.add_image(photons(40, 120, 160))
    look_at(viewer, source, (0, 30, 30), zoom=20)
    widget = previewing(EdgesWidget, viewer)

    def check(pixel):
        settle(widget)
        region = covered(widget.preview.layer, source)
        assert all(span.start <= at < span.stop for span, at in zip(region, pixel, strict=True))
        whole = nw.apply(viewer, source, "edges", **widget.parameters())
        viewer.layers.remove(whole)
        np.testing.assert_allclose(widget.preview.layer.data, whole.data[region], atol=1e-3)

    for step in range(60, 140, 4):
        widget.fields["cutoff"].slider.setValue(step)
    check((19, 30, 30))
    look_at(viewer, source, (0, 90, 130), zoom=20)
    check((19, 90, 130))
    viewer.dims.set_current_step(0, 3)
    check((3, 90, 130))
    viewer.dims.order = (2, 0, 1)
    viewer.dims.set_current_step(2, 7)
    check((20, 60, 7))


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_on_an_oblique_stack_it_is_drawn_where_the_plane_is(model, previewing):
    affine = [[3, 0, -0.3, 1], [0, 1, 0, 2], [0.9, 0, 1, 3], [0, 0, 0, 1]]
    source = model.add_image(photons(20, 16, 16), affine=affine)
    model.scene.camera.zoom = 1
    preview = previewing(EdgesWidget, model).preview.layer
    # napari draws every plane at the first one's place.
    assert preview.data_to_world((0, 0, 0))[1:] == pytest.approx((2, 3))
    expected = nw.core.edges(source._data_view, spacing=(1, np.hypot(0.3, 1)))
    np.testing.assert_allclose(preview._data_view, expected, atol=1e-3)


def test_it_reads_little_of_a_huge_layer(model, previewing):
    reads = []

    def read(block):
        reads.append(block.size)
        return photons(*block.shape)

    sides = (2**15, 2**12, 2**8)
    levels = [da.zeros((side, side), chunks=256, dtype="f4") for side in sides]
    source = model.add_image([levels[0].map_blocks(read, meta=levels[0]), *levels[1:]])
    look_at(model, source, (20_000, 9_000), zoom=8)
    preview = previewing(EnhanceWidget, model).preview.layer
    assert preview.data.shape == pytest.approx((100, 75), abs=2)
    assert sum(reads) < full_resolution(source).size / 50


def test_a_wide_view_is_previewed_in_its_middle(model, previewing, monkeypatch):
    monkeypatch.setattr(_preview, "_LONGEST_SIDE", 40)
    source = model.add_image(photons(100, 100))
    widget = previewing(EdgesWidget, model)
    assert covered(widget.preview.layer, source) == (slice(30, 70), slice(30, 70))
    assert "Zoom in" in widget.status.text()


def test_it_follows_the_sources_pixels_and_contrast(model, previewing, settle):
    source = model.add_image(photons(48, 48))
    widget = previewing(DenoiseWidget, model)
    source.contrast_limits = (20, 90)
    assert widget.preview.layer.contrast_limits == [20, 90]
    source.data = np.full((48, 48), 7.0)
    settle(widget)
    np.testing.assert_allclose(widget.preview.layer.data, 7)
    assert widget.summary.text() == "No noise."


@pytest.mark.parametrize("how", ["untick", "close", "hide", "delete", "remove source", "3-D"])
def test_its_layer_goes_away(request, previewing, settle, close_widget, how):
    viewer = request.getfixturevalue("viewer" if how in ("close", "hide") else "model")
    source = viewer.add_image(photons(2, 32, 32))
    widget = previewing(EdgesWidget, viewer)
    assert len(viewer.layers) == 2
    {
        "untick": widget.preview.switch.click,
        "close": lambda: close_widget(widget),
        "hide": lambda: widget.parent().hide(),
        "delete": viewer.layers.pop,
        "remove source": lambda: viewer.layers.remove(source),
        "3-D": lambda: setattr(viewer.dims, "ndisplay", 3),
    }[how]()
    if how != "close":
        viewer.scene.camera.zoom *= 2
        settle(widget)
    assert list(viewer.layers) == ([] if how == "remove source" else [source])


def test_it_pauses_while_another_tab_is_in_front(viewer, previewing, settle, qtbot):
    viewer.add_image(photons(32, 32))
    widget = previewing(EdgesWidget, viewer)
    viewer.window.add_dock_widget(QLabel(), tabify=True)
    qtbot.waitUntil(lambda: len(viewer.layers) == 1)
    widget.parent().raise_()
    qtbot.waitUntil(lambda: len(viewer.layers) == 2)


def test_a_bad_setting_takes_the_old_preview_away(model, previewing, settle):
    model.add_image(photons(32, 32))
    widget = previewing(EdgesWidget, model)
    widget.fields["cutoff"].set_value(-1)
    settle(widget)
    assert widget.status.is_error
    assert len(model.layers) == 1
