"""A last step that holds each antenna to an ACLR limit in every OFDM symbol, whatever the precoder.

The leakage of one antenna varies from symbol to symbol far more than the leakage of the array. A price or a
back-off that was fitted on sample symbols would therefore need a wide margin. This step instead measures each
OFDM symbol behind the amplifiers, and changes only the antennas that miss the limit:

    Xₖ ← Xₖ / (1 + λ wₖ), with the smallest λ for which the antenna's input leaks less than the limit allows
    repeat until the antenna's output meets the limit
        back the antenna off

Here wₖ is the fraction of the power of bin k that falls into the adjacent channels. No smaller change of the
signal removes as much of that power. On an NR carrier the filter also lowers the symbol's own sidelobes.
"""

import torch
from torch import Tensor, nn

from torchprecode._checks import check_choice
from torchprecode._modes import check_not_traced, values_of
from torchprecode._real import abs2, scale
from torchprecode.link.ofdm._bands import Bands, bands_of, leakage_of
from torchprecode.link.ofdm._transforms import to_bins, to_samples
from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.precoders.wideband._leakage import (
    amplified_bins,
    cautious_powers,
    in_pieces,
    warn_out_of_reach,
)

# A spectrum analyser's reading of one antenna scatters on a short stream, mostly through the sidelobes.
_MARGIN_DB, _SIDELOBE_FACTOR = 0.3, 1.5
_INPUT_FRACTION = 0.95  # of the allowed leakage, which the input may have. The rest is left to the amplifier.
_LOG10_STRENGTHS, _BISECTIONS = (-3.0, 9.0), 12  # the search for λ
# The back-off per dB of shortfall doubles in each round, since an amplifier's slope is not known.
_FIRST_BACKOFF_PER_DB, _LARGEST_STEP_DB, _ROUNDS = 0.03, 3.0, 20


def check_antenna_option(aclr_per_antenna: bool, aclr_db: float | None) -> bool:
    check_choice("aclr_per_antenna", aclr_per_antenna, (False, True))
    if aclr_per_antenna and aclr_db is None:
        raise ValueError("aclr_per_antenna: expected an ACLR limit beside it, such as aclr_db=45, got none")
    return bool(aclr_per_antenna)


def limit_each_antenna(
    x: Tensor, limits: Tensor, ofdm: OFDM, pa: nn.Module | None, aclr_db: float
) -> tuple[Tensor, Tensor]:
    """The changed x, `(..., L, T, N)`, and which OFDM symbols meet the limit on all antennas, `(..., L)`.

    Gradients reach x, with the filters and the back-offs held fixed.
    """
    check_not_traced(x, what="a scheme with aclr_per_antenna")
    limits = limits.detach().expand(*x.shape[:-3], -1).reshape(-1, x.shape[-1])
    allowed = 10 ** (-(aclr_db + _MARGIN_DB) / 10)
    pieces = in_pieces(x.reshape(-1, *x.shape[-3:]), limits, ofdm, pa)
    results = [_limit_symbols(symbols, limit, ofdm, pa, allowed) for symbols, limit in pieces]
    limited, met = (torch.cat(parts) for parts in zip(*results, strict=True))
    if not values_of(met).all():
        warn_out_of_reach(aclr_db, "back-off of a single antenna", ofdm, "ask for less")
    return limited.reshape(x.shape), met.reshape(x.shape[:-2])


def _limit_symbols(
    x: Tensor, limits: Tensor, ofdm: OFDM, pa: nn.Module | None, allowed: float
) -> tuple[Tensor, Tensor]:
    """`x` is `(symbols, T, N)`, and `allowed` is the largest ratio of the leaked to the wanted power."""
    bands = bands_of(ofdm)

    def shortfall_db(signal: Tensor) -> Tensor:
        by_bin = abs2(amplified_bins(signal.detach(), limits, ofdm, pa)).mT
        return 10 * (_leakage(by_bin, bands) / allowed).log10().unsqueeze(-2)

    is_short = shortfall_db(x) > 0
    bins = to_bins(x)
    response = _filter_response(abs2(bins.detach()).mT, bands, _INPUT_FRACTION * allowed)
    filtered = to_samples(scale(bins, response.mT))
    highest_peak = abs2(x.detach()).amax(-2, keepdim=True).maximum(limits)
    overload = abs2(filtered.detach()).amax(-2, keepdim=True) / highest_peak
    x = torch.where(is_short, scale(filtered, overload.clamp(min=1).rsqrt()), x)

    for step in range(_ROUNDS):
        shortfall = shortfall_db(x)
        is_short = shortfall > 0
        if not values_of(is_short).any():
            break
        backoff_db = (_FIRST_BACKOFF_PER_DB * 2**step * (shortfall + 0.5)).clamp(max=_LARGEST_STEP_DB)
        x = scale(x, torch.where(is_short, 10 ** (-backoff_db / 20), 1))
    return x, ~is_short.flatten(1).any(1)


def _leakage(by_bin: Tensor, bands: Bands) -> Tensor:
    return leakage_of(*cautious_powers(by_bin, bands, _SIDELOBE_FACTOR))


def _filter_response(by_bin: Tensor, bands: Bands, allowed: float) -> Tensor:
    """For each spectrum `(..., T)`, the weakest filter 1 / (1 + λ wₖ) behind which it leaks as allowed."""
    leaking = bands.adjacent_fraction(by_bin.shape[-1]).to(by_bin)
    low, high = (torch.full_like(by_bin[..., :1], end) for end in _LOG10_STRENGTHS)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_enough = _leakage(by_bin / (1 + 10**middle * leaking).square(), bands).unsqueeze(-1) <= allowed
        low, high = torch.where(is_enough, low, middle), torch.where(is_enough, middle, high)
    return 1 / (1 + 10**high * leaking)
