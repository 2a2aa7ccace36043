"""What the benchmark commands share: the public data, timing and tables."""

import os
import sys
import time
from pathlib import Path

import numpy as np


def public_data():
    folder = os.environ.get("NAPARI_WAVELETS_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("Set NAPARI_WAVELETS_DATA to the folder of public test images.")
    return Path(folder)


def add_noise(image, sigma):
    """The white noise that the published comparisons use: seed 0, not clipped."""
    noise = sigma * np.random.default_rng(0).normal(size=image.shape)
    return (image + noise).astype(np.float32)


def pair_score(result, truth):
    """PSNR after a linear fit, as some sources stretched a pair's two images separately."""
    result, truth = np.ravel(result).astype(float), np.ravel(truth).astype(float)
    residual = truth - np.polyval(np.polyfit(result, truth, 1), result)
    return 10 * np.log10(np.ptp(truth) ** 2 / np.mean(residual**2))


def best_times(*jobs, repeats=5):
    """Each job's fastest warm run, in seconds. Runs alternate, so load falls on all alike."""
    times = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(time.perf_counter() - start)
    return [min(own[1:]) for own in times]


def print_table(header, rows):
    """Print a Markdown table, floats to two decimals."""
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()
