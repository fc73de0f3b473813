"""The base class of NL-RCE and NL-CE, which solve a problem for each symbol vector or OFDM symbol."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import (
    Array,
    as_positive,
    broadcast_batches,
    check_choice,
    check_count,
    check_no_grad,
    check_number,
)
from torchprecode._modes import check_not_traced, full_precision
from torchprecode.link._power import Power
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.optim._adapter import OptimizerFactory
from torchprecode.optim._base import batch_state
from torchprecode.optim._scalar import FixedPoint
from torchprecode.precoders._base import Precoder
from torchprecode.precoders._fit import Fit, FitReport, run_fit, warn_unless_converged
from torchprecode.precoders._objectives import (
    OBJECTIVES,
    Objective,
    PerUser,
    error_var_of,
    keep_users,
    users_of,
)
from torchprecode.precoders._samples import (
    NOT_DIFFERENTIATED,
    Symbols,
    check_samples,
    keep_symbols,
    sample_seed,
    sample_symbols,
    seed_of_draw,
)
from torchprecode.precoders._user_gains import UserGains
from torchprecode.precoders.linear._filters import wiener_filter
from torchprecode.precoders.nonlinear._gain_search import (
    search_gain,
    slope_of_cost,
    step_to_best,
    with_torch_optimizer,
)
from torchprecode.precoders.nonlinear._rates import Transmission, UserWeights, search_weights
from torchprecode.precoders.solvers._problem import Price, Solution

_ROUNDS = 15  # the paper's I


class NonlinearPrecoder(Precoder):
    """A precoder that solves for x. Its parameter is the receive gain f, which `fit()` finds.

    A subclass poses its problem in `_problem` and solves it in `_solve`.
    """

    _seed: Tensor
    _constellation: Constellation | str
    _fit_limit = 200
    _objective = "mse"
    _differentiable = False
    _first_gain = 1.0  # the f from which a fit starts, as a multiple of the Wiener filter's

    def __init__(
        self,
        h: Array,
        power: Power,
        *,
        f: float | Array | None,
        noise_var: float,
        tol: float,
        max_iterations: int,
        constellation: Symbols,
        num_samples: int,
        generator: torch.Generator | None,
        user_gains: UserGains,
        objective: Objective = "mse",
        priorities: PerUser = None,
        error_var: PerUser = None,
    ) -> None:
        super().__init__(h, power, noise_var=noise_var, user_gains=user_gains)
        if not self._differentiable:
            check_no_grad(NOT_DIFFERENTIATED, h=self.h, power=self.limits)
        self.num_samples = check_samples(num_samples, self.h, self.limits)
        self.tol = check_number("tol", tol, "(0, 1)")
        self.max_iterations = check_count("max_iterations", max_iterations)
        keep_symbols(self, constellation)
        self.register_buffer("_seed", sample_seed(generator, self.limits.device))
        # f is fitted, but not by autograd: no gradient leads back to it through the solver's iterations.
        self.f = nn.Parameter(self._initial_gain(f), requires_grad=False)
        self._unfitted_f = self.f.detach().clone() if f is None else None
        check_choice("objective", objective, OBJECTIVES)
        self._objective = objective
        keep_users(self, objective if self._is_for_rates else None, priorities, error_var)
        if self._is_for_rates:
            if f is not None:
                raise ValueError(f"f: expected none, as objective={objective!r} finds each user's gain")
            self._user_weights = UserWeights(error_var_of(self))
            with torch.no_grad():
                self._user_weights.start_from_wmmse(self.f, objective, users_of(self))
            self._unfitted_f = self.f.detach().clone()

    def user_weights(self) -> tuple[Tensor, Tensor]:
        """Each user's receive gain fₘ and weight wₘ, both `(..., M)`. The weights have a mean of 1.

        With `objective="mse"` the gains are the common f, times any `user_gains`, and all weights are 1.
        """
        f = self.f.detach()
        if self._is_for_rates:
            return self._user_weights.gains(f), self._user_weights.scaling(f).symbols.square()
        ones = f.new_ones(*f.shape, self.h.shape[-2])
        return f.unsqueeze(-1) * (ones if self.user_gains is None else self.user_gains), ones

    def fit(self, max_iterations: int | None = None) -> FitReport:
        """Fit the receive gain f, or each user's gain and weight, on all channels at once.

        The fit also works under `no_grad` and `inference_mode`. A channel that does not converge is marked in
        the report and causes a `ConvergenceWarning`.

        Args:
            max_iterations: The largest number of iterations, 200 by default. Each iteration finds x for all
                the sample symbols.
        """
        return run_fit(self, max_iterations)

    @full_precision
    def solve(self, s: Array) -> Solution:
        """Find the transmit signal for the symbols `s`, with the iterations and the certified gap.

        A symbol vector or an OFDM symbol that does not converge is marked in the solution, and causes a
        `ConvergenceWarning`.
        """
        solution = self._solve_symbols(self._checked(s))
        problems = "vectors" if self._channel_axes == 2 else "OFDM symbols"
        warn_unless_converged(solution.converged, solution.iterations, problems)
        return solution

    def precode(self, s: Tensor) -> Tensor:
        return self.solve(s).x

    def forward(self, s: Array) -> Tensor:
        """Precode the symbols `s` into the amplifiers' input, which is the `x` that `solve` finds."""
        if type(self).precode is NonlinearPrecoder.precode:
            return self.solve(s).x  # `solve` checks s itself, and a second check would slow small calls down
        return super().forward(s)

    @abstractmethod
    def _problem(self, s: Tensor) -> Any:
        """The problem for these symbols, at the present f."""

    @abstractmethod
    def _solve(self, problem: Any) -> Solution: ...

    @classmethod
    def _uses_error_var(cls, options: Mapping[str, Any]) -> bool:
        """Whether a study gives it `error_var`. The paper's objective takes the channel estimate as exact."""
        return options.get("objective", "mse") != "mse"

    @property
    def _is_for_rates(self) -> bool:
        return self._objective != "mse"

    def _price_unit(self) -> Tensor:
        """What the prices are multiplied by. For rates they are relative, so that no scale matters."""
        power = self.limits.detach().sum(-1)
        return self.h.shape[-2] * self.noise_var / power if self._is_for_rates else torch.ones_like(power)

    def _terms(self, s: Tensor, radiated_price: Price, consumed_price: Price) -> dict[str, Any]:
        """The objective's problem in the paper's form: the arguments that both kinds of problem take."""
        h, f, error_var = self.h, self.f.detach(), error_var_of(self)
        if self._is_for_rates:
            symbols, rows, f, noise_weights = self._user_weights.scaling(f)
            over_band = (..., *[None] * (self._channel_axes - 2))
            s, h = s * symbols[*over_band, None, :], h * rows[*over_band, :, None]
            error_var, unit = error_var * noise_weights, self._price_unit()
            radiated_price = radiated_price * unit if radiated_price else 0.0
            consumed_price = consumed_price * unit if consumed_price else 0.0
        if getattr(self, "_error_var", None) is not None:
            radiated_price = radiated_price + error_var.sum(-1)
        prices = {"radiated_price": radiated_price, "consumed_price": consumed_price}
        return {"s": s, "h": h, "limits": self.limits, "f": f, "noise_var": self.noise_var} | prices

    def _start_rate_fit(
        self, transmit: Callable[[Any], Transmission], peak_fraction: Tensor | None = None, fewest: int = 1
    ) -> Fit:
        """Begin the search for the users' gains and weights. `transmit` gets a flattened problem."""
        self._unfitted_f = None
        s = self._samples(fewest=fewest)

        def transmit_samples(channels: Tensor) -> Transmission:
            return transmit(self._problem(s).flatten()[0].select(channels))

        samples, users = s.view(len(s), -1, s.shape[-1]), users_of(self)
        return search_weights(
            self.f, self._user_weights, self._objective, users, samples, transmit_samples, peak_fraction
        )

    def _solve_symbols(self, s: Tensor) -> Solution:
        check_not_traced(s, self.f)
        return self._solve(self._problem(s))

    def _start_fit(self) -> Fit:
        return self._start_algorithm_2(self._solve)

    def _start_algorithm_2(self, solve: Callable[[Any], Solution]) -> Fit:
        """`algorithm_2` for a batch of channels. After I rounds, each goes on until its f stops drifting."""
        self._unfitted_f = None
        rounds = FixedPoint(self.f, _ROUNDS)

        def fresh_problem() -> Any:
            return self._problem(self._samples(int(rounds.iterations.max()) if batch_state(rounds) else 0))

        return search_gain(self.f, rounds, step_to_best, fresh_problem, solve)

    def _start_torch_fit(self, optimizer: OptimizerFactory) -> Fit:
        if self._is_for_rates:
            raise ValueError(f"optimizer: expected none, as objective={self._objective!r} has its own search")
        self._unfitted_f = None
        search = search_gain(self.f, FixedPoint(self.f, 1), slope_of_cost, self._sample_problem, self._solve)
        return with_torch_optimizer(search, optimizer)

    def _sample_problem(self) -> Any:
        return self._problem(self._samples())

    def _samples(self, draw: int = 0, fewest: int = 1) -> Tensor:
        """At least `num_samples` symbol vectors, in at least `fewest` OFDM symbols on a wideband channel."""
        one_symbol = self.h.shape[-self._channel_axes : -1]
        length = max(fewest, -(-self.num_samples // one_symbol[:-1].numel()))
        seed = seed_of_draw(self._seed, draw)
        return sample_symbols(self._constellation, (length, *one_symbol), seed).to(self.h)

    def _checked(self, s: Array) -> Tensor:
        s = self._as_symbols(s)
        if not self._differentiable:
            check_no_grad(NOT_DIFFERENTIATED, s=s, f=self.f)
        if warning := self._unfitted_warning():
            warnings.warn(warning, stacklevel=4)
        return s

    def _unfitted_warning(self) -> str | None:
        if self._unfitted_f is not None and torch.equal(self.f, self._unfitted_f.to(self.f)):
            if self._is_for_rates:
                return "the users' gains are still those of linear WMMSE, which costs rate: call fit()"
            return "f is still the Wiener filter's, which costs errors: call fit() or give f"
        return None

    def _initial_gain(self, f: float | Array | None) -> Tensor:
        if f is None:
            h, power = self.h.detach(), self.limits.detach().sum(-1)
            gain = self._first_gain * wiener_filter(h, power, self.noise_var, self._channel_axes)[1]
        else:
            gain = as_positive("f", f, self.h)
        check_no_grad(NOT_DIFFERENTIATED, f=gain)
        batch = tuple(self._batch_shape)
        if broadcast_batches(f=gain.shape, h=batch) != batch:
            raise ValueError(f"f: expected the batch's shape, {batch}, got {tuple(gain.shape)}")
        return gain.expand(batch).contiguous().clone()
