from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_wavelets import core
from tests.core import reference

BANDED = {
    "ridgelet": core.Ridgelet,
    "split ridgelet": partial(core.Ridgelet, split_finest=True),
    "starlet": core.Starlet,
    "local": core.LocalRidgelet,
    "local at analysis": partial(core.LocalRidgelet, block=16, weighting="analysis"),
    "curvelet": core.Curvelet,
    "curvelet 8 to 64": partial(core.Curvelet, blocks=[8, 16, 32, 64], weighting="both"),
}
EVERY = {"radon": core.Radon, **BANDED}
DIRECTIONAL = [core.Ridgelet, core.LocalRidgelet, core.Curvelet]


def random_image(shape, dtype=np.float64):
    return np.random.default_rng(0).random(shape).astype(dtype)


@pytest.mark.parametrize("shape", [(129, 255), (65, 63), (100, 100), (5, 7), (1, 300), (1, 1)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-5)])
@pytest.mark.parametrize("name", EVERY)
def test_inverse_is_exact(name, dtype, tolerance, shape):
    image = random_image(shape, dtype)
    transform = EVERY[name](shape)
    restored = transform.inverse(transform.forward(image))
    assert restored.dtype == dtype
    np.testing.assert_allclose(restored, image, rtol=0, atol=tolerance)


@pytest.mark.parametrize("make", [core.Radon, *DIRECTIONAL])
def test_inverse_is_exact_on_a_large_awkward_shape(make):
    image = random_image((516, 862), np.float32)
    transform = make(image.shape)
    np.testing.assert_allclose(transform.inverse(transform.forward(image)), image, atol=1e-5)


@given(
    shape=st.tuples(st.integers(1, 70), st.integers(1, 70)),
    blocks=st.lists(st.sampled_from([8, 16, 32, 64]), min_size=1, max_size=3),
    weighting=st.sampled_from(["synthesis", "analysis", "both"]),
    split_finest=st.booleans(),
    dtype=st.sampled_from([">u2", "i4", "?", "f2", ">f8"]),
)
def test_any_curvelet_inverts(shape, blocks, weighting, split_finest, dtype):
    image = (999 * random_image(shape)).astype(dtype)
    image.flags.writeable = False
    transform = core.Curvelet(shape, blocks=blocks, weighting=weighting, split_finest=split_finest)
    np.testing.assert_allclose(transform.inverse(transform.forward(image)), image, atol=0.01)


def test_radon_along_the_axes_is_the_sum_of_rows_and_of_columns():
    image = random_image((12, 12))
    radon = core.Radon(image.shape)
    sinogram = radon.forward(image)
    assert sinogram.shape == (24, 12)
    np.testing.assert_allclose(sinogram[radon.angles == 0][0], image.sum(axis=1))
    np.testing.assert_allclose(sinogram[radon.angles == 90][0], image.sum(axis=0))
    np.testing.assert_allclose(sinogram.sum(axis=1), image.sum())


def test_radon_follows_the_fourier_slice_theorem():
    image = random_image((16, 16))
    radon = core.Radon(image.shape)
    for degrees, line in zip(radon.angles, radon.forward(image), strict=True):
        found = np.fft.rfft(np.fft.ifftshift(line))[:-1]
        np.testing.assert_allclose(found, reference.fourier_slice(image, degrees), atol=1e-10)


