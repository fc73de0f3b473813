"""The state of one OFDM symbol in the wideband splitting solver, and the passes that update it.

The lanes of a signal hold a block of antennas. An iteration takes one block through all stages, including the
FFTs, while the block is in the cache. In the M × M linear systems, the lanes hold subcarriers.

The spectra z and u are stored with the used bins first. Only `work` has its bins in the order of the FFT.
"""

from typing import Any, NamedTuple

import numpy as np

from torchprecode.kernels._arithmetic import abs2, conj, fma, larger, smaller, sqrt, total, zero
from torchprecode.kernels._cholesky import factorize, substitute
from torchprecode.kernels._fft import Plan, segment_to_bins, segment_to_time, to_bins, to_time
from torchprecode.kernels._lanes import width, zeros
from torchprecode.kernels._launch import part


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
    num_subcarriers: int  # only the used subcarriers
    num_users: int
    size: int
    order: np.ndarray
    centre: int
    g: Any  # block, subcarrier, user
    z: Any  # block, bin
    u: Any  # block, bin: the spectrum of the clipped z
    sums: Any  # subcarrier, user: a product with G, before the sum over its lanes
    gram: Any  # block of subcarriers, user, user
    factor: Any
    v: Any  # block of subcarriers, user
    work: Any  # bin or time
    spare: Any


