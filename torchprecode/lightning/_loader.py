"""Loaders whose batches are functions of their numbers. They need no workers and no sampler."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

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
    """New batches in every epoch. Lightning sets the epoch, and keeps the position in its checkpoints."""

    def __init__(self, batch: Callable[[int], Batch], length: int) -> None:
        super().__init__(batch, length)
        self._epoch = 0
        self._step = 0  # the number of batches that this epoch has delivered
        self._resumes = False

    def __iter__(self) -> Iterator[Batch]:
        if self._step and not self._resumes:  # a loop without Lightning does not set the epoch
            self.set_epoch(self._epoch + 1)
        self._resumes = False
        while self._step < self._length:
            self._step += 1
            yield self._batch(self._epoch * self._length + self._step - 1)

    @property
    def sampler(self) -> Self:
        """The object whose `set_epoch` Lightning calls."""
        return self

    def set_epoch(self, epoch: int) -> None:
        if not (self._resumes and epoch == self._epoch):
            self._epoch, self._step = epoch, 0

    def state_dict(self) -> dict[str, int]:
        return {"epoch": self._epoch, "step": self._step}

    def load_state_dict(self, state: Mapping[str, int]) -> None:
        self._epoch, self._step = state["epoch"], state["step"]
        self._resumes = True
