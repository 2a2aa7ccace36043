"""Enhancement beside its peers: contrast, noise, position, halos and speed.

Run with ``python -m tests.benchmarks.enhancement``. The radiograph's table needs the public data.
"""

from functools import partial

import numpy as np
import pywt
import tifffile
from scipy import ndimage
from skimage import morphology

from napari_wavelets import core
from napari_wavelets.core import metrics, phantoms
from tests.benchmarks.common import best_times, print_table, public_data

SIZES = [9, 16]
SEEDS = range(5)


def band_pass(image):
    return image + 2 * (ndimage.gaussian_filter(image, 2) - ndimage.gaussian_filter(image, 12))


def top_hat(image):
    smooth = ndimage.gaussian_filter(image, 2)
    return image + 2 * morphology.white_tophat(smooth, morphology.footprint_rectangle((21, 21)))


def methods(sigma, amplitude):
    """The peers are set to the same sizes, and to the default's gain of 3."""
    enhance = partial(core.enhance, sizes=SIZES, noise=sigma)
    return {
        "default": enhance,
        "default, gain 6": partial(enhance, gain=6),
        "default, gate off": partial(enhance, gate=False),
        "default, α from the noise": partial(enhance, amplitude=amplitude),
        "rows, α from the noise": partial(enhance, amplitude=amplitude, method="rows"),
        "rows, gain 3": partial(enhance, method="rows"),
        "Gaussian band-pass": band_pass,
        "white top-hat": top_hat,
    }


def squares_and_discs(phantom):
    return np.isin(phantom.labels, range(1, 6)), phantom.labels > 5


def gains(phantom, result, measure=metrics.weber_contrast):
    """For squares and for discs, `measure` of `result` over that of the noisy phantom."""
    return [
        measure(result, objects, phantom.background)
        / measure(phantom.image, objects, phantom.background)
        for objects in squares_and_discs(phantom)
    ]


def noisy_scores(method, phantom):
    result, background = method(phantom.image), phantom.background
    rise = result[background].std() / phantom.image[background].std() - 1
    return [
        *gains(phantom, result),
        gains(phantom, result, metrics.contrast_to_noise)[0],
        100 * rise,
    ]


def position_spread(method):
    """By what percentage a square's best Weber contrast over 32 offsets exceeds its worst."""
    contrasts = []
    for offset in range(32):
        image = np.ones((192, 192), np.float32)
        image[64 + offset : 73 + offset, 64 + offset : 73 + offset] = 1.1
        contrasts.append(metrics.weber_contrast(method(image), image > 1, image == 1))
    return 100 * (max(contrasts) / min(contrasts) - 1)


def halos(method):
    """The largest change inside and outside the bare ellipses, as a percentage of their edge."""
    ellipses = phantoms.small_details(amplitude=0).clean
    change = 100 * abs(method(ellipses) - ellipses).astype(float)
    return [change[ellipses > 0].max(), change[ellipses == 0].max()]


def print_phantom_table():
    noisy = [phantoms.small_details(seed=seed) for seed in SEEDS]
    header = [
        *("method", "Weber gain, squares", "discs", "contrast-to-noise gain, squares"),
        *("background deviation, +%", "spread with position, %", "halo inside, %", "outside, %"),
    ]
    rows = [
        [
            name,
            *np.mean([noisy_scores(method, one) for one in noisy], axis=0),
            position_spread(method),
            *halos(method),
        ]
        for name, method in methods(sigma=0.1, amplitude=0.1).items()
    ]
    print_table(header, rows)


def print_radiograph_table():
    """Discs of diameter 9, planted on a grid in a chest radiograph, against its anatomy."""
    image = tifffile.imread(public_data() / "clean" / "chest_xray.tif").astype(np.float32)
    model = core.estimate_noise(image)
    y, x = np.indices(image.shape) % 80 - 40
    labels, count = ndimage.label(np.hypot(y, x) <= 4.5)
    rows = []
    for name, method in methods(model, 5 * model.sigma).items():
        plain, row = method(image), [name]
        for height in (5 * model.sigma, 20 * model.sigma):
            added = method((image + height * (labels > 0)).astype(np.float32)) - plain
            found = ndimage.mean(added, labels, range(1, count + 1)) / height
            row += list(np.percentile(found, [50, 10]))
        rows.append([*row, np.median(abs(plain - image)) / np.float64(model.sigma)])
    header = ["method", "gain at 5σ, median", "lowest tenth", "at 20σ, median", "lowest tenth"]
    print_table([*header, "median change elsewhere, σ"], rows)


def speed_rows():
    """(work, peer, our seconds, the peer's seconds), at 2048² in float32."""
    image = phantoms.small_details((2048, 2048)).image
    races = [
        (
            'enhance(method="rows"), two levels, 2048²',
            "PyWavelets wavedec + waverec",
            lambda: core.enhance(image, SIZES, method="rows"),
            lambda: pywt.waverec(pywt.wavedec(image, "haar", level=5), "haar"),
        ),
        (
            "default enhance, two sizes, 2048², estimate included",
            "PyWavelets swt2 + iswt2",
            lambda: core.enhance(image, SIZES),
            lambda: pywt.iswt2(pywt.swt2(image, "haar", level=5), "haar"),
        ),
        (
            "edges gradient, 2048², cutoff 0.3 (as smooth as σ = 3)",
            "SciPy gaussian_gradient_magnitude",
            lambda: core.edges(image, cutoff=0.3),
            lambda: ndimage.gaussian_gradient_magnitude(image, 3),
        ),
    ]
    return [(work, peer, *best_times(ours, theirs)) for work, peer, ours, theirs in races]


def main():
    print_phantom_table()
    rows = [(w, p, 1e3 * ours, 1e3 * its, f"{ours / its:.3f}") for w, p, ours, its in speed_rows()]
    print_table(["work", "peer", "ours, ms", "peer, ms", "ratio"], rows)
    print_radiograph_table()


if __name__ == "__main__":
    main()
