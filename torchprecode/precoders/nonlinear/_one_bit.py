"""The base class of the precoders for 1-bit converters."""

from abc import abstractmethod

import torch
from torch import Tensor

from torchprecode._checks import broadcast_batches, check_no_grad
from torchprecode._devices import chunk_size
from torchprecode._modes import opaque
from torchprecode._real import abs2, flat_batch
from torchprecode.precoders._base import Precoder
from torchprecode.precoders._phases import NO_GRADIENT, nearest_phase

_CHUNK = 2**17  # antenna samples at a time, so that they stay in the cache


class OneBit(Precoder):
    """A precoder for 1-bit converters, which relaxes the problem and then takes the signs."""

    def precode(self, s: Tensor) -> Tensor:
        check_no_grad(NO_GRADIENT, s=s, h=self.h, power=self.limits)
        batch = broadcast_batches(s=s.shape[:-2], precoder=self._batch_shape)
        flat = (
            flat_batch(s, batch, 2, s),
            flat_batch(self.h, batch, 2, s),
            flat_batch(self.limits, batch, 1, s),
        )
        (x,) = opaque(self._solve, *flat)
        return x.reshape(*batch, *x.shape[1:])

    def _solve(self, s: Tensor, h: Tensor, limits: Tensor) -> tuple[Tensor]:
        g = h * limits.sqrt().unsqueeze(-2)
        level = abs2(g).mean((1, 2), keepdim=True)  # the published constants are for a gain of 1
        noise, rows = self.noise_var / (level * g.shape[-1]), max(1, chunk_size(_CHUNK, g) // g.shape[-1])
        channels = max(1, rows // s.shape[1])
        relaxed = [
            torch.cat([self._relax(vectors, *data) for vectors in block.split(rows, 1)], 1)
            for block, *data in zip(*(t.split(channels) for t in (s, g / level.sqrt(), noise)), strict=True)
        ]
        u = nearest_phase(torch.cat(relaxed), 4)
        backwards = (s.conj() * (u @ g.mT)).real.sum(-1, keepdim=True) < 0
        return (torch.where(backwards, -u, u) * limits.sqrt().unsqueeze(-2),)

    @abstractmethod
    def _relax(self, s: Tensor, h: Tensor, noise: Tensor) -> Tensor:
        """The point whose signs to send. `h` has a mean gain of 1, and `noise` is for ‖x‖ = 1."""
