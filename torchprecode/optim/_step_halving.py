"""Projected gradient descent with the paper's step-size rule."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

import torch
from torch import Tensor

from torchprecode._checks import as_positive, broadcast_batches, check_choice, check_number
from torchprecode._modes import full_precision
from torchprecode.optim._base import BatchOptimizer, Closure, spread

# A change that is small only because the step is tiny is no convergence. A step counts as collapsed once
# it is this fraction of the first step that made progress or, while none has, of the starting step.
COLLAPSED_AFTER_PROGRESS = 2.0**-10
COLLAPSED_WITHOUT_PROGRESS = 2.0**-3


class StepHalving(BatchOptimizer):
    """Try a gradient step and project. If the cost rose, undo the step and halve its size.

    The trial point is project(p − lr · p.grad). Each problem of a batch has its own step size and its own
    stop, and its cost never rises. A problem whose step collapses is `finished` but not `converged`.

    `step` takes a closure that fills the gradients and returns the cost of each problem. The shape of that
    cost must lead the shape of every parameter; a scalar makes it one problem. The closure runs once a step
    and its results are kept, so it must be the same function of the parameters every time: no minibatches.

    Args:
        params: Real or complex parameters, or groups of them. A parameter without a gradient is not
            stepped, but a rejected step restores its value too.
        lr: The first step size: a number, or a tensor that broadcasts over the problems.
        project: Changes the parameters in place after each gradient step. The start should be feasible.
        tol: The relative change at which a problem stops.
        stop_on: Whether `tol` is on the change of the `"cost"` or on the length of the `"step"`.

    Example:
        >>> x = torch.zeros(2, 3, requires_grad=True)  # two problems
        >>> target = torch.tensor([[0.5], [4.0]])
        >>> optimizer = tp.StepHalving([x], lr=2.0, project=lambda: x.clamp_(-1, 1))
        >>> def closure():
        ...     cost = (x - target).square().sum(-1)
        ...     cost.sum().backward()
        ...     return cost
        >>> for _ in range(20):
        ...     cost = optimizer.step(closure)
        >>> x[:, 0].tolist(), optimizer.converged.tolist()
        ([0.5, 1.0], [True, True])
    """

    def __init__(
        self,
        params: Iterable[Tensor] | Iterable[dict[str, Any]],
        lr: float | Tensor,
        *,
        project: Callable[[], Any] | None = None,
        tol: float = 1e-6,
        stop_on: Literal["cost", "step"] = "cost",
    ) -> None:
        check_choice("stop_on", stop_on, ("cost", "step"))
        super().__init__(params, {"lr": lr})
        for group in self.param_groups:
            as_positive("lr", group["lr"])
        self._project, self._tol, self._stop_on = project, check_number("tol", tol, "[0, inf)"), stop_on

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {key: vars(self)[key] for key in ("_project", "_tol", "_stop_on")}

    @property
    def step_size(self) -> Tensor:
        """The step size of each problem, in the first parameter group."""
        return self._statistic("share") * self.param_groups[0]["lr"]

    @torch.no_grad()
    def step(self, closure: Closure | None = None) -> Tensor:  # type: ignore[override]
        """Try one step on each unfinished problem, and return the cost of all."""
        if not self._batch:
            self._start(closure)
        batch, running = self._batch, ~self.finished
        before = self._try_step(running)
        cost = self._evaluate(closure)

        small = self._change_is_small(before, cost)
        # An equal cost after a long step is an overshoot to the far side of the valley.
        accepted = running & torch.where(small, cost <= self.cost, cost < self.cost)
        self._keep_or_undo(accepted, running, before)

        share, first_progress = batch["share"], accepted & ~small & ~batch["progressed"]
        floor = torch.where(first_progress, share * COLLAPSED_AFTER_PROGRESS, batch["floor"])
        stops = running & small
        batch.update(
            cost=torch.where(accepted, cost, self.cost),
            iterations=self.iterations + running,
            finished=self.finished | stops | (share < 1e-30),
            converged=self.converged | (stops & (share >= floor)),
            share=torch.where(running & ~accepted, share / 2, share),
            progressed=batch["progressed"] | first_progress,
            floor=floor,
        )
        return self.cost

    def _start(self, closure: Closure | None) -> None:
        cost = self._evaluate(closure)
        if all(parameter.grad is None for parameter in self._parameters):
            raise ValueError(
                "closure: expected it to fill a gradient, as cost.sum().backward() does, got none"
            )
        for group in self.param_groups:
            shape = torch.as_tensor(group["lr"]).shape
            if broadcast_batches(lr=shape, cost=cost.shape) != cost.shape:
                raise ValueError(f"lr: expected the cost's shape, {tuple(cost.shape)}, got {tuple(shape)}")
        one = torch.ones_like(cost)
        self._begin(cost, share=one, floor=one * COLLAPSED_WITHOUT_PROGRESS, progressed=one == 0)
        for parameter in self._parameters:
            self.state[parameter]["gradient"], parameter.grad = parameter.grad, None

    def _try_step(self, running: Tensor) -> list[Tensor]:
        """Move to the trial point, and return the parameters as they were."""
        before = [parameter.clone() for parameter in self._parameters]
        share = self._batch["share"] * running
        for group in self.param_groups:
            for parameter in group["params"]:
                if (gradient := self.state[parameter]["gradient"]) is not None:
                    parameter.addcmul_(gradient, spread(share * group["lr"], parameter), value=-1)
        if self._project is not None and _is_a_copy(self._project(), self._parameters):
            raise ValueError("project: expected it to work in place, as x.clamp_() does, got a new tensor")
        return before

    @full_precision
    def _change_is_small(self, before: list[Tensor], cost: Tensor) -> Tensor:
        def flat(tensor: Tensor) -> Tensor:
            real = torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor
            return real.reshape(*cost.shape, -1)

        pairs = [(now, old) for now, old in zip(self._parameters, before, strict=True)]
        if self._stop_on == "step":
            moved = sum(torch.linalg.vector_norm(flat(now - old), dim=-1).square() for now, old in pairs)
            size = sum(torch.linalg.vector_norm(flat(old), dim=-1).square() for _, old in pairs)
            return torch.as_tensor(moved <= self._tol**2 * size)
        # The gradient's forecast exposes a long step that happens to land at the same cost. Its limit is
        # loose, so that near an optimum, even at a kink, the change of the cost alone decides.
        forecast = torch.zeros_like(cost)
        for now, old in pairs:
            if (gradient := self.state[now]["gradient"]) is not None:
                forecast += torch.linalg.vecdot(flat(gradient), flat(old - now))
        scale = self.cost.abs()
        return ((cost - self.cost).abs() <= self._tol * scale) & (forecast.abs() <= self._tol**0.5 * scale)

    def _keep_or_undo(self, accepted: Tensor, running: Tensor, before: list[Tensor]) -> None:
        for parameter, old in zip(self._parameters, before, strict=True):
            state = self.state[parameter]
            _restore(parameter, old, ~accepted)
            if parameter.grad is not None and state["gradient"] is not None:
                _restore(parameter.grad, state["gradient"], running & ~accepted)
            state["gradient"], parameter.grad = parameter.grad, None


def _is_a_copy(result: Any, parameters: list[Tensor]) -> bool:
    alike = [p for p in parameters if isinstance(result, Tensor) and p.shape == result.shape]
    return bool(alike) and all(p.data_ptr() != result.data_ptr() for p in alike)


def _restore(tensor: Tensor, old: Tensor, undo: Tensor) -> None:
    if not (tensor.is_cpu and tensor.is_contiguous()):  # off the CPU, `nonzero` would wait for the device
        tensor.copy_(torch.where(spread(undo, tensor), old, tensor))
    elif len(rows := undo.flatten().nonzero().squeeze(-1)):  # as a rule they are few, so touch only those
        tensor.view(undo.numel(), -1).index_copy_(
            0, rows, old.reshape(undo.numel(), -1).index_select(0, rows)
        )
