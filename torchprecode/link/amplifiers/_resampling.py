"""Running an amplifier with memory at another sample rate than the rate of its recordings."""

import copy
from typing import TypeVar

from torch import nn

from torchprecode._real import RealModule

_Module = TypeVar("_Module", bound=nn.Module)


class Resamplable(RealModule):
    """An amplifier whose taps are 1 / `sample_rate` apart, and which can delay by a fraction of a sample.

    Attributes:
        tap_spacing: The time between two taps, in samples of the input.
    """

    sample_rate: float | None
    tap_spacing: float = 1.0


def at_sample_rate(pa: _Module, rate: float | None) -> _Module:
    """A view of `pa` for inputs at this rate in Hz, or with `None` at the rate of its recordings.

    The view shares its parameters and buffers with `pa`.
    """
    if not any(isinstance(part, Resamplable) for part in pa.modules()):
        return pa
    view = copy.copy(pa)
    children = vars(pa)["_modules"].items()
    vars(view)["_modules"] = {
        name: None if child is None else at_sample_rate(child, rate) for name, child in children
    }
    if isinstance(view, Resamplable) and view.sample_rate is not None:
        view.tap_spacing = 1.0 if rate is None else rate / view.sample_rate
    return view
