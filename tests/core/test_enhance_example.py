import numpy as np
import pytest
from scipy import ndimage

from napari_wavelets.core import phantoms
from napari_wavelets.core._enhance import measure_example

Y, X = np.indices((80, 80)) - 40
LOOSE = np.hypot(Y, X) < 18


@pytest.mark.parametrize(("label", "size"), [(1, 9), (4, 9), (6, 16), (8, 16)])
def test_a_loose_outline_in_heavy_noise(label, size):
    image, _, labels = phantoms.small_details((512, 512))
    found = measure_example(image, ndimage.binary_dilation(labels == label, iterations=6))
    assert found.size == pytest.approx((size, size), rel=0.3)
    assert found.amplitude == pytest.approx(0.1, rel=0.3)
    assert found.polarity == "bright"


@pytest.mark.parametrize("tight", [False, True])
def test_a_dark_oblong_on_a_slope_with_a_gap(tight):
    oblong = (abs(Y) <= 2) & (abs(X) <= 7)
    image = 500.0 + 3 * X - 20 * oblong
    image[40, 55] = np.nan
    found = measure_example(image, oblong if tight else LOOSE)
    assert found == ((5, 15), pytest.approx(20), "dark")


def test_a_vessel_that_runs_through_the_outline_gives_its_width():
    found = measure_example(7.0 * (abs(Y) <= 2), LOOSE)
    assert found == ((5, 5), pytest.approx(7), "bright")


def test_a_ball_in_a_volume():
    _, clean, labels = phantoms.volume((32, 64, 64))
    found = measure_example(clean, ndimage.binary_dilation(labels == 1, iterations=2))
    assert found.size == (7, 7, 7)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (X > 99, "Draw round"),
        (X < 99, "background outside"),
        (LOOSE, "Nothing"),
        (LOOSE[1:], "shape"),
    ],
)
def test_an_outline_that_measures_nothing_says_why(mask, message):
    with pytest.raises(ValueError, match=message):
        measure_example(np.full(X.shape, 3), mask)
