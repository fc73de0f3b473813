"""The state of one OFDM symbol in the wideband splitting solver.

A step has two passes. `_band_users.py` takes a group of subcarriers at a time through both products with G.
`_band_antennas.py` takes a block of antennas at a time through the FFTs. So each pass reads its data from
memory once. The lanes of a signal hold a block of antennas, and the lanes of a user's value hold a group of
subcarriers.

The spectra z and u are stored with the used bins first. Only `work` has its bins in the order of the FFT.
"""

from typing import Any, NamedTuple

import numpy as np

from torchprecode.kernels._fft import Plan
from torchprecode.kernels._lanes import width, zeros
from torchprecode.kernels._launch import owning_part, part


class Layout(NamedTuple):
    """Where the subcarriers lie among the bins."""

    order: np.ndarray  # the FFT's bin for each stored bin
    centre: int  # the FFT's bin that is sent at DC


def layout_of(subcarriers: Any, size: int) -> Layout:
    order = subcarriers.solver_order(size) if subcarriers.unused else np.arange(size)
    return Layout(np.asarray(order, np.uint32), -subcarriers.lowest)


class Band(NamedTuple):
    """The state, as rows of lanes. The comments give the axes of each row."""

    num_blocks: int
    num_groups: int
    num_subcarriers: int  # only the used subcarriers
    num_users: int  # rounded up to an even number, with a user whose channel is zero
    size: int
    order: np.ndarray
    centre: int
    g: Any  # subcarrier, user, block
    gram: Any  # group, user, user
    factor: Any  # the Cholesky factor of GGᴴ + σ, stored as `gram` is
    s: Any  # group, user
    v: Any  # group, user
    received: Any  # user: the product of G with a signal, for one group
    tile: Any  # subcarrier of a group, block
    pushes: Any  # block, subcarrier: Gᴴv
    z: Any  # block, bin
    u: Any  # block, bin: the spectrum of the clipped z
    work: Any  # bin or time
    spare: Any


@owning_part
def new_band(g: np.ndarray, plan: Plan, layout: Layout) -> Band:
    _, subcarriers, users, antennas = g.shape
    size, users, lanes = len(plan.roots), users + users % 2, width(zeros(0, g))
    blocks, groups = -(-antennas // lanes), -(-subcarriers // lanes)
    return Band(
        num_blocks=blocks,
        num_groups=groups,
        num_subcarriers=subcarriers,
        num_users=users,
        size=size,
        order=layout.order,
        centre=layout.centre,
        g=zeros(subcarriers * users * blocks, g),
        gram=zeros(groups * users**2, g),
        factor=zeros(groups * users**2, g),
        s=zeros(groups * users, g),
        v=zeros(groups * users, g),
        received=zeros(users, g),
        tile=zeros(lanes * blocks, g),
        pushes=zeros(blocks * subcarriers, g),
        z=zeros(blocks * size, g),
        u=zeros(blocks * size, g),
        work=zeros(size, g),
        spare=zeros(64, g),
    )


@part
def restart(band: Band, s: np.ndarray) -> None:
    """Begin the OFDM symbol `s`, `(K, M)`, at u = z = 0."""
    lanes = width(band.s)
    for k in range(band.num_subcarriers):
        for m in range(s.shape[1]):
            band.s[k // lanes * band.num_users + m, k % lanes] = s[k, m]
    for index in range(band.num_blocks * band.size):
        band.u[index] = band.z[index] = 0.0


@part
def load_z(band: Band, z: np.ndarray) -> None:
    """Copy `z`, `(bins, N)`, into the first stored bins."""
    lanes = width(band.z)
    for k in range(len(z)):
        for n in range(z.shape[1]):
            band.z[n // lanes * band.size + k, n % lanes] = z[k, n]


@part
def save_z(band: Band, z: np.ndarray) -> None:
    lanes = width(band.z)
    for k in range(band.size):
        for n in range(z.shape[1]):
            z[k, n] = band.z[n // lanes * band.size + k, n % lanes]
