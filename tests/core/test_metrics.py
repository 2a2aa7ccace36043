import math

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import metrics as peer

from napari_wavelets.core import denoise, metrics, phantoms

NOISY, CLEAN, LABELS = phantoms.step_edges((160, 200), noise=0.05)
WHITE = np.random.default_rng(1).normal(size=CLEAN.shape)


def test_psnr_and_ssim_agree_with_scikit_image():
    assert metrics.psnr(NOISY, CLEAN) == pytest.approx(
        peer.peak_signal_noise_ratio(CLEAN, NOISY, data_range=0.5)
    )
    assert metrics.ssim(NOISY, CLEAN, data_range=2) == pytest.approx(
        peer.structural_similarity(NOISY.astype(float), CLEAN.astype(float), data_range=2)
    )


def test_ssim_of_colour_and_of_a_volume_agree_with_scikit_image():
    noisy, clean = (array.astype(float) for array in phantoms.volume((16, 20, 24))[:2])
    for ours, theirs in [({"channel_axis": -1}, {"channel_axis": -1}), ({"axes": (0, 1, 2)}, {})]:
        assert metrics.ssim(noisy, clean, data_range=1, **ours) == pytest.approx(
            peer.structural_similarity(noisy, clean, data_range=1, **theirs)
        )


def test_unsigned_images_do_not_wrap_round():
    dark, bright = np.zeros((4, 4), np.uint8), np.full((4, 4), 51, np.uint8)
    assert metrics.psnr(dark, bright, data_range=255) == pytest.approx(20 * math.log10(5))


@pytest.mark.parametrize("measure", [metrics.psnr, metrics.ssim])
def test_a_nan_margin_scores_as_if_cropped(measure):
    holed = NOISY.copy()
    holed[:20] = np.nan
    assert measure(holed, CLEAN) == pytest.approx(measure(NOISY[20:], CLEAN[20:]))


def test_equal_and_undefined_cases():
    flat, unknown = np.ones((5, 4)), np.full((5, 4), np.nan)
    assert metrics.psnr(flat, flat) == math.inf
    assert metrics.ssim(flat, flat) == metrics.ssim(np.eye(4), np.eye(4)) == 1
    assert metrics.residual(flat, flat) == (0, 0)
    undefined = [
        metrics.psnr(unknown, flat),
        metrics.ssim(unknown, flat),
        metrics.psnr(2 * flat, flat),
        metrics.weber_contrast(flat, 0 * flat),
        metrics.contrast_to_noise(flat, np.eye(5, 4), flat),
        *metrics.residual(unknown, flat),
    ]
    assert np.isnan(undefined).all()


def test_contrasts_against_a_given_background():
    image = np.array([[10, 10, np.nan, 7, 9, 7, 9, np.inf]])
    mask = np.arange(8)[None] < 3
    assert metrics.weber_contrast(image, mask, ~mask) == pytest.approx(0.2)
    assert metrics.contrast_to_noise(image, mask, np.ones_like(mask)) == pytest.approx(2)


def test_the_default_background_is_the_objects_own_surroundings():
    image = np.full((60, 120), 100.0)
    image[:, :60] = 3
    image[25:35, 25:35] = 4
    assert metrics.weber_contrast(image, image == 4) == pytest.approx(0.25)


@pytest.mark.parametrize(
    "noise",
    [0.1 * WHITE, 0.3 * ndimage.gaussian_filter(WHITE, 1), 0.1 * np.sqrt(CLEAN - 0.8) * WHITE],
    ids=["white", "correlated", "uneven"],
)
def test_noise_alone_leaves_no_structure(noise):
    found = metrics.residual(CLEAN, CLEAN + noise)
    assert found.level == pytest.approx(noise.std(), rel=0.01)
    assert not found.is_structured


def test_padding_is_not_structure():
    assert not metrics.residual(np.pad(CLEAN, 60), np.pad(NOISY, 60)).is_structured


@pytest.mark.parametrize("blur", [2, 100])
def test_blurred_edges_leave_structure(blur):
    assert metrics.residual(ndimage.gaussian_filter(NOISY, blur), NOISY).is_structured


def test_structure_is_the_share_beyond_the_noise_of_each_channel():
    removed = np.stack([WHITE, 3 * WHITE], axis=1)
    found = metrics.residual(0 * removed, removed, noise=[0.5, 1.5], channel_axis=1)
    assert found.structure == pytest.approx(0.75, abs=0.03)


def test_wiping_out_real_fibres_leaves_structure_and_denoising_them_does_not(public_data):
    noisy = tifffile.imread(public_data / "pairs/fmd_confocal_bpae_g/noisy.tif")[156:356, 156:356]
    found = [metrics.residual(denoise(noisy, strength=s), noisy).is_structured for s in (0.5, 1, 3)]
    assert found == [False, False, True]


def test_unequal_shapes_are_named():
    with pytest.raises(ValueError, match=r"reference must .* \(160, 200\); got \(200,\)"):
        metrics.psnr(NOISY, CLEAN[0])
