"""The pass of a wideband step that works on the users: the products with G, and the M × M linear systems.

The products take two users at a time, whose sums keep the processor's pipelines full. While they work on one
group of subcarriers, each of them prefetches one half of the next group's G.
"""

import numpy as np

from torchprecode.kernels._arithmetic import conj, fma, total, zero
from torchprecode.kernels._band import Band
from torchprecode.kernels._cholesky import factorize, substitute
from torchprecode.kernels._lanes import prefetch, width
from torchprecode.kernels._launch import part


@part
def load_channel(band: Band, g: np.ndarray) -> float:
    """Copy a channel `(K, M, N)` into the state. Returns the mean eigenvalue of GGᴴ."""
    lanes, users, blocks, trace = width(band.g), band.num_users, band.num_blocks, 0.0
    for k in range(band.num_subcarriers):
        for m in range(g.shape[1]):
            row, at = (k * users + m) * blocks, (k // lanes * users + m) * users
            for n in range(g.shape[2]):
                band.g[row, n] = g[k, m, n]
            for other in range(m + 1):
                product, other_row = zero(band.g[0]), (k * users + other) * blocks
                for block in range(blocks):
                    product = fma(band.g[row + block], conj(band.g[other_row + block]), product)
                band.gram[at + other, k % lanes] = total(product)
            trace += band.gram[at + m, k % lanes].real
    return trace / (g.shape[0] * g.shape[1])


@part
def set_weight(band: Band, sigma: float) -> None:
    for group in range(band.num_groups):
        factorize(band.gram, band.factor, group * band.num_users**2, band.num_users, sigma)


@part
def find_pushes(band: Band, level: float, of_u: float, of_z: float) -> None:
    """Compute v = (GGᴴ + σ)⁻¹ (level · s − G (of_u · u + of_z · z)), and `pushes` = Gᴴv."""
    users = band.num_users
    for group in range(band.num_groups):
        project(band, group, of_u, of_z)
        for m in range(users):
            band.v[group * users + m] = fma(band.s[group * users + m], level, -band.received[m])
        substitute(band.factor, group * users**2, users, band.v, group * users)
        back_project(band, group)


@part
def project(band: Band, group: int, of_u: float, of_z: float) -> None:
    """Compute `received` = G (of_u · u + of_z · z) on one group of subcarriers."""
    lanes, users, blocks = width(band.g), band.num_users, band.num_blocks
    first, count = group * lanes, min(lanes, band.num_subcarriers - group * lanes)
    for m in range(users):
        band.received[m] = 0.0
    if not (of_u or of_z):
        return
    for block in range(blocks):
        for lane in range(count):
            at = block * band.size + first + lane
            band.tile[lane * blocks + block] = fma(band.u[at], of_u, band.z[at] * of_z)
    ahead = (first + lanes) * users * blocks
    for lane in range(count):
        for m in range(0, users, 2):
            row = ((first + lane) * users + m) * blocks
            a = b = c = d = zero(band.g[0])
            for block in range(blocks):
                x = band.tile[lane * blocks + block]
                a, b, c, d = c, d, fma(band.g[row + block], x, a), fma(band.g[row + blocks + block], x, b)
                prefetch(band.g, ahead + block)
            band.received[m, lane], band.received[m + 1, lane] = total(a + c), total(b + d)
            ahead += blocks


@part
def back_project(band: Band, group: int) -> None:
    """Compute `pushes` = Gᴴv on one group of subcarriers."""
    lanes, users, blocks = width(band.g), band.num_users, band.num_blocks
    first, count = group * lanes, min(lanes, band.num_subcarriers - group * lanes)
    for at in range(count * blocks):
        band.tile[at] = 0.0
    ahead = (first + lanes + lanes // 2) * users * blocks
    for lane in range(count):
        for m in range(0, users, 2):
            row = ((first + lane) * users + m) * blocks
            a, b = band.v[group * users + m, lane], band.v[group * users + m + 1, lane]
            for block in range(blocks):
                at = lane * blocks + block
                push = fma(conj(band.g[row + block]), a, band.tile[at])
                band.tile[at] = fma(conj(band.g[row + blocks + block]), b, push)
                prefetch(band.g, ahead + block)
            ahead += blocks
    for block in range(blocks):
        for lane in range(count):
            band.pushes[block * band.num_subcarriers + first + lane] = band.tile[lane * blocks + block]
