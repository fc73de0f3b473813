"""The one loop of a fit, which `fit()` and Lightning share, and its report."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import torch
from torch import Tensor

from torchprecode._checks import check_count
from torchprecode._modes import check_not_traced, full_precision, values_of
from torchprecode._warnings import convergence_warning
from torchprecode.optim._adapter import OptimizerFactory
from torchprecode.optim._base import BatchOptimizer, batch_state, finish
from torchprecode.precoders._printing import convergence_summary, value_range

_TORCH_OPTIMIZER_LIMIT = 10_000


@dataclass(frozen=True)
class FitReport:
    """What `fit()` did for each channel or, for a `SymbolBatch`, for each symbol vector.

    The histories have T iterations on their first axis. A channel that has stopped repeats its last value.

    Attributes:
        cost: The cost at each iteration, `(T, ...)`.
        step_size: The step size at each iteration, `(T, ...)`. For a matrix or a batch of vectors it is the
            paper's μ. In a search for f it is the relative change of f. For a torch optimizer it is `lr`.
        f: The receive gain after each iteration, `(T, ...)`.
        iterations: The number of iterations, `(...)`.
        converged: Whether the stopping rule was met, `(...)`.
        gap: For a `SymbolBatch`, the certified gap after each iteration, `(T, ...)`, as in `Solution`.

    Example:
        >>> report = tp.LRCE(tp.Rayleigh(4, 32)(3), power=10.0).fit()
        >>> report.converged.tolist(), bool((report.cost[-1] < report.cost[0]).all())
        ([True, True, True], True)
    """

    cost: Tensor
    step_size: Tensor
    f: Tensor
    iterations: Tensor
    converged: Tensor
    gap: Tensor | None = None

    def __repr__(self) -> str:
        lines = {"iterations": value_range(self.iterations)}
        if len(self.cost):
            lines["cost"] = (
                f"{self.cost[0].mean():.4g} at first and {self.cost[-1].mean():.4g} at last, on average"
            )
            lines["f"] = value_range(self.f[-1])
        if self.gap is not None:
            lines["gap"] = value_range(self.gap[-1])
        return convergence_summary("FitReport", self.converged, lines)


def reshaped_report(report: FitReport, batch: tuple[int, ...]) -> FitReport:
    """Give a report with one batch axis the batch's own shape."""
    parts = {name: part for name, part in vars(report).items() if part is not None}
    return FitReport(**{name: part.reshape((*part.shape[:-1], *batch)) for name, part in parts.items()})


@dataclass
class Fit:
    """One run of a fit: its optimizer and closure, and the history so far."""

    f: Tensor
    optimizer: BatchOptimizer
    closure: Callable[[], Any] = lambda: None
    step_unit: float = 1.0  # what turns the optimizer's step size into the one reported
    converged: Tensor | bool = True  # the closure clears it for a channel whose inner solves failed
    gap: Callable[[], Tensor] | None = None
    gap_tol: float | None = None  # a problem whose gap falls to this has converged
    problems: str = "channels"
    _history: list[dict[str, Tensor]] = field(default_factory=list)

    def run(self, limit: int, step: Callable[[Any], Any] | None = None) -> Iterator[dict[str, Tensor]]:
        """Iterate until `is_over`, yielding the histories' values each time.

        `step` stands in for `optimizer.step` where a framework wraps the optimizer.
        """
        while not self.is_over(limit):
            yield self._iterate(step or self.optimizer.step)

    def is_over(self, limit: int) -> bool:
        """Whether each problem has finished or had `limit` iterations."""
        if not batch_state(self.optimizer):
            return False
        return bool((self.optimizer.finished | (self.optimizer.iterations >= limit)).all())

    def report(self) -> FitReport:
        """Summarise the run, and warn if it has not converged."""
        converged, iterations = self.optimizer.converged & self.converged, self.optimizer.iterations
        warn_unless_converged(converged, iterations, self.problems)
        history = self._history or [self._progress()]
        stacked = {name: torch.stack([row[name] for row in history]) for name in history[0]}
        return FitReport(**stacked, iterations=iterations, converged=converged)

    @full_precision
    def _iterate(self, step: Callable[[Any], Any]) -> dict[str, Tensor]:
        step(self.closure)
        self._history.append(progress := self._progress())
        if self.gap_tol is not None:
            finish(self.optimizer, progress["gap"] <= self.gap_tol)
        return progress

    @full_precision
    def _progress(self) -> dict[str, Tensor]:
        cost, step_size = self.optimizer.cost, self.optimizer.step_size * self.step_unit
        progress = {"cost": cost, "step_size": step_size, "f": self.f.detach().clone().expand_as(cost)}
        return progress | ({"gap": self.gap()} if self.gap else {})


@runtime_checkable
class Fittable(Protocol):
    """A module that is fitted step by step, by its own algorithm or by a torch optimizer."""

    _fit_limit: int  # the default of `max_iterations`

    def parameters(self) -> Iterator[torch.nn.Parameter]: ...

    def _start_fit(self) -> Fit:
        """Begin a fit by the module's own algorithm."""

    def _start_torch_fit(self, optimizer: OptimizerFactory) -> Fit:
        """Begin a fit of the same problem by a torch optimizer."""


@full_precision
def start_fit(module: Fittable, optimizer: OptimizerFactory | None = None) -> Fit:
    return module._start_fit() if optimizer is None else module._start_torch_fit(optimizer)


def fit_limit(module: Fittable, max_iterations: int | None, by_torch_optimizer: bool = False) -> int:
    default = _TORCH_OPTIMIZER_LIMIT if by_torch_optimizer else module._fit_limit
    return check_count("max_iterations", default if max_iterations is None else max_iterations)


def run_fit(module: Fittable, max_iterations: int | None) -> FitReport:
    """Run the module's own algorithm from start to end, whether autograd is on or off."""
    check_not_traced(*module.parameters())
    limit = fit_limit(module, max_iterations)
    with torch.inference_mode(next(module.parameters()).is_inference()), torch.no_grad():
        fit = start_fit(module)
        for _ in fit.run(limit):
            pass
        return fit.report()


def warn_unless_converged(converged: Tensor, iterations: Tensor, what: str) -> None:
    if values_of(converged).all():
        return
    failed = ~values_of(converged)
    message = (
        f"{int(failed.sum())} of {failed.numel()} {what} did not converge, after up to "
        f"{int(values_of(iterations)[failed].max())} iterations; raise max_iterations or tol, "
        "or use complex128"
    )
    warnings.warn(convergence_warning(message, failed), stacklevel=5)
