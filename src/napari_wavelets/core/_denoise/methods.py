"""The denoisers of one plane of unit noise: which passes run, in which transforms, how hard."""

from collections.abc import Sequence
from dataclasses import replace

from napari_wavelets.core._denoise import groups, shrinkers, wavelets
from napari_wavelets.core._denoise.shrinkers import Pass, Setting, Shrinker
from napari_wavelets.core._frame import Floats, Progress, part_of
from napari_wavelets.core._shrink import HARD, RAMP, SOFT, WIENER
from napari_wavelets.core._tiles import Footprint, Reach, in_sequence, side_by_side
from napari_wavelets.core._transforms.starlet import band_halo, smooth

_SHRINKERS: dict[str, type[Shrinker]] = {
    "curvelet": shrinkers.CurveletShrinker,
    "local_ridgelet": shrinkers.LocalRidgeletShrinker,
    "ridgelet": shrinkers.RidgeletShrinker,
    "starlet": shrinkers.StarletShrinker,
    "undecimated": wavelets.UndecimatedShrinker,
    "wavelet": wavelets.DecimatedShrinker,
}
_PAPER_THRESHOLDS = (4.0, 3.0)
_WAVELET_THRESHOLDS = (3.0,)
_SOFT_SHARE = 0.5
_PILOT_THRESHOLDS = (2.4,)

_COMBINED_BLOCK = 32
_COMBINED_BANDS = 5
_COMBINED_CURVELET_BANDS = 3
# Patches are too small to judge anything coarser than these bands; the pilot supplies the rest.
_GROUP_BANDS = 3


class PlaneDenoiser:
    """Thresholds in one transform, or averages two; with "wiener", that is only the pilot."""

    def __init__(
        self, transform: str, shrink: str, thresholds: Sequence[float] | None, setting: Setting
    ) -> None:
        self._power = setting.power
        self._shrinkers = _shrinkers_for(transform, setting)
        self._first = _first_pass(transform, shrink, thresholds)
        self._refines = shrink == "wiener"
        # In a thinner image, the patches would be mirror images that share their noise.
        self._groups = transform == "combined" and min(setting.shape) >= groups.PATCH

    @property
    def footprint(self) -> Footprint:
        first = side_by_side(*(shrinker.footprint for shrinker in self._shrinkers))
        if not self._refines:
            return first
        if not self._groups:
            return in_sequence(first, first)
        return in_sequence(first, (groups.REACH,) * 2, (Reach(band_halo(_GROUP_BANDS)),) * 2)

    def __call__(self, noisy: Floats, progress: Progress) -> Floats:
        if not self._refines:
            return self._average(noisy, None, self._first, progress)
        pilot = self._average(noisy, None, self._first, part_of(progress, 0, 2))
        if not self._groups:
            return self._average(noisy, pilot, Pass(WIENER, (1.0,)), part_of(progress, 1, 2))
        fine = groups.group_wiener(noisy, pilot, self._power, part_of(progress, 1, 2))
        pilot -= fine
        fine += smooth(pilot, _GROUP_BANDS)
        return fine

    def _average(
        self, noisy: Floats, pilot: Floats | None, how: Pass, progress: Progress
    ) -> Floats:
        count = len(self._shrinkers)
        total, *others = (
            shrinker(noisy, pilot, how, part_of(progress, index, count))
            for index, shrinker in enumerate(self._shrinkers)
        )
        for other in others:
            total += other
        total /= count
        return total


def _shrinkers_for(transform: str, setting: Setting) -> list[Shrinker]:
    if transform != "combined":
        return [_SHRINKERS[transform](setting)]
    bands = _COMBINED_BANDS if setting.bands is None else setting.bands
    haar = wavelets.HaarShrinker(replace(setting, bands=bands))
    if setting.blocks is None:
        blocks = [_COMBINED_BLOCK] * min(bands, _COMBINED_CURVELET_BANDS)
        setting = replace(setting, bands=None, blocks=blocks)
    return [shrinkers.CurveletShrinker(setting), haar]


def _first_pass(transform: str, shrink: str, thresholds: Sequence[float] | None) -> Pass:
    if shrink == "wiener":
        return Pass(RAMP, thresholds or _PILOT_THRESHOLDS)
    is_wavelet = transform in ("combined", "undecimated", "wavelet")
    hard = _WAVELET_THRESHOLDS if is_wavelet else _PAPER_THRESHOLDS
    if shrink == "hard":
        return Pass(HARD, thresholds or hard)
    return Pass(SOFT, thresholds or [_SOFT_SHARE * threshold for threshold in hard])
