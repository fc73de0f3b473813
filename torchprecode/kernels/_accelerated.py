"""The twin of the accelerated solver."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._arithmetic import abs2, conj, dot, fma, larger, smaller, sqrt, total, zero
from torchprecode.kernels._lanes import width, zeros
from torchprecode.kernels._launch import array, kernel, launch, part
from torchprecode.kernels._products import Matrix, adjoint, load, load_matrix, new_matrix, residual

_LARGEST = 2**19  # bytes of a channel; torch's products share a larger one between vectors, and win


def iterate(data: tuple[Tensor, ...], rules: Any) -> Any:
    s, basis, g, peaks, ridge, lasso, noise = map(array, data)
    if g[0].nbytes > _LARGEST:
        return NotImplemented
    x = np.empty((*s.shape[:2], g.shape[1 if rules.dual else 2]), g.dtype)
    reports = [np.empty(s.shape[:2], dtype) for dtype in (np.int64, bool, noise.dtype)]
    inputs = s, basis, g, peaks, ridge, lasso, noise
    launch(_solve, *s.shape[:2], 2**16 // (g[0].size + 200) + 1, *inputs, rules, x, *reports)
    return tuple(map(torch.from_numpy, (x, *reports)))


class State(NamedTuple):
    """Rows of lanes: first those of the antennas, and then `groups` lanes of users each."""

    u: Any
    push: Any
    ridge: Any
    lasso: Any
    groups: int
    spectrum: Any
    s: Any
    v: Any
    r: Any
    r_before: Any
    step: Any


@kernel
def _solve(
    first: int,
    last: int,
    start: int,
    stop: int,
    s: np.ndarray,
    basis: np.ndarray,
    channels: np.ndarray,
    peaks: np.ndarray,
    ridge: np.ndarray,
    lasso: np.ndarray,
    noise: np.ndarray,
    rules: Any,
    x: np.ndarray,
    iterations: np.ndarray,
    finished: np.ndarray,
    gaps: np.ndarray,
) -> None:
    g, (_, users, antennas) = new_matrix(channels), channels.shape
    at = _new_state(g, s, noise)
    blocks, groups = g.num_blocks, at.groups
    turn, freedom = zeros(users * groups, s), max(0.0, 1 - users / antennas)
    for b in range(first, last):
        load_matrix(g, channels[b])
        price = mean = 0.0
        for n in range(antennas):
            at.ridge[0, n], at.lasso[0, n] = ridge[b, 0, n], lasso[b, 0, n]
            price += (ridge[b, 0, n] + lasso[b, 0, n] / 2) / antennas
        for m in range(users):
            load(turn, m * groups, basis[b, m])
            energy = zero(at.ridge[0])
            for block in range(m * g.stride, m * g.stride + blocks):
                energy = dot(g.rows[block], g.rows[block], energy)
            at.spectrum[0, m], mean = total(energy), mean + total(energy) / users
        floor = 2 * price + rules.eps * mean

        for index in range(start, stop):
            for j in range(groups):
                at.s[j] = 0.0
                for m in range(users):
                    at.s[j] = fma(conj(turn[m * groups + j]), s[b, index, m], at.s[j])
            _warm_start(g, at, rules, price, price + noise[b, 0] / antennas, floor, antennas)
            done, due, sigma = 0, 3, floor
            while True:
                done += 1
                early, later = rules.eagerness
                gain = 1 + freedom * (early[1] if done <= early[0] else later[1] if done <= later[0] else 0)
                for j in range(groups):
                    at.step[j] = fma(at.r[j], 1 + gain, fma(at.v[j], at.spectrum[j], -at.r_before[j]))
                if price or done <= rules.early or done % 3 == 1:
                    sigma = _adapt(
                        at, sigma, gain, floor, rules.push * np.sqrt(antennas), done, rules.settling
                    )
                for j in range(groups):
                    at.v[j], at.r_before[j] = at.step[j] * (1 / (at.spectrum[j] + gain * sigma)), at.r[j]
                adjoint(g, at.v, at.push)
                spent = _move(g, at, sigma, price > 0)
                residual(g, at.u, at.s, at.r)
                if done < min(due, rules.max_iterations):
                    continue
                due += max(3, done // 2)
                gap, rounding = _certify(g, at, sigma, spent, price > 0, noise[b, 0], 8 * rules.eps)
                finished[b, index] = gap <= max((1.5 + done / 50) * rounding, rules.tol)
                if finished[b, index] or done >= rules.max_iterations:
                    break
            iterations[b, index], gaps[b, index] = done, gap
            for m in range(users if rules.dual else 0):
                turned = zero(at.v[0])
                for j in range(groups):
                    turned = fma(turn[m * groups + j], at.v[j], turned)
                x[b, index, m] = total(turned * sigma)
            for n in range(0 if rules.dual else antennas):
                x[b, index, n] = complex(at.u[0, n].real * peaks[b, n], at.u[0, n].imag * peaks[b, n])


@part
def _new_state(g: Matrix, complex_like: np.ndarray, real_like: np.ndarray) -> State:
    blocks, groups = g.num_blocks, -(-g.num_users // width(g.rows))
    u, push = zeros(blocks, complex_like), zeros(blocks, complex_like)
    ridge, lasso, spectrum = zeros(blocks, real_like), zeros(blocks, real_like), zeros(groups, real_like)
    s, v, step = zeros(groups, complex_like), zeros(groups, complex_like), zeros(groups, complex_like)
    r, r_before = zeros(groups, complex_like), zeros(groups, complex_like)
    return State(u, push, ridge, lasso, groups, spectrum, s, v, r, r_before, step)


@part
def _warm_start(
    g: Matrix, at: State, rules: Any, price: float, shift: float, floor: float, antennas: int
) -> None:
    drive = zero(at.spectrum[0])
    for j in range(at.groups):
        at.v[j], at.step[j] = 0.0, at.s[j] / (at.spectrum[j] + shift)
        drive = dot(at.step[j], at.s[j], drive)
    for j in range(at.groups):
        at.step[j] *= rules.warm_start + min(total(drive) / antennas, 1.5)
    for index in range(rules.warm_steps):
        for j in range(at.groups):
            at.v[j] += at.step[j]
        adjoint(g, at.v, at.u)
        for block in range(g.num_blocks):
            at.u[block] *= 1 / sqrt(larger(abs2(at.u[block]), 1))
        residual(g, at.u, at.s, at.r)
        for j in range(at.groups):
            slope = fma(at.v[j], -price, at.r[j]) * (rules.warm_step / (at.spectrum[j] + shift))
            at.step[j] = fma(at.step[j], rules.warm_momentum if index else 0.0, slope)
    for j in range(at.groups):
        at.v[j], at.r_before[j] = at.v[j] * (price / floor), at.r[j]


@part
def _adapt(
    at: State, sigma: float, gain: float, floor: float, push: float, done: int, settling: int
) -> float:
    proposal = sigma
    for _ in range(2 if done <= 2 else 1):
        size = slope = zero(at.spectrum[0])
        for j in range(at.groups):
            inverse = 1 / (at.spectrum[j] + gain * proposal)
            energy = abs2(at.step[j] * inverse) * at.spectrum[j]
            size, slope = size + energy, fma(energy, inverse, slope)
        change = total(size) / max(total(slope), 1e-30) * (np.sqrt(total(size)) - push) / (push * gain)
        proposal = max(proposal + change, floor)
    return proposal if done <= settling else sigma + (proposal - sigma) * (settling / done) ** 2


@part
def _move(g: Matrix, at: State, sigma: float, priced: bool) -> Any:
    """The proximal step from u + push. Returns the lanes' shares of the prices."""
    spent = zero(at.ridge[0])
    for block in range(g.num_blocks):
        u, ridge, lasso = at.u[block] + at.push[block], at.ridge[block], at.lasso[block]
        if priced:
            before = sqrt(larger(abs2(u), 1e-30))
            after = smaller(larger(fma(before, sigma, lasso * -0.5) / (sigma + ridge), 0), 1)
            at.u[block], spent = u * (after / before), fma(after, fma(ridge, after, lasso), spent)
        else:
            at.u[block] = u * (1 / sqrt(larger(abs2(u), 1)))
    return spent


