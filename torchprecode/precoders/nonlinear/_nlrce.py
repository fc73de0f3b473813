"""NL-RCE, the paper's nonlinear precoder, with its Algorithms 2 and 3."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor
from torch.linalg import vector_norm

from torchprecode._checks import Array, as_positive, check_choice, check_number
from torchprecode._modes import is_bare, is_recorded
from torchprecode._registry import register
from torchprecode.link._power import Power
from torchprecode.link.channels._gain import warn_on_extreme_gain
from torchprecode.optim._scalar import Secant
from torchprecode.precoders._fit import Fit
from torchprecode.precoders._objectives import Objective, PerUser
from torchprecode.precoders._samples import Symbols
from torchprecode.precoders._user_gains import UserGains
from torchprecode.precoders.linear._filters import wiener_filter
from torchprecode.precoders.nonlinear._base import NonlinearPrecoder
from torchprecode.precoders.nonlinear._gain_search import log_imbalance, search_gain
from torchprecode.precoders.nonlinear._rates import Transmission
from torchprecode.precoders.nonlinear._symbol_batch import SymbolBatch, batch_of
from torchprecode.precoders.solvers._accelerated import solve_accelerated
from torchprecode.precoders.solvers._halving import solve_by_halving
from torchprecode.precoders.solvers._prepared import solve_prepared
from torchprecode.precoders.solvers._problem import PRICES_NEED_UNIT_GAIN, Problem, Solution, solve_in_chunks

_DEFAULT_TOL = {"halving": 1e-4, "accelerated": 1e-3}
_DEFAULT_SAMPLES = {"halving": 128, "accelerated": 512}
_SAMPLES_FOR_RATES = 2048
_FEW_SYMBOLS = 512


class _Unchosen(str):
    """A default that can be told from the same text given by the user."""


_OF_THE_OBJECTIVE: Any = _Unchosen("halving")


def algorithm_2(H: Tensor, power: float, blocks: Iterable[Tensor], mu: float, eps: float) -> float:
    """Algorithm 2 of Jedda et al.: find the receive gain f of NL-RCE for one channel, with unit noise.

        f ← the Wiener filter's f
        for each of I blocks of N_s random symbol vectors s:
            x ← the best transmit vector for each s, by Algorithm 3
            f ← |E Re sᴴHx| / (E‖Hx‖² + tr C_η)

    This function is the definition. `NLRCE.fit` takes the same steps for many channels at once.

    Example:
        >>> from torchprecode.precoders.nonlinear._nlrce import algorithm_2
        >>> f = algorithm_2(tp.Rayleigh(2, 8)(), 10.0, blocks=tp.QAM(16).sample((3, 4, 2)), mu=1.0, eps=1e-2)
    """
    f, noise_trace = wiener_filter(H, H.real.new_tensor(power), noise_var=1.0)[1].item(), len(H)
    for block in blocks:
        x = torch.stack([algorithm_3(H, power, s, f, mu, eps) for s in block])
        y = x @ H.mT
        correlation, received = (block.conj() * y).real.sum(-1).mean(), vector_norm(y, dim=-1).square().mean()
        f = abs(correlation.item()) / (received.item() + noise_trace)
    return f


def algorithm_3(H: Tensor, power: float, s: Tensor, f: float, mu: float, eps: float) -> Tensor:
    """Algorithm 3 of Jedda et al.: find the transmit vector x of NL-RCE for one symbol vector s.

        x ← clip(P_WF s)
        repeat
            x' ← clip(x − μ f Hᴴ(fHx − s))
            err ← ‖x' − x‖ / ‖x‖
            if Φ(x') > Φ(x): μ ← μ / 2, else x ← x'
        until err ≤ ε

    Here clip is the paper's g_PA, Φ(x) = ‖fHx − s‖² + f² tr C_η with unit noise, and (∂Φ/∂x)* = fHᴴ(fHx − s).
    This function is the definition. `solve_by_halving` takes the same steps for many vectors at once.

    Example:
        >>> from torchprecode.precoders.nonlinear._nlrce import algorithm_3
        >>> x = algorithm_3(tp.Rayleigh(2, 8)(), 10.0, tp.QAM(16).sample((2,)), f=0.2, mu=1.0, eps=1e-4)
    """
    peak, noise_trace = (power / H.shape[-1]) ** 0.5, len(H)

    def clip(x: Tensor) -> Tensor:
        return x * peak / x.abs().clamp(min=peak)

    def phi(x: Tensor) -> Tensor:
        return vector_norm(f * H @ x - s) ** 2 + f**2 * noise_trace

    x = clip(wiener_filter(H, H.real.new_tensor(power), noise_var=1.0)[0] @ s)
    while True:
        new_x = clip(x - mu * f * H.mH @ (f * H @ x - s))
        err = vector_norm(new_x - x) / vector_norm(x)
        if phi(new_x) > phi(x):
            mu = mu / 2
        else:
            x = new_x
        if err <= eps:
            return x


@register("scheme", "nlrce")
class NLRCE(NonlinearPrecoder):
    """The nonlinear relaxed-constant-envelope precoder: the best x for each s within the peak limits.

    For each symbol vector s it minimises, subject to |xₙ| ≤ aₙ,

        Φ = ‖s − fHx‖² + f² (M · noise_var + ρ‖x‖² + κ Σₙ aₙ|xₙ|).

    Here aₙ is the peak amplitude of antenna n, and the paper has ρ = κ = 0. `fit()` finds the f that
    minimises the mean of Φ (Algorithm 2). Calling the module finds x, from the Wiener filter P_WF
    (Algorithm 3):

        x ← clip(P_WF s)
        repeat
            x' ← clip(x − μ f Hᴴ(fHx − s))
            if Φ(x') > Φ(x): μ ← μ / 2, else x ← x'
        until the step is shorter than ε ‖x‖

    Neither step gives gradients. `NLRCELayer` is the differentiable form.

    Source: H. Jedda, A. Mezghani, A. L. Swindlehurst and J. A. Nossek, "Precoding under Instantaneous
    Per-Antenna Peak Power Constraint".

    Args:
        h: The channels, complex `(..., M, N)`.
        power: The available power, linear.
        f: The receive gain, a number or `(...)`, if it is known. Otherwise call `fit()` before solving.
        solver: `"halving"` runs the paper's Algorithms 2 and 3. `"accelerated"` reaches the same optimum by
            Douglas–Rachford splitting, stops on a certified gap, and finds f by the secant method. It is
            the solver of the rate objectives.
        radiated_price: The price ρ of radiated power. In the paper's setting, ρ = 2 lowers the radiated power
            by about 0.4 dB, and raises the required available power by about 0.05 dB.
        consumed_price: The price κ of the power that the amplifiers consume.
        noise_var: The noise power at each user, linear.
        mu: The first step size μ of the halving solver. The default is 2.5 / (f²‖H‖₂² + f²ρ).
        tol: The tolerance at which a vector stops. For the halving solver it is the paper's ε, 1e-4 by
            default. For the accelerated solver it is the certified gap relative to Φ, 1e-3 by default.
        max_iterations: The largest number of iterations per vector.
        constellation: The constellation from which `fit()` draws its sample symbols, or `"gaussian"`. The
            default is 16QAM.
        num_samples: The paper's N_s. By default the halving solver draws 128 new vectors per round, and the
            accelerated solver uses the same 512 vectors in every round, or 2048 for a rate objective.
        generator: The random source of the samples. Without a generator, every fit uses the same samples.
        user_gains: A receive gain per user: the gains `(..., M)`, or an exponent α for the gains ‖hₘ‖^−α.
        objective: `"mse"` is the paper's cost. `"sum-rate"` and `"fair"`, the geometric mean of the rates,
            give each user its own gain and weight, which `fit()` finds and `user_weights()` returns. The
            prices are then in units of M · noise_var / power, so the channels need no normalising.
        priorities: The weight of each user in the sum rate or the fair rate, `(..., M)`.
        error_var: The variance of each entry of the error in a user's channel estimate, `(..., M)`. It adds
            error_var · ‖x‖² to that user's noise.

    Example:
        >>> h, s = tp.Rayleigh(4, 32)(), tp.QAM(16).sample((100, 4))
        >>> nl = tp.NLRCE(h, power=32.0, solver="accelerated")
        >>> report = nl.fit()
        >>> round(nl(s).abs().max().item(), 4)  # a = √(power / N)
        1.0
    """

    def __init__(
        self,
        h: Array,
        power: Power,
        *,
        f: float | Array | None = None,
        solver: Literal["halving", "accelerated"] = _OF_THE_OBJECTIVE,
        radiated_price: float = 0.0,
        consumed_price: float = 0.0,
        noise_var: float = 1.0,
        mu: float | None = None,
        tol: float | None = None,
        max_iterations: int = 10_000,
        constellation: Symbols = None,
        num_samples: int | None = None,
        generator: torch.Generator | None = None,
        user_gains: UserGains = None,
        objective: Objective = "mse",
        priorities: PerUser = None,
        error_var: PerUser = None,
    ) -> None:
        check_choice("solver", solver, _DEFAULT_TOL)
        if objective == "mse":
            solver = "halving" if solver == "halving" else "accelerated"
        elif solver == "halving" and solver is not _OF_THE_OBJECTIVE:
            raise ValueError(
                f"solver: expected accelerated, which certifies its solves, for objective={objective!r}"
            )
        else:
            solver = "accelerated"
        if solver == "accelerated" and mu is not None:
            raise ValueError(f"mu: expected None, as the accelerated solver has no step size, got {mu!r}")
        default_samples = _DEFAULT_SAMPLES[solver] if objective == "mse" else _SAMPLES_FOR_RATES
        super().__init__(
            h,
            power,
            f=f,
            noise_var=noise_var,
            tol=_DEFAULT_TOL[solver] if tol is None else tol,
            max_iterations=max_iterations,
            constellation=constellation,
            num_samples=default_samples if num_samples is None else num_samples,
            generator=generator,
            user_gains=user_gains,
            objective=objective,
            priorities=priorities,
            error_var=error_var,
        )
        self.solver = solver
        self.mu = None if mu is None else check_number("mu", mu, "(0, inf)")
        self.radiated_price = check_number("radiated_price", radiated_price, "[0, inf)")
        self.consumed_price = check_number("consumed_price", consumed_price, "[0, inf)")
        if (self.radiated_price or self.consumed_price) and not self._is_for_rates:
            warn_on_extreme_gain(self.h, PRICES_NEED_UNIT_GAIN)

    def batch(self, s: Array) -> SymbolBatch:
        """The problem for the symbols `s`, `(..., L, M)`, as a module whose only parameter is x.

        Use it to watch Algorithm 3 in TensorBoard, or to find x with a torch optimizer.
        """
        if self._is_for_rates:
            raise ValueError("objective: expected mse for batch(), which holds the paper's problem")
        problem, on_gap = self._problem(self._checked(s)), self.solver == "accelerated"
        return batch_of(problem, self.mu, self.tol, self.max_iterations, stop_on_gap=on_gap)

    def _problem(self, s: Tensor) -> Problem:
        as_positive("f", self.f.detach())
        return Problem(**self._terms(s, self.radiated_price, self.consumed_price))

    def _solve(self, problem: Problem) -> Solution:
        stop: dict[str, Any] = {"tol": self.tol, "max_iterations": self.max_iterations}
        if self.solver == "accelerated":
            return solve_in_chunks(problem, partial(solve_accelerated, **stop))
        return solve_in_chunks(problem, partial(solve_by_halving, mu=self.mu, **stop))

    def _solve_symbols(self, s: Tensor) -> Solution:
        state = self._channel, self.limits, self.f
        few = self.solver == "accelerated" and s.shape[:-2] == self._batch_shape and s.numel() <= _FEW_SYMBOLS
        few = few and not self._is_for_rates and getattr(self, "_error_var", None) is None
        if not few or is_recorded() or not all(t.is_cpu and is_bare(t) for t in (s, *state)):
            return super()._solve_symbols(s)
        key = (self.noise_var, self.radiated_price, self.consumed_price, *state)
        return solve_prepared(self, key, self._problem, s, self.tol, self.max_iterations)

    def _start_fit(self) -> Fit:
        if self.solver == "halving":
            return self._start_algorithm_2(self._solve)
        # With a price the optimal residual is small, and the search must see it through the solver's error.
        is_delicate = self._is_for_rates or self._sample_problem().priced
        tol = min(self.tol, 2e-5) if is_delicate else self.tol
        solver = partial(solve_accelerated, tol=tol, max_iterations=self.max_iterations, strict=False)
        if self._is_for_rates:
            return self._start_rate_fit(lambda problem: _on_one_subcarrier(solve_in_chunks(problem, solver)))
        self._unfitted_f = None
        solve, secant = partial(solve_in_chunks, solver=solver), Secant(self.f, slope=12.0, tol=2e-3)
        return search_gain(self.f, secant, log_imbalance, self._sample_problem, solve)


def _on_one_subcarrier(solution: Solution) -> Transmission:
    return Transmission(solution.x.unsqueeze(-2), solution.x.unsqueeze(-2), solution.converged.all(-1))
