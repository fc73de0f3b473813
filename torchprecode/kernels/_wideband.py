"""The kernel of the wideband splitting solver."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._arithmetic import abs2, conj, dot, larger, real, smaller, sqrt, total, zero
from torchprecode.kernels._band import Band, Layout, layout_of, load_z, new_band, restart, save_z
from torchprecode.kernels._band_antennas import (
    clip,
    clip_spectrum,
    fetch,
    keep,
    move_in_band,
    move_out_of_band,
    write,
)
from torchprecode.kernels._band_users import find_pushes, load_channel, project, set_weight
from torchprecode.kernels._fft import Plan, is_fast, plan_for, to_time
from torchprecode.kernels._lanes import zeros
from torchprecode.kernels._launch import array, kernel, launch, part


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
            is_warm = has_state and weights[b, index] > 0
            sigma = weights[b, index] if is_warm else options.first_weight * typical
            set_weight(band, sigma)
            restart(band, s[b, index])
            done, due, memory, push = 0, options.shortest_round, 0.0, 1.0
            if is_warm:
                load_z(band, z[b, index])
                due, memory, push = options.first_warm_round, 1.0, 0.0  # the first update leaves z as it is
            else:
                find_pushes(band, 1.0, 0.0, 0.0)
            while True:
                done, spent = done + 1, 0.0
                is_measured = done >= min(due, options.max_iterations)
                for block in range(band.num_blocks):
                    move_in_band(band, block, memory, push)
                    fetch(band, band.z, block)
                    scale = 1 / (ridge[block] + sigma)
                    amplitudes, powers = clip_spectrum(
                        band, plan, sigma * scale, lasso[block] * scale / 2, 1.0
                    )
                    spent += total(ridge[block] * powers + lasso[block] * amplitudes)
                    keep(band, band.u, block, band.size if is_measured else band.num_subcarriers)
                    if not is_measured:
                        damping = options.relaxation * leak[block] / (leak[block] + sigma)
                        move_out_of_band(band, block, 1 - options.relaxation, damping, 1.0)
                find_pushes(band, 1.0, 2.0, -1.0)
                memory, push = 1 - options.relaxation, options.relaxation
                if not is_measured:
                    continue
                due += min(max(options.shortest_round, done // 6), options.longest_round)
                cost, bound, lag, slack, energy = _measure(band, plan, ridge, lasso, leak, sigma, spent)
                error = options.rounding * np.sqrt(energy + leaking)
                rounding = error * (np.sqrt(cost) + error) + options.rounding * cost
                gap[b, index] = (max(cost - bound, 0.0) + rounding) / (bound + noise[b])
                if not gap[b, index] > options.tol or done >= options.max_iterations:
                    break
                change = 2.0 if lag > 4 * slack else 0.5 if slack > 4 * lag else 1.0
                change = change if done <= options.adapt_until else 1.0
                push += 1 / change - 1
                for block in range(band.num_blocks):
                    fetch(band, band.u, block)
                    move_out_of_band(band, block, memory, push * leak[block] / (leak[block] + sigma), 1.0)
                if change != 1:
                    sigma *= change
                    set_weight(band, sigma)
            iterations[b, index] = done
            if has_state:
                save_z(band, z[b, index])
                weights[b, index] = sigma
            for block in range(band.num_blocks):
                fetch(band, band.z, block)
                scale = 1 / (ridge[block] + sigma)
                clip(band, plan, sigma * scale, lasso[block] * scale / 2, 1.0)
                write(band, plan, block, peaks[b], x[b, index])


@part
def _measure(
    band: Band, plan: Plan, ridge: Any, lasso: Any, leak: Any, sigma: float, spent: float
) -> tuple[float, float, float, float, float]:
    """The cost, its lower bound, the parts of the gap from the two halves of the splitting, and ‖s‖²."""
    cost, lag, size, along, energy, worth, prices = spent, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for block in range(band.num_blocks):
        for k in range(band.num_subcarriers):
            band.work[band.order[k]] = band.pushes[block * band.num_subcarriers + k]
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
    for group in range(band.num_groups):
        project(band, group, 1.0, 0.0)
        for m in range(band.num_users):
            s, w = band.s[group * band.num_users + m], band.v[group * band.num_users + m] * sigma
            r = s - band.received[m]
            cost, lag, size = cost + total(abs2(r)), lag + total(abs2(r - w)), size + total(abs2(w))
            along, energy = along + total(real(w * conj(s))), energy + total(abs2(s))
    plain = 2 * along - size - worth
    bound = max(plain, 0.0) if prices else max(along - worth / 2, 0.0) ** 2 / max(size, 1e-30)
    return cost, bound, lag, cost - plain - lag, energy
