"""The symbol-level problem, its solution, and the duality bound that certifies one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import torch
from torch import Tensor

from torchprecode._checks import broadcast_batches
from torchprecode._devices import chunk_size
from torchprecode._modes import check_not_traced, opaque
from torchprecode._real import abs2, flat_batch
from torchprecode.precoders._printing import convergence_summary, value_range

Price: TypeAlias = float | Tensor  # one for all channels, or one per channel

_CHUNK = 2**20  # antenna samples at a time, which bounds the working memory
_OWN_AXES = {"s": 2, "h": 2, "limits": 1}  # the number of axes after the batch
PRICES_NEED_UNIT_GAIN = "the prices are meant for a gain of 1; normalise the channels"


@dataclass(frozen=True)
class Solution:
    """What `solve` returns: the transmit signal, and how well each symbol vector or OFDM symbol was solved.

    Attributes:
        x: The transmit signal, `(..., L, N)`, or `(..., L, T, N)` on a wideband channel.
        iterations: The number of iterations, `(..., L)`.
        converged: Whether the stopping rule was met, `(..., L)`.
        gap: A certified bound on the relative distance of the cost from the optimum, `(..., L)`:
            Φ(x) ≤ (1 + gap) Φ*. For NL-CE, Φ* is the relaxed problem's optimum, so the gap need not vanish.

    Example:
        >>> nl = tp.NLRCE(tp.Rayleigh(4, 32)(), power=10.0, f=0.15, solver="accelerated", tol=1e-3)
        >>> bool(nl.solve(tp.QAM(16).sample((50, 4))).gap.max() <= 1e-3)
        True
    """

    x: Tensor
    iterations: Tensor
    converged: Tensor
    gap: Tensor

    def __repr__(self) -> str:
        signal = f"{str(self.x.dtype).removeprefix('torch.')} of shape {tuple(self.x.shape)}"
        lines = {"x": signal, "iterations": value_range(self.iterations), "gap": value_range(self.gap)}
        return convergence_summary("Solution", self.converged, lines)


def with_batch(solution: Solution, batch: tuple[int, ...]) -> Solution:
    """Give a solution with one batch axis the batch's own shape."""
    return Solution(*(part.reshape(*batch, *part.shape[1:]) for part in vars(solution).values()))


def is_charged(price: Price) -> bool:
    return isinstance(price, Tensor) or price > 0


def per_channel(price: Price, axes: int) -> Price:
    """A price, shaped to multiply a tensor that has so many axes after the batch."""
    return price[..., *[None] * axes] if isinstance(price, Tensor) else price


class Moments(NamedTuple):
    """Each channel's means of ‖s − fHx‖², Re sᴴHx, ‖Hx‖², and the terms of Φ that f² multiplies."""

    error: Tensor
    correlation: Tensor
    received: Tensor
    overhead: Tensor

    @property
    def best_gain(self) -> Tensor:
        """The f that minimises the mean of Φ for these transmit vectors."""
        return self.correlation.abs() / (self.received + self.overhead)


