"""The pass of a wideband step that works on a block of antennas: the FFTs, the clipping and the new z.

The update is z ← u + memory · (z − u) + p. Out of band, p does not depend on the other antennas. So that part
of z is updated while the block is still in the cache, and that part of u need not be stored.
"""

from typing import Any

import numpy as np

from torchprecode.kernels._arithmetic import abs2, fma, larger, smaller, sqrt, zero
from torchprecode.kernels._band import Band
from torchprecode.kernels._fft import Plan, segment_to_bins, segment_to_time, to_time
from torchprecode.kernels._lanes import width
from torchprecode.kernels._launch import part


@part
def move_in_band(band: Band, block: int, memory: float, push: float) -> None:
    """Update z in band, where p = push · Gᴴv."""
    for k in range(band.num_subcarriers):
        at, p = block * band.size + k, band.pushes[block * band.num_subcarriers + k]
        band.z[at] = fma(p, push, fma(band.z[at] - band.u[at], memory, band.u[at]))


@part
def move_out_of_band(band: Band, block: int, memory: float, damping: Any, reflection: float) -> None:
    """Update z out of band, where p = −damping · (u + reflection · (u − z)). `work` must hold u."""
    at, of_z = block * band.size, fma(damping, reflection, memory)
    of_u = 1 - damping - of_z
    for k in range(band.num_subcarriers, band.size):
        band.z[at + k] = fma(band.z[at + k], of_z, band.work[band.order[k]] * of_u)


@part
def fetch(band: Band, spectra: Any, block: int) -> None:
    """Copy a block of `spectra` into `work`."""
    for k in range(band.size):
        band.work[band.order[k]] = spectra[block * band.size + k]


@part
def keep(band: Band, spectra: Any, block: int, bins: int) -> None:
    """Copy the first stored bins from `work` into a block of `spectra`."""
    for k in range(bins):
        spectra[block * band.size + k] = band.work[band.order[k]]


@part
def clip(band: Band, plan: Plan, gain: Any, threshold: Any, peak: Any) -> None:
    """In the time domain, map each amplitude A of `work` to clamp(gain · A − threshold, 0, peak) / √T."""
    to_time(band.work, plan, band.spare)
    _clip_samples(band, np.intp(0), band.size, gain, threshold, peak)


@part
def clip_spectrum(band: Band, plan: Plan, gain: Any, threshold: Any, peak: Any) -> tuple[Any, Any]:
    """Do `clip` and return to the bins, one segment at a time so that the samples stay in the cache.

    Returns the sums of the new amplitudes and of their squares.
    """
    amplitudes = powers = zero(gain)
    for first in range(0, band.size, plan.segment):
        segment_to_time(band.work, plan, band.spare, first)
        amplitude, power = _clip_samples(band, first, first + plan.segment, gain, threshold, peak)
        segment_to_bins(band.work, plan, band.spare, first)
        amplitudes, powers = amplitudes + amplitude, powers + power
    return amplitudes, powers


@part
def _clip_samples(band: Band, first: int, last: int, gain: Any, threshold: Any, peak: Any) -> tuple[Any, Any]:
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
