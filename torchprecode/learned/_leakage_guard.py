"""A last step that holds each OFDM symbol to a leakage limit, whatever a network has computed."""

import torch
from torch import Tensor

from torchprecode._modes import fixed_size
from torchprecode._real import abs2, scale
from torchprecode.link.amplifiers._clipping import CLIPPER
from torchprecode.link.ofdm._bands import Bands, bands_of
from torchprecode.link.ofdm._subcarriers import Subcarriers
from torchprecode.link.ofdm._transforms import to_bins, to_samples
from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.precoders.wideband._antenna_limit import limit_each_antenna

# The guard aims above the limit, since the amplifier still clips the peaks between the samples. These peaks
# are higher on a waveform for which a network was not trained, above all with less oversampling. There the
# signal is also backed off by 0.09 dB, which gains up to 0.8 dB of ACLR.
OWN_MARGIN_DB, _OTHER_MARGIN_DB = 0.7, 1.2
_OTHER_AMPLITUDE = 0.99
_LEAST_ROOM = 0.01  # the fraction of the allowed leakage that is left even if the sidelobes exceed the limit


def check_room_for_guard(subcarriers: Subcarriers, size: int) -> None:
    if size < 3 * subcarriers.count:
        raise ValueError(
            "ofdm: expected an oversampling factor of 3 or more, so that the network can limit the leakage "
            f"into both adjacent channels, got {size / subcarriers.count:.3g}; oversample more, or train a "
            "network for this waveform and match their oversampling"
        )


def bands_to_guard(ofdm: OFDM | None, subcarriers: Subcarriers) -> Bands:
    return Bands(subcarriers) if ofdm is None else bands_of(ofdm)


def is_own_waveform(bands: Bands, size: int, oversampling: int) -> bool:
    """Whether the waveform has this oversampling factor, no unused subcarriers and no channel bandwidth."""
    subcarriers = bands.subcarriers
    return size == oversampling * subcarriers.count and not subcarriers.unused and bands.bandwidth is None


def limit_antennas(x: Tensor, bands: Bands, ofdm: OFDM | None, aclr_db: float, limits: Tensor) -> Tensor:
    """Hold each antenna to the limit behind a clipper. The number of steps depends on the values of x."""
    if ofdm is None:
        ofdm = OFDM(bands.subcarriers.count, fixed_size(x.shape[-2]) / bands.subcarriers.count)
    return limit_each_antenna(x, limits, ofdm, CLIPPER, aclr_db)[0]


def guard_other_waveform(x: Tensor, bands: Bands, aclr_db: float, limits: Tensor) -> Tensor:
    """Limit the leakage with the margin and the back-off for a waveform that is not the network's own."""
    return _OTHER_AMPLITUDE * limit_leakage(x, bands, aclr_db + _OTHER_MARGIN_DB, limits)


def limit_leakage(x: Tensor, bands: Bands, aclr_db: float, limits: Tensor) -> Tensor:
    """Attenuate the out-of-band part of each OFDM symbol until its samples have this ACLR.

    On an NR carrier, the sidelobes of the in-band part use up some of the allowed leakage.

    The attenuation raises some peaks. An antenna whose peak power then exceeds its limit is backed off for
    that OFDM symbol, which adds no leakage. An OFDM symbol that meets both limits stays as it is.

    `x` is `(B, L, T, N)` with T ≥ 3K, and `limits` is `(B, N)`.
    """
    bins = to_bins(x)
    by_bin, is_in_band = abs2(bins).sum(-1), bands.subcarriers.is_in_band(x.shape[-2], x.device)
    lower_sidelobes, within, upper_sidelobes = bands.powers(by_bin * is_in_band)
    below, _, above = bands.powers(by_bin * ~is_in_band)
    allowed = 10 ** (-aclr_db / 10) * within.clamp(min=torch.finfo(within.dtype).tiny ** 0.25)
    lower_excess = below / (allowed - lower_sidelobes).maximum(_LEAST_ROOM * allowed)
    upper_excess = above / (allowed - upper_sidelobes).maximum(_LEAST_ROOM * allowed)
    attenuation = lower_excess.maximum(upper_excess).clamp(min=1).rsqrt().unsqueeze(-1)
    response = torch.where(is_in_band, 1, attenuation)
    x = to_samples(scale(bins, response.unsqueeze(-1)))
    overload = abs2(x).amax(-2, keepdim=True) / limits[:, None, None]
    return scale(x, overload.clamp(min=1).rsqrt())
