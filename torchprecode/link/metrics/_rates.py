"""Achievable rates, in bits per symbol for each user."""

import math

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_finite, check_number
from torchprecode._devices import require
from torchprecode._modes import full_precision
from torchprecode._real import abs2
from torchprecode.link._receivers import linear_gain
from torchprecode.link.metrics._blocks import as_bit_pair, as_pair
from torchprecode.link.modulation._constellation import Constellation, label_bits, soft_bits
from torchprecode.link.ofdm._waveform import OFDM

_SILENT_GAIN = 1e-14  # below this power gain, the gradient of 1 / |g|² would overflow in single precision


def achievable_rate(ratios: Array, bits: Array, *, ofdm: OFDM | None = None) -> Tensor:
    """The rate that a bitwise decoder can achieve from these soft bits, in bits per symbol.

    R = Σᵢ (1 − E[log₂(1 + exp((1 − 2bᵢ) λᵢ))]), where bᵢ is the i-th bit of a symbol and λᵢ is its
    log-likelihood ratio (LLR). This is the generalised mutual information of bit-interleaved coded
    modulation. It is differentiable in `ratios`.

    Args:
        ratios: The LLRs log P(1) / P(0), such as `SoftBits` returns, `(..., L, M, bits_per_symbol)`.
        bits: The transmitted bits, `(..., L, M, bits_per_symbol)`. The batch axes `...` broadcast.
        ofdm: The waveform of a wideband link. Both inputs then have the axes
            `(..., L, K, M, bits_per_symbol)`, and the result is taken over all L·K symbols of each user.

    Returns:
        The rate of each user, `(..., M)`. Large LLRs of the wrong sign can make the rate negative.

    References:
        G. Caire, G. Taricco and E. Biglieri, "Bit-Interleaved Coded Modulation", IEEE Trans. Inf. Theory,
        vol. 44, no. 3, pp. 927-946, 1998, doi:10.1109/18.669123.

    Example:
        >>> tp.achievable_rate(torch.tensor([[[0.0, 30.0]]]), torch.tensor([[[0, 1]]]))
        tensor([1.])
    """
    ratios, bits = as_bit_pair("ratios", ratios, bits, ofdm)
    if not ratios.is_floating_point():
        raise TypeError(f"ratios: expected real soft bits, got {ratios.dtype}")
    check_finite("ratios", ratios)
    require((bits == 0) | (bits == 1), "bits: expected 0 or 1, got other values")
    return _information(ratios, bits.to(ratios))


@full_precision
def bussgang_rate(y: Array, s: Array, noise_var: float = 1.0, *, ofdm: OFDM | None = None) -> Tensor:
    """The rate log₂(1 + SINR) from the Bussgang decomposition y = g s + d, in bits per symbol.

    The gain is g = E[y s*] / E[|s|²], so the distortion and interference d is uncorrelated with s. It counts
    as noise: SINR = |g|² E[|s|²] / (E[|d|²] + `noise_var`). The means are taken over each user's block. The
    rate is achievable with Gaussian symbols, and it is differentiable.

    Args:
        y: The noiseless received signal, `(..., L, M)`.
        s: The transmitted symbols, `(..., L, M)`.
        noise_var: The noise variance at each user, linear.
        ofdm: The waveform of a wideband link. Both inputs then have the axes `(..., L, K, M)`, and the result
            is taken over all L·K symbols of each user.

    Returns:
        The rate of each user, `(..., M)`.

    References:
        J. J. Bussgang, "Crosscorrelation Functions of Amplitude-Distorted Gaussian Signals", MIT Research
        Laboratory of Electronics, Tech. Rep. 216, 1952.

    Example:
        >>> s = tp.QAM(4).sample((100, 1))
        >>> round(tp.bussgang_rate(3j * s, s, noise_var=3.0).item(), 3)
        2.0
    """
    y, s = as_pair("y", y, s, ofdm)
    noise_var = check_number("noise_var", noise_var, "(0, inf)")
    gain = linear_gain(y, s)
    signal = abs2(gain).squeeze(-2) * abs2(s).mean(-2)
    distortion = abs2(y - gain * s).mean(-2)
    return torch.log1p(signal / (distortion + noise_var)) / math.log(2)


def rate_at_true_gain(
    constellation: Constellation, r: Tensor, y: Tensor, s: Tensor, labels: Tensor
) -> Tensor:
    """The rate of the soft bits of r = y + η, for a user who knows its gain and its error variance."""
    gain, error = equivalent_channel(y, s)
    bits = label_bits(constellation.bits_per_symbol).T.to(error)[:, labels].movedim(0, -1)
    return _information(soft_bits(constellation, r * (1 / gain), error), bits)


def equivalent_channel(y: Tensor, s: Tensor) -> tuple[Tensor, Tensor]:
    """The Bussgang gain g, and the variance of the error in the estimate (y + η) / g, for unit noise."""
    gain = linear_gain(y, s)
    gain = torch.where(abs2(gain) < _SILENT_GAIN, gain.detach(), gain)
    return gain, (abs2(y - gain * s).mean(-2, keepdim=True) + 1) / abs2(gain)


def _information(ratios: Tensor, bits: Tensor) -> Tensor:
    against = (ratios * (1 - 2 * bits)).clamp(min=-60)  # lower values would give slow denormals
    return bits.shape[-1] - nn.functional.softplus(against).sum(-1).mean(-2) / math.log(2)
