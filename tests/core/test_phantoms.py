import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_wavelets.core import metrics, phantoms

PLANAR = [phantoms.small_details, phantoms.faint_lines, phantoms.step_edges]
EVERY = [(make, (96, 128)) for make in PLANAR] + [(phantoms.volume, (24, 32, 40))]


def test_small_details_is_the_papers_phantom():
    phantom = phantoms.small_details()
    areas = np.bincount(phantom.labels.ravel())
    assert phantom.image.shape == (1024, 1024)
    assert areas[1:6].sum() == 405
    assert 591 <= areas[6:].sum() <= 624
    assert np.unique(phantom.clean) == pytest.approx([0, 1, 1.1])
    contrast = metrics.weber_contrast(phantom.clean, phantom.labels, phantom.background)
    assert contrast == pytest.approx(0.1 / 1.1)


def test_seeds_put_the_squares_at_every_offset_of_the_dyadic_grid():
    layouts = [phantoms.small_details((128, 512), seed=seed).labels for seed in range(20)]
    lefts = {np.nonzero(labels == n)[1].min() % 16 for labels in layouts for n in range(1, 6)}
    assert lefts == set(range(16))


@given(st.integers(48, 200), st.integers(48, 200), st.integers(0, 99))
def test_small_details_keeps_whole_objects_inside_the_ellipses(height, width, seed):
    phantom = phantoms.small_details((height, width), amplitude=0, seed=seed)
    areas = np.bincount(phantom.labels.ravel())
    assert set(areas[1:]) - {0} == {81, 208}
    assert (phantom.clean[phantom.labels > 0] == 1).all()
    assert height < 128 or np.count_nonzero(areas[1:]) == 8


@pytest.mark.parametrize(("make", "shape"), EVERY)
def test_noise_amplitude_and_seed_are_as_asked(make, shape):
    image, clean, labels = make(shape, noise=0.3, amplitude=-0.4, seed=5)
    assert image.shape == clean.shape == labels.shape == shape
    assert (image - clean).std() == pytest.approx(0.3, rel=0.03)
    assert clean[labels > 0].min() == pytest.approx(0.6)
    assert clean[labels > 0].max() <= 0.8 + 1e-6
    assert np.array_equal(image, make(shape, noise=0.3, amplitude=-0.4, seed=5).image)
    assert not np.array_equal(clean, make(shape, noise=0.3, amplitude=-0.4, seed=6).clean)


@pytest.mark.parametrize(
    "bad",
    [{"shape": (8, 64)}, {"shape": 64}, {"noise": -1}, {"amplitude": np.nan}, {"seed": 0.5}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must"):
        phantoms.step_edges(**{"shape": (64, 64)} | bad)
