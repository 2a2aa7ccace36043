import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

from napari_wavelets.core import NoiseModel, enhance, estimate_noise, metrics, phantoms

Y, X = np.indices((128, 128)) - 64.0
WHITE = np.random.default_rng(0).normal(size=(256, 256))


def block(size, shape=(128, 128), corner=40):
    image = np.zeros(shape)
    image[tuple(slice(corner, corner + width) for width in size)] = 1
    return image


def height_gain(result, objects):
    return result[objects > 0].mean()


def test_the_default_doubles_the_papers_contrasts_and_leaves_the_noise():
    phantom = phantoms.small_details()
    result, background = enhance(phantom.image, [9, 16]), phantom.background
    for kind in (range(1, 6), range(6, 9)):
        objects = np.isin(phantom.labels, kind)
        before, after = (
            metrics.weber_contrast(i, objects, background) for i in (phantom.image, result)
        )
        assert after > 2 * before
    assert result[background].std() < 1.01 * phantom.image[background].std()


@pytest.mark.parametrize("size", [(1, 1), (3, 3), (4, 4), (9, 9), (16, 16), (5, 21)])
@pytest.mark.parametrize("gain", [0.5, 4])
def test_the_gain_multiplies_an_objects_height(size, gain):
    image = block(size)
    found = height_gain(enhance(image, [size], gain=gain, noise=0.01), image)
    assert found - 1 == pytest.approx(gain - 1, rel=0.1)


def test_the_result_moves_and_turns_with_the_image():
    image = block((9, 9)) + 0.3 * WHITE[:128, :128]
    result = enhance(image, [9], noise=0.3)
    assert_allclose(enhance(image[3:, 5:], [9], noise=0.3)[30:, 30:], result[33:, 35:], atol=1e-12)
    assert_allclose(enhance(np.rot90(image), [9], noise=0.3), np.rot90(result), atol=1e-12)


def test_two_sizes_do_not_pile_their_gains_up():
    image = block((9, 9))
    assert height_gain(enhance(image, [7, 9, 11], gain=3, noise=0), image) < 3.2


def test_each_size_has_its_own_gain():
    small, large = block((3, 3), corner=15), block((21, 21), corner=60)
    result = enhance(small + large, [21, 3], gain=[2, 5], noise=0)
    assert height_gain(result, small) == pytest.approx(5, rel=0.05)
    assert height_gain(result, large) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    "image",
    [
        X > 0,
        X + 2 * Y > 0,
        special.ndtr(X / 6),
        0.1 * X + 0.2 * Y,
        block((60, 60)),
        np.hypot(X, Y) < 40,
        abs(X) + abs(Y) < 45,
    ],
    ids=["step", "oblique", "blurred", "slope", "square", "disc", "diamond"],
)
def test_large_edges_corners_and_slopes_get_no_halo(image):
    assert abs(enhance(image, [9], gain=4, noise=0) - image).max() < 0.02


def test_a_strong_thin_wall_does_not_glow():
    wall = 1000.0 * (abs(X) < 3)
    result = enhance(wall, [9], noise=5)
    assert result.max() > 1500
    assert_allclose(result[wall == 0], 0, atol=1e-9)


def test_a_slope_or_a_nearby_edge_does_not_hide_an_object():
    image = block((9, 9))
    for background in (0.5 * X - 0.3 * Y, 50.0 * (X > 0)):
        result = enhance(image + background, [9], gain=3, noise=0) - background
        assert height_gain(result, image) == pytest.approx(3, rel=0.1)


def test_lines_are_enhanced_in_every_direction():
    for angle in np.radians([0, 15, 30, 45]):
        line = abs(X * np.cos(angle) + Y * np.sin(angle)) < 2.5
        assert 2 < height_gain(enhance(line, [5], gain=3, noise=0), line) < 3


@pytest.mark.parametrize(
    ("polarity", "gains"), [("both", (3, 3)), ("bright", (3, 1)), ("dark", (1, 3))]
)
def test_polarity_picks_bright_or_dark_objects(polarity, gains):
    bright, dark = block((9, 9), corner=20), block((9, 9), corner=80)
    result = enhance(bright - dark, [9], gain=3, noise=0, polarity=polarity)
    assert (height_gain(result, bright), -height_gain(result, dark)) == pytest.approx(gains)


def test_the_gate_can_be_turned_off():
    faint = 0.01 * block((9, 9))
    assert np.array_equal(enhance(faint, [9], noise=1), faint)
    assert_allclose(enhance(faint, [9], noise=1, gate=False), enhance(faint, [9], noise=0))


def test_the_gate_follows_noise_that_grows_with_the_signal():
    spot = np.pad(block((9, 9)), ((0, 128), (0, 128)))
    clean = np.where(np.arange(256) < 128, 4.0, 900.0) + 4 * spot
    noisy, model = clean + np.sqrt(clean) * WHITE, NoiseModel(gain=1, level=400)
    change = enhance(noisy, [9], noise=model) - noisy
    assert height_gain(change, spot) > 5
    assert change[:, 128:].std() < 0.02 * 30


def test_the_gate_follows_correlated_noise():
    grain = ndimage.gaussian_filter(WHITE, 1)
    model = estimate_noise(grain, mask=np.ones(grain.shape, bool))
    aware, unaware = (
        enhance(grain, [9], noise=m) - grain
        for m in (model, dataclasses.replace(model, power=None))
    )
    assert aware.std() < 0.05 * grain.std() < unaware.std()


def test_a_volume_finds_what_its_planes_cannot():
    phantom = phantoms.volume((40, 96, 96), amplitude=0.07)
    balls = np.isin(phantom.labels, range(1, 5))
    planes, whole = (
        enhance(phantom.image, [7], noise=0.1, axes=a) - phantom.image for a in [(1, 2), (0, 1, 2)]
    )
    assert height_gain(whole, balls) > max(0.04, 3 * height_gain(planes, balls))
    assert whole[~balls].std() < 0.003


def test_physical_sizes_are_divided_by_each_axis_spacing():
    volume = block((3, 9, 9), (24, 48, 48), corner=10)
    options = {"gain": 3, "noise": 0, "axes": (0, 1, 2), "spacing": (0.75, 0.25, 0.25)}
    physical = enhance(volume, [2.25], units="physical", **options)
    assert np.array_equal(physical, enhance(volume, [(3, 9, 9)], **options))
    assert height_gain(physical, volume) == pytest.approx(3)