@dataclass(frozen=True)
class Problem:
    """Minimise Φ(x) = ‖s − fHx‖² + f² (tr C_η + ρ‖x‖² + κ Σₙ aₙ|xₙ|) over |xₙ| ≤ aₙ, for each vector s.

    The tensors have one batch axis: `s` is `(B, L, M)`, `h` `(B, M, N)`, `limits` `(B, N)` and `f` `(B,)`.
    """

    s: Tensor
    h: Tensor
    limits: Tensor
    f: Tensor
    noise_var: float
    radiated_price: Price = 0.0
    consumed_price: Price = 0.0

    @property
    def tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    @property
    def priced(self) -> bool:
        return is_charged(self.radiated_price) or is_charged(self.consumed_price)

    @property
    def noise(self) -> Tensor:
        """f² tr C_η, `(B, 1)`."""
        return self.f.square().unsqueeze(-1) * (self.h.shape[-2] * self.noise_var)

    def in_peak_units(self) -> tuple[Tensor, Tensor, Tensor]:
        """G, e and k with which Φ = ‖s − Gu‖² + noise + Σₙ (eₙ|uₙ|² + kₙ|uₙ|), for uₙ = xₙ / aₙ."""
        unit = self.f.square()[:, None, None] * self.limits.unsqueeze(-2)
        return (
            self.h * unit.sqrt(),
            per_channel(self.radiated_price, 2) * unit,
            per_channel(self.consumed_price, 2) * unit,
        )

    def overhead(self, x: Tensor) -> Tensor:
        """The terms of Φ that f² multiplies, `(B, L)`."""
        total = x.real.new_full(x.shape[:-1], self.h.shape[-2] * self.noise_var)
        if self.priced:
            squared = abs2(x)
            consumed = (squared * self.limits.unsqueeze(-2)).sqrt()
            total += (
                per_channel(self.radiated_price, 2) * squared + per_channel(self.consumed_price, 2) * consumed
            ).sum(-1)
        return total

    def moments(self, x: Tensor) -> Moments:
        y = x @ self.h.mT
        terms = abs2(self.s - self.f[:, None, None] * y), (self.s.conj() * y).real, abs2(y)
        error, correlation, received = (term.sum(-1).mean(-1) for term in terms)
        return Moments(error, correlation, received, self.overhead(x).mean(-1))

    def select(self, channels: Tensor | slice) -> Self:
        return replace(self, **{name: getattr(self, name)[channels] for name in self.tensors})

    def flatten(self) -> tuple[Self, tuple[int, ...]]:
        """Turn any batch axes that broadcast into one, and all precisions into that of `s`."""
        batch = broadcast_batches(s=self.s.shape[:-2], h=self.h.shape[:-2], f=self.f.shape)
        batch = broadcast_batches(s=batch, power=self.limits.shape[:-1])
        flat: dict[str, Any] = {
            name: flat_batch(tensor, batch, _OWN_AXES.get(name, 0), self.s)
            for name, tensor in self.tensors.items()
        }
        return replace(self, **flat), batch

    def chunks(self) -> Iterator[tuple[tuple[slice, slice], Self]]:
        """Parts of a bounded number of antenna samples, each with its place in `(B, L)`."""
        size = chunk_size(_CHUNK, self.s)
        (num_channels, num_vectors, num_users), num_antennas = self.s.shape, self.h.shape[-1]
        if num_channels * (num_vectors + 2 * num_users) * num_antennas <= size:
            yield (slice(None), slice(None)), self
            return
        pieces = -(-num_vectors * num_antennas // size)
        vectors = -(-num_vectors // pieces)
        channels = max(1, size // ((vectors + 2 * num_users) * num_antennas))
        for b in (slice(start, start + channels) for start in range(0, num_channels, channels)):
            for v in (slice(start, start + vectors) for start in range(0, num_vectors, vectors)):
                yield (b, v), replace(self.select(b), s=self.s[b, v])


def solve_in_chunks(problem: Problem, solver: Callable[[Problem], Solution]) -> Solution:
    """Solve a problem with any batch axes, in bounded working memory and outside autograd."""
    check_not_traced()
    flat, batch = problem.flatten()

    def solve(s: Tensor, *others: Tensor) -> tuple[Tensor, ...]:
        tensors: dict[str, Any] = dict(zip(flat.tensors, (s, *others), strict=True))
        whole: list[Tensor] = []
        for place, chunk in replace(flat, **tensors).chunks():
            parts = tuple(vars(solver(chunk)).values())
            if chunk.s.shape == s.shape:
                return parts
            whole = whole or [part.new_empty(s.shape[:2] + part.shape[2:]) for part in parts]
            for values, part in zip(whole, parts, strict=True):
                values[place] = part
        return tuple(whole)

    return with_batch(Solution(*opaque(solve, *flat.tensors.values())), batch)


def dual_bound(w: Tensor, s: Tensor, pull: Tensor, prices: tuple[Tensor, Tensor] | None) -> Tensor:
    """A lower bound on the least Φ − noise, from any planar guess `w` of the optimal residual.

    ‖r‖² ≥ 2 Re wᴴr − ‖w‖², and with r = s − Gu the right side falls apart by antenna. `pull` is |Gᴴw|, and
    `prices` holds e and k. Without prices the best multiple of w is known, which leaves
    max(0, Re wᴴs − ‖Gᴴw‖₁)² / ‖w‖².
    """
    along, size = torch.linalg.vecdot(w, s), torch.linalg.vecdot(w, w)
    if prices is None:
        return (along - pull.sum(-1)).relu().square() / size.clamp(min=1e-30)
    ridge, lasso = prices
    profit = (2 * pull - lasso).relu_()
    amplitude = (profit / (2 * ridge).clamp(min=1e-30)).clamp_(max=1)
    return (2 * along - size - (amplitude * profit.addcmul_(ridge, amplitude, value=-1)).sum(-1)).relu()


def relative_gap(cost: Tensor, bound: Tensor, noise: Tensor, s: Tensor, r: Tensor) -> tuple[Tensor, Tensor]:
    """The certified gap relative to Φ, and the part of that gap which is due to rounding.

    `cost` and `bound` leave the noise term out; `s` and the residual `r` are planar. The allowance for
    rounding, in r = s − Gu and in the sums, keeps the certificate true in single precision.
    """
    unit = 8 * torch.finfo(s.dtype).eps
    error = unit * torch.linalg.vector_norm(s, dim=-1)
    rounding = error * (torch.linalg.vector_norm(r, dim=-1) + error) + unit * cost
    return ((cost - bound).relu_() + rounding) / (bound + noise), rounding / (bound + noise).maximum(cost)
