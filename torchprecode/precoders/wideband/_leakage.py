"""Meeting a limit on the leakage behind the amplifiers."""

import copy
import math
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from torchprecode._checks import check_number
from torchprecode._warnings import OutOfReachWarning
from torchprecode.link._power import as_power
from torchprecode.link.amplifiers._predistorted import reachable_share
from torchprecode.link.metrics._spectrum import leakage_ratio_db, power_by_bin
from torchprecode.link.ofdm._amplification import amplifier_size, at_its_rate, through
from torchprecode.link.ofdm._transforms import interpolate, to_bins
from torchprecode.link.ofdm._waveform import (
    OFDM,
    subcarriers_of,
    symbols_at_a_time,
)

# The highest ACLR that any price buys behind a clipper, by oversampling. It hardly depends on size or power.
_CEILINGS = {1.0: 22.5, 1.5: 28.0, 2.0: 36.0, 3.0: 45.5, 4.0: 53.0, 8.0: 72.0}
PRICE_RANGE = (0.1, 3e4)
_CLOSE_DB = 0.05


def check_target(aclr_db: float | None) -> float | None:
    return None if aclr_db is None else check_number("aclr_db", aclr_db, "(0, 100]")


def check_reach(aclr_db: float, ofdm: OFDM) -> None:
    ceiling = float(np.interp(ofdm.oversampling, list(_CEILINGS), list(_CEILINGS.values())))
    if aclr_db > ceiling and ofdm.num_subcarriers > 1:
        enough = [
            f"oversample {factor:g} times, or " for factor, best in _CEILINGS.items() if best > aclr_db + 2
        ]
        raise ValueError(
            f"aclr_db: expected at most about {ceiling:.0f} at {ofdm.oversampling:.3g} times oversampling, "
            f"since peaks between the samples still clip, got {aclr_db:g}; {''.join(enough[:1])}ask for less"
        )


def frozen_amplifier(pa: nn.Module | None) -> nn.Module | None:
    if not isinstance(pa, nn.Module | None):
        raise TypeError(f"pa: expected a module such as ClippingPA() or None, got {pa!r}")
    return None if pa is None else copy.deepcopy(pa).requires_grad_(False)


def behind_amplifiers(x: Tensor, limits: Tensor, ofdm: OFDM, pa: nn.Module | None) -> tuple[Tensor, Tensor]:
    """The spectra `(B, L, bins)` and the subcarriers `(B, L, K, N)` at the amplifiers' output."""
    size, spectra, subcarriers = amplifier_size(ofdm, pa), [], []
    limits, amplifier = limits / reachable_share(pa, x.shape[-1]).to(limits), at_its_rate(pa, ofdm)
    for symbols, limit in zip(x, limits, strict=True):
        for piece in symbols.split(symbols_at_a_time(size, x.shape[-1])):
            bins = to_bins(through(amplifier, interpolate(piece, size), as_power(limit)))
            spectra.append(power_by_bin(bins.unsqueeze(1)))
            subcarriers.append(subcarriers_of(ofdm).data(bins))
    return torch.cat(spectra).unflatten(0, x.shape[:2]), torch.cat(subcarriers).unflatten(0, x.shape[:2])


def excess_db(by_bin: Tensor, ofdm: OFDM, aclr_db: float, standard_errors: float = 1.0) -> Tensor:
    """By how much the ACLR of sample spectra `(B, L, bins)` exceeds its target, or 0 if it is close enough.

    So that new symbols meet `aclr_db`, the target is higher by 0.2 dB and some standard errors.
    """
    below, within, above = subcarriers_of(ofdm).band_powers(by_bin)
    leaked, count = below + above + 1e-20 * within, by_bin.shape[1]
    scatter = (leaked / leaked.mean(1, keepdim=True)).std(1, correction=0) / math.sqrt(max(count - 1, 1))
    aim = aclr_db + 0.2 + 10 * (1 + standard_errors * scatter).log10()
    excess = leakage_ratio_db(below.mean(1), within.mean(1), above.mean(1)) - aim
    return torch.where(excess.abs() < _CLOSE_DB, 0, excess)


def warn_out_of_reach(
    aclr_db: float, means: str, way_out: str = "oversample more, predistort the amplifier, or ask for less"
) -> None:
    warnings.warn(
        f"no {means} reaches aclr_db={aclr_db:g} behind this amplifier; {way_out}",
        OutOfReachWarning,
        stacklevel=2,
    )
