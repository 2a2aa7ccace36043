"""What the table of operations says about an operation and its parameters."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

from napari_wavelets.core import NoiseModel
from napari_wavelets.core._frame import Floats
from napari_wavelets.core._tiles import Footprint

Values: TypeAlias = Mapping[str, Any]
Kind: TypeAlias = Literal[
    "choice", "flag", "number", "integer", "numbers", "integers", "noise", "data"
]


@dataclass(frozen=True)
class Parameter:
    """How to present one argument of an operation. Its default and its checks are the function's.

    Attributes
    ----------
    kind
        The plurals are lists; "data" is nested, and needs an editor of its own.
    choices
        The label of each value, for the kind "choice".
    span
        A useful range for a slider, which is not a limit.
    unset
        What None means, in a word or two, where None is allowed.
    initial
        What a form starts with, where the function has no default.
    """

    label: str
    tooltip: str
    kind: Kind = "number"
    choices: Mapping[str | None, str] = field(default_factory=dict)
    span: tuple[float, float] | None = None
    unset: str | None = None
    initial: Any = None
    advanced: bool = False


@dataclass(frozen=True)
class Operation:
    """A function of `core`, with what widgets, recipes and tiling need to know about it.

    Each callable attribute but `function` is given every parameter but `noise`, with defaults.

    Attributes
    ----------
    suffix
        Added to the source's name to name the result.
    footprint
        Gives, from a section's shape, the context that a tile needs.
    signed
        Whether zero is the middle of the result's range.
    keeps_intensity
        Whether the result lies in the source's range.
    uses_noise
        Whether `noise`, if the function takes it, affects the result and so must be estimated.
    derive
        Gives, from a section's shape and its noise, the parameters that the function works out.
    """

    function: Callable[..., Floats]
    title: str
    suffix: str
    parameters: Mapping[str, Parameter]
    footprint: Callable[..., Footprint]
    signed: Callable[[Values], bool] = lambda values: False
    keeps_intensity: Callable[[Values], bool] = lambda values: True
    uses_noise: Callable[[Values], bool] = lambda values: True
    derive: Callable[[tuple[int, ...], NoiseModel | None, Values], Values] = lambda *given: {}

    @property
    def name(self) -> str:
        return self.function.__name__

    @cached_property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters

    @property
    def defaults(self) -> dict[str, Any]:
        """The default of each parameter that has one."""
        found = {name: self.arguments[name].default for name in self.parameters}
        return {name: at for name, at in found.items() if at is not inspect.Parameter.empty}
