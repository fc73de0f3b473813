"""Fourier transforms of a row of lanes, in place and unscaled.

The time samples stay in digit-reversed order. This saves the reordering, and clipping does not need it.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from torchprecode.kernels._arithmetic import fma, times_j
from torchprecode.kernels._launch import part


class Plan(NamedTuple):
    """The radix of each pass, the roots exp(2πjt/T), and the time index of each transformed entry."""

    radices: np.ndarray
    roots: np.ndarray
    times: np.ndarray


def is_fast(plan: Plan) -> bool:
    """Whether the plan has only small radices. For larger radices, torch's FFT is faster."""
    return plan.radices.max(initial=0) <= 31


@lru_cache(8)
def plan_for(size: int, dtype: np.dtype) -> Plan:
    radices, rest, radix = list[int](), size, 2
    while rest % 4 == 0:
        radices, rest = [*radices, 4], rest // 4
    while rest > 1:
        if rest % radix:
            radix += 1
        else:
            radices, rest = [radix, *radices], rest // radix
    times = np.arange(size).reshape(radices[::-1]).transpose().flatten()
    return Plan(np.array(radices, np.intp), np.exp(2j * np.pi * np.arange(size) / size).astype(dtype), times)


@part
def to_time(x: Any, plan: Plan, spare: Any) -> None:
    """Decimation in frequency. `spare` holds as many lanes as the largest radix."""
    roots, size = plan.roots, len(plan.roots)
    span = size
    for radix in plan.radices:
        stride, step = span // radix, size // span
        if radix != 4:
            _any_radix(x, roots, radix, stride, spare, np.bool_(True))
        for start in range(0, size if radix == 4 else 0, span):
            for j in range(stride):
                i = start + j
                a, b, c, d = x[i], x[i + stride], x[i + 2 * stride], x[i + 3 * stride]
                a, c, b, d = a + c, a - c, b + d, times_j(b - d)
                x[i], b, c, d = a + b, c + d, a - b, c - d
                if j:
                    turn = np.uintp(j * step)
                    b, c, d = b * roots[turn], c * roots[turn + turn], d * roots[turn + turn + turn]
                x[i + stride], x[i + 2 * stride], x[i + 3 * stride] = b, c, d
        span = stride


@part
def to_bins(x: Any, plan: Plan, spare: Any) -> None:
    """The adjoint of `to_time`, pass by pass."""
    roots, size = plan.roots, len(plan.roots)
    stride = np.intp(1)
    for index in range(len(plan.radices) - 1, -1, -1):
        radix = plan.radices[index]
        span = stride * radix
        step = size // span
        if radix != 4:
            _any_radix(x, roots, radix, stride, spare, np.bool_(False))
        for start in range(0, size if radix == 4 else 0, span):
            for j in range(stride):
                i = start + j
                a, b, c, d = x[i], x[i + stride], x[i + 2 * stride], x[i + 3 * stride]
                if j:
                    turn = j * step
                    b = b * roots[np.uintp(size - turn)]
                    c, d = c * roots[np.uintp(size - 2 * turn)], d * roots[np.uintp(size - 3 * turn)]
                a, c, b, d = a + c, a - c, b + d, times_j(b - d)
                x[i], x[i + stride], x[i + 2 * stride], x[i + 3 * stride] = a + b, c - d, a - b, c + d
        stride = span


@part
def _any_radix(x: Any, roots: np.ndarray, radix: int, stride: int, spare: Any, towards_time: Any) -> None:
    """One pass of any radix. Pass NumPy constants, as Numba compiles again for each Python constant."""
    size, span = len(roots), radix * stride
    sign, step, sector = 1 if towards_time else -1, size // span, size // radix
    for start in range(0, size, span):
        for j in range(stride):
            i, turn = start + j, roots[sign * j * step]
            if radix == 2:
                a, b = x[i], x[i + stride] if towards_time else x[i + stride] * turn
                x[i], x[i + stride] = a + b, (a - b) * turn if towards_time else a - b
                continue
            if radix == 3:
                a, b, c, twice = x[i], x[i + stride], x[i + 2 * stride], roots[2 * sign * j * step]
                if not towards_time:
                    b, c = b * turn, c * twice
                x[i], mean, side = a + b + c, fma(b + c, -0.5, a), times_j(b - c) * (sign * 0.75**0.5)
                b, c = mean + side, mean - side
                x[i + stride], x[i + 2 * stride] = (b * turn, c * twice) if towards_time else (b, c)
                continue
            for q in range(radix):
                value = x[start + j + q * stride]
                spare[q] = value if towards_time else value * roots[-j * q * step]
            for q in range(radix):
                value, power = spare[0], 0
                for r in range(1, radix):
                    power += q - radix if power + q >= radix else q
                    value = fma(spare[r], roots[sign * power * sector], value)
                x[start + j + q * stride] = value * roots[j * q * step] if towards_time else value
