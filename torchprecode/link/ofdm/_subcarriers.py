"""The map of subcarriers: which frequency bins carry data, and which bins are out of band."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchprecode.link.ofdm._transforms import from_bins


@dataclass(frozen=True)
class Subcarriers:
    """K contiguous subcarriers around DC. Subcarrier k lies at the frequency k − K // 2, as in Sionna.

    Frequencies are in subcarrier spacings. `bins` are in the order of the FFT, as `to_bins` gives them, and a
    `spectrum` holds the power of each bin by rising frequency.
    """

    count: int

    @property
    def lowest(self) -> int:
        """The frequency of subcarrier 0."""
        return -(self.count // 2)

    def frequencies(self, device: torch.device | None = None) -> Tensor:
        return torch.arange(self.lowest, self.lowest + self.count, device=device)

    def modulate(self, values: Tensor, size: int) -> Tensor:
        """The samples `(..., size, N)` of the OFDM symbols that carry `values`, `(..., K, N)`."""
        return from_bins(values.roll(self.lowest, -2), size) / math.sqrt(self.count)

    def data(self, bins: Tensor) -> Tensor:
        """The values `(..., K, N)` that the subcarriers carry in `bins`, `(..., size, N)`."""
        return bins[..., self.frequencies(bins.device), :] * math.sqrt(self.count)

    def is_in_band(self, size: int, device: torch.device | None = None) -> Tensor:
        """Which of `size` bins carry data."""
        return (torch.arange(size, device=device) - self.lowest) % size < self.count

    def out_of_band(self, bins: Tensor) -> Tensor:
        """All other bins, `(..., size − K, N)`. Their power is the leakage."""
        return bins[..., self.lowest + self.count : bins.shape[-2] + self.lowest, :]

    def first_in_spectrum(self, size: int) -> int:
        """The index of subcarrier 0 in a spectrum of `size` bins."""
        return size // 2 + self.lowest

    def band_powers(self, spectrum: Tensor) -> tuple[Tensor, ...]:
        """The powers of the lower adjacent channel, the band itself and the upper adjacent channel."""
        start = self.first_in_spectrum(spectrum.shape[-1]) - self.count
        return spectrum[..., start : start + 3 * self.count].unflatten(-1, (3, self.count)).sum(-1).unbind(-1)

    def shift_to_centre(self, size: int, like: Tensor) -> Tensor:
        """The phase ramp `(size,)` that moves a signal from the first K bins onto the subcarriers."""
        turns = (torch.arange(size, device=like.device) * -self.lowest % size).to(like)
        return torch.exp(-2 * math.pi / size * turns * 1j)
