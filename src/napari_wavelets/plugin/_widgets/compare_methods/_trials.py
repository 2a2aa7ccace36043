"""Running, timing and scoring several denoisers on one region."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_wavelets.core import denoise, metrics
from napari_wavelets.core._frame import Floats, Progress, part_of, result_dtype
from napari_wavelets.core._tiles import Region
from napari_wavelets.pipeline._layout import COLOURS
from napari_wavelets.plugin._task import Task
from napari_wavelets.plugin._viewer.pixels import read_colours, residual_of
from napari_wavelets.plugin._viewer.source import Source

_WARM_UP_SIDE = 32


@dataclass(frozen=True)
class Trial:
    """One cell of the grid. The original has no `parameters`."""

    label: str
    parameters: dict[str, Any] | None
    pixels: Floats
    seconds: float | None = None
    scores: tuple[float, float] | None = None


def try_all(
    tasks: Mapping[str, Task],
    region: Region,
    reference: Source | None,
    progress: Progress,
) -> list[Trial]:
    """The original, then the result of each task in `region`, under the task's label."""
    first = next(iter(tasks.values()))
    source = first.source
    original = np.asarray(source.data[region])
    before = read_colours(source, region)
    truth = None if reference is None else read_colours(reference, region)

    def score(pixels: Floats, task: Task) -> tuple[float, float]:
        colours = pixels[..., :COLOURS] if source.rgb else pixels
        if truth is not None:
            return metrics.psnr(colours, truth), metrics.ssim(colours, truth, axes=source.axes[-2:])
        noise = task.plan.steps[-1].noise
        assert noise is not None
        level, structure = residual_of(colours, before, source, region, noise)
        return level, round(structure, 2)

    trials = [
        Trial("Original", None, original, None, None if truth is None else score(original, first))
    ]
    speckle = (
        np.random.default_rng(0).random((_WARM_UP_SIDE,) * 2).astype(result_dtype(original.dtype))
    )
    for number, (label, task) in enumerate(tasks.items()):
        progress(number / len(tasks))
        parameters = task.recipe.steps[0].parameters
        # Neither the shared noise estimate nor loading the code counts as a method's time.
        _ = task.plan.steps
        warm_up: dict[str, Any] = parameters | {"noise": 1.0}
        denoise(speckle, **warm_up)
        started = time.perf_counter()
        pixels = task.part(region, part_of(progress, number, len(tasks)))
        seconds = time.perf_counter() - started
        trials.append(Trial(label, parameters, pixels, seconds, score(pixels, task)))
    return trials


def caption(trial: Trial, has_reference: bool) -> str:
    figures = []
    if trial.scores is not None:
        score = trial.scores[0]
        figures.append(f"{score:.1f} dB" if has_reference else f"residual {score:.3g}")
    if trial.seconds is not None:
        figures.append(f"{trial.seconds:.2f} s")
    return f"{trial.label}\n{', '.join(figures)}".strip()
