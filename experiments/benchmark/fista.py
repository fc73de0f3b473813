"""Batched FISTA in PyTorch, for flat and for wideband NL-RCE.

In peak units u = x / a, FISTA minimises a quadratic cost subject to |u| ≤ 1:

    y ← u ← clip(start · the regularised least-squares solution)
    repeat
        u' ← clip(y − (step / L) · the gradient at y)
        y ← u' + β (u' − u),    u ← u'

L is the Lipschitz constant of the gradient. After k steps, β = min(momentum, k / (k + delay)). The textbook
method has step = 1, momentum = 1 and delay = 3.

Source: A. Beck and M. Teboulle, "A Fast Iterative Shrinkage-Thresholding Algorithm for Linear Inverse
Problems", SIAM J. Imaging Sci., vol. 2, no. 1, pp. 183-202, 2009.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from experiments.benchmark.problems import LEAKAGE_PRICE, POWER, Problem


def real_matrix(matrix: Tensor) -> Tensor:
    """The matrix that acts on the real parts stacked above the imaginary parts."""
    return torch.cat([torch.cat([matrix.real, -matrix.imag], 1), torch.cat([matrix.imag, matrix.real], 1)])


def regularised_inverse(g: Tensor, noise: float) -> Tensor:
    return g.mH @ torch.linalg.inv(g @ g.mH + noise * torch.eye(g.shape[-2]))


@dataclass
class FlatFISTA:
    """FISTA in real arithmetic, with one row of real parts and imaginary parts per vector.

    Every `check_every` steps, a vector leaves the batch if its cost has changed by less than the fraction
    `tol`. With `restart`, a vector whose cost has risen starts again from β = 0. `chunk` vectors are solved
    at a time, so that they stay in the cache.
    """

    problem: Problem
    tol: float
    step: float = 1.0
    momentum: float = 1.0
    delay: float = 3.0
    start: float = 1.0
    restart: bool = False
    check_every: int = 4
    chunk: int = 1000
    max_iterations: int = 300

    def __post_init__(self) -> None:
        users, antennas = self.problem.h.shape
        g = self.problem.f * self.problem.peak * self.problem.h
        self.noise = self.problem.f**2 * users
        rate = self.step / torch.linalg.matrix_norm(g, 2) ** 2
        inverse = regularised_inverse(g, self.noise / antennas)
        self.g, self.descent, self.linear = (
            real_matrix(matrix).T.contiguous() for matrix in (g, rate * g.mH, self.start * inverse)
        )

    @torch.inference_mode()
    def __call__(self, s: Tensor) -> Tensor:
        parts = [self.solve(torch.cat([part.real, part.imag], 1)) for part in s.split(self.chunk)]
        return torch.complex(*torch.cat(parts).mul_(self.problem.peak).chunk(2, 1))

    def solve(self, s: Tensor) -> Tensor:
        u = self.clip_(s @ self.linear)
        y, solution, active = u.clone(), torch.empty_like(u), torch.arange(len(s))
        last_cost, age = torch.full(active.shape, torch.inf), torch.zeros(active.shape)
        for iteration in range(1, self.max_iterations + 1):
            residual = torch.addmm(s, y, self.g, alpha=-1)
            new = self.clip_(y.addmm_(residual, self.descent))
            if self.restart:
                age += 1
                beta = (age / (age + self.delay)).clamp_(max=self.momentum).unsqueeze(1)
            else:
                beta = min(self.momentum, iteration / (iteration + self.delay))
            y, u = u.lerp_(new, 1 + beta), new
            if iteration % self.check_every:
                continue
            cost = residual.square_().sum(1).add_(self.noise)
            age *= cost <= last_cost
            is_done, last_cost = (cost - last_cost).abs_() < self.tol * cost, cost
            if 4 * is_done.sum() >= len(active):  # Removing fewer vectors costs more time than it saves.
                done, rest = is_done.nonzero().squeeze(1), (~is_done).nonzero().squeeze(1)
                solution.index_copy_(0, active[done], u.index_select(0, done))
                s, u, y, active, last_cost, age = (
                    part.index_select(0, rest) for part in (s, u, y, active, cost, age)
                )
                if not len(active):
                    break
        return solution.index_copy_(0, active, u)

    @staticmethod
    def clip_(u: Tensor) -> Tensor:
        planes = u.view(len(u), 2, -1)
        real, imag = planes.split(1, 1)
        planes.mul_((real * real).addcmul_(imag, imag).clamp_(min=1).rsqrt_())
        return u


@dataclass
class WidebandFISTA:
    """FISTA with time as the last axis, where the FFTs are fastest, and one pair of FFTs per step.

    All OFDM symbols need nearly the same number of steps, so the number is fixed and no cost is computed.
    `chunk` OFDM symbols are solved at a time. Subcarrier k takes the bin k, which makes the band one slice.
    That turns each sample by a phase, which the last line of `__call__` removes.
    """

    problem: Problem
    iterations: int
    step: float = 1.0
    momentum: float = 1.0
    delay: float = 3.0
    start: float = 1.0
    chunk: int = 4

    def __post_init__(self) -> None:
        problem, (self.count, users, _) = self.problem, self.problem.h.shape
        self.size = problem.ofdm.fft_size
        unit = (problem.f * problem.peak / self.size) ** 2 * self.count
        g, leakage = unit**0.5 * problem.h, unit * LEAKAGE_PRICE
        rate = self.step / max(torch.linalg.matrix_norm(g, 2).max().item() ** 2, leakage)
        inverse = regularised_inverse(g, unit * users / POWER)
        self.g, self.descent, self.linear = (
            matrix.mT.resolve_conj().contiguous() for matrix in (g, rate * g.mH, self.start * inverse)
        )
        self.damping = 1 - rate * leakage
        angles = -2 * torch.pi * (self.count // 2 * torch.arange(self.size) % self.size) / self.size
        self.carrier = problem.peak * torch.exp(1j * angles)

    @torch.inference_mode()
    def __call__(self, s: Tensor) -> Tensor:
        u = torch.cat([self.solve(part.transpose(0, 1).contiguous()) for part in s.split(self.chunk)])
        return u.mul_(self.carrier).mT

    def solve(self, s: Tensor) -> Tensor:
        u = self.clip_(torch.fft.ifft((s @ self.linear).permute(1, 2, 0), self.size).contiguous())
        y = u.clone()
        for iteration in range(1, self.iterations + 1):
            bins = torch.fft.fft(y)
            band = bins[..., : self.count].permute(2, 0, 1)
            data = band.contiguous()
            data.baddbmm_(torch.baddbmm(s, data, self.g, alpha=-1), self.descent)
            band.copy_(data)
            torch.view_as_real(bins)[..., self.count :, :].mul_(self.damping)
            new = self.clip_(torch.fft.ifft(bins))
            beta = min(self.momentum, iteration / (iteration + self.delay))
            torch.view_as_real(u).lerp_(torch.view_as_real(new), 1 + beta)
            y, u = u, new
        return u

    @staticmethod
    def clip_(u: Tensor) -> Tensor:
        squares = torch.view_as_real(u).square()
        return u.mul_((squares[..., 0] + squares[..., 1]).clamp_(min=1).rsqrt_())
