"""Loaders whose batches are functions of their numbers. They need no workers and no sampler."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from lightning.pytorch import Trainer

Batch = dict[str, Any]


class FixedBatches:
    """The same batches in every epoch."""

    def __init__(self, batch: Callable[[int], Batch], length: int) -> None:
        self._batch = batch
        self._length = length

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Batch]:
        return map(self._batch, range(self._length))


class EndlessBatches(FixedBatches):
    """New batches in every epoch.

    Attributes:
        trainer: While this trainer trains on the loader, the trainer's progress selects the next batch. The
            progress is exact in any checkpoint, even if a step has failed. In other loops, the loader counts
            its batches itself.
    """

    def __init__(self, batch: Callable[[int], Batch], length: int, trainer: Trainer | None) -> None:
        super().__init__(batch, length)
        self.trainer = trainer
        self._next = 0 if trainer is None else trainer.current_epoch * length

    def __iter__(self) -> Iterator[Batch]:
        for _ in range(self._length):
            trainer: Any = self.trainer  # Lightning does not declare the attributes that are read here
            if trainer is not None and trainer.training and trainer.train_dataloader is self:
                progress = trainer.fit_loop.epoch_loop.batch_progress.total
                epoch, step = divmod(progress.processed, int(trainer.num_training_batches))
                self._next = step if trainer.overfit_batches else epoch * self._length + step
            self._next += 1
            yield self._batch(self._next - 1)

    def state_dict(self) -> dict[str, int]:
        return {"next": self._next}

    def load_state_dict(self, state: Mapping[str, int]) -> None:
        self._next = state.get("next", self._next)
