"""The cost Ψ that Algorithm 1 minimises, with its gradient. A flat channel has one subcarrier here."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from torchprecode._devices import chunk_size
from torchprecode._real import abs2, planar_abs2, planar_matrix, planar_scale_, product, to_planar
from torchprecode.kernels._seam import compiled
from torchprecode.precoders.linear._filters import best_gain

_CHUNK = 2**19  # antenna samples at a time, so that they stay in the cache


@dataclass(frozen=True)
class LRCECost:
    """Ψ(P, f) = (1 − λ) meanₖ E‖f(HₖPₖs + η) − s‖² + λ Σₙ E(|xₙ|² − aₙ²)₊ / noise_var.

    Attributes:
        h: The channels, `(..., K, M, N)`. The matrices P are `(..., K, N, M)`.
        limits: The peak powers aₙ², `(..., N)`.
        samples: The symbol vectors `(L, M)` over which the penalty is averaged, on a flat channel. Without
            samples, each xₙ is taken as Gaussian.
    """

    h: Tensor
    limits: Tensor
    lam: float
    noise_var: float
    samples: Tensor | None = None

    def __call__(self, matrix: Tensor, f: Tensor) -> Tensor:
        """Ψ(P, f), which autograd can differentiate."""
        if self.samples is None:
            penalty = _gaussian_penalty(matrix, self.limits)[0]
        else:
            x = product(self.samples, matrix.squeeze(-3).mT)
            penalty = (abs2(x) - self.limits.unsqueeze(-2)).relu().sum(-1).mean(-1)
        return self._total(_error(self.h @ matrix, f), f, penalty)

    def gradient(self, matrix: Tensor, f: Tensor) -> Tensor:
        """(∂Ψ/∂P)* = (1 − λ) f Hᴴ(fHP − I) / K + λ E[Υ x sᴴ] / noise_var, where Υ selects the clipped xₙ."""
        if self.samples is None:
            penalty_gradient = _gaussian_penalty(matrix, self.limits)[1]
        else:
            x = matrix @ self.samples.mT
            is_clipped = abs2(x) > self.limits[..., None, :, None]
            penalty_gradient = (is_clipped * x) @ self.samples.conj() / len(self.samples)
        mse_gradient = f[..., None, None, None] * self.h.mH @ _error(self.h @ matrix, f) / self.h.shape[-3]
        return (1 - self.lam) * mse_gradient + self.lam / self.noise_var * penalty_gradient

    def evaluate(self, matrix: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The best f for P, and Ψ and its `gradient` at that f, in one fast pass over one batch axis."""
        effective = self.h @ matrix
        f = best_gain(effective, self.noise_var)
        error = _error(effective, f)
        if self.samples is None:
            penalty, gradient = _gaussian_penalty(matrix, self.limits)
        else:
            penalty, gradient = sampled_penalty(matrix.squeeze(1), self.limits, self.samples)
        scaled_error = error * ((1 - self.lam) / self.h.shape[1] * f)[:, None, None, None]
        gradient = gradient.reshape(-1, *matrix.shape[-2:]).baddbmm_(
            self.h.flatten(0, 1).mH, scaled_error.flatten(0, 1), beta=self.lam / self.noise_var
        )
        return f, self._total(error, f, penalty), gradient.view_as(matrix)

    def curvature(self, f: Tensor) -> Tensor:
        """A bound on the curvature of Ψ in P. Its inverse is a safe first step size."""
        strongest = torch.linalg.matrix_norm(self.h, 2).amax(-1)
        return ((1 - self.lam) * (f * strongest).square() + self.lam / self.noise_var) / self.h.shape[-3]

    def select(self, channels: Tensor) -> Self:
        """The cost of the channels with these indices into the flattened batch."""
        h, limits = self.h.reshape(-1, *self.h.shape[-3:]), self.limits.reshape(-1, self.h.shape[-1])
        return replace(self, h=h.index_select(0, channels), limits=limits.index_select(0, channels))

    def _total(self, error: Tensor, f: Tensor, penalty: Tensor) -> Tensor:
        mse = abs2(error).sum((-2, -1)).mean(-1) + f.square() * (error.shape[-1] * self.noise_var)
        return (1 - self.lam) * mse + self.lam / self.noise_var * penalty


def _error(effective: Tensor, f: Tensor) -> Tensor:
    """fHP − I."""
    identity = torch.eye(effective.shape[-1], dtype=f.dtype, device=f.device)
    return f[..., None, None, None] * effective - identity


def _gaussian_penalty(matrix: Tensor, limits: Tensor) -> tuple[Tensor, Tensor]:
    """Σₙ pₙ exp(−aₙ²/pₙ), where pₙ is the mean power of antenna n, and its derivative by P*."""
    # The floor, where the exponential is 1e-26, gives a silent antenna a finite gradient.
    powers = torch.view_as_real(matrix).square().sum((-2, -1)).mean(-2).clamp(min=limits / 60)
    headroom = limits / powers
    clipping_probability = torch.exp(-headroom)
    slope = clipping_probability * (1 + headroom) / matrix.shape[-3]
    return (powers * clipping_probability).sum(-1), matrix * slope[..., None, :, None]


@compiled("_penalty")
def sampled_penalty(matrix: Tensor, limits: Tensor, samples: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of Σₙ (|xₙ|² − aₙ²)₊ over the samples, and its derivative by P*: the mean of Υ x sᴴ."""
    chunk = max(1, chunk_size(_CHUNK, matrix) // (len(samples) * matrix.shape[-2]))
    samples, sums, correlations = to_planar(samples), [], []
    for real_matrix, limit in zip(planar_matrix(matrix.mT).split(chunk), limits.split(chunk), strict=True):
        x = samples.expand(len(limit), -1, -1) @ real_matrix
        excess = planar_abs2(x).sub_(limit.unsqueeze(-2)).relu_()
        sums.append(excess.sum((-2, -1)))
        correlations.append(samples.mT.expand(len(limit), -1, -1) @ planar_scale_(x, excess.sign_()))
    (rr, ri), (ir, ii) = (half.chunk(2, -1) for half in torch.cat(correlations).chunk(2, -2))
    return torch.cat(sums) / len(samples), torch.complex(rr + ii, ri - ir).mT.contiguous() / len(samples)