def test_ridgelet_is_the_papers_spline_pyramid():
    n = 64
    image = random_image((n, n))
    coefficients = core.Ridgelet(image.shape).forward(image)
    assert sum(band.size for band in [*coefficients, coefficients.coarse]) <= (2 * n) ** 2
    assert [band.shape for band in coefficients] == [(2 * n, n), (2 * n, n // 2), (2 * n, n // 4)]
    lines = np.fft.rfft(core.Radon(image.shape).forward(image), norm="forward")
    frequency = np.fft.rfftfreq(n)
    wavelet = reference.scaling_function(2 * frequency) - reference.scaling_function(4 * frequency)
    expected = np.fft.irfft(lines * wavelet, norm="forward")
    np.testing.assert_allclose(coefficients[1], expected[:, ::2], atol=1e-10)


@pytest.mark.parametrize(("weighting", "power"), [("synthesis", 0), ("analysis", 1), ("both", 0.5)])
@pytest.mark.parametrize("split_finest", [False, True])
def test_local_ridgelet_is_the_ridgelet_of_each_block(weighting, power, split_finest):
    image = random_image((37, 50))
    options = {"weighting": weighting, "split_finest": split_finest}
    fast = core.LocalRidgelet(image.shape, block=16, **options).forward(image)
    for (row, column), block in reference.blocks(image, 16, power):
        plain = core.Ridgelet(block.shape, split_finest=split_finest).forward(block)
        for found, expected in zip([*fast, fast.coarse], [*plain, plain.coarse], strict=True):
            np.testing.assert_allclose(found[:, row, column], expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(90,), (40, 67), (9, 33, 20)])
def test_starlet_matches_scipy(shape):
    image = random_image(shape)
    coefficients = core.Starlet(shape, bands=3).forward(image)
    bands, coarse = reference.starlet(image, 3)
    np.testing.assert_allclose([*coefficients, coefficients.coarse], [*bands, coarse], atol=1e-12)


def test_curvelet_is_the_local_ridgelet_of_each_band():
    image = random_image((70, 90))
    transform = core.Curvelet(image.shape)
    assert transform.blocks == (16, 32, 32, 64)
    coefficients = transform.forward(image)
    bands, coarse = reference.starlet(image, 4)
    np.testing.assert_allclose(coefficients.coarse, coarse)
    for found, band, block in zip(coefficients, bands, transform.blocks, strict=True):
        local = core.LocalRidgelet(image.shape, block=block).forward(band)
        np.testing.assert_allclose(found, np.concatenate([*local, local.coarse], -1), atol=1e-10)


@pytest.mark.parametrize("degrees", [0, 30, 90, 120, 160])
@pytest.mark.parametrize("make", DIRECTIONAL)
def test_energy_peaks_at_the_angle_of_stripes(make, degrees):
    y, x = np.indices((96, 96))
    stripes = np.cos(1.5 * (y * np.cos(np.radians(degrees)) + x * np.sin(np.radians(degrees))))
    transform = make(stripes.shape)
    found = transform.angles(0)[transform.energy(stripes)[0].argmax()]
    assert abs((found - degrees + 90) % 180 - 90) < 8


@pytest.mark.parametrize("name", BANDED)
def test_white_noise_has_unit_energy(name):
    noise = np.random.default_rng(0).normal(size=(256, 256))
    for energy in BANDED[name](noise.shape).energy(noise)[:2]:
        assert energy.mean() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("make", DIRECTIONAL)
def test_filter_equals_scaling_the_coefficients(make):
    image = random_image((40, 52))
    image -= image.mean()
    transform = make(image.shape)
    coefficients = transform.forward(image)
    gains = [np.cos(np.radians(transform.angles(scale))) for scale in range(transform.scales)]
    for scale, by_angle in enumerate(gains):
        for angle, gain in enumerate(by_angle):
            coefficients[scale, angle] *= gain
    coefficients.coarse *= 0.5
    expected = transform.inverse(coefficients)
    np.testing.assert_allclose(transform.filter(image, gains, 0.5), expected, atol=1e-10)


@pytest.mark.parametrize("name", BANDED)
def test_non_finite_pixels_come_back_as_nan(name):
    image = random_image((20, 24))
    image[3, 4], image[10, 10] = np.nan, np.inf
    transform = BANDED[name](image.shape)
    expected = np.where(np.isfinite(image), image, np.nan)
    np.testing.assert_allclose(transform.inverse(transform.forward(image)), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core.Curvelet((8, 8, 8)), r"shape must be 2 lengths; got \(8, 8, 8\)"),
        (lambda: core.Curvelet((8, 0)), "length of shape.*at least 1; got 0"),
        (lambda: core.Curvelet((64, 64), blocks=[20]), r"one of \(8, 16, 32, 64, 128\); got 20"),
        (lambda: core.Curvelet((64, 64), blocks=[]), "blocks must list"),
        (lambda: core.Starlet((64,), bands=0), "bands.*got 0"),
        (lambda: core.LocalRidgelet((8, 8), weighting="x"), "weighting.*'analysis'.*got 'x'"),
        (lambda: core.Radon((8, 8)).forward(np.ones((8, 9))), r"shape \(8, 8\).*got \(8, 9\)"),
        (lambda: core.Radon((8, 8)).forward(np.ones((8, 8), complex)), "real.*complex"),
        (lambda: core.Starlet((8, 8)).inverse(np.ones((8, 8))), "come from forward"),
        (lambda: core.Starlet((8, 8)).filter(np.ones((8, 8)), [1]), "each of 2 scales"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("make", [core.Radon, core.Starlet, *DIRECTIONAL])
def test_what_cannot_fit_is_refused_before_memory_is_taken(make):
    huge = np.broadcast_to(np.uint8(0), (10**6, 10**6))
    with pytest.raises(MemoryError, match=r"needs [\d,.]+ GiB.*crop"):
        make(huge.shape).forward(huge)