@part
def new_band(g: np.ndarray, plan: Plan, layout: Layout) -> Band:
    _, subcarriers, users, antennas = g.shape
    size, work = len(plan.roots), zeros(len(plan.roots), g)
    blocks, groups = -(-antennas // width(work)), -(-subcarriers // width(work))
    z, u, sums = zeros(blocks * size, g), zeros(blocks * size, g), zeros(subcarriers * users, g)
    gram, factor, v = zeros(groups * users**2, g), zeros(groups * users**2, g), zeros(groups * users, g)
    channel = zeros(blocks * subcarriers * users, g)
    order, centre, spare = layout.order, layout.centre, zeros(64, g)
    return Band(
        blocks, subcarriers, users, size, order, centre, channel, z, u, sums, gram, factor, v, work, spare
    )


@part
def load_channel(band: Band, g: np.ndarray) -> float:
    """Copy a channel `(K, M, N)` into the state. Returns the mean eigenvalue of GGᴴ."""
    lanes, users, rows = width(band.g), band.num_users, band.num_subcarriers * band.num_users
    trace = 0.0
    for k in range(band.num_subcarriers):
        for m in range(users):
            for n in range(g.shape[2]):
                band.g[n // lanes * rows + k * users + m, n % lanes] = g[k, m, n]
            for other in range(m + 1):
                product = zero(band.g[0])
                for at in range(k * users, band.num_blocks * rows, rows):
                    product = fma(band.g[at + m], conj(band.g[at + other]), product)
                band.gram[(k // lanes * users + m) * users + other, k % lanes] = total(product)
            trace += band.gram[(k // lanes * users + m) * users + m, k % lanes].real
    return trace / rows


@part
def set_weight(band: Band, sigma: float) -> None:
    for group in range(-(-band.num_subcarriers // width(band.g))):
        factorize(band.gram, band.factor, group * band.num_users**2, band.num_users, sigma)


@part
def solve_users(band: Band, s: np.ndarray, level: float) -> None:
    """Compute v = (GGᴴ + σ)⁻¹ (level · s − p), where p is the product in `sums`, and clear `sums`."""
    solve_range(band, s, level, np.intp(0), band.num_subcarriers)


@part
def solve_range(band: Band, s: np.ndarray, level: float, first: int, last: int) -> None:
    """`solve_users` on the subcarriers from `first`, which is a multiple of the lanes, to before `last`."""
    lanes, users = width(band.g), band.num_users
    for k in range(first, last):
        at = (k - first) * users
        for m in range(users):
            band.v[k // lanes * users + m, k % lanes] = level * s[k, m] - total(band.sums[at + m])
            band.sums[at + m] = 0.0
    for group in range(first // lanes, -(-last // lanes)):
        substitute(band.factor, group * users**2, users, band.v, group * users)


@part
def back_project(band: Band, block: int) -> None:
    """Put Gᴴv into the used bins of `work`."""
    back_project_range(band, block, np.intp(0), band.num_subcarriers)


@part
def back_project_range(band: Band, block: int, first: int, last: int) -> None:
    lanes, users = width(band.g), band.num_users
    for k in range(first, last):
        row, at, lane = (block * band.num_subcarriers + k) * users, k // lanes * users, k % lanes
        even = odd = zero(band.g[0])  # two independent sums, whose additions can overlap
        for m in range(users):
            even, odd = odd, fma(conj(band.g[row + m]), band.v[at + m, lane], even)
        band.work[band.order[k]] = even + odd


@part
def project(band: Band, block: int, reflection: float) -> None:
    """Add G (u + reflection · (u − z)) to `sums`."""
    project_range(band, block, reflection, np.intp(0), band.num_subcarriers)


@part
def project_range(band: Band, block: int, reflection: float, first: int, last: int) -> None:
    """`project` on a range of subcarriers, whose products take the beginning of `sums`."""
    users = band.num_users
    for k in range(first, last):
        u, row = band.u[block * band.size + k], (block * band.num_subcarriers + k) * users
        reflected, at = fma(u - band.z[block * band.size + k], reflection, u), (k - first) * users
        for m in range(users):
            band.sums[at + m] = fma(band.g[row + m], reflected, band.sums[at + m])


@part
def move(band: Band, block: int, memory: float, push: float, damping: Any, reflection: float) -> None:
    """Do `back_project` and `update`."""
    back_project(band, block)
    update(band, block, memory, push, damping, reflection)


@part
def update(band: Band, block: int, memory: float, push: float, damping: Any, reflection: float) -> None:
    """Update z ← u + memory · (z − u) + p, and copy z into `work`, whose used bins must hold Gᴴv.

    In band, p = push · Gᴴv. Out of band, p = −damping · (u + reflection · (u − z)).
    """
    at = block * band.size
    for k in range(band.num_subcarriers):
        u, place = band.u[at + k], band.order[k]
        band.z[at + k] = band.work[place] = fma(band.work[place], push, fma(band.z[at + k] - u, memory, u))
    of_z = fma(damping, reflection, memory)
    of_u = 1 - damping - of_z
    for k in range(band.num_subcarriers, band.size):
        band.z[at + k] = band.work[band.order[k]] = fma(band.z[at + k], of_z, band.u[at + k] * of_u)


@part
def clip(band: Band, plan: Plan, gain: Any, threshold: Any, peak: float) -> None:
    """In the time domain, map each amplitude A of `work` to clamp(gain · A − threshold, 0, peak) / √T."""
    to_time(band.work, plan, band.spare)
    _clip_samples(band, np.intp(0), band.size, gain, threshold, peak)


@part
def clip_spectrum(
    band: Band, plan: Plan, block: int, gain: Any, threshold: Any, peak: float
) -> tuple[Any, Any]:
    """Do `clip` and `keep_spectrum`, one segment at a time so that the samples stay in the cache.

    Returns the sums of the new amplitudes and of their squares.
    """
    amplitudes = powers = zero(gain)
    for first in range(0, band.size, plan.segment):
        segment_to_time(band.work, plan, band.spare, first)
        amplitude, power = _clip_samples(band, first, first + plan.segment, gain, threshold, peak)
        segment_to_bins(band.work, plan, band.spare, first)
        amplitudes, powers = amplitudes + amplitude, powers + power
    _keep_work(band, block)
    return amplitudes, powers


@part
def _clip_samples(
    band: Band, first: int, last: int, gain: Any, threshold: Any, peak: float
) -> tuple[Any, Any]:
    root = np.sqrt(band.size)
    gain, threshold, limit = gain / band.size, threshold / root, zero(gain) + peak / root
    amplitudes = powers = zero(gain)
    for t in range(first, last):
        before = sqrt(larger(abs2(band.work[t]), 1e-30))
        after = smaller(larger(fma(before, gain, -threshold), 0), limit)
        band.work[t] *= after / before
        amplitudes, powers = amplitudes + after, fma(after, after, powers)
    return amplitudes * root, powers * band.size


@part
def keep_spectrum(band: Band, plan: Plan, block: int) -> None:
    to_bins(band.work, plan, band.spare)
    _keep_work(band, block)


@part
def _keep_work(band: Band, block: int) -> None:
    for k in range(band.size):
        band.u[block * band.size + k] = band.work[band.order[k]]


@part
def load_z(band: Band, z: np.ndarray) -> None:
    """Copy `z`, `(T, N)`, into the state."""
    lanes = width(band.z)
    for k in range(band.size):
        for n in range(z.shape[1]):
            band.z[n // lanes * band.size + k, n % lanes] = z[k, n]


@part
def save_z(band: Band, z: np.ndarray) -> None:
    lanes = width(band.z)
    for k in range(band.size):
        for n in range(z.shape[1]):
            z[k, n] = band.z[n // lanes * band.size + k, n % lanes]


@part
def write(band: Band, plan: Plan, block: int, peaks: np.ndarray, x: np.ndarray) -> None:
    """Write the clipped `work` to `x`, `(T, N)`, in time order, scaled by `peaks`, with the band centred."""
    first, root = block * width(band.g), np.sqrt(band.size)
    count, scale = min(width(band.g), len(peaks) - first), band.spare
    for lane in range(count):
        scale[0, lane] = root * peaks[first + lane]
    for place in range(band.size):
        t = plan.times[place]
        band.work[place] *= scale[0] * plan.roots[-(band.centre * t % band.size)]
        for lane in range(count):
            x[t, first + lane] = band.work[place, lane]


@part
def restart(band: Band, s: np.ndarray, level: float) -> None:
    """Begin a symbol at u = z = 0."""
    clear(band)
    solve_users(band, s, level)


@part
def clear(band: Band) -> None:
    for index in range(band.num_blocks * band.size):
        band.u[index] = band.z[index] = 0.0
