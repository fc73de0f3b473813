"""The spectrum, the ACLR and the PAPR of OFDM symbols. All three are differentiable."""

import warnings

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, check_choice
from torchprecode._devices import require
from torchprecode._real import abs2
from torchprecode.link.ofdm._amplification import amplifier_size
from torchprecode.link.ofdm._bands import bands_of, leakage_of
from torchprecode.link.ofdm._transforms import interpolate, to_bins
from torchprecode.link.ofdm._waveform import OFDM, as_ofdm, as_samples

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
    bins = to_bins(as_complex("x", x, "num_symbols", "num_samples", "num_antennas"))
    return torch.fft.fftshift(abs2(bins).sum(-1).mean(-2), -1)


def aclr_db(x: Array, ofdm: OFDM, *, per_antenna: bool = False) -> Tensor:
    """The adjacent channel leakage ratio (ACLR): the wanted power over the power in an adjacent channel.

    The adjacent channel with the most leakage counts.

    On an NR carrier, this is the ACLR of 3GPP TS 38.104, clause 6.6.3, as a spectrum analyser reads it on the
    stream. The filters are as wide as the occupied bandwidth, and lie one and two channel bandwidths away.

    On any other waveform, the adjacent channels touch the occupied band, and each OFDM symbol is transformed
    alone. This figure counts only the amplifiers' spectral regrowth, and not the sidelobes of the symbols,
    which a spectrum analyser also sees.

    Args:
        x: The amplifiers' output, `(..., L, samples, N)`, as `OFDM.amplify` gives it.
        ofdm: The waveform.
        per_antenna: Whether each antenna is measured alone, instead of the sum of all antennas.

    Returns:
        The ratio in dB over all L symbols, `(...)`, or `(..., N)` with `per_antenna`. It is 200 at most,
        which is also the value of a silent antenna.

    Example:
        >>> ofdm = tp.OFDM(64)
        >>> x = ofdm.modulate(tp.QAM(16).sample((20, 64, 4)))
        >>> round(tp.aclr_db(ofdm.amplify(x, 4.0, tp.ClippingPA()), ofdm).item())
        20
    """
    by_bin, bands = measured_spectrum(x, ofdm, per_antenna), bands_of(ofdm)
    if not per_antenna:
        return leakage_ratio_db(*bands.powers(by_bin))
    _check_some_power(by_bin.sum((-2, -1)))
    return -10 * (leakage_of(*bands.powers(by_bin)) + 1e-20).log10()


def measured_spectrum(x: Array, ofdm: OFDM, per_antenna: bool) -> Tensor:
    """Check the amplifiers' output, and return the power by bin: `(..., bins)`, or `(..., N, bins)`."""
    check_choice("per_antenna", per_antenna, (False, True))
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
            stacklevel=3,
        )
    power = abs2(to_bins(x))
    return power.mean(-3).mT if per_antenna else power.sum(-1).mean(-2)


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
    power = abs2(interpolate(x, max(x.shape[-2], amplifier_size(ofdm, None))))
    return peak_ratio_db(power.amax(-2), power.mean(-2))


def leakage_ratio_db(below: Tensor, within: Tensor, above: Tensor) -> Tensor:
    _check_some_power(within)
    return -10 * (below.maximum(above) / within + 1e-20).log10()


def _check_some_power(power: Tensor) -> None:
    require(power != 0, "x: expected some power in the band, got none")


def peak_ratio_db(peak_power: Tensor, mean_power: Tensor) -> Tensor:
    return 10 * ((peak_power + 1e-30) / (mean_power + 1e-30)).log10()
