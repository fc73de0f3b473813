"""The loss that Lightning's learning rate finder sees."""

from collections.abc import Callable

import torch
from lightning.pytorch import Trainer
from torch import Tensor, nn

from torchprecode.lightning._loader import Batch


def is_finding_lr(trainer: Trainer) -> bool:
    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    return any(type(callback).__module__.endswith("tuner.lr_finder") for callback in callbacks)


class FinderLoss:
    """A positive measure of progress, which is free of the noise between batches.

    The finder stops once the loss exceeds a multiple of its best value, which a negative loss does at once.
    The loss also varies more with a batch's power than with the learning rate. The finder therefore sees the
    change of the loss on its first batch, passed through a softplus.
    """

    def __init__(self, loss_of: Callable[[Batch], Tensor], batch: Batch) -> None:
        self._loss_of = loss_of
        self._batch = batch
        with torch.no_grad():
            self._first = loss_of(batch)

    def in_place_of(self, loss: Tensor) -> Tensor:
        """A tensor with the value for the finder, and with the gradient of `loss`."""
        with torch.no_grad():
            progress = nn.functional.softplus(self._loss_of(self._batch) - self._first)
        return loss - loss.detach() + progress
