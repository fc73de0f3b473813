"""Meeting a limit on the leakage behind the amplifiers."""

import copy
import math
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from torchprecode._checks import check_number
from torchprecode._warnings import OutOfReachWarning
from torchprecode.link._ofdm import OFDM, amplifier_size, interpolate, through
from torchprecode.link._power import as_power
from torchprecode.link._spectrum import band_powers, leakage_ratio_db, spectrum

# The highest ACLR behind a clipper that any price buys, by oversampling: the peaks between samples still
# clip.
_CEILINGS = {1.0: 24.0, 2.0: 37.0, 3.0: 47.0, 4.0: 56.0, 8.0: 75.0, 16.0: 200.0}
_CLOSE_DB = 0.05


def check_target(aclr_db: float | None) -> float | None:
    return None if aclr_db is None else check_number("aclr_db", aclr_db, "(0, 100]")


def check_reach(aclr_db: float, ofdm: OFDM) -> None:
    ceiling = float(np.interp(ofdm.oversampling, list(_CEILINGS), list(_CEILINGS.values())))
    if aclr_db > ceiling and ofdm.num_subcarriers > 1:
        enough = min(factor for factor, reached in _CEILINGS.items() if reached >= aclr_db + 3)
        raise ValueError(
            f"aclr_db: expected at most about {ceiling:.0f} at {ofdm.oversampling:.3g} times oversampling, "
            f"since peaks "
            f"between the samples still clip, got {aclr_db:g}; oversample {enough:g} times, or ask for less"
        )


def frozen_amplifier(pa: nn.Module | None) -> nn.Module | None:
    if not isinstance(pa, nn.Module | None):
        raise TypeError(f"pa: expected a module such as ClippingPA() or None, got {pa!r}")
    return None if pa is None else copy.deepcopy(pa).requires_grad_(False)


def excess_db(
    x: Tensor, limits: Tensor, ofdm: OFDM, pa: nn.Module | None, aclr_db: float, num_users: int
) -> Tensor:
    """How far each channel's samples `(B, L, T, N)` are above the ACLR to aim at; 0 if that is close enough.

    The aim lies above `aclr_db` by the scatter between these samples and fresh symbols.
    """
    size, found = amplifier_size(ofdm, pa), []
    for symbols, limit in zip(x, limits, strict=True):
        by_bin = [spectrum(through(pa, interpolate(one, size), as_power(limit))) for one in symbols.split(1)]
        found.append(leakage_ratio_db(*band_powers(torch.stack(by_bin).sum(0), ofdm)))
    excess = torch.stack(found) - (
        aclr_db + 0.1 + 12 / math.sqrt(x.shape[1] * ofdm.num_subcarriers * num_users)
    )
    return torch.where(excess.abs() < _CLOSE_DB, 0, excess)


def warn_out_of_reach(aclr_db: float, means: str, way_out: str) -> None:
    warnings.warn(
        f"no {means} reaches aclr_db={aclr_db:g} behind this amplifier; {way_out}",
        OutOfReachWarning,
        stacklevel=2,
    )
