"""The kernel that takes OFDM symbols through ideal clippers, and its backward pass.

The lanes hold a block of antennas. One block of one OFDM symbol is interpolated, clipped, transformed and
measured while it is in the cache, so the signal at the amplifiers' rate is never stored.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._arithmetic import abs2, fma, larger, smaller, sqrt, total, zero
from torchprecode.kernels._clipping import through_clipper
from torchprecode.kernels._fft import Plan, is_fast, plan_for, to_bins, to_time
from torchprecode.kernels._lanes import width, zeros
from torchprecode.kernels._launch import array, kernel, launch, part


class _Grids(NamedTuple):
    """The transforms at the precoder's rate and at the amplifiers' rate, and the bins that carry data."""

    coarse: Plan
    fine: Plan
    used_bins: np.ndarray


def clip_symbols(signal: tuple[Tensor, ...], analyser: Any, margin: float) -> Any:
    x, limits = map(array, signal)
    grids = _grids_for(x, analyser)
    if grids is None:
        return NotImplemented
    count, _, antennas = x.shape
    filters = array(analyser.filters.to(signal[1].dtype))
    data = np.empty((count, len(grids.used_bins), antennas), x.dtype)
    spectrum = np.empty((count, len(filters)), limits.dtype)
    by_antenna = np.empty((count, 4 + filters.shape[1], antennas), limits.dtype)
    launch(_forward, 1, count, _grain(x), x, limits, grids, filters, margin, data, spectrum, by_antenna)
    per_antenna = torch.from_numpy(by_antenna)
    amplitude, clipped, peak_power, mean_power = (row.clone() for row in per_antenna[:, :4].unbind(1))
    filtered = per_antenna[:, 4:].mT.clone()
    return *map(torch.from_numpy, (data, spectrum)), amplitude, clipped, peak_power, mean_power, filtered


def clip_symbols_backward(
    gradients: tuple[Tensor, ...],
    wanted: tuple[bool, ...],
    signal: tuple[Tensor, ...],
    analyser: Any,
    _: float,
) -> tuple[Tensor, ...]:
    x, limits = map(array, signal)
    of_x, of_limits = np.empty_like(x), np.empty_like(limits)
    grids = _grids_for(x, analyser)
    launch(_backward, 1, len(x), _grain(x), x, limits, grids, *map(array, gradients[:3]), of_x, of_limits)
    return torch.from_numpy(of_x), torch.from_numpy(of_limits)


def _grids_for(x: np.ndarray, analyser: Any) -> _Grids | None:
    coarse, fine = plan_for(x.shape[1], x.dtype), plan_for(len(analyser.filters), x.dtype)
    return _Grids(coarse, fine, array(analyser.used_bins)) if is_fast(coarse) and is_fast(fine) else None


def _grain(x: np.ndarray) -> int:
    return max(1, 2**15 // x[0].size)


@kernel
def _forward(
    _first: int,
    _last: int,
    start: int,
    stop: int,
    x: np.ndarray,
    limits: np.ndarray,
    grids: _Grids,
    filters: np.ndarray,
    margin: float,
    data: np.ndarray,
    spectrum: np.ndarray,
    by_antenna: np.ndarray,
) -> None:
    size, antennas = len(filters), x.shape[2]
    coarse, fine, spare = zeros(x.shape[1], x), zeros(size, x), zeros(64, x)
    by_bin, sums, lanes = zeros(size, limits), zeros(by_antenna.shape[1], limits), width(fine)
    for symbol in range(start, stop):
        for first in range(0, antennas, lanes):
            count = min(lanes, antennas - first)
            _interpolate(x[symbol], first, count, grids, coarse, fine, spare)

            limit = _load(limits[symbol], first, count, sums)
            peak, threshold = sqrt(limit), limit * (1 + margin)
            amplitudes = clipped = highest = powers = zero(limit)
            for t in range(size):
                power = abs2(fine[t])
                before = sqrt(larger(power, 1e-36))
                after = smaller(before, peak)
                fine[t] *= after / (before * size)
                amplitudes, clipped = amplitudes + after, clipped + (power > threshold)
                highest, powers = larger(power, highest), powers + power
            sums[0], sums[1], sums[2], sums[3] = amplitudes / size, clipped / size, highest, powers / size

            to_bins(fine, grids.fine, spare)
            for index in range(filters.shape[1]):
                sums[4 + index] = 0.0
            for k in range(size):
                power = abs2(fine[k])
                by_bin[k] += power
                for index in range(filters.shape[1]):
                    sums[4 + index] = fma(power, filters[k, index], sums[4 + index])
            for lane in range(count):
                for index, k in enumerate(grids.used_bins):
                    data[symbol, index, first + lane] = fine[k, lane]
                for index in range(by_antenna.shape[1]):
                    by_antenna[symbol, index, first + lane] = sums[index, lane]
        for k in range(size):
            spectrum[symbol, k] = total(by_bin[k])
            by_bin[k] = 0.0


@kernel
def _backward(
    _first: int,
    _last: int,
    start: int,
    stop: int,
    x: np.ndarray,
    limits: np.ndarray,
    grids: _Grids,
    of_data: np.ndarray,
    of_spectrum: np.ndarray,
    of_amplitude: np.ndarray,
    of_x: np.ndarray,
    of_limits: np.ndarray,
) -> None:
    """`of_name` is the gradient with respect to `name`. The forward pass is computed again."""
    size, samples, antennas = of_spectrum.shape[1], x.shape[1], x.shape[2]
    coarse, fine, work, spare = zeros(samples, x), zeros(size, x), zeros(size, x), zeros(64, x)
    scratch, lanes = zeros(1, limits), width(fine)
    for symbol in range(start, stop):
        for first in range(0, antennas, lanes):
            count = min(lanes, antennas - first)
            _interpolate(x[symbol], first, count, grids, coarse, fine, spare)
            peak = sqrt(_load(limits[symbol], first, count, scratch))
            for t in range(size):
                work[t] = fine[t] * smaller(peak / sqrt(larger(abs2(fine[t]), 1e-36)), 1)
            to_bins(work, grids.fine, spare)

            for k in range(size):
                work[k] *= of_spectrum[symbol, k] * (2 / size)
            for lane in range(count):
                for index, k in enumerate(grids.used_bins):
                    work[k, lane] += of_data[symbol, index, first + lane]
            to_time(work, grids.fine, spare)

            along, of_peak = _load(of_amplitude[symbol], first, count, scratch), zero(peak)
            for t in range(size):
                of_sent = fma(fine[t], along / sqrt(larger(abs2(fine[t]), 1e-36)), work[t])
                work[t], of_peak = through_clipper(of_sent, fine[t], peak, of_peak)
            to_bins(work, grids.fine, spare)

            for k in range(samples):
                coarse[k] = work[_fine_bin(k, samples, size)] * (1 / (size * samples))
            to_time(coarse, grids.coarse, spare)
            scratch[0] = of_peak / (larger(peak, 1e-18) * (2 * size))
            for lane in range(count):
                of_limits[symbol, first + lane] = scratch[0, lane]
            for place, t in enumerate(grids.coarse.times):
                for lane in range(count):
                    of_x[symbol, t, first + lane] = coarse[place, lane]


@part
def _interpolate(
    x: np.ndarray, first: int, count: int, grids: _Grids, coarse: Any, fine: Any, spare: Any
) -> None:
    """Put `count` antennas of the OFDM symbol `x`, `(T, N)`, on the fine grid, in digit-reversed order."""
    samples, size = len(x), len(grids.fine.roots)
    for place, t in enumerate(grids.coarse.times):
        coarse[place] = 0.0
        for lane in range(count):
            coarse[place, lane] = x[t, first + lane]
    to_bins(coarse, grids.coarse, spare)
    for k in range(samples // 2, size - samples // 2):
        fine[k] = 0.0
    for k in range(samples):
        fine[_fine_bin(k, samples, size)] = coarse[k] * (1 / samples)
    to_time(fine, grids.fine, spare)


@part
def _fine_bin(k: int, samples: int, size: int) -> int:
    return k if k < samples - samples // 2 else k + size - samples


@part
def _load(values: np.ndarray, first: int, count: int, scratch: Any) -> Any:
    """`count` real values as lanes. The other lanes are zero."""
    scratch[0] = 0.0
    for lane in range(count):
        scratch[0, lane] = values[first + lane]
    return scratch[0]
