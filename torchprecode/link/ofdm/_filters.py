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

Passband: TypeAlias = tuple[float, float]  # the lower and the upper edge of a filter
Window: TypeAlias = tuple[float, float]  # the prefix and the ramp, as fractions of the OFDM symbol

_STEP = 1 / 16  # of the numerical integral over |W|², whose sidelobes are about 1 wide


@torch.compiler.assume_constant_result
def filter_weights(passbands: tuple[Passband, ...], window: Window | None, size: int) -> Tensor:
    """The fraction of each bin's power that passes each filter, `(size, filters)`, in the order of the FFT.

    Without a window, the power of a bin is spread evenly over the bin's own width.
    """
    return torch.from_numpy(_weights(passbands, window, size))


@lru_cache(maxsize=16)  # it holds arrays, since a tensor would keep the mode of PyTorch in which it was made
def _weights(passbands: tuple[Passband, ...], window: Window | None, size: int) -> np.ndarray:
    frequencies = np.fft.ifftshift(np.arange(size) - size // 2)
    if window is None:
        offsets, tail = np.array([0, 0.5]), np.array([0.5, 0])
    else:
        offsets, tail = _tail(window, size / 2 + np.abs(passbands).max())

    def fraction_above(edge: float) -> np.ndarray:
        beyond = np.interp(np.abs(edge - frequencies), offsets, tail)
        return np.where(edge > frequencies, beyond, 1 - beyond)

    weights = np.empty((size, len(passbands)), np.float32)
    for column, (low, high) in enumerate(passbands):
        weights[:, column] = fraction_above(low) - fraction_above(high)
    return weights


def _tail(window: Window, farthest: float) -> tuple[np.ndarray, np.ndarray]:
    """Offsets from a bin, and the fraction of the bin's power that lies above each offset.

    The window is a rectangle as long as the symbol and its prefix, convolved with half a sine wave as long
    as the ramp.
    """
    prefix, ramp = window
    offsets = np.arange(0, farthest + 1, _STEP)
    middles = offsets + _STEP / 2
    rectangle = np.sinc(middles * (1 + prefix))
    half_sine = np.sinc(middles * ramp + 0.5) + np.sinc(middles * ramp - 0.5)
    tail = np.cumsum(np.square(rectangle * half_sine)[::-1])[::-1]
    return offsets, tail / (2 * tail[0])
