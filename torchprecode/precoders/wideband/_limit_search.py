"""The search for the receive gain f and the leakage price with which wideband NL-RCE meets an ACLR limit.

Two secant searches run in turn on the same sample symbols:

1. The search for f. The best f shows long before the solver has converged, so these solves are rough, and
   each solve continues from where the last solve stopped. Half of the samples are often enough.
2. The search for the price. The ACLR depends on the solver's path and not only on its gap: a continued solve
   can be wrong by 0.8 dB. So each of these solves starts afresh, as the precoder will for new symbols.
   The search begins at an estimate of the price, and one round is often enough.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor, nn

from torchprecode._devices import chunk_size
from torchprecode._real import abs2
from torchprecode.link.ofdm._transmission import is_ideal
from torchprecode.optim._base import batch_state, scattered, unfinished
from torchprecode.optim._in_turn import InTurn
from torchprecode.optim._scalar import Secant
from torchprecode.precoders._fit import Fit
from torchprecode.precoders.nonlinear._gain_search import log_imbalance, set_gain_gradient
from torchprecode.precoders.solvers._problem import Moments, Solution
from torchprecode.precoders.solvers._splitting import SplittingState
from torchprecode.precoders.wideband._leakage import (
    PRICE_RANGE,
    behind_amplifiers,
    excess_db,
    highest_aclr_db,
    warn_out_of_reach,
)
from torchprecode.precoders.wideband._problem import WidebandProblem

_FEWEST_SYMBOLS = 4  # fewer do not show how the leakage scatters
_SYMBOLS_FOR_GAIN = 2048  # so many users' symbols give f to about 0.5%
_ROUGH, _ROUGHEST = 10.0, 0.03  # a rough solve's tolerance: as a multiple of the precoder's, and at most
# A step of the price's logarithm that is too short to need another solve. It may be longer where its effect
# is predictable: behind a clipper, and at a price above the gain of the array.
_LAST_STEP, _PREDICTABLE_STEP = 0.12, 0.2
_CHUNK = 2**21  # antenna samples at a time, which bounds the working memory


class Goal(NamedTuple):
    """The ACLR limit, the amplifier behind which it must hold, and the precoder's stopping rule."""

    aclr_db: float
    pa: nn.Module | None
    tol: float
    max_iterations: int


def typical_price(aclr_db: float) -> float:
    """The leakage price that gives about this ACLR at a moderate SNR."""
    return min(400 * 10 ** ((aclr_db - 45) / 13), PRICE_RANGE[1])


