"""Optimizers that work on a batch of independent problems."""

import inspect
import sys
from collections.abc import Callable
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

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """Add a group of parameters."""
        # PyTorch imports its compiler only to hide this method from it, which takes a second and 70 MB.
        add = torch.optim.Optimizer.add_param_group
        (add if "torch._dynamo" in sys.modules else inspect.unwrap(add))(self, param_group)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Load a state, and move all of it to the device of the parameters."""
        super().load_state_dict(state_dict)
        device = self._parameters[0].device
        for held in self._batch, *self.param_groups:
            held.update({name: value.to(device) for name, value in held.items() if isinstance(value, Tensor)})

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


def spread(per_problem: Tensor, parameter: Tensor) -> Tensor:
    """A value for each problem, shaped to broadcast over a parameter."""
    return per_problem.reshape(per_problem.shape + (1,) * (parameter.ndim - per_problem.ndim))


def finish(optimizer: BatchOptimizer, converged: Tensor) -> None:
    """Stop the problems that have converged by some measure other than the optimizer's own."""
    state = batch_state(optimizer)
    state.update(finished=state["finished"] | converged, converged=state["converged"] | converged)


def scattered(values: Tensor, problems: Tensor, like: Tensor) -> Tensor:
    """The values of the problems with these flat indices, among zeros for the rest."""
    return (
        like.new_zeros(like.shape).view(-1, *values.shape[1:]).index_copy(0, problems, values).view_as(like)
    )
