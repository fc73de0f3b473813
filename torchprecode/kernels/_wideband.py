"""The kernel of the wideband splitting solver.

A step has two passes. The first takes each block of antennas through the FFTs. The second takes a few
subcarriers at a time through both products with G, so that G is read from memory only once per step.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._arithmetic import abs2, dot, larger, smaller, sqrt, total, zero
from torchprecode.kernels._band import (
    Band,
    Layout,
    back_project_range,
    clear,
    clip,
    clip_spectrum,
    layout_of,
    load_channel,
    load_z,
    new_band,
    project_range,
    save_z,
    set_weight,
    solve_range,
    update,
    write,
)
from torchprecode.kernels._fft import Plan, is_fast, plan_for, to_time
from torchprecode.kernels._lanes import width, zeros
from torchprecode.kernels._launch import array, kernel, launch, part

_RANGE = 16  # subcarriers at a time, a multiple of the lanes


def solve_split(
    data: tuple[Tensor, ...], subcarriers: Any, size: int, options: Any, state: Any = None
) -> Any:
    s, g, peaks, prices, noise = map(array, data)
    plan = plan_for(size, g.dtype)
    if not is_fast(plan):
        return NotImplemented
    x = np.empty((*s.shape[:2], size, g.shape[-1]), g.dtype)
    iterations, gap = np.empty(s.shape[:2], np.int64), np.empty(s.shape[:2], noise.dtype)
    grain = max(1, 2**13 // x[0, 0].size)
    layout = layout_of(subcarriers, size)
    z, weights = (x[:0], gap[:0]) if state is None else (tensor.numpy() for tensor in state)
    problem = s, g, peaks, prices, noise
    launch(_solve, *s.shape[:2], grain, *problem, plan, layout, options, z, weights, x, iterations, gap)
    return tuple(map(torch.from_numpy, (x, iterations, gap)))


@kernel
def _solve(
    first: int,
    last: int,
    start: int,
    stop: int,
    s: np.ndarray,
    g: np.ndarray,
    peaks: np.ndarray,
    prices: np.ndarray,
    noise: np.ndarray,
    plan: Plan,
    layout: Layout,
    options: Any,
    z: np.ndarray,
    weights: np.ndarray,
    x: np.ndarray,
    iterations: np.ndarray,
    gap: np.ndarray,
) -> None:
    """`z` and `weights` are the fields of a `SplittingState`, or are empty."""
    band, has_state = new_band(g, plan, layout), len(z) > 0
    pushes = zeros(band.num_blocks * band.num_subcarriers, g)  # Gᴴv, by block and subcarrier
    ridge, lasso, leak = (
        zeros(band.num_blocks, peaks),
        zeros(band.num_blocks, peaks),
        zeros(band.num_blocks, peaks),
    )
    for b in range(first, last):
        typical, leaking = load_channel(band, g[b]), 0.0
        for n in range(g.shape[3]):
            ridge[0, n], lasso[0, n] = prices[b, 0, n], prices[b, 1, n]
            leak[0, n] = prices[b, 2, n]
            leaking += prices[b, 2, n] * band.size
        for index in range(start, stop):
            symbols, is_warm = s[b, index], has_state and weights[b, index] > 0
            sigma = weights[b, index] if is_warm else options.first_weight * typical
            set_weight(band, sigma)
            clear(band)
            done, due, memory, push, used = 0, options.shortest_round, 0.0, 1.0, sigma
            if is_warm:
                load_z(band, z[b, index])
                due, memory, push = options.first_warm_round, 1.0, 0.0  # the first update leaves z as it is
            else:
                _find_pushes(band, symbols, pushes)
            while True:
                done, spent = done + 1, 0.0
                for block in range(band.num_blocks):
                    _recall_pushes(band, pushes, block)
                    update(band, block, memory, push, push * leak[block] / (leak[block] + used), 1.0)
                    scale = 1 / (ridge[block] + sigma)
                    gain, threshold = sigma * scale, lasso[block] * scale / 2
                    amplitudes, powers = clip_spectrum(band, plan, block, gain, threshold, 1.0)
                    spent += total(ridge[block] * powers + lasso[block] * amplitudes)
                _find_pushes(band, symbols, pushes)
                memory, push, used = 1 - options.relaxation, options.relaxation, sigma
                if done < min(due, options.max_iterations):
                    continue
                due += min(max(options.shortest_round, done // 6), options.longest_round)
                cost, bound, lag, slack, energy = _measure(
                    band, plan, symbols, pushes, ridge, lasso, leak, sigma, spent
                )
                error = options.rounding * np.sqrt(energy + leaking)
                rounding = error * (np.sqrt(cost) + error) + options.rounding * cost
                gap[b, index] = (max(cost - bound, 0.0) + rounding) / (bound + noise[b])
                if not gap[b, index] > options.tol or done >= options.max_iterations:
                    break
                if done <= options.adapt_until:
                    change = 2.0 if lag > 4 * slack else 0.5 if slack > 4 * lag else 1.0
                    if change != 1:
                        sigma, push = sigma * change, push + 1 / change - 1
                        set_weight(band, sigma)
            iterations[b, index] = done
            if has_state:
                save_z(band, z[b, index])
                weights[b, index] = sigma
            for block in range(band.num_blocks):
                for k in range(band.size):
                    band.work[band.order[k]] = band.z[block * band.size + k]
                scale = 1 / (ridge[block] + sigma)
                clip(band, plan, sigma * scale, lasso[block] * scale / 2, 1.0)
                write(band, plan, block, peaks[b], x[b, index])


@part
def _find_pushes(band: Band, s: np.ndarray, pushes: Any) -> None:
    """Compute v = (GGᴴ + σ)⁻¹ (s − G (2u − z)), and put Gᴴv into `pushes`."""
    for first in range(0, band.num_subcarriers, _RANGE):
        last = min(first + _RANGE, band.num_subcarriers)
        for block in range(band.num_blocks):
            project_range(band, block, 1.0, first, last)
        solve_range(band, s, 1.0, first, last)
        for block in range(band.num_blocks):
            back_project_range(band, block, first, last)
            for k in range(first, last):
                pushes[block * band.num_subcarriers + k] = band.work[band.order[k]]


@part
def _recall_pushes(band: Band, pushes: Any, block: int) -> None:
    for k in range(band.num_subcarriers):
        band.work[band.order[k]] = pushes[block * band.num_subcarriers + k]


@part
def _measure(
    band: Band,
    plan: Plan,
    s: np.ndarray,
    pushes: Any,
    ridge: Any,
    lasso: Any,
    leak: Any,
    sigma: float,
    spent: float,
) -> tuple[float, float, float, float, float]:
    """The cost, its lower bound, the parts of the gap from the two halves of the splitting, and ‖s‖²."""
    cost, lag, size, along, energy, worth, prices = spent, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for block in range(band.num_blocks):
        _recall_pushes(band, pushes, block)
        kept, at = sigma / (leak[block] + sigma), block * band.size
        outside = dual = apart = profits = zero(kept)
        for k in range(band.num_subcarriers, band.size):
            u = band.u[at + k]
            q = (u + u - band.z[at + k]) * kept
            band.work[band.order[k]] = q * (leak[block] / -sigma)
            outside, dual, apart = dot(u, u, outside), dot(q, q, dual), dot(u - q, u - q, apart)
        to_time(band.work, plan, band.spare)
        reach, scale = 1 / larger(2 * ridge[block], 1e-30), 2 * sigma / np.sqrt(band.size)
        for t in range(band.size):
            profit = larger(sqrt(abs2(band.work[t])) * scale - lasso[block], 0)
            amplitude = smaller(profit * reach, 1)
            profits += amplitude * (profit - ridge[block] * amplitude)
        cost, size = cost + total(leak[block] * outside), size + total(leak[block] * dual)
        lag, worth = lag + total(leak[block] * apart), worth + total(profits)
        prices += total(ridge[block] + lasso[block])
    lanes, users = width(band.g), band.num_users
    for k in range(band.num_subcarriers):
        if k % _RANGE == 0:
            for block in range(band.num_blocks):
                project_range(band, block, 0.0, k, min(k + _RANGE, band.num_subcarriers))
        for m in range(users):
            at = k % _RANGE * users + m
            r, w = s[k, m] - total(band.sums[at]), sigma * band.v[k // lanes * users + m, k % lanes]
            band.sums[at] = 0.0
            cost, lag, size = cost + _squared(r), lag + _squared(r - w), size + _squared(w)
            along, energy = along + (w.conjugate() * s[k, m]).real, energy + _squared(s[k, m])
    plain = 2 * along - size - worth
    bound = max(plain, 0.0) if prices else max(along - worth / 2, 0.0) ** 2 / max(size, 1e-30)
    return cost, bound, lag, cost - plain - lag, energy


@part
def _squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
