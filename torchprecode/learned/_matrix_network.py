"""The base classes of the networks that give a linear precoder."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from torchprecode._checks import Array, check_number
from torchprecode._devices import without_reads
from torchprecode._modes import full_precision
from torchprecode._real import RealModule, abs2, scale
from torchprecode.learned._inputs import channel_inputs, scheme_inputs
from torchprecode.learned._training_range import warn_outside_training_range
from torchprecode.link._power import Power

FEYS_BACKOFF_DB = 3.129  # a mean input power of 1 at the peak output power 2.055 of `PolynomialPA.feys()`


class MatrixNetwork(RealModule, ABC):
    """A network that computes a precoding matrix P from the channel, and sends x = Ps."""

    @full_precision
    @without_reads
    def forward(self, s: Array, h: Array, power: Power) -> Tensor:
        """Precode `s`, `(..., L, M)`, for `h`, `(..., M, N)`, at a linear power. Returns `(..., L, N)`."""
        s, h, limits = scheme_inputs(s, h, power)
        warn_outside_training_range(self, h.unsqueeze(-3), limits)
        return s @ self._transposed(h, limits)

    @full_precision
    @without_reads
    def matrix(self, h: Array, power: Power) -> Tensor:
        """The precoding matrix P, complex `(..., N, M)`, for channels `(..., M, N)` at a linear power."""
        h, limits = channel_inputs(h, power)
        warn_outside_training_range(self, h.unsqueeze(-3), limits)
        return self._transposed(h, limits).mT

    @abstractmethod
    def _transposed(self, h: Tensor, limits: Tensor) -> Tensor:
        """Pᵀ, `(..., M, N)`, for checked channels and the peak power of each antenna, `(..., N)`."""


class BackoffNetwork(MatrixNetwork):
    """A network that drives the amplifiers at a fixed back-off, and does not see the SNR."""

    def __init__(self, backoff_db: float) -> None:
        super().__init__()
        self.backoff_db = check_number("backoff_db", backoff_db, "[-100, 100]")

    def _transposed(self, h: Tensor, limits: Tensor) -> Tensor:
        peaks = limits.sqrt().unsqueeze(-2)
        g = scale(h, peaks)
        largest = torch.maximum(g.real.abs(), g.imag.abs()).amax((-2, -1), keepdim=True)
        g = unit_power(scale(g, 1 / largest))  # in two steps, so that a heavy path loss cannot underflow
        mean_drive = 10 ** (-self.backoff_db / 10)
        return scale(unit_power(self._beams(g)), peaks * (mean_drive / h.shape[-2]) ** 0.5)

    @abstractmethod
    def _beams(self, g: Tensor) -> Tensor:
        """The beams of the users, `(..., M, N)` at any scale, for G = H diag(a) at a mean power of 1."""


def unit_power(z: Tensor) -> Tensor:
    """Scale each matrix so that its entries have a mean power of 1. A matrix of zeros stays zero."""
    power = abs2(z).mean((-2, -1), keepdim=True)
    return scale(z, power.clamp(min=1e-24).rsqrt())
