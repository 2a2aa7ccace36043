"""From layers to arrays and back: axes, geometry, the view and drawings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from napari.components import ViewerModel
from napari.layers import Image

from napari_wavelets.plugin._viewer.channels import channels_with
from napari_wavelets.plugin._viewer.drawn import drawn_labels
from napari_wavelets.plugin._viewer.layer_list import add_helper, images
from napari_wavelets.plugin._viewer.results import contrast_limits, result_layer
from napari_wavelets.plugin._viewer.source import source_of
from napari_wavelets.plugin._viewer.view import current_plane, visible_region


def test_a_pyramid_gives_its_full_resolution(model):
    levels = [np.zeros((64, 64)), np.zeros((32, 32))]
    assert source_of(model, model.add_image(levels, multiscale=True)).data is levels[0]


def test_colour_is_taken_from_the_layer(model):
    data = np.zeros((2, 128, 128, 3))
    grey = source_of(model, model.add_image(data, rgb=False))
    assert (grey.axes, grey.channel_axis, grey.rgb) == ((2, 3), None, False)
    colour = source_of(model, model.add_image(data, rgb=True))
    assert (colour.axes, colour.channel_axis, colour.rgb) == ((1, 2), 3, True)


def test_an_axis_labelled_c_holds_channels(model):
    layer = model.add_image(np.zeros((3, 2, 8, 8)), axis_labels=["z", "C", "y", "x"])
    assert source_of(model, layer).channel_axis == 1


def test_spacing_is_in_one_unit(model):
    layer = model.add_image(np.zeros((3, 8, 8)), scale=(300, 0.1, -0.1), units=["nm", "um", "um"])
    source = source_of(model, layer)
    assert source.spacing == pytest.approx((0.3, 0.1, 0.1))
    assert source.unit == "µm"


@given(
    scale=st.tuples(st.floats(0.1, 5), st.floats(-5, -0.1)),
    rotate=st.floats(-180, 180),
    shear=st.floats(-1, 1),
)
def test_a_region_lies_on_its_own_pixels(scale, rotate, shear):
    affine = [[1, 0.2, 3], [0, 2, -4], [0, 0, 1]]
    geometry = {"scale": scale, "rotate": rotate, "shear": [shear], "affine": affine}
    source = Image(np.zeros((20, 30)), translate=(5, 5), **geometry)
    part = result_layer(source, np.zeros((4, 5)), "part", region=(slice(3, 7), slice(11, 16)))
    assert part.data_to_world((1, 2)) == pytest.approx(source.data_to_world((4, 13)))


@pytest.mark.parametrize("look", ["intensity", "magnitude", "signed"])
@pytest.mark.parametrize("value", [0.0, -7.0, 1e-12, 1e20, np.nan, np.inf])
def test_contrast_limits_are_valid_for_a_constant(look, value):
    low, high = contrast_limits(np.full((8, 8), value), look)
    assert -np.inf < low < high < np.inf
    assert look != "signed" or low == -high


def test_the_plane_is_the_one_napari_shows_in_mixed_units(model):
    model.add_image(np.zeros((30, 8, 8)), scale=(100, 100, 100), units="nm")
    planes = np.arange(10.0)[:, None, None] * np.ones((8, 8))
    layer = model.add_image(planes, scale=(0.3, 0.1, 0.1), translate=(0.4, 0, 0), units="um")
    for step in range(4, 30, 3):
        model.dims.set_current_step(0, step)
        assert current_plane(model, layer)[0].start == layer._data_view[0, 0]
    model.dims.set_current_step(0, 0)
    assert current_plane(model, layer) is None


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 0, 1)])
def test_the_visible_region_is_what_the_canvas_draws(viewer, order):
    layer = viewer.add_image(np.zeros((90, 300, 400), np.uint8), scale=(3, 2, 1))
    viewer.dims.order = order
    viewer.scene.camera.center = (0, 130, 150)
    viewer.scene.camera.zoom = 5
    viewer.screenshot(flash=False)
    region = visible_region(viewer, layer)
    for axis in order[1:]:
        drawn = layer.corner_pixels[:, axis]
        assert (region[axis].start, region[axis].stop - 1) == pytest.approx(drawn, abs=1)


def test_a_view_is_cut_to_its_middle_or_is_empty(model):
    layer = model.add_image(np.zeros((100, 40)))
    assert visible_region(model, layer, limit=50) == (slice(25, 75), slice(0, 40))
    model.scene.camera.center = (0, 5000, 5000)
    assert visible_region(model, layer) is None


def drawn_on(model, drawing, image):
    region, labels = drawn_labels(model, drawing, image)
    whole = np.zeros(image.data.shape, int)
    whole[region] = labels
    return whole


def test_shapes_in_world_coordinates_land_on_a_scaled_image(model):
    image = model.add_image(np.zeros((3, 40, 40)), scale=(1, 2, 2), translate=(0, 10, 0))
    shapes = model.add_shapes([[[19, 9], [39, 29]]], shape_type="rectangle")
    shapes.add_ellipses([[[50.6, 30.2], [50.6, 70.2], [80.6, 70.2], [80.6, 30.2]]])
    drawn = drawn_on(model, shapes, image)
    expected = np.zeros(drawn.shape, bool)
    expected[1, 5:15, 5:15] = True
    assert np.array_equal(drawn == 1, expected)
    y, x = np.ogrid[:40, :40]
    assert np.array_equal(drawn[1] == 2, np.hypot((y - 27.8) / 7.5, (x - 25.1) / 10) < 1)


def test_labels_of_another_scale_are_resampled(model):
    image = model.add_image(np.zeros((40, 40)))
    painted = np.zeros((20, 20), np.uint8)
    painted[3:6, 10:12] = 7
    labels = model.add_labels(painted, scale=(2, 2), translate=(0.5, 0.5))
    assert np.array_equal(drawn_on(model, labels, image), np.kron(painted, np.ones((2, 2))))


@pytest.mark.parametrize(("plane", "corner"), [(0, 2), (1, 500)])
def test_a_drawing_elsewhere_is_reported(plane, corner):
    model = ViewerModel()
    image = model.add_image(np.zeros((3, 40, 40)), name="cells")
    square = [[plane, corner + y, corner + x] for y, x in [(0, 0), (0, 9), (9, 9), (9, 0)]]
    with pytest.raises(ValueError, match="covers this plane of “cells”"):
        drawn_labels(model, model.add_shapes([square], shape_type="polygon"), image)


def test_images_on_one_grid_keep_their_channels_apart(model):
    options = {"channel_axis": 0, "colormap": ["green", "magenta", "cyan"]}
    pictures = [model.add_image(np.zeros((3, 8, 8)), **options) for _ in range(3)]
    for channels in pictures:
        for layer in channels:
            assert channels_with(model, layer) == channels


def test_a_helper_leaves_the_selection_and_its_tool_and_is_saved_as_any_layer(model):
    labels = model.add_labels(np.zeros((8, 8), np.uint8))
    labels.mode = "paint"
    helper = Image(np.zeros((8, 8)))
    add_helper(model, helper)
    assert (model.layers.selection.active, labels.mode) == (labels, "paint")
    reopened = model.add_layer(Image.create(*helper.as_layer_data_tuple()))
    assert images(model) == [reopened]
