"""A last step that holds each OFDM symbol to a leakage limit, whatever a network has computed."""

import torch
from torch import Tensor

from torchprecode._real import abs2, scale
from torchprecode.link.metrics._spectrum import power_by_bin
from torchprecode.link.ofdm._subcarriers import Subcarriers
from torchprecode.link.ofdm._transforms import to_bins, to_samples


def check_room_for_guard(subcarriers: Subcarriers, size: int) -> None:
    if size < 3 * subcarriers.count:
        raise ValueError(
            "ofdm: expected an oversampling factor of 3 or more, so that the network can limit the leakage "
            f"into both adjacent channels, got {size / subcarriers.count:.3g}; oversample more, or train a "
            "network for this waveform and match their oversampling"
        )


def limit_leakage(x: Tensor, subcarriers: Subcarriers, aclr_db: float, limits: Tensor) -> Tensor:
    """Attenuate the out-of-band part of each OFDM symbol until its samples have this ACLR.

    The attenuation raises some peaks. An antenna whose peak power then exceeds its limit is backed off for
    that OFDM symbol, which adds no leakage. An OFDM symbol that meets both limits stays as it is.

    `x` is `(B, L, T, N)` with T ≥ 3K, and `limits` is `(B, N)`.
    """
    bins = to_bins(x)
    below, within, above = subcarriers.band_powers(power_by_bin(bins.unsqueeze(-3)))
    tiny = torch.finfo(within.dtype).tiny ** 0.5
    excess = 10 ** (aclr_db / 10) * below.maximum(above) / within.clamp(min=tiny)
    attenuation = excess.clamp(min=1).rsqrt().unsqueeze(-1)
    response = torch.where(subcarriers.is_in_band(x.shape[-2], x.device), 1, attenuation)
    x = to_samples(scale(bins, response.unsqueeze(-1)))
    overload = abs2(x).amax(-2, keepdim=True) / limits[:, None, None]
    return scale(x, overload.clamp(min=1).rsqrt())
