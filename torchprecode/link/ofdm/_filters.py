"""The measurement filters of a spectrum analyser, as weights over the frequency bins of an OFDM symbol.

In the stream, each OFDM symbol is extended by its prefix and multiplied by a window w with two ramps.
Different symbols and different bins are uncorrelated, so the stream's expected power spectral density is

    S(f) = Σₖ Pₖ |W(f − k)|²,

where Pₖ is the power in bin k, and W is the spectrum of w with an energy of 1. The power behind a rectangular
filter is therefore a weighted sum of the Pₖ. All frequencies are in subcarrier spacings.
"""

from functools import lru_cache
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchprecode._modes import fixed_size

Passband: TypeAlias = tuple[float, float]  # the lower and the upper edge of a filter
Window: TypeAlias = tuple[float, float]  # the prefix and the ramp, as fractions of the OFDM symbol

_STEP = 1 / 16  # of the numerical integral over |W|², whose sidelobes are about 1 wide


def filter_weights(passbands: tuple[Passband, ...], window: Window | None, size: int) -> Tensor:
    """The fraction of each bin's power that passes each filter, `(size, filters)`, in the order of the FFT.

    Without a window, the power of a bin is spread evenly over the bin's own width.
    """
    weights = _weights if torch.compiler.is_dynamo_compiling() else _cached_weights
    return torch.from_numpy(weights(passbands, window, fixed_size(size)))


def _weights(passbands: tuple[Passband, ...], window: Window | None, size: int) -> np.ndarray:
    frequencies = (np.arange(size) + size // 2) % size - size // 2
    offsets = np.arange(0, size / 2 + max(max(-low, high) for low, high in passbands) + 1, _STEP)
    tail = np.maximum(0.5 - offsets, 0) if window is None else _tail(window, offsets)

    def fraction_above(edge: float) -> np.ndarray:
        steps = np.abs(edge - frequencies) / _STEP
        index = steps.astype(np.int64)
        beyond = tail[index] + (steps - index) * (tail[index + 1] - tail[index])
        return np.where(frequencies < edge, beyond, 1 - beyond)

    columns = [(fraction_above(low) - fraction_above(high)).astype(np.float32) for low, high in passbands]
    return np.stack(columns, -1)


# The cache holds arrays, since a tensor would keep the mode of PyTorch in which it was made.
_cached_weights = lru_cache(maxsize=16)(_weights)


def _tail(window: Window, offsets: np.ndarray) -> np.ndarray:
    """The fraction of a bin's power that lies above each of these offsets from the bin.

    The window is a rectangle as long as the symbol and its prefix, convolved with half a sine wave as long
    as the ramp.
    """
    prefix, ramp = window
    middles = offsets + _STEP / 2
    rectangle = np.sinc(middles * (1 + prefix))
    half_sine = np.sinc(middles * ramp + 0.5) + np.sinc(middles * ramp - 0.5)
    tail = np.flip(np.cumsum(np.flip(np.square(rectangle * half_sine))))
    return tail / (2 * tail[0])
