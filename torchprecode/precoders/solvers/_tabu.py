"""A tabu search that turns single antennas to a neighbouring phase, for the fewest expected errors.

Rounding leaves an error that the squared distance counts alike in every direction, though only that towards
a decision boundary does harm. Here the cost is Σ exp(−z|z|/2) over each user's nearest boundaries, with z
the distance in deviations of the noise. Each move takes the best turn, be it for the worse, and then leaves
that antenna alone for a while. The best point on the way is the answer.
"""

import cmath
import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchprecode._devices import chunk_size
from torchprecode._real import abs2
from torchprecode.kernels._seam import compiled
from torchprecode.link.modulation._constellation import Constellation, exact_points, nearest_labels
from torchprecode.precoders.solvers._problem import Problem

_MOVES, _REST = 24, 8
_FAR = 1e4  # the distance of a boundary that is not there
_CHUNK = 2**18


class Boundaries(NamedTuple):
    """For y = Gu, the distances are `offsets` − Re(`normals` · y). Both are `(B, L, M, boundaries)`."""

    g: Tensor
    normals: Tensor
    offsets: Tensor


def lower_the_errors(problem: Problem, u: Tensor, constellation: Constellation, num_phases: int) -> Tensor:
    """Symbols that are no points of the constellation have no boundaries, and are left as they are."""
    points, labels = exact_points(constellation), nearest_labels(constellation, problem.s)
    distances = (points - points.unsqueeze(-1)).abs().fill_diagonal_(math.inf)
    near = distances < 1.001 * distances.amin(-1, keepdim=True)
    neighbours = distances.argsort(dim=-1, stable=True)[:, : int(near.sum(-1).max())]
    normals = (points[neighbours] - points.unsqueeze(-1)).sgn().conj()
    offsets = (normals * (points[neighbours] + points.unsqueeze(-1)) / 2).real
    known = (abs2(problem.s - points.to(problem.s)[labels]) < 1e-6).unsqueeze(-1)
    there = near.gather(-1, neighbours).to(u.device)[labels] & known

    f = problem.f[:, None, None, None]
    unbiased = 1 + f.square() * problem.noise_var  # the receivers scale by more than f, which shrinks
    sharpness = math.sqrt(2 / problem.noise_var)
    data = Boundaries(
        problem.h * problem.limits.sqrt().unsqueeze(-2),
        normals.to(u)[labels] * there * sharpness,
        torch.where(there, offsets.to(f)[labels] * sharpness / (f * unbiased), _FAR),
    )
    return search(data, u, cmath.exp(2j * math.pi / num_phases), _MOVES, _REST)


@compiled("_tabu")
def search(data: Boundaries, u: Tensor, turn: complex, moves: int, rest: int) -> Tensor:
    size = max(1, chunk_size(_CHUNK, data.g) // (data.g[0].numel() * data.offsets.shape[-1]))
    channels = []
    for g, *vectors in zip(*data, u, strict=True):
        chunks = zip(*(part.split(size) for part in vectors), strict=True)
        found = [_search(g, normals, offsets, x, turn, moves, rest) for normals, offsets, x in chunks]
        channels.append(torch.cat(found))
    return torch.stack(channels)


def _search(
    g: Tensor, normals: Tensor, offsets: Tensor, u: Tensor, turn: complex, moves: int, rest: int
) -> Tensor:
    def distances(u: Tensor) -> Tensor:
        return offsets - (normals * (u @ g.mT).unsqueeze(-1)).real

    turns, free_from = u.new_tensor([turn, turn.conjugate()]), torch.zeros_like(u, dtype=torch.long)
    best, least = u, _risk(distances(u)).sum((1, 2)).unsqueeze(-1)
    for move in range(moves):
        changes = (u.unsqueeze(-1) * (turns - 1)).flatten(1)  # by antenna, and then by direction
        shifts = (
            normals.unsqueeze(-1) * (g.repeat_interleave(2, -1) * changes.unsqueeze(1)).unsqueeze(2)
        ).real
        costs = _risk(distances(u).unsqueeze(-1) - shifts).sum((1, 2))
        cost, choice = costs.masked_fill((free_from > move).repeat_interleave(2, -1), math.inf).min(
            -1, keepdim=True
        )
        antenna = choice // 2
        u, free_from = (
            u.scatter(-1, antenna, u.gather(-1, antenna) * turns[choice % 2]),
            free_from.scatter(-1, antenna, move + 1 + rest),
        )
        best, least = (
            torch.where(cost < 0.9999 * least, u, best),
            torch.where(cost < 0.9999 * least, cost, least),
        )
    return best


def _risk(z: Tensor) -> Tensor:
    """About exp(−z|z|/2), from squarings that a kernel can do. The limits keep it a normal number."""
    z = z.clamp(-4, 7.5)
    return (1 - z * z.abs() / 64) ** 32
