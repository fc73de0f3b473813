"""The kernel of the layers of the wideband networks."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._band import Layout, layout_of, new_band, restart
from torchprecode.kernels._band_antennas import (
    clip,
    clip_spectrum,
    fetch,
    keep,
    move_in_band,
    move_out_of_band,
    write,
)
from torchprecode.kernels._band_users import find_pushes, load_channel, set_weight
from torchprecode.kernels._fft import Plan, is_fast, plan_for
from torchprecode.kernels._lanes import zeros
from torchprecode.kernels._launch import array, kernel, launch


def run_layers(data: tuple[Tensor, ...], subcarriers: Any, size: int) -> Any:
    s, g, peaks, weight, layers = map(array, data)
    plan = plan_for(size, g.dtype)
    if not is_fast(plan):
        return NotImplemented
    x = np.empty((*s.shape[:2], size, g.shape[-1]), g.dtype)
    grain, layout = max(2, 2**16 // x[0, 0].size), layout_of(subcarriers, size)
    launch(_run, *s.shape[:2], grain, s, g, peaks, weight, layers, plan, layout, x)
    return torch.from_numpy(x)


@kernel
def _run(
    first: int,
    last: int,
    start: int,
    stop: int,
    s: np.ndarray,
    g: np.ndarray,
    peaks: np.ndarray,
    weight: np.ndarray,
    layers: np.ndarray,
    plan: Plan,
    layout: Layout,
    x: np.ndarray,
) -> None:
    band, nothing, depth = new_band(g, plan, layout), zeros(1, peaks)[0], layers.shape[1]
    for b in range(first, last):
        load_channel(band, g[b])
        set_weight(band, float(weight[b]))
        constants = layers[b].astype(np.float64)
        for index in range(start, stop):
            restart(band, s[b, index])
            for layer in range(depth):
                level, reflection, memory, push, _, peak = constants[layer]
                of_u, of_z = (1 + reflection, -reflection) if layer else (0.0, 0.0)
                find_pushes(band, level, of_u, of_z)
                for block in range(band.num_blocks):
                    move_in_band(band, block, memory, push)
                    fetch(band, band.z, block)
                    if layer == depth - 1:
                        clip(band, plan, nothing + 1, nothing, peak)
                        write(band, plan, block, peaks[b], x[b, index])
                        continue
                    clip_spectrum(band, plan, nothing + 1, nothing, peak)
                    keep(band, band.u, block, band.num_subcarriers)
                    _, next_reflection, next_memory, _, next_damping, _ = constants[layer + 1]
                    move_out_of_band(band, block, next_memory, nothing + next_damping, next_reflection)
