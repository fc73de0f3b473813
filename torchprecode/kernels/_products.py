"""Products of one symbol vector with a channel. The lanes hold a block of antennas.

These are for the solvers in which each vector has its own step sizes and number of iterations. The vectors
are processed one at a time, so no vector waits for another.
"""

from typing import Any, NamedTuple

import numpy as np

from torchprecode.kernels._arithmetic import conj, fma, total, zero
from torchprecode.kernels._lanes import width, zeros
from torchprecode.kernels._launch import owning_part, part


class Matrix(NamedTuple):
    """A channel, zero-padded to an even number of users. An odd `stride` avoids cache conflicts."""

    num_users: int
    num_blocks: int
    stride: int
    rows: Any


@owning_part
def new_matrix(g: np.ndarray) -> Matrix:
    """Allocate a `Matrix` for one of the channels `(B, M, N)`."""
    users, blocks = g.shape[1] + g.shape[1] % 2, -(-g.shape[2] // width(zeros(0, g)))
    return Matrix(users, blocks, blocks | 1, zeros(users * (blocks | 1), g))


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
    for m in range(0, g.num_users - 2, 4):
        a = b = c = d = zero(u[0])
        for block in range(g.num_blocks):
            at, x = m * g.stride + block, u[block]
            a, b = fma(g.rows[at], x, a), fma(g.rows[at + g.stride], x, b)
            c, d = fma(g.rows[at + 2 * g.stride], x, c), fma(g.rows[at + 3 * g.stride], x, d)
        r[0, m], r[0, m + 1] = s[0, m] - total(a), s[0, m + 1] - total(b)
        r[0, m + 2], r[0, m + 3] = s[0, m + 2] - total(c), s[0, m + 3] - total(d)
    if g.num_users % 4:
        m, a = g.num_users - 2, zero(u[0])
        b = c = d = a
        for block in range(g.num_blocks):
            at, x = m * g.stride + block, u[block]
            a, b, c, d = c, d, fma(g.rows[at], x, a), fma(g.rows[at + g.stride], x, b)
        r[0, m], r[0, m + 1] = s[0, m] - total(a + c), s[0, m + 1] - total(b + d)


@part
def adjoint(g: Matrix, v: Any, out: Any) -> None:
    """out = Gᴴv."""
    whole = g.num_blocks // 4 * 4
    for block in range(0, whole, 4):
        a = b = c = d = zero(v[0])
        for m in range(g.num_users):
            at, weight = m * g.stride + block, v[0, m]
            a, b = fma(conj(g.rows[at]), weight, a), fma(conj(g.rows[at + 1]), weight, b)
            c, d = fma(conj(g.rows[at + 2]), weight, c), fma(conj(g.rows[at + 3]), weight, d)
        out[block], out[block + 1], out[block + 2], out[block + 3] = a, b, c, d
    for block in range(whole, g.num_blocks):
        a = b = zero(v[0])
        for m in range(g.num_users):
            a, b = b, fma(conj(g.rows[m * g.stride + block]), v[0, m], a)
        out[block] = a + b
