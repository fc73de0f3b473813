"""NL-RCE for OFDM, with a price on what leaks out of the band."""

from dataclasses import replace
from functools import cache

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_number
from torchprecode._registry import register
from torchprecode.link._power import Power
from torchprecode.link.amplifiers._clipping import CLIPPER
from torchprecode.link.amplifiers._predistorted import reachable
from torchprecode.link.channels._gain import warn_on_extreme_gain
from torchprecode.link.ofdm._waveform import OFDM, subcarriers_of, used_channel
from torchprecode.optim._adapter import OptimizerFactory
from torchprecode.optim._in_turn import InTurn
from torchprecode.optim._scalar import Secant
from torchprecode.precoders._fit import Fit
from torchprecode.precoders._objectives import Objective, PerUser
from torchprecode.precoders._samples import Symbols
from torchprecode.precoders._user_gains import UserGains
from torchprecode.precoders.nonlinear._base import NonlinearPrecoder
from torchprecode.precoders.nonlinear._gain_search import (
    log_imbalance,
    search_gain,
)
from torchprecode.precoders.nonlinear._rates import Transmission
from torchprecode.precoders.solvers._problem import PRICES_NEED_UNIT_GAIN, Solution, with_batch
from torchprecode.precoders.wideband._antenna_limit import check_antenna_option, limit_each_antenna
from torchprecode.precoders.wideband._leakage import (
    check_reach,
    check_sidelobes,
    check_target,
    frozen_amplifier,
)
from torchprecode.precoders.wideband._limit_search import Goal, search_gain_and_price, typical_price
from torchprecode.precoders.wideband._problem import WidebandProblem
from torchprecode.precoders.wideband._symbol_limit import solve_within_limit

_SYMBOLS_FOR_RATES = 8
_DEFAULT_PRICE = 500.0


