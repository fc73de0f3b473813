"""Wideband NL-RCE's problem in units of power, and its way to the solver."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from torchprecode._checks import broadcast_batches
from torchprecode._modes import check_not_traced, is_differentiated, opaque
from torchprecode._real import abs2, flat_batch, magnitude
from torchprecode.link.ofdm._transforms import to_bins
from torchprecode.link.ofdm._waveform import OFDM, samples_per_used_subcarrier, subcarriers_of
from torchprecode.precoders.solvers._problem import Moments, Price, Solution, is_charged, per_channel
from torchprecode.precoders.solvers._splitting import Split, SplittingOptions, SplittingState, solve_split
from torchprecode.precoders.wideband._linear import on_subcarriers

_OWN_AXES = {"s": 3, "h": 3, "limits": 1}  # the number of axes after the batch


@dataclass(frozen=True)
class WidebandProblem:
    """`s` is `(..., L, K, M)`, `h` `(..., K, M, N)`, `limits` `(..., N)`; `f` and the price are `(...)`.

    K counts only the used subcarriers.
    """

    s: Tensor
    h: Tensor
    limits: Tensor
    f: Tensor
    leakage_price: Tensor
    ofdm: OFDM
    noise_var: float
    radiated_price: Price
    consumed_price: Price
    peak_fraction: float | Tensor = 1.0  # the part of the peak amplitude that the solver may use
    price_unit: float | Tensor = 1.0  # what the leakage price is multiplied by

    @property
    def tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def flatten(self) -> tuple[Self, tuple[int, ...]]:
        """Turn the batch axes into one, and all precisions into that of `s`."""
        batch = broadcast_batches(s=self.s.shape[:-3], precoder=self.f.shape)
        flat: dict[str, Any] = {
            name: flat_batch(tensor, batch, _OWN_AXES.get(name, 0), self.s)
            for name, tensor in self.tensors.items()
        }
        return replace(self, **flat), batch

    def select(self, channels: Tensor) -> Self:
        return replace(self, **{name: getattr(self, name)[channels] for name in self.tensors})

    def solve(self, tol: float, max_iterations: int, state: SplittingState | None = None) -> Solution:
        """It needs one batch axis, as do the methods below."""
        check_not_traced()
        count, users, _ = self.h.shape[-3:]
        limits = self.limits * per_channel(self.peak_fraction, 1) ** 2
        unit = self.f.square().unsqueeze(-1) * limits / samples_per_used_subcarrier(self.ofdm)
        prices = [
            unit * per_channel(price, 1)
            for price in (self.radiated_price, self.consumed_price, self.leakage_price * self.price_unit)
        ]
        noise = self.f.square() * (count * users * self.noise_var)
        data = Split(
            self.s, self.h * unit.sqrt()[:, None, None], limits.sqrt(), torch.stack(prices, 1), noise
        )
        options = SplittingOptions(tol, max_iterations, rounding=8 * torch.finfo(unit.dtype).eps)

        def run(*tensors: Tensor) -> tuple[Tensor, ...]:
            return solve_split(Split(*tensors), subcarriers_of(self.ofdm), self.ofdm.fft_size, options, state)

        x, iterations, gap = run(*data) if any(map(is_differentiated, data)) else opaque(run, *data)
        return Solution(x, iterations, gap <= tol, gap)

    def moments(self, x: Tensor) -> Moments:
        bins, subcarriers = to_bins(x), subcarriers_of(self.ofdm)
        y = on_subcarriers(subcarriers.data(bins), self.h)
        leaked = _mean_energy(subcarriers.out_of_band(bins))
        overhead = y.shape[-1] * self.noise_var + self.leakage_price * self.price_unit * leaked
        if is_charged(self.radiated_price):
            overhead = overhead + self.radiated_price * _mean_energy(bins)
        if is_charged(self.consumed_price):
            consumed = (magnitude(x).mean((1, 2)) * self.limits.sqrt()).sum(-1)
            overhead = overhead + self.consumed_price * consumed
        terms = abs2(self.s - self.f[:, None, None, None] * y), (self.s.conj() * y).real, abs2(y)
        error, along, received = (term.sum(-1).mean((1, 2)) for term in terms)
        return Moments(error, along, received, overhead)


def _mean_energy(bins: Tensor) -> Tensor:
    """The energy of an OFDM symbol in `bins`, `(B, L, bins, N)`, on average over the L symbols."""
    return torch.view_as_real(bins).square().sum((2, 3, 4)).mean(1)
