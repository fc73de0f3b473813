"""The base of the precoders that solve a problem for each symbol vector, with Algorithm 2 for their f."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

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
from torchprecode._real import abs2
from torchprecode.link._constellation import Constellation
from torchprecode.link._power import Power
from torchprecode.optim._base import BatchOptimizer, batch_state, unfinished
from torchprecode.optim._scalar import FixedPoint
from torchprecode.precoders._base import Solver
from torchprecode.precoders._iterative import NO_GRADIENT, Fit, IterativePrecoder, warn_unless_converged
from torchprecode.precoders._solvers.problem import Problem, Solution, solve_in_chunks
from torchprecode.precoders._wiener import wiener_filter

_ROUNDS = 15  # the paper's I


class SymbolLevel(IterativePrecoder, Solver):
    """A precoder whose only lasting parameter is f, which starts at the Wiener filter's."""

    _MAX_FIT_ITERATIONS = 200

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

    def solve(self, s: Array) -> Solution:
        """Find the transmit vector for each of `s`, `(..., L, M)`, with its iterations, convergence and gap.

        Vectors that do not converge are marked, and issue a `ConvergenceWarning`.
        """
        s = self._as_symbols(s)
        check_no_grad(NO_GRADIENT, s=s, f=self.f)
        if self._unfitted_f is not None and torch.equal(self.f, self._unfitted_f.to(self.f)):
            warnings.warn(
                "f is still the Wiener filter's, which costs errors: call fit() or give f", stacklevel=2
            )
        with torch.no_grad():
            solution = solve_in_chunks(self._problem(s), self._solver())
        warn_unless_converged(solution.converged, solution.iterations, "vectors")
        return solution

    @abstractmethod
    def _solver(self) -> Callable[[Problem], Solution]: ...

    def _problem(self, s: Tensor) -> Problem:
        return Problem(s, self.h, self.limits, as_positive("f", self.f.detach()), self.noise_var)

    def _start_fit(self) -> Fit:
        """Algorithm 2: solve for fresh samples, then set f to the best gain for those vectors."""
        optimizer = FixedPoint(self.f, _ROUNDS)
        return self._fit_f(optimizer, self._solver(), fresh_samples=True, signal=lambda f, best, *_: f - best)

    def _fit_f(
        self,
        optimizer: BatchOptimizer,
        solver: Callable[[Problem], Solution],
        fresh_samples: bool,
        signal: Callable[[Tensor, Tensor, Tensor], Tensor],
    ) -> Fit:
        """A search for f. `signal(f, best f for the present x, E‖Hx‖² / overhead)` is what it steers by."""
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
            self.f.grad = zeros.index_copy(0, live, signal(f, best, received / overhead)).view_as(self.f)
            return zeros.index_copy(0, live, cost).view_as(self.f)

        return Fit(self.f, optimizer, closure, sound=sound)