def search_gain_and_price(
    f: Tensor, price: Tensor, sample_problem: Callable[[int], WidebandProblem], goal: Goal, keeps_f: bool
) -> Fit:
    """The fit of the parameters `f` and `price`. Each round solves only the channels that are still running.

    `sample_problem` gives the problem at the present parameters, with at least so many OFDM symbols.
    """
    first = sample_problem(1)
    # At a high SNR the samples may need hardly any price, but on an NR carrier many new symbols would then
    # be solved twice.
    lowest = PRICE_RANGE[0] if first.ofdm.bandwidth_mhz is None else typical_price(goal.aclr_db) / 25
    first_price = _estimate_price(first, goal.aclr_db, lowest)
    gain_slope, price_slope = _estimate_slopes(first, first_price, goal.aclr_db)
    is_predictable = (first_price > first.h.shape[-1]) & is_ideal(goal.pa)
    last_step = torch.where(is_predictable, _PREDICTABLE_STEP, _LAST_STEP)
    price_search = Secant(price, slope=price_slope, tol=last_step, reach=1.5)
    searches = InTurn([price_search] if keeps_f else [Secant(f, slope=gain_slope, tol=3e-3), price_search])
    converged = torch.ones_like(f, dtype=torch.bool)

    def evaluate(problem: WidebandProblem, channels: Tensor) -> tuple[Tensor, ...]:
        """The ACLR's excess over its target, whether all symbols were solved, and the moments."""
        if searches.is_at_last:
            solution = problem.solve(goal.tol, goal.max_iterations)
            spectra, _ = behind_amplifiers(solution.x, problem.limits, problem.ofdm, goal.pa)
            excess = excess_db(spectra, problem.ofdm, goal.aclr_db)
        else:
            solution = _solve_roughly(problem, channels, _kept_by(searches), goal)
            excess = torch.zeros_like(problem.f)
        return excess, solution.converged.all(-1), *problem.moments(solution.x)

    @torch.no_grad()
    def closure() -> Tensor:
        if searches.is_at_last and not batch_state(price_search):
            _kept_by(searches).clear()
            price.copy_(first_price)
        problem = sample_problem(_FEWEST_SYMBOLS if searches.is_at_last else 1).flatten()[0]
        if not searches.is_at_last:
            problem = replace(problem, s=_samples_for_gain(problem.s))
        shape = *problem.s.shape[:2], problem.ofdm.fft_size, problem.h.shape[-1]
        if not searches.is_at_last and not _kept_by(searches):
            z, sigma = problem.s.new_zeros(shape), problem.f.new_zeros(shape[:2])
            _kept_by(searches).update(z=z, sigma=sigma, f=problem.f.clone())

        running = unfinished(searches.current, f)
        chunks = running.split(max(1, chunk_size(_CHUNK, running) // math.prod(shape[1:])))
        found = [evaluate(problem.select(channels), channels) for channels in chunks]
        excess, solved, *moments = map(torch.cat, zip(*found, strict=True))

        now = problem.leakage_price[running]
        can_move = torch.where(excess > 0, now > lowest, now < PRICE_RANGE[1])
        price.grad = scattered(excess * can_move, running, f)
        missed = ~can_move & (excess < 0)
        if missed.any():
            warn_out_of_reach(goal.aclr_db, "price", problem.ofdm)
        converged.view(-1)[running] = solved & ~missed
        return set_gain_gradient(f, running, Moments(*moments), log_imbalance)

    return Fit(f, searches, closure, converged=converged)


def _estimate_price(problem: WidebandProblem, aclr_db: float, lowest: float) -> Tensor:
    """The price that meets the limit falls about as 1 / SNR. A price that was fitted before is kept."""
    typical, price = typical_price(aclr_db), problem.leakage_price.detach()
    snr = problem.limits.detach().sum(-1) / (problem.h.shape[-2] * problem.noise_var)
    estimate = (typical * (0.875 / snr - 0.1).clamp(0.05, 8)).clamp(lowest, PRICE_RANGE[1])
    return torch.where(price == typical, estimate, price)


def _estimate_slopes(problem: WidebandProblem, price: Tensor, aclr_db: float) -> tuple[Tensor, Tensor]:
    """The slopes of the imbalance over log f and of the ACLR over log price, for the searches' first steps.

    The imbalance is steeper at a higher SINR. The price loses its effect once it is small against the gain
    of the array, and it has no effect on the leakage from the peaks between the samples. The constants are
    fitted to 100 antennas and 10 users.
    """
    sinr = 1 / (problem.f.square() * problem.noise_var)
    priced_part = max(1 - 10 ** ((aclr_db - highest_aclr_db(problem.ofdm)) / 10), 0.2)
    price_slope = priced_part * (6.2 * price / (price + 0.7 * problem.h.shape[-1])).clamp(min=2.4)
    return (0.6 * sinr).clamp(10, 60), price_slope


def _samples_for_gain(s: Tensor) -> Tensor:
    """The first half of the samples `(B, L, K, M)` if that is enough for f, at the mean energy of all."""
    half = s[:, : s.shape[1] // 2]
    if half[0].numel() < _SYMBOLS_FOR_GAIN:
        return s
    energy, energy_of_half = (abs2(each).mean((1, 2, 3), keepdim=True) for each in (s, half))
    return half * (energy / energy_of_half).sqrt()


def _kept_by(searches: InTurn) -> dict[str, Tensor]:
    """The solver's state and the f that it belongs to. The optimizer holds them, so that a fit can resume."""
    return cast(dict[Any, dict[str, Tensor]], searches.state)["solver"]


def _solve_roughly(
    problem: WidebandProblem, channels: Tensor, kept: dict[str, Tensor], goal: Goal
) -> Solution:
    """Solve the problem of these channels from their `kept` state, and update that state."""
    state = SplittingState(kept["z"][channels], kept["sigma"][channels])
    # The users receive f H x, so x shrinks as f grows.
    torch.view_as_real(state.z).mul_((kept["f"][channels] / problem.f).view(-1, 1, 1, 1, 1))
    solution = problem.solve(max(goal.tol, min(_ROUGH * goal.tol, _ROUGHEST)), goal.max_iterations, state)
    kept["z"].index_copy_(0, channels, state.z)
    kept["sigma"][channels], kept["f"][channels] = state.sigma, problem.f
    return solution
