"""The base of the precoders that solve a problem for each symbol vector, with Algorithm 2 for their f."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import (
    Array,
    as_positive,
    broadcast_batches,
    check_count,
    check_no_grad,
    check_number,
)
from torchprecode._modes import full_precision
from torchprecode._real import abs2
from torchprecode.link._constellation import Constellation
from torchprecode.link._power import PerAntenna, Power
from torchprecode.optim._adopted import Adopted, Evaluation, OptimizerFactory
from torchprecode.optim._base import BatchOptimizer, batch_state, unfinished
from torchprecode.optim._scalar import FixedPoint
from torchprecode.precoders._base import Solver
from torchprecode.precoders._fit import Fit, warn_unless_converged
from torchprecode.precoders._iterative import NO_GRADIENT, IterativePrecoder
from torchprecode.precoders._solvers.problem import Problem, Solution, solve_in_chunks
from torchprecode.precoders._symbol_batch import SymbolBatch
from torchprecode.precoders._wiener import wiener_filter

_ROUNDS = 15  # the paper's I
_FLAT = 0.1  # a slope of log Φ over log f that leaves f within about 1% of its optimum


class SymbolLevel(IterativePrecoder, Solver):
    """A precoder whose only lasting parameter is f, which starts at the Wiener filter's."""

    _fit_limit = 200

    def __init__(
        self,
        h: Array,
        power: Power,
        f: float | Array | None,
        noise_var: float,
        mu: float | None,
        tol: float,
        max_iterations: int,
        constellation: Constellation | None,
        num_samples: int,
        generator: torch.Generator | None,
    ) -> None:
        super().__init__(h, power, noise_var, constellation, num_samples, generator)
        self.mu = None if mu is None else check_number("mu", mu, "(0, inf)")
        self.tol = check_number("tol", tol, "(0, 1)")
        self.max_iterations = check_count("max_iterations", max_iterations)
        if f is None:
            gain = wiener_filter(self.h, self.limits.sum(-1), self.noise_var)[1]
        else:
            gain = as_positive("f", f, self.h)
            check_no_grad(NO_GRADIENT, f=gain)
            if broadcast_batches(f=gain.shape, h=self._batch_shape) != self._batch_shape:
                raise ValueError(
                    f"f: expected the batch's shape, {tuple(self._batch_shape)}, got {tuple(gain.shape)}"
                )
        # Fitted, but not by autograd: x is found by iterations through which no gradient leads back to f.
        self.f = nn.Parameter(gain.expand(self._batch_shape).contiguous().clone(), requires_grad=False)
        self._unfitted_f = self.f.detach().clone() if f is None else None

    @full_precision
    def solve(self, s: Array) -> Solution:
        """Find the transmit vector for each of `s`, `(..., L, M)`, with its iterations, convergence and gap.

        Vectors that do not converge are marked, and issue a `ConvergenceWarning`.
        """
        solution = solve_in_chunks(self._checked_problem(s), self._solver())
        warn_unless_converged(solution.converged, solution.iterations, "vectors")
        return solution

    def batch(self, s: Array) -> SymbolBatch:
        """The problem for `s`, `(..., L, M)`, as a module whose one parameter is x.

        `batch.x` is complex `(..., L, N)`, a view of the real parameter, and starts at the clipped Wiener
        filter. `batch.loss()` is Φ for each vector, `batch.project()` brings x within the limits in place,
        and `batch.fit()` runs Algorithm 3 and returns a `FitReport`. `FitModule` shows that fit in
        TensorBoard.

        Example:
            >>> nl, s = tp.NLRCE(tp.Rayleigh(4, 32)(), power=10.0, f=0.15), tp.QAM(16).sample((20, 4))
            >>> batch = nl.batch(s)
            >>> report = batch.fit()
            >>> torch.allclose(batch.x, nl(s), atol=0.01), batch.loss().shape
            (True, torch.Size([20]))
        """
        problem = self._checked_problem(s)
        terms = {
            name: getattr(problem, name)
            for name in ("s", "f", "noise_var", "radiated_price", "consumed_price")
        }
        schedule: dict[str, Any] = {"mu": self.mu, "tol": self.tol, "max_iterations": self.max_iterations}
        return SymbolBatch(self.h, PerAntenna(self.limits), **terms, **schedule, **self._batch_options())

    @abstractmethod
    def _solver(self) -> Callable[[Problem], Solution]: ...

    @abstractmethod
    def _batch_options(self) -> dict[str, Any]: ...

    def _checked_problem(self, s: Array) -> Problem:
        s = self._as_symbols(s)
        check_no_grad(NO_GRADIENT, s=s, f=self.f)
        if self._unfitted_f is not None and torch.equal(self.f, self._unfitted_f.to(self.f)):
            warnings.warn(
                "f is still the Wiener filter's, which costs errors: call fit() or give f", stacklevel=4
            )
        return self._problem(s)

    def _problem(self, s: Tensor) -> Problem:
        return Problem(s, self.h, self.limits, as_positive("f", self.f.detach()), self.noise_var)

    def _start_fit(self) -> Fit:
        """Algorithm 2: solve for fresh samples, then set f to the best gain for those vectors."""
        optimizer = FixedPoint(self.f, _ROUNDS)
        return self._fit_f(optimizer, self._solver(), fresh_samples=True, signal=lambda f, best, *_: f - best)

    def _start_adopted_fit(self, optimizer: OptimizerFactory) -> Fit:
        """At the best x for f, the mean of Φ has the slope that it has with x held fixed."""
        own = self._fit_f(FixedPoint(self.f, 1), self._solver(), fresh_samples=False, signal=_slope)

        def evaluate(f: Tensor) -> Evaluation:
            self.f.copy_(f.abs().clamp(min=1e-12))
            cost = own.closure()
            slope, self.f.grad = self.f.grad, None
            assert slope is not None, "the closure sets it"
            return Evaluation(cost, slope * f.sign(), cost, stationary=(slope * f).abs() <= _FLAT * cost)

        return Fit(self.f, Adopted([self.f], optimizer, evaluate, tol=1e-4), sound=own.sound)

    def _fit_f(
        self,
        optimizer: BatchOptimizer,
        solver: Callable[[Problem], Solution],
        fresh_samples: bool,
        signal: Callable[[Tensor, Tensor, Tensor, Tensor], Tensor],
    ) -> Fit:
        """A search for f. `signal(f, best f for the present x, E‖Hx‖², overhead)` is what it steers by."""
        self._unfitted_f = None
        sound = torch.ones_like(self.f, dtype=torch.bool)

        @torch.no_grad()
        def closure() -> Tensor:
            live = unfinished(optimizer, self.f)
            s = self._samples(
                int(optimizer.iterations.max()) if fresh_samples and batch_state(optimizer) else 0
            )
            whole = self._problem(s).flatten()[0]
            problem = replace(
                whole, s=whole.s[live], h=whole.h[live], limits=whole.limits[live], f=whole.f[live]
            )
            solution = solve_in_chunks(problem, solver)
            sound.view(-1)[live] = solution.converged.all(-1)

            y, f = solution.x @ problem.h.mT, problem.f
            received, overhead = abs2(y).sum(-1).mean(-1), problem.overhead(solution.x).mean(-1)
            best = (s.conj() * y).real.sum(-1).mean(-1).abs() / (received + overhead)
            cost = abs2(s - f[:, None, None] * y).sum(-1).mean(-1) + f.square() * overhead
            zeros = torch.zeros_like(whole.f)
            self.f.grad = zeros.index_copy(0, live, signal(f, best, received, overhead)).view_as(self.f)
            return zeros.index_copy(0, live, cost).view_as(self.f)

        return Fit(self.f, optimizer, closure, sound=sound)


def _slope(f: Tensor, best: Tensor, received: Tensor, overhead: Tensor) -> Tensor:
    return 2 * (f - best) * (received + overhead)
