"""Fourier transforms of a row of lanes, in place and unscaled.

The time samples stay in digit-reversed order. This saves the reordering, and clipping does not need it.

The passes run depth first. The row is divided into segments that fit into the fastest cache, and one segment
goes through all of its short passes before the next segment is touched.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from torchprecode.kernels._arithmetic import fma, times_j
from torchprecode.kernels._launch import part

_LONGEST_SEGMENT = 256  # entries, which take 16 kB


class Plan(NamedTuple):
    """The constants of the transforms of one size T."""

    radices: np.ndarray  # of each pass
    roots: np.ndarray  # exp(2πjt/T)
    twiddles: np.ndarray  # the three roots of butterfly j in a radix-4 pass, in the row stride + j
    times: np.ndarray  # the time index of each transformed entry
    segment: int  # the length of a segment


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
    roots, twiddles = np.exp(2j * np.pi * np.arange(size) / size).astype(dtype), np.ones((size, 3), dtype)
    for stride in 4 ** np.arange(radices.count(4)):
        twiddles[stride : 2 * stride] = roots[np.outer(np.arange(stride), [1, 2, 3]) * (size // (4 * stride))]
    spans = np.cumprod([1, *radices[::-1]])
    segment = int(spans[spans <= _LONGEST_SEGMENT].max())
    return Plan(np.array(radices, np.intp), roots, twiddles, times, segment)


@part
def to_time(x: Any, plan: Plan, spare: Any) -> None:
    """Decimation in frequency. `spare` holds as many lanes as the largest radix."""
    for first in range(0, len(plan.roots), plan.segment):
        segment_to_time(x, plan, spare, first)


@part
def to_bins(x: Any, plan: Plan, spare: Any) -> None:
    """The adjoint of `to_time`, pass by pass."""
    for first in range(0, len(plan.roots), plan.segment):
        segment_to_bins(x, plan, spare, first)


@part
def segment_to_time(x: Any, plan: Plan, spare: Any, first: int) -> None:
    """Run the passes that begin at the entry `first`. Its segment then holds time samples."""
    twiddles, span = plan.twiddles, len(plan.roots)
    for radix in plan.radices:
        stride, last = span // radix, first + max(span, plan.segment)
        is_due = first % span == 0
        if is_due and radix != 4:
            _any_radix(x, plan.roots, first, last, radix, stride, spare, np.bool_(True))
        elif is_due:
            for start in range(first, last, span):
                for j in range(stride):
                    i = start + j
                    a, b, c, d = x[i], x[i + stride], x[i + 2 * stride], x[i + 3 * stride]
                    a, c, b, d = a + c, a - c, b + d, times_j(b - d)
                    x[i], b, c, d = a + b, c + d, a - b, c - d
                    if j:
                        row = np.uintp(stride + j)
                        b, c, d = b * twiddles[row, 0], c * twiddles[row, 1], d * twiddles[row, 2]
                    x[i + stride], x[i + 2 * stride], x[i + 3 * stride] = b, c, d
        span = stride


@part
def segment_to_bins(x: Any, plan: Plan, spare: Any, segment_start: int) -> None:
    """Run the passes that end with this segment. They touch no later segment."""
    twiddles, last, stride = plan.twiddles, segment_start + plan.segment, np.intp(1)
    for index in range(len(plan.radices) - 1, -1, -1):
        radix = plan.radices[index]
        span = stride * radix
        if last % span:
            return
        first = last - max(span, plan.segment)
        if radix != 4:
            _any_radix(x, plan.roots, first, last, radix, stride, spare, np.bool_(False))
        else:
            for start in range(first, last, span):
                for j in range(stride):
                    i = start + j
                    a, b, c, d = x[i], x[i + stride], x[i + 2 * stride], x[i + 3 * stride]
                    if j:
                        row = np.uintp(stride + j)
                        b = b * twiddles[row, 0].conjugate()
                        c, d = c * twiddles[row, 1].conjugate(), d * twiddles[row, 2].conjugate()
                    a, c, b, d = a + c, a - c, b + d, times_j(b - d)
                    x[i], x[i + stride], x[i + 2 * stride], x[i + 3 * stride] = a + b, c - d, a - b, c + d
        stride = span


@part
def _any_radix(
    x: Any, roots: np.ndarray, first: int, last: int, radix: int, stride: int, spare: Any, towards_time: Any
) -> None:
    """One pass of any radix. Pass NumPy constants, as Numba compiles again for each Python constant."""
    size, span = len(roots), radix * stride
    sign, step, sector = 1 if towards_time else -1, size // span, size // radix
    for start in range(first, last, span):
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
