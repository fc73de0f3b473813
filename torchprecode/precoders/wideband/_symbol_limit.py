"""Solving so that every single OFDM symbol meets an ACLR limit.

With Gaussian symbols at a high SINR, the few OFDM symbols of highest energy carry most of the leakage, so a
price that meets the limit on average misses it on many short blocks. Here a symbol that leaks too much is
solved again at a higher price, and if that is not enough it is backed off as well.
Its result does not depend on the other symbols.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor, nn

from torchprecode._devices import chunk_size
from torchprecode.link.ofdm._bands import bands_of, leakage_of
from torchprecode.precoders.solvers._problem import Solution
from torchprecode.precoders.wideband._leakage import behind_amplifiers, cautious_powers, warn_out_of_reach
from torchprecode.precoders.wideband._problem import WidebandProblem

_MARGIN_DB = 0.4  # by which a new price aims above the limit
_DB_PER_DECADE = 14.0  # of ACLR per factor of ten in the price, roughly
_HIGHEST_PRICE = 1e6  # at a high SINR, the price must outweigh the users' errors
# Above this price a symbol is so overdriven that it also needs a back-off, of its data and of its peak.
_HIGH_PRICE = 1e4
_BACKOFF_PER_DB, _LOWEST_PEAK = 0.01, 0.25
_CHUNK = 2**22  # channel entries at a time, since each symbol that is solved again gets a copy of its channel


def solve_within_limit(
    problem: WidebandProblem,
    solve: Callable[[WidebandProblem], Solution],
    aclr_db: float,
    pa: nn.Module | None,
) -> tuple[Solution, Tensor]:
    """The solution, and its values `(B, L, K, N)` behind the amplifiers. The problem has one batch axis."""

    def attempt(problem: WidebandProblem) -> tuple[list[Tensor], Tensor]:
        x, iterations, converged, gap = vars(solve(problem)).values()
        spectra, amplified = behind_amplifiers(x.detach(), problem.limits.detach(), problem.ofdm, pa)
        aclr = -10 * (leakage_of(*cautious_powers(spectra, bands_of(problem.ofdm))) + 1e-20).log10()
        return [x, iterations, converged & (aclr >= aclr_db), gap, amplified], aclr

    parts, first_aclr = attempt(problem)
    size = max(1, chunk_size(_CHUNK, problem.h) // problem.h[0].numel())
    for places in (first_aclr < aclr_db).nonzero().split(size):
        channels, symbols = places.unbind(-1)
        alone = replace(problem.select(channels), s=problem.s[channels, symbols].unsqueeze(1))
        aclr = first_aclr[channels, symbols]
        while len(channels):
            alone = _stricter(alone, aclr_db + _MARGIN_DB - aclr)
            again, aclr = attempt(alone)
            parts = [
                old.index_put((channels, symbols), new.squeeze(1))
                for old, new in zip(parts, again, strict=True)
            ]
            is_short, is_hopeless = (
                aclr.squeeze(1) < aclr_db,
                torch.as_tensor(alone.peak_fraction) <= _LOWEST_PEAK,
            )
            if (is_short & is_hopeless).any():
                warn_out_of_reach(aclr_db, "price or back-off", problem.ofdm)
            going = is_short & ~is_hopeless
            channels, symbols, aclr, alone = (
                channels[going],
                symbols[going],
                aclr[going, 0],
                alone.select(going),
            )
    return Solution(*parts[:-1]), parts[-1]


def _stricter(problem: WidebandProblem, shortfall_db: Tensor) -> WidebandProblem:
    """The problem whose solution should have this much more ACLR."""
    price = problem.leakage_price * 10 ** (shortfall_db / _DB_PER_DECADE)
    lowering = torch.where(
        problem.leakage_price > _HIGH_PRICE, _BACKOFF_PER_DB * shortfall_db.clamp(min=1), 0
    )
    peak_fraction = (problem.peak_fraction * torch.exp(-lowering / 2)).clamp(min=_LOWEST_PEAK)
    s = problem.s * torch.exp(-lowering)[:, None, None, None]
    return replace(problem, s=s, leakage_price=price.clamp(max=_HIGHEST_PRICE), peak_fraction=peak_fraction)
