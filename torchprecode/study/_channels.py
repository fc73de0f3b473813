"""What all origins of channels have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchprecode.link._link import Link
from torchprecode.link.channels._coverage import Coverage


class Channels(ABC):
    """The channels of a scenario, before its `path_loss_db` and its channel estimator.

    Stored and drawn channels have only the used subcarriers, so that no other subcarrier counts in a gain.

    Attributes:
        origin: The channel model, or the stored channels with one batch axis.
        size: The number of distinct channels, or `None` if there is no limit.
        coverage: The rule by which users are left out, or `None` if all users are drawn.
        typical_gain: With physical units, the true median gain by which the drawn channels are divided.
        ignores_the_seed: Whether two draws with the same seed have been seen to differ.
    """

    origin: Tensor | Callable[..., Tensor]
    num_users: int
    num_antennas: int
    size: int | None = None
    coverage: Coverage | None = None
    typical_gain: float = 1.0
    ignores_the_seed: bool = False
    _link = Link()  # it drops the unused subcarriers of a model's channels

    @abstractmethod
    def draw(self, index: int, generator: torch.Generator) -> tuple[Tensor, Tensor | None]:
        """The channel with this index, and its estimate if an estimate is stored."""

    def shuffle(self, count: int, generator: torch.Generator) -> None:  # noqa: B027
        """Put the first channels in random order. The channels of a model are in random order already."""

    def identity(self) -> Any:
        """The data that decides the draws, in addition to the settings."""
        return self.origin

    def correction(self) -> str | None:
        """The mistake that releases 0.1.0 and 0.2.0 made in drawing these channels, if they made one."""
        return None