@register("scheme", "nlrce", wideband=True)
class WidebandNLRCE(NonlinearPrecoder):
    """NL-RCE for OFDM: the best time samples within the peak limits, with a price on out-of-band power.

    For each OFDM symbol it minimises, subject to |xₙₜ| ≤ aₙ,

        Φ = meanₖ ‖sₖ − fHₖXₖ‖² + f² (M · noise_var + ρ · radiated + κ · consumed + leakage_price · leaked).

    The last three terms are the radiated, the consumed and the out-of-band power. The solver is
    Douglas–Rachford splitting between the peak limit, in time, and the rest of the cost, in frequency:

        z ← the signal of a regularised linear precoder
        repeat
            x ← clip(z)
            y ← the proximal step of the cost from 2x − z, in closed form on each frequency bin
            z ← z + 1.8 (y − x)
        until the duality gap is below `tol`

    Calling the module maps `s`, `(..., L, K, M)`, to x, `(..., L, T, N)`. Gradients reach `s`, `h` and
    `power` through the solver's steps, with f and the leakage price held fixed.

    The extension to OFDM is this library's.
    Source: H. Jedda, A. Mezghani, A. L. Swindlehurst and J. A. Nossek, "Precoding under Instantaneous
    Per-Antenna Peak Power Constraint".

    Args:
        h: The channels, complex `(..., K, M, N)`, with a mean gain near 1.
        power: The available power, linear.
        ofdm: The OFDM waveform.
        aclr_db: An ACLR limit. For each channel, `fit()` finds the leakage price that meets it on
            average. With a rate objective or on an NR carrier, every single OFDM symbol meets it: a symbol
            that does not is solved again at a higher price, and as a last resort backed off. With a rate
            objective at a high SINR, `fit()` also keeps a few per cent of the peak in reserve, since the
            peaks between samples are distorted.
        leakage_price: The price of out-of-band power, in place of `aclr_db`. If neither is given, the price
            is 500, which gives an ACLR of about 46 dB.
        f: The receive gain, a number or `(...)`, if it is known. Otherwise call `fit()` before solving. With
            `aclr_db`, the fit keeps a given f.
        radiated_price: The price ρ of radiated power.
        consumed_price: The price κ of the power that the amplifiers consume.
        pa: The amplifier at whose output `aclr_db` must hold. The default is the clipper.
        noise_var: The noise power on each subcarrier, linear.
        tol: The certified gap, relative to Φ, at which an OFDM symbol stops.
        max_iterations: The largest number of iterations per OFDM symbol.
        constellation: The constellation from which `fit()` draws its sample symbols, or `"gaussian"`. The
            default is 16QAM.
        num_samples: The number of symbol vectors for `fit()`. It is rounded up to whole OFDM symbols, and
            to at least four OFDM symbols for `aclr_db`.
        generator: The random source of the samples. Without a generator, every fit uses the same samples.
        user_gains: A receive gain per user: the gains `(..., M)`, or an exponent α for the gains ‖hₘ‖^−α.
        objective: `"mse"` is the paper's cost. `"sum-rate"` and `"fair"`, the geometric mean of the rates,
            give each user its own gain and weight, which `fit()` finds and `user_weights()` returns. The
            prices are then in units of M · noise_var / power, so the channels need no normalising.
        priorities: The weight of each user in the sum rate or the fair rate, `(..., M)`.
        error_var: The variance of each entry of the error in a user's channel estimate, `(..., M)`. It adds
            error_var · ‖x‖² to that user's noise.
        aclr_per_antenna: Whether each antenna must meet `aclr_db`, and not only the sum of all antennas. In
            each OFDM symbol, an antenna that misses the limit is then filtered and backed off. The
            certified gap is for the signal before that step.

    Attributes:
        leakage_price: The leakage price of each channel, `(...)`.

    Example:
        >>> ofdm = tp.OFDM(64)
        >>> nl = tp.WidebandNLRCE(tp.Multipath(4, 32, ofdm)(), 10.0, ofdm, aclr_db=45)
        >>> report = nl.fit()
        >>> x = nl(tp.QAM(16).sample((20, 64, 4)))
        >>> bool(tp.aclr_db(ofdm.amplify(x, 10.0, tp.ClippingPA()), ofdm) > 44.8)
        True
    """

    _channel_axes = 3
    _differentiable = True
    _first_gain = 1.3

    def __init__(
        self,
        h: Array,
        power: Power,
        ofdm: OFDM,
        *,
        aclr_db: float | None = None,
        leakage_price: float | None = None,
        f: float | Array | None = None,
        radiated_price: float = 0.0,
        consumed_price: float = 0.0,
        pa: nn.Module | None = CLIPPER,
        noise_var: float = 1.0,
        tol: float = 1e-3,
        max_iterations: int = 10_000,
        constellation: Symbols = None,
        num_samples: int = 512,
        generator: torch.Generator | None = None,
        user_gains: UserGains = None,
        objective: Objective = "mse",
        priorities: PerUser = None,
        error_var: PerUser = None,
        aclr_per_antenna: bool = False,
    ) -> None:
        h = used_channel(h, ofdm)
        super().__init__(
            h,
            reachable(pa, power, h.shape[-1]),
            f=f,
            noise_var=noise_var,
            tol=tol,
            max_iterations=max_iterations,
            constellation=constellation,
            num_samples=num_samples,
            generator=generator,
            user_gains=user_gains,
            objective=objective,
            priorities=priorities,
            error_var=error_var,
        )
        self.ofdm, self.aclr_db, self.pa = ofdm, check_target(aclr_db), frozen_amplifier(pa)
        self.aclr_per_antenna = check_antenna_option(aclr_per_antenna, aclr_db)
        self.radiated_price = check_number("radiated_price", radiated_price, "[0, inf)")
        self.consumed_price = check_number("consumed_price", consumed_price, "[0, inf)")
        if self.aclr_db is None:
            price = check_number(
                "leakage_price", _DEFAULT_PRICE if leakage_price is None else leakage_price, "[0, inf)"
            )
        elif leakage_price is not None:
            raise ValueError("leakage_price, aclr_db: expected one, as the limit sets the price, got both")
        else:
            check_sidelobes(self.aclr_db, ofdm)
            if pa is not None:
                check_reach(self.aclr_db, ofdm)
            price = typical_price(self.aclr_db)
        self.leakage_price = nn.Parameter(torch.full_like(self.f, price), requires_grad=False)
        self._keeps_f = f is not None and aclr_db is not None
        self._guess = price if aclr_db and not self._is_for_rates else None
        if self._limits_each_symbol:
            self._peak_fraction = nn.Parameter(torch.ones_like(self.f), requires_grad=False)
        if not self._is_for_rates:
            warn_on_extreme_gain(self.h, PRICES_NEED_UNIT_GAIN)

    def _problem(self, s: Tensor) -> WidebandProblem:
        terms = self._terms(s, self.radiated_price, self.consumed_price)
        terms |= {"leakage_price": self.leakage_price, "price_unit": self._price_unit(), "ofdm": self.ofdm}
        if self._limits_each_symbol:
            terms["peak_fraction"] = self._peak_fraction
        return WidebandProblem(**terms)

    @property
    def _limits_each_symbol(self) -> bool:
        return self._is_for_rates and self.aclr_db is not None

    def _solve_symbols(self, s: Tensor) -> Solution:
        solution = super()._solve_symbols(subcarriers_of(self.ofdm).select(s))
        if self.aclr_db is None or not self.aclr_per_antenna:
            return solution
        x, met = limit_each_antenna(solution.x, self.limits, self.ofdm, self.pa, self.aclr_db)
        return replace(solution, x=x, converged=solution.converged & met)

    def _solve(self, problem: WidebandProblem) -> Solution:
        flat, batch = problem.flatten()
        is_limited_stream = self.aclr_db is not None and self.ofdm.bandwidth_mhz is not None
        if self._limits_each_symbol or is_limited_stream:
            return with_batch(self._solve_within_limit(flat)[0], batch)
        return with_batch(self._solve_at_price(flat), batch)

    def _solve_at_price(self, problem: WidebandProblem) -> Solution:
        return problem.solve(self.tol, self.max_iterations)

    def _solve_within_limit(self, problem: WidebandProblem) -> tuple[Solution, Tensor]:
        assert self.aclr_db is not None
        return solve_within_limit(problem, self._solve_at_price, self.aclr_db, self.pa)

    def _transmit(self, problem: WidebandProblem) -> Transmission:
        if not self._limits_each_symbol:
            solution = self._solve_at_price(problem)
            solved = self._data(solution.x)
            return Transmission(solved, solved, solution.converged.all(-1))
        solution, amplified = self._solve_within_limit(problem)
        return Transmission(self._data(solution.x), amplified, solution.converged.all(-1))

    def _data(self, x: Tensor) -> Tensor:
        return subcarriers_of(self.ofdm).select(self.ofdm.demodulate(x))

    def _unfitted_warning(self) -> str | None:
        if self._guess is not None and (self.leakage_price == self._guess).all():
            return "the price is still a guess, so aclr_db may not be met: call fit()"
        return super()._unfitted_warning()

    def _start_fit(self) -> Fit:
        """Search for f, and then for the leakage price, on which the best f hardly depends."""
        self._unfitted_f = self._guess = None
        if self._is_for_rates:
            peak_fraction = self._peak_fraction if self._limits_each_symbol else None
            return self._start_rate_fit(self._transmit, peak_fraction, _SYMBOLS_FOR_RATES)
        if self.aclr_db is None:
            turns = InTurn([Secant(self.f, slope=12.0, tol=3e-3)])
            return search_gain(self.f, turns, log_imbalance, self._sample_problem, self._solve)

        samples = cache(self._samples)

        def sample_problem(fewest: int) -> WidebandProblem:
            return self._problem(samples(fewest=fewest).to(self.h))

        goal = Goal(self.aclr_db, self.pa, self.tol, self.max_iterations)
        return search_gain_and_price(self.f, self.leakage_price, sample_problem, goal, self._keeps_f)

    def _start_torch_fit(self, optimizer: OptimizerFactory) -> Fit:
        if self.aclr_db is not None:
            raise ValueError(
                "optimizer: expected none, as aclr_db is no cost to descend; give leakage_price instead"
            )
        return super()._start_torch_fit(optimizer)
