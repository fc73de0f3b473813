"""The kernel of repeated clipping and filtering.

The lanes hold a block of antennas. One block of one OFDM symbol goes through all rounds while it is in the
cache.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._arithmetic import abs2, larger, smaller, sqrt
from torchprecode.kernels._fft import Plan, is_fast, plan_for, to_bins, to_time
from torchprecode.kernels._lanes import width, zeros
from torchprecode.kernels._launch import array, kernel, launch


def clip_and_filter(linear: Tensor, limits: Tensor, subcarriers: Any, size: int, rounds: int) -> Any:
    values = array(linear)
    plan = plan_for(size, values.dtype)
    if not is_fast(plan):
        return NotImplemented
    *batch, used, antennas = values.shape
    peaks = array(limits.sqrt().to(linear.real).unsqueeze(-2).expand(*batch, antennas).reshape(-1, antennas))
    used_bins = (np.array(subcarriers.used) + subcarriers.lowest) % size
    x, grain = np.empty((len(peaks), size, antennas), values.dtype), max(1, 2**15 // (size * antennas))
    launch(_run, 1, len(x), grain, values.reshape(-1, used, antennas), peaks, used_bins, plan, rounds, x)
    return torch.from_numpy(x.reshape(*batch, size, antennas))


@kernel
def _run(
    _first: int,
    _last: int,
    start: int,
    stop: int,
    values: np.ndarray,
    peaks: np.ndarray,
    used_bins: np.ndarray,
    plan: Plan,
    rounds: int,
    x: np.ndarray,
) -> None:
    _, size, antennas = x.shape
    work, in_band, spare, peak = zeros(size, x), zeros(len(used_bins), x), zeros(64, x), zeros(1, peaks)
    lanes = width(work)
    for symbol in range(start, stop):
        for first in range(0, antennas, lanes):
            count = min(lanes, antennas - first)
            for lane in range(count):
                peak[0, lane] = peaks[symbol, first + lane]
            for index in range(len(used_bins)):
                in_band[index] = 0.0
                for lane in range(count):
                    in_band[index, lane] = values[symbol, index, first + lane]

            scale = 1 / np.sqrt(len(used_bins))
            for done in range(rounds + 1):
                for k in range(size):
                    work[k] = 0.0
                for index, k in enumerate(used_bins):
                    work[k] = in_band[index] * scale
                to_time(work, plan, spare)
                if done == rounds:
                    break
                for t in range(size):
                    work[t] *= smaller(peak[0] / sqrt(larger(abs2(work[t]), 1e-36)), 1)
                to_bins(work, plan, spare)
                for index, k in enumerate(used_bins):
                    in_band[index] = work[k]
                scale = 1 / size

            for place, t in enumerate(plan.times):
                for lane in range(count):
                    x[symbol, t, first + lane] = work[place, lane]
