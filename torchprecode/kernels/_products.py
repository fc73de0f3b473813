"""Products of one vector with a channel, whose lanes are a block of antennas.

Solvers take one vector at a time from its start to its end, so none waits for another, and its state and the
channel stay in the cache.
"""

from typing import Any, NamedTuple

import numpy as np

from torchprecode.kernels._arithmetic import conj, fma, total, zero
from torchprecode.kernels._lanes import width, zeros
from torchprecode.kernels._launch import part


class Matrix(NamedTuple):
    """Zeros pad both counts to even ones. An odd `stride` between users spreads them in the cache."""

    num_users: int
    num_blocks: int
    stride: int
    rows: Any


@part
def new_matrix(g: np.ndarray) -> Matrix:
    """Room for one of the channels `(B, M, N)`."""
    users, blocks = g.shape[1] + g.shape[1] % 2, -(-g.shape[2] // (2 * width(zeros(0, g)))) * 2
    return Matrix(users, blocks, blocks + 1, zeros(users * (blocks + 1), g))


@part
def load_matrix(matrix: Matrix, g: np.ndarray) -> None:
    for m in range(len(g)):
        load(matrix.rows, m * matrix.stride, g[m])


@part
def load(row: Any, at: int, values: np.ndarray) -> None:
    for n in range(len(values)):
        row[at, n] = values[n]


@part
def residual(g: Matrix, u: Any, s: Any, r: Any) -> None:
    """r = s − Gu. Four sums at a time keep the processor's pipelines full."""
    for m in range(0, g.num_users, 2):
        at, other = m * g.stride, (m + 1) * g.stride
        a = b = c = d = zero(u[0])
        for block in range(0, g.num_blocks, 2):
            a, b = fma(g.rows[at + block], u[block], a), fma(g.rows[other + block], u[block], b)
            block += 1
            c, d = fma(g.rows[at + block], u[block], c), fma(g.rows[other + block], u[block], d)
        r[0, m], r[0, m + 1] = s[0, m] - total(a + c), s[0, m + 1] - total(b + d)


@part
def adjoint(g: Matrix, v: Any, out: Any) -> None:
    """out = Gᴴv."""
    for block in range(0, g.num_blocks, 2):
        a = b = c = d = zero(v[0])
        for m in range(0, g.num_users, 2):
            at, other = m * g.stride + block, (m + 1) * g.stride + block
            a, b = fma(conj(g.rows[at]), v[0, m], a), fma(conj(g.rows[at + 1]), v[0, m], b)
            c, d = fma(conj(g.rows[other]), v[0, m + 1], c), fma(conj(g.rows[other + 1]), v[0, m + 1], d)
        out[block], out[block + 1] = a + c, b + d
