"""How OFDM symbols pass through an amplifier: the grid in time, and the amplifier's own sample rate."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from torch import Tensor, nn

from torchprecode._checks import as_tensor
from torchprecode.link._power import PerAntenna, Power
from torchprecode.link.amplifiers._base import has_memory
from torchprecode.link.amplifiers._resampling import Resamplable, at_sample_rate

if TYPE_CHECKING:
    from torchprecode.link.ofdm._waveform import OFDM

_AMPLIFIER_OVERSAMPLING = 16


def amplifier_size(ofdm: OFDM, pa: nn.Module | None) -> int:
    """The samples per OFDM symbol inside the amplifier: a multiple of the samples at its own rate."""
    own = _own_size(ofdm, pa)
    return own * -(-_AMPLIFIER_OVERSAMPLING * ofdm.num_subcarriers // own)


def at_its_rate(pa: nn.Module | None, ofdm: OFDM) -> Callable[..., Tensor] | None:
    """An amplifier with memory gets the fine grid as several interleaved grids at its own sample rate."""
    if pa is None or not has_memory(pa):
        return pa
    own = _own_size(ofdm, pa)
    pa = _resampled(pa, ofdm, own)

    def amplify(x: Tensor, power: Power) -> Tensor:
        grids = x.unflatten(-2, (own, -1)).transpose(-3, -2)
        return through(pa, grids, power).transpose(-3, -2).flatten(-3, -2)

    return amplify


def _own_size(ofdm: OFDM, pa: nn.Module | None) -> int:
    """The samples per OFDM symbol in one call of the amplifier."""
    modules: Any = () if pa is None else pa.modules()
    sizes = {part: part.samples_per_symbol(ofdm) for part in modules if hasattr(part, "samples_per_symbol")}
    fixed = {size for part, size in sizes.items() if not isinstance(part, Resamplable)}
    if len(fixed) > 1:
        raise ValueError(f"pa: expected parts of one sample rate, got {sorted(fixed)} samples per symbol")
    asked = fixed or set(sizes.values()) or {ofdm.fft_size}
    return asked.pop() if len(asked) == 1 else amplifier_size(ofdm, None)


def _resampled(pa: nn.Module, ofdm: OFDM, size: int) -> nn.Module:
    """The amplifier for inputs with `size` samples per OFDM symbol."""
    recorded = [
        part.sample_rate for part in pa.modules() if isinstance(part, Resamplable) and part.sample_rate
    ]
    if not recorded:
        return pa
    rate = ofdm.sample_rate * size / ofdm.fft_size
    return pa if all(abs(each / rate - 1) <= 1e-6 for each in recorded) else at_sample_rate(pa, rate)


def through(pa: Callable[..., Tensor] | None, x: Tensor, power: Power) -> Tensor:
    """Amplify symbols `(..., L, samples, N)`. An amplifier knows only `(..., samples, N)`."""
    if pa is None:
        return x
    if isinstance(power, PerAntenna):
        return pa(x, PerAntenna(power.limits.unsqueeze(-2)))
    return pa(x, as_tensor("power", power).unsqueeze(-1))
