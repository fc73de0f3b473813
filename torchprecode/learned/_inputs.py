"""The input checks of the learned schemes."""

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, as_symbols, broadcast_batches, check_users
from torchprecode._modes import fixed_size, with_fixed_axes
from torchprecode._real import flat_batch
from torchprecode.link._power import Power, antenna_limits
from torchprecode.link.channels._gain import check_some_gain
from torchprecode.link.ofdm._subcarriers import Subcarriers
from torchprecode.link.ofdm._waveform import OFDM, subcarriers_of, used_channel, used_symbols


def channel_inputs(h: Array, power: Power) -> tuple[Tensor, Tensor]:
    """Check and return the channels `(..., M, N)` and the peak power of each antenna `(..., N)`."""
    h = as_complex("h", h, "num_users", "num_antennas")
    check_some_gain(h)
    return h, antenna_limits(power, h, "h")


def scheme_inputs(s: Array, h: Array, power: Power) -> tuple[Tensor, Tensor, Tensor]:
    """Check and return the symbols, the channels and the peak powers, in the higher input precision."""
    s, h = as_symbols(s), as_complex("h", h, "num_users", "num_antennas")
    dtype = torch.promote_types(s.dtype, h.dtype)
    h = h.to(dtype)
    check_some_gain(h)
    limits = antenna_limits(power, h, "h")
    check_users(s, h)
    broadcast_batches(s=s.shape[:-2], h=h.shape[:-2], power=limits.shape[:-1])
    return s.to(dtype), h, limits


def waveform_grid(ofdm: OFDM | None, h: Tensor, oversampling: int) -> tuple[Subcarriers, int]:
    """The subcarriers and the number of samples T. Without a waveform, all subcarriers of `h` are used."""
    if ofdm is None:
        count = fixed_size(h.shape[-3])
        return Subcarriers(count), oversampling * count
    return subcarriers_of(ofdm), ofdm.fft_size


def wideband_inputs(
    s: Array, h: Array, power: Power, ofdm: OFDM | None
) -> tuple[Tensor, Tensor, Tensor, tuple[int, ...]]:
    """Check and return `s`, `h` and the peak powers with one batch axis, and their batch shape.

    Only the used subcarriers of `s` and `h` are returned.
    """
    s, h = used_symbols(s, ofdm), used_channel(h, ofdm)
    h = with_fixed_axes(h, -3, -2, -1)  # the networks compute constants from these sizes
    check_users(s, h, wideband=True)
    check_some_gain(h.flatten(-3, -2))
    s = s.to(torch.promote_types(s.dtype, h.dtype))
    limits = antenna_limits(power, h.flatten(-3, -2).to(s.dtype), "h")
    batch = broadcast_batches(s=s.shape[:-3], h=h.shape[:-3], power=limits.shape[:-1])
    return flat_batch(s, batch, 3, s), flat_batch(h, batch, 3, s), flat_batch(limits, batch, 1, s), batch