@part
def _certify(
    g: Matrix, at: State, sigma: float, spent: Any, priced: bool, noise: float, unit: float
) -> tuple[float, float]:
    """The gap, and the part of it that is rounding."""
    along = size = error = energy = worth = zero(spent)
    for j in range(at.groups):
        along, size = dot(at.v[j], at.s[j], along), dot(at.v[j], at.v[j], size)
        error, energy = dot(at.r[j], at.r[j], error), dot(at.s[j], at.s[j], energy)
    for block in range(g.num_blocks):
        pull = sqrt(abs2(at.push[block]))
        if priced:
            profit = larger(fma(pull, 2 * sigma, -at.lasso[block]), 0)
            amplitude = smaller(profit / larger(2 * at.ridge[block], 1e-30), 1)
            pull = amplitude * (profit - at.ridge[block] * amplitude)
        worth += pull
    if priced:
        bound = max(2 * sigma * total(along) - sigma**2 * total(size) - total(worth), 0.0)
    else:
        bound = max(total(along) - total(worth), 0.0) ** 2 / max(total(size), 1e-30)
    cost, slip = total(error) + total(spent), unit * np.sqrt(total(energy))
    rounding = slip * (np.sqrt(total(error)) + slip) + unit * cost
    return (max(cost - bound, 0.0) + rounding) / (bound + noise), rounding / max(bound + noise, cost)
