"""Two searches for one positive number in each problem."""

import torch
from torch import Tensor

from torchprecode.optim._base import BatchOptimizer, Closure


class FixedPoint(BatchOptimizer):
    """Iterates p ← T(p) for a noisy map T. The closure stores p − T(p) as the gradient.

    A problem runs for `min_iterations`, and then until its drift is lost in the noise: until an update has
    pointed against the one before it, or has become negligible.
    """

    def __init__(self, parameter: Tensor, min_iterations: int) -> None:
        super().__init__([parameter], {"min_iterations": min_iterations})

    @torch.no_grad()
    def step(self, closure: Closure | None = None) -> Tensor:  # type: ignore[override]
        cost, (parameter,) = self._evaluate(closure), self._parameters
        if not self._batch:
            self._begin(cost, update=torch.zeros_like(cost), settled=torch.zeros_like(cost, dtype=torch.bool))
        batch, running = self._batch, ~self.finished
        update = _take_gradient(parameter) * running
        settled = batch["settled"] | (update * batch["update"] < 0) | (update.abs() < 1e-5 * parameter)
        iterations = self.iterations + running
        converged = settled & (iterations >= self.defaults["min_iterations"])
        batch.update(
            update=update, settled=settled, step_size=update.abs() / parameter, iterations=iterations
        )
        batch.update(cost=torch.where(running, cost, self.cost), converged=converged, finished=converged)
        parameter -= update
        return self.cost


class Secant(BatchOptimizer):
    """Finds the root of a rising function of log p, which the closure stores as the gradient.

    `slope` is a guess of its slope, for the first step. The first steps are bounded by `reach`, and once the
    root is bracketed, a step that would leave the bracket bisects it. A problem stops when log p moves by
    less than `tol`.
    """

    def __init__(
        self, parameter: Tensor, slope: float | Tensor, tol: float | Tensor, reach: float = 0.25
    ) -> None:
        super().__init__([parameter], {"slope": slope, "tol": tol})
        self._reach = reach

    @torch.no_grad()
    def step(self, closure: Closure | None = None) -> Tensor:  # type: ignore[override]
        cost, (parameter,) = self._evaluate(closure), self._parameters
        point, value = parameter.log(), _take_gradient(parameter)
        if not self._batch:
            far = torch.full_like(point, torch.inf)
            self._begin(cost, low=-far, high=far, point=point - 1, value=value - self.defaults["slope"])
        batch, running = self._batch, ~self.finished

        low, high = torch.where(value < 0, point, batch["low"]), torch.where(value > 0, point, batch["high"])
        slope = ((value - batch["value"]) / (point - batch["point"])).nan_to_num(1.0).clamp(min=1e-3)
        guess = point - (value / slope).clamp(-self._reach, self._reach) * (1 + self.iterations // 4)
        guess = torch.where((guess < low) | (guess > high), (low + high) / 2, guess)
        move = torch.where(running, guess - point, 0)

        converged = move.abs() < self.defaults["tol"]
        batch.update(low=low, high=high, point=point, value=value, step_size=move.abs())
        batch.update(cost=torch.where(running, cost, self.cost), iterations=self.iterations + running)
        batch.update(converged=converged, finished=converged)
        parameter *= move.exp()
        return self.cost


def _take_gradient(parameter: Tensor) -> Tensor:
    gradient, parameter.grad = parameter.grad, None
    assert gradient is not None, "the closure sets it"
    return gradient
