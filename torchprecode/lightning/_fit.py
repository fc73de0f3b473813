"""A precoder's own schedule under a Lightning trainer."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchprecode._checks import Array, check_count
from torchprecode.io._description import describe, rebuild
from torchprecode.lightning._base import Runnable
from torchprecode.precoders._base import FitReport
from torchprecode.precoders._iterative import IterativePrecoder


class FitModule(Runnable):
    """Runs what `precoder.fit()` runs, one iteration to a training step, and stops the trainer at the end.

    It logs `cost`, `step_size` and `f`, as means over the channels, and the `converged` share. Give the
    trainer `log_every_n_steps=1` to see every iteration. It needs no data loader, and runs in one process.
    `FitModule.load_from_checkpoint` and `load_checkpoint` both read its checkpoints, and `ckpt_path` resumes.

    Args:
        precoder: An `LRCE`, `NLRCE`, `NLCE` or `EndToEndLinear`, which is fitted in place.
        max_iterations: The limit, as for `fit()`.

    Attributes:
        report: What `fit()` returns, once the trainer has ended.

    Example:
        >>> module = FitModule(tp.LRCE(tp.Rayleigh(4, 32)(), power=10.0))
        >>> Trainer(max_epochs=1, enable_progress_bar=False, enable_model_summary=False).fit(module)
        >>> module.report.converged
        tensor(True)
    """

    def __init__(
        self, precoder: IterativePrecoder | Mapping[str, Any], max_iterations: int | None = None
    ) -> None:
        super().__init__()
        module = rebuild(precoder) if isinstance(precoder, Mapping) else precoder  # as a checkpoint has it
        if not isinstance(module, IterativePrecoder):
            raise TypeError(
                f"precoder: expected one that is fitted by iterations, got {type(module).__name__}"
            )
        self.precoder, self.automatic_optimization = module, False
        self.report: FitReport | None = None
        self._limit = module._MAX_FIT_ITERATIONS if max_iterations is None else max_iterations
        settings = {
            "precoder": describe(module),
            "max_iterations": check_count("max_iterations", self._limit),
        }
        self.save_hyperparameters(settings, logger=False)

    def forward(self, s: Array) -> Tensor:
        """The precoder's output."""
        return self.precoder(s)

    def train_dataloader(self) -> range:
        """A step for each iteration."""
        return range(self._limit)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """The optimizer of the precoder's schedule."""
        if self.trainer.world_size > 1:
            raise ValueError(
                f"FitModule: expected one process, got {self.trainer.world_size}; a sweep uses many"
            )
        self._fit = self.precoder._start_fit()
        return self._fit.optimizer

    def on_train_start(self) -> None:
        """Start the loop. It steps through Lightning's wrapper, which counts the steps for checkpoints."""
        wrapped: Any = self.optimizers()
        self._iterations = self._fit.run(self._limit, lambda closure: wrapped.step(closure=closure))

    def training_step(self, batch: int, batch_idx: int) -> None:
        """One iteration."""
        with torch.no_grad():
            progress = next(self._iterations, None)
        optimizer = self._fit.optimizer
        if progress is not None:
            progress = progress | {"converged": optimizer.converged.float()}
            self.log_dict({name: values.mean() for name, values in progress.items()}, batch_size=1)
        if (optimizer.finished | (optimizer.iterations >= self._limit)).all():
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        """Sum the run up, and warn if it has not converged."""
        self.report = self._fit.report()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add what `load_checkpoint` needs."""
        checkpoint.update(torchprecode=describe(self.precoder), torchprecode_prefix="precoder.")
