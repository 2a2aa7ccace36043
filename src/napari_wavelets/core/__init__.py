"""Arrays in, arrays out: transforms, noise, denoising, enhancement, edges, metrics, phantoms."""

from importlib import import_module
from typing import Any

_HOMES = {
    "_frame": ["Cancelled"],
    "_threads": ["threads"],
    "_noise": ["NoiseModel", "estimate_noise"],
    "_denoise": ["denoise"],
    "_enhance": ["enhance"],
    "_sinc": ["SincFilter", "derivative", "edges", "sinc_filter"],
    "_bands": ["filter_bands"],
    "_transforms": ["Coefficients", "Curvelet", "LocalRidgelet", "Radon", "Ridgelet", "Starlet"],
}


def __getattr__(name: str) -> Any:
    if name in ("metrics", "phantoms"):
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
