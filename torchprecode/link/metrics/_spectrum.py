"""The spectrum, the ACLR and the PAPR of OFDM symbols. All three are differentiable."""

import warnings

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex
from torchprecode._modes import values_of
from torchprecode._real import abs2
from torchprecode.link.ofdm._amplification import amplifier_size
from torchprecode.link.ofdm._transforms import interpolate, to_bins
from torchprecode.link.ofdm._waveform import OFDM, as_ofdm, as_samples, subcarriers_of

ACLR_LIMIT_DB = 45.0  # what 3GPP TS 38.104 asks of a base station below 7 GHz


def spectrum(x: Array) -> Tensor:
    """The power in each frequency bin, summed over the antennas and averaged over the symbols.

    Args:
        x: OFDM symbols `(..., L, samples, N)`, such as `OFDM.amplify` gives.

    Returns:
        Linear powers `(..., samples)`, which sum to the radiated power. Bin i lies i − samples // 2
        subcarriers from the centre.

    Example:
        >>> tp.spectrum(torch.ones(1, 4, 3))
        tensor([0., 0., 3., 0.])
    """
    return power_by_bin(to_bins(as_complex("x", x, "num_symbols", "num_samples", "num_antennas")))


def aclr_db(x: Array, ofdm: OFDM) -> Tensor:
    """The adjacent channel leakage ratio (ACLR): the in-band power over the power in the adjacent channel.

    The band is the K subcarriers, and an adjacent channel is the K bins on one side of it. The side with more
    leakage counts. Each OFDM symbol is transformed alone, so this ratio shows only the amplifiers' spectral
    regrowth, and not the sidelobes that a spectrum analyser also sees between symbols.

    Args:
        x: The amplifiers' output, `(..., L, samples, N)`, as `OFDM.amplify` gives it.
        ofdm: The waveform.

    Returns:
        The ratio in dB, `(...)`, with the powers summed over antennas and symbols. It is 200 at most.

    Example:
        >>> ofdm = tp.OFDM(64)
        >>> x = ofdm.modulate(tp.QAM(16).sample((20, 64, 4)))
        >>> round(tp.aclr_db(ofdm.amplify(x, 4.0, tp.ClippingPA()), ofdm).item())
        20
    """
    x = as_samples(x, as_ofdm(ofdm))
    if x.shape[-2] < 3 * ofdm.num_subcarriers:
        raise ValueError(
            f"x: expected {3 * ofdm.num_subcarriers} samples per symbol or more, to hold both adjacent "
            f"channels, got {x.shape[-2]}; measure what ofdm.amplify(x, power, pa) gives"
        )
    if x.shape[-2] == ofdm.fft_size < amplifier_size(ofdm, None):
        warnings.warn(
            "x is on the precoder's own grid, where an amplifier misses the peaks between samples; "
            "measure what ofdm.amplify(x, power, pa) gives",
            stacklevel=2,
        )
    return leakage_ratio_db(*subcarriers_of(ofdm).band_powers(spectrum(x)))


def papr_db(x: Array, ofdm: OFDM) -> Tensor:
    """The peak-to-average power ratio (PAPR) of each OFDM symbol on each antenna.

    Args:
        x: OFDM symbols `(..., L, samples, N)`. They are interpolated to the amplifiers' sample rate.
        ofdm: The waveform.

    Returns:
        The ratio in dB, `(..., L, N)`. A silent antenna has 0 dB.

    Example:
        >>> ofdm = tp.OFDM(10)
        >>> round(tp.papr_db(ofdm.modulate(torch.ones(1, 10, 1)), ofdm).item(), 3)
        10.0
    """
    x = as_samples(x, as_ofdm(ofdm))
    return peak_ratio_db(abs2(interpolate(x, max(x.shape[-2], amplifier_size(ofdm, None)))))


def power_by_bin(bins: Tensor) -> Tensor:
    return torch.fft.fftshift(abs2(bins).sum(-1).mean(-2), -1)


def leakage_ratio_db(below: Tensor, within: Tensor, above: Tensor) -> Tensor:
    if not values_of(within).all():
        raise ValueError("x: expected some power in the band, got none")
    return -10 * (below.maximum(above) / within + 1e-20).log10()


def peak_ratio_db(power: Tensor) -> Tensor:
    return 10 * ((power.amax(-2) + 1e-30) / (power.mean(-2) + 1e-30)).log10()
