import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from napari_wavelets.core import enhance, metrics


def by_pywavelets(image, gains):
    """Scale the levels m of `gains`, where level m has 2**m coefficients in a row."""
    coefficients = pywt.wavedec(image, "haar")
    for level, gain in gains.items():
        coefficients[level + 1] *= gain
    return pywt.waverec(coefficients, "haar")


def gain_applied(size, **options):
    """The factor on a Haar wavelet of half-support `size`."""
    wavelet = np.repeat([1.0, -1, 0, 0], size)
    return enhance(wavelet, size, method="rows", **options)[0]


@pytest.mark.parametrize(
    ("size", "level"), [(9, 6), (16, 5), (11, 6), (12, 5), (1, 9), (0.2, 9), (3, 7), (5000, 0)]
)
def test_a_size_scales_its_level_of_1024_pixels(size, level):
    image = np.random.default_rng(0).normal(size=(3, 1024))
    found = enhance(image, [size], gain=2.5, method="rows")
    assert_allclose(found, by_pywavelets(image, {level: 2.5}), atol=1e-12)


@given(st.integers(32, 128), st.floats(0, 6), st.floats(0, 6))
def test_several_levels_on_any_width_match_pywavelets_on_the_mirrored_row(width, first, second):
    image = np.random.default_rng(width).normal(size=(2, width))
    mirrored = np.pad(image, ((0, 0), (0, 128 - width)), "symmetric")
    found = enhance(image, [16, 2], gain=[first, second], method="rows")
    assert_allclose(found, by_pywavelets(mirrored, {2: first, 5: second})[:, :width], atol=1e-12)


def test_two_sizes_on_one_level_scale_it_once():
    image = np.random.default_rng(0).normal(size=(3, 64))
    found = enhance(image, [8, 9], gain=[3, 2], method="rows")
    assert_allclose(found, by_pywavelets(image, {2: 3}), atol=1e-12)


@pytest.mark.parametrize(
    ("size", "gains"), [(8, [1.4295, 2.0938, 3.2583, 5.8284]), (16, [1.2857, 1.6667, 2.2, 3.0])]
)
@pytest.mark.parametrize("amplitude", [0.1, -0.1])
def test_the_gain_follows_from_amplitude_and_noise(size, gains, amplitude):
    found = [
        gain_applied(size, amplitude=amplitude, noise=s, cap=10) for s in (0.05, 0.1, 0.15, 0.2)
    ]
    assert found == pytest.approx(gains, abs=1e-4)


@pytest.mark.parametrize("sigma", [0.2, 0.1 * 8**0.5, 0.5])
def test_past_the_cap_the_denominator_is_the_amplitude(sigma):
    assert gain_applied(8, amplitude=0.1, noise=sigma) == pytest.approx(1 + sigma / 8**0.5 / 0.1)


@pytest.mark.parametrize(
    ("sigma", "expected"), [(0.1, [1.17, 1.36, 1.55]), (0.15, [1.31, 1.68, 2.05])]
)
def test_a_squares_contrast_gain_depends_on_its_offset(sigma, expected):
    gains = []
    for offset in range(32):
        image = np.ones((128, 1024))
        image[50:59, 64 + offset : 73 + offset] = 1.1
        result = enhance(image, [9, 16], amplitude=0.1, noise=sigma, method="rows")
        gains.append(metrics.weber_contrast(result, image > 1, image == 1) / (0.1 / 1.1))
    assert [min(gains), np.mean(gains), max(gains)] == pytest.approx(expected, abs=0.006)
