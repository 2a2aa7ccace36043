"""What is known about an image's noise."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from napari_wavelets.core._checks import check_number
from napari_wavelets.core._frame import Floats, as_image, result_dtype
from napari_wavelets.core._noise import _power, _stabilise

_VERSION = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class NoiseModel:
    """Photon and read noise, perhaps correlated between neighbouring pixels.

    The variance at intensity I is ``max(gain * (I - offset), 0) + read_noise**2``.

    Attributes
    ----------
    gain
        Image units per photon; 0 where the noise is the same at all intensities. It is negative
        in an inverted image, whose noise grows towards the dark.
    offset
        The intensity of no light.
    read_noise
        The standard deviation at `offset`.
    level
        A typical intensity, at which `sigma` is stated; None stands for one photon.
    power
        The table behind `spectrum`, as `estimate_noise` measures it; None for white noise.
    channel_correlation
        From 0 to 1: how much of the noise the three channels of a colour image share.
    """

    gain: float = 0.0
    offset: float = 0.0
    read_noise: float = 0.0
    level: float | None = None
    power: _power.Table | None = None
    channel_correlation: float = 0.0

    def __post_init__(self) -> None:
        checked = {
            "gain": check_number("gain", self.gain),
            "offset": check_number("offset", self.offset),
            "read_noise": check_number("read_noise", self.read_noise, at_least=0),
            "level": None if self.level is None else check_number("level", self.level),
            "power": None if self.power is None else _power.check_table(self.power),
            "channel_correlation": check_number(
                "channel_correlation", self.channel_correlation, at_least=0, at_most=1
            ),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        numbers = (f"{name}={getattr(self, name):.6g}" for name in ("gain", "offset", "read_noise"))
        return f"<NoiseModel {', '.join(numbers)}, {'white' if self.is_white else 'correlated'}>"

    @classmethod
    def white(cls, sigma: float) -> Self:
        """White Gaussian noise of standard deviation `sigma`."""
        return cls(read_noise=check_number("sigma", sigma, at_least=0))

    @property
    def sigma(self) -> float:
        """The typical standard deviation, in image units; 0 only if there is no noise at all."""
        if not self.gain:
            return self.read_noise
        photons = 1.0 if self.level is None else max((self.level - self.offset) / self.gain, 0)
        return math.hypot(self.read_noise, self.gain * math.sqrt(photons)) or abs(self.gain)

    @property
    def is_white(self) -> bool:
        """Whether the noise of each pixel is independent of its neighbours'."""
        return self.power is None

    def variance(self, intensity: ArrayLike) -> Floats:
        """The noise variance at each noise-free `intensity`."""
        shot = self.gain * (np.asarray(intensity, dtype=float) - self.offset)
        return np.asarray(np.maximum(shot, 0) + np.square(self.read_noise))

    def stabilise(self, image: ArrayLike) -> Floats:
        """Map each value so that the noise has unit variance (less, under two photons a pixel).

        The result is a new float32 array, or float64 for float64 input. A model without noise
        maps each value to itself.
        """
        return self._map(_stabilise.stabilise, image)

    def unstabilise(self, denoised: ArrayLike) -> Floats:
        """Map stabilised values whose noise has been removed back to intensities, without bias.

        On values that still hold their noise, the result is up to ``gain / 4`` too high.
        """
        return self._map(_stabilise.unstabilise, denoised)

    def _map(
        self, function: Callable[[Floats, float, float, float], Floats], image: ArrayLike
    ) -> Floats:
        values = as_image(np.atleast_1d(image)).reshape(np.shape(image))
        floats = values.astype(result_dtype(values.dtype), copy=False)
        if not self.sigma:
            return floats.copy()
        return function(floats, self.gain, self.offset, self.read_noise)

    def spectrum(self, fy: ArrayLike, fx: ArrayLike) -> Floats:
        """The power of the stabilised noise, whose mean over all frequencies is 1.

        Parameters
        ----------
        fy, fx
            Frequencies along the last two transformed axes, in cycles per pixel. They broadcast.
        """
        if self.power is None:
            return np.ones(np.broadcast_shapes(np.shape(fy), np.shape(fx)))
        table = np.array(self.power)
        return _power.interpolate(table / _power.mean_power(table), fy, fx)

    def band_levels(self) -> Floats:
        """The noise's deviation in each scale and direction, relative to white noise.

        Returns
        -------
        ndarray, shape (5, 4)
            Rows are octaves, from periods of 2 to 4 pixels up to 32 to 64. Columns are structures
            that run at 0°, 45°, 90° and 135°, anticlockwise from the last axis as seen on screen.
        """
        steps = (np.arange(8) + 0.5) / 8
        radii = 2.0 ** -(np.arange(1, 6)[:, None] + steps)[:, None, :, None]
        angles = np.pi / 4 * (np.arange(4)[:, None] + steps - 0.5)[None, :, None, :]
        power = self.spectrum(radii * np.cos(angles), radii * np.sin(angles))
        area = np.broadcast_to(radii**2, power.shape)
        return np.asarray(np.sqrt(np.average(power, axis=(2, 3), weights=area)))

    def describe(self) -> str:
        """The model in plain words."""
        if not self.sigma:
            return "No noise."
        if self.gain:
            strength = (
                f"Noise grows with {'brightness' if self.gain > 0 else 'darkness'}, as photon "
                f"noise does: typically σ = {_rounded(self.sigma)} (gain {_rounded(self.gain)}, "
                f"offset {_rounded(self.offset)}, read noise {_rounded(self.read_noise)})."
            )
        else:
            strength = f"Noise of σ = {_rounded(self.sigma)} at every brightness."
        shared = f" The channels share {self.channel_correlation:.0%} of it."
        return f"{strength} {self._describe_grain()}{shared if self.channel_correlation else ''}"

    def _describe_grain(self) -> str:
        if self.is_white:
            return "It is independent from pixel to pixel (white)."
        levels = self.band_levels()
        by_direction = levels[:2].mean(axis=0)
        if by_direction.max() > 1.2 * by_direction.min():
            way = ("along rows", "diagonally", "along columns", "diagonally")[by_direction.argmax()]
            return f"It is correlated between pixels, most of all {way}."
        grain = "coarser" if levels[1:3].mean() > levels[0].mean() else "finer"
        return f"It is correlated between pixels, with a {grain} grain than white noise."

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data for JSON; `from_dict` restores it exactly."""
        data = {field.name: getattr(self, field.name) for field in fields(self)}
        data["channel_correlation"] = self.channel_correlation or None
        if self.power is not None:
            data["power"] = [list(row) for row in self.power]
        return {"version": _VERSION} | {key: item for key, item in data.items() if item is not None}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The model that `to_dict` stored. Keys that are left out take their defaults."""
        if isinstance(data, Mapping) and data.get("version", _VERSION) != _VERSION:
            raise ValueError(
                f"a noise model's version must be {_VERSION}; got {data['version']!r}. "
                "A newer napari-wavelets may read it."
            )
        names = [field.name for field in fields(cls)]
        if not isinstance(data, Mapping) or not set(data) <= {"version", *names}:
            got = list(data) if isinstance(data, Mapping) else data
            raise ValueError(
                f"a noise model must be a mapping with keys among {', '.join(names)}; got {got!r}"
            )
        return cls(**{name: data[name] for name in names if name in data})


def _rounded(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e6 else f"{number:.3g}"
