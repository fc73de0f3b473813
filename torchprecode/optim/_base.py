"""Optimizers that work on a batch of independent problems, and the loop that drives them."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, cast

import torch
from torch import Tensor

Closure: TypeAlias = Callable[[], Tensor]


class BatchOptimizer(torch.optim.Optimizer):
    """An optimizer whose closure returns a cost for each problem, and whose problems stop one by one.

    The shape of that cost is the shape of the batch, and must lead the shape of every parameter. The
    properties have this shape too, and exist from the first step on.
    """

    @property
    def cost(self) -> Tensor:
        """The cost of each problem."""
        return self._statistic("cost")

    @property
    def step_size(self) -> Tensor:
        """The step size of each problem."""
        return self._statistic("step_size")

    @property
    def iterations(self) -> Tensor:
        """The number of steps that each problem has tried."""
        return self._statistic("iterations")

    @property
    def finished(self) -> Tensor:
        """Which problems have stopped. Their parameters no longer change."""
        return self._statistic("finished")

    @property
    def converged(self) -> Tensor:
        """Which problems have stopped because they met the tolerance."""
        return self._statistic("converged")

    @property
    def _batch(self) -> dict[str, Tensor]:
        return batch_state(self)

    @property
    def _parameters(self) -> list[Tensor]:
        return [parameter for group in self.param_groups for parameter in group["params"]]

    def _statistic(self, name: str) -> Tensor:
        if name not in self._batch:
            raise RuntimeError(f"{name} is known only after the first step")
        return self._batch[name]

    def _evaluate(self, closure: Closure | None) -> Tensor:
        if closure is None:
            raise TypeError(f"{type(self).__name__}.step needs a closure that returns each problem's cost")
        for parameter in self._parameters:
            parameter.grad = None
        with torch.enable_grad():
            return closure().detach()

    def _begin(self, cost: Tensor, **state: Tensor) -> None:
        for parameter in self._parameters:
            if parameter.shape[: cost.ndim] != cost.shape:
                raise ValueError(
                    f"closure: expected a cost whose shape leads the parameter's, {tuple(parameter.shape)}, "
                    f"got {tuple(cost.shape)}"
                )
        if not cost.isfinite().all():
            raise ValueError(f"closure: expected a finite first cost, got {cost[~cost.isfinite()][0].item()}")
        no = torch.zeros_like(cost, dtype=torch.bool)
        self._batch.update(state, cost=cost.clone(), iterations=no.long(), finished=no, converged=no.clone())


def batch_state(optimizer: torch.optim.Optimizer) -> dict[str, Tensor]:
    """What an optimizer keeps for each problem. It is empty before the first step."""
    # Not keyed by a parameter, so that `load_state_dict` leaves the flags and counts their types.
    return cast(dict[Any, dict[str, Tensor]], optimizer.state)["batch"]


def unfinished(optimizer: BatchOptimizer, like: Tensor) -> Tensor:
    """The flat indices of the problems that a closure must still evaluate. `like` has the batch's shape."""
    finished = batch_state(optimizer).get("finished", torch.zeros_like(like, dtype=torch.bool))
    return (~finished).flatten().nonzero().squeeze(-1)


def iterate(
    optimizer: BatchOptimizer,
    closure: Closure,
    max_iterations: int,
    step: Callable[[Closure], Any] | None = None,
) -> Iterator[None]:
    """Step until every problem has finished or one has had `max_iterations`, yielding after each step.

    `step` stands in for `optimizer.step` where a framework wraps the optimizer.
    """
    take_step: Callable[[Any], Any] = step or optimizer.step
    while (
        not batch_state(optimizer)
        or not (optimizer.finished | (optimizer.iterations >= max_iterations)).all()
    ):
        take_step(closure)
        yield
