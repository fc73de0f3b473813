"""The base of the precoders that are fitted step by step, and the fit that `fit()` and Lightning share."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_count, check_no_grad
from torchprecode._warnings import ConvergenceWarning
from torchprecode.link._constellation import Constellation, balanced_labels, exact_points
from torchprecode.link._names import keep_constellation
from torchprecode.link._power import Power
from torchprecode.optim._base import BatchOptimizer, Closure, iterate
from torchprecode.precoders._base import FitReport, Precoder

NO_GRADIENT = "this precoder is fitted by iterations that are not differentiated (NLRCELayer is)"


@dataclass
class Fit:
    """One run of a precoder's schedule."""

    f: Tensor
    optimizer: BatchOptimizer
    closure: Closure
    step_unit: float = 1.0  # what turns the optimizer's step size into the one reported
    sound: Tensor | bool = True  # the closure clears it for a channel whose evaluation it does not trust
    _history: list[dict[str, Tensor]] = field(default_factory=list)

    def run(
        self, max_iterations: int, step: Callable[[Closure], Any] | None = None
    ) -> Iterator[dict[str, Tensor]]:
        """Iterate, yielding the cost, the step size and f each time."""
        for _ in iterate(self.optimizer, self.closure, max_iterations, step):
            self._history.append(self._progress())
            yield self._history[-1]

    def report(self) -> FitReport:
        """Sum the run up, and warn if it has not converged."""
        converged, iterations = self.optimizer.converged & self.sound, self.optimizer.iterations
        warn_unless_converged(converged, iterations, "channels")
        history = self._history or [self._progress()]
        stacked = {name: torch.stack([row[name] for row in history]) for name in history[0]}
        return FitReport(**stacked, iterations=iterations, converged=converged)

    def _progress(self) -> dict[str, Tensor]:
        step_size = self.optimizer.step_size * self.step_unit
        return {"cost": self.optimizer.cost, "step_size": step_size, "f": self.f.detach().clone()}


class IterativePrecoder(Precoder):
    """A precoder with a receive gain `f`, fitted on sample symbols that all channels of the batch share.

    Sharing the samples makes a channel's result independent of the batch that it is in.
    """

    f: nn.Parameter
    _seed: Tensor
    _constellation: Constellation
    _MAX_FIT_ITERATIONS = 5000

    def __init__(
        self,
        h: Array,
        power: Power,
        noise_var: float,
        constellation: Constellation | None,
        num_samples: int,
        generator: torch.Generator | None,
    ) -> None:
        super().__init__(h, power, noise_var=noise_var)
        check_no_grad(NO_GRADIENT, h=self.h, power=self.limits)
        self.num_samples = check_count("num_samples", num_samples)
        keep_constellation(self, constellation)
        seed = torch.tensor(0)
        if generator is not None:
            seed = torch.randint(2**31, (), generator=generator, device=generator.device)
        self.register_buffer("_seed", seed.to(self.limits.device))

    def fit(self, max_iterations: int | None = None) -> FitReport:
        """Run the precoder's schedule from its present parameters, on all channels at once.

        It works under `no_grad` and `inference_mode`. A channel that does not converge is marked in the
        report and issues a `ConvergenceWarning`.

        Args:
            max_iterations: The limit: by default 5000 steps for a linear precoder, and 200 rounds of
                Algorithm 2 for a non-linear one.
        """
        limit = self._MAX_FIT_ITERATIONS if max_iterations is None else max_iterations
        with torch.inference_mode(self.f.is_inference()), torch.no_grad():
            fit = self._start_fit()
            for _ in fit.run(check_count("max_iterations", limit)):
                pass
            return fit.report()

    @abstractmethod
    def _start_fit(self) -> Fit: ...

    def _samples(self, draw: int = 0) -> Tensor:
        """The sample symbols `(num_samples, M)`. The same `draw` gives the same symbols."""
        generator = torch.Generator().manual_seed(int(self._seed) + 7919 * (draw + 1))
        labels = balanced_labels(self._constellation.order, (self.num_samples, self.h.shape[-2]), generator)
        return exact_points(self._constellation)[labels].to(self.h)


def warn_unless_converged(converged: Tensor, iterations: Tensor, what: str) -> None:
    if not converged.all():
        failed = ~converged
        warnings.warn(
            f"{int(failed.sum())} of {converged.numel()} {what} did not converge, after up to "
            f"{int(iterations[failed].max())} iterations; raise max_iterations or tol, or use complex128",
            ConvergenceWarning,
            stacklevel=4,
        )
