"""The map of subcarriers: which frequency bins carry data, and which bins are out of band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchprecode.link.ofdm._transforms import from_bins


@dataclass(frozen=True)
class Subcarriers:
    """K subcarriers around DC. Subcarrier k lies at the frequency k − K // 2, as in Sionna.

    U of the subcarriers carry data. The others are `unused`, and are out of band like all further bins. Users
    give and get tensors with K entries. Inside the library, precoders and measures work on the U entries that
    `select` picks, so that no sum or mean can include an unused subcarrier.

    Frequencies are in subcarrier spacings. `bins` are in the order of the FFT, as `to_bins` gives them.
    """

    count: int
    unused: tuple[int, ...] = ()

    @property
    def num_used(self) -> int:
        return self.count - len(self.unused)

    @property
    def used(self) -> Sequence[int]:
        """The indices of the subcarriers that carry data."""
        return sorted(set(range(self.count)) - set(self.unused)) if self.unused else range(self.count)

    @property
    def occupied(self) -> range:
        """The indices of the occupied band, from the first used subcarrier to the last."""
        used = self.used
        return range(used[0], used[-1] + 1)

    @property
    def lowest(self) -> int:
        """The frequency of subcarrier 0."""
        return -(self.count // 2)

    def frequencies(self, device: torch.device | None = None) -> Tensor:
        """The frequencies of all K subcarriers."""
        return torch.arange(self.lowest, self.lowest + self.count, device=device)

    def select(self, values: Tensor, axis: int = -2) -> Tensor:
        """The U used entries of an axis that has K entries."""
        if not self.unused:
            return values
        return values.index_select(axis, torch.tensor(self.used, device=values.device))

    def spread(self, values: Tensor, axis: int = -2) -> Tensor:
        """The inverse of `select`, with zeros on the unused subcarriers."""
        if not self.unused:
            return values
        places = [self.num_used] * self.count
        for place, index in enumerate(self.used):
            places[index] = place
        padded = torch.cat([values, torch.zeros_like(values.narrow(axis, 0, 1))], axis)
        return padded.index_select(axis, torch.tensor(places, device=values.device))

    def blank(self, values: Tensor, axis: int = -2) -> Tensor:
        """Set the unused entries of an axis that has K entries to zero."""
        return self.spread(self.select(values, axis), axis)

    def modulate(self, values: Tensor, size: int) -> Tensor:
        """The samples `(..., size, N)` of the OFDM symbols that carry `values`, `(..., U, N)`."""
        return from_bins(self.spread(values / math.sqrt(self.num_used)).roll(self.lowest, -2), size)

    def demodulate(self, bins: Tensor) -> Tensor:
        """The values `(..., K, N)` of all subcarriers in `bins`, `(..., size, N)`."""
        return bins[..., self.frequencies(bins.device), :] * math.sqrt(self.num_used)

    def data(self, bins: Tensor) -> Tensor:
        """The values `(..., U, N)` that the used subcarriers carry in `bins`, `(..., size, N)`."""
        return self.select(self.demodulate(bins))

    def is_in_band(self, size: int, device: torch.device | None = None) -> Tensor:
        """Which of `size` bins carry data."""
        is_used = self.spread(torch.ones(self.num_used, device=device), 0)
        return torch.nn.functional.pad(is_used, (0, size - self.count)).roll(self.lowest) > 0

    def out_of_band(self, bins: Tensor) -> Tensor:
        """All other bins, `(..., size − U, N)`. Their power is the leakage."""
        beyond = bins[..., self.lowest + self.count : bins.shape[-2] + self.lowest, :]
        if not self.unused:
            return beyond
        return torch.cat([bins[..., [index + self.lowest for index in self.unused], :], beyond], -2)

    def solver_order(self, size: int) -> list[int]:
        """The solvers' bins, in which subcarrier k has the bin k: first the used bins, then all others."""
        return [*self.used, *self.unused, *range(self.count, size)]

    def shift_to_centre(self, size: int, like: Tensor) -> Tensor:
        """The phase ramp `(size,)` that moves a signal from the first K bins onto the subcarriers."""
        turns = (torch.arange(size, device=like.device) * -self.lowest % size).to(like)
        return torch.exp(-2 * math.pi / size * turns * 1j)
