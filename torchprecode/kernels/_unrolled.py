"""The kernel of the layers of the wideband networks."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._band import (
    Layout,
    clip,
    keep_spectrum,
    layout_of,
    load_channel,
    move,
    new_band,
    project,
    restart,
    set_weight,
    solve_users,
    write,
)
from torchprecode.kernels._fft import Plan, is_fast, plan_for
from torchprecode.kernels._lanes import zeros
from torchprecode.kernels._launch import array, kernel, launch


def run_layers(data: tuple[Tensor, ...], subcarriers: Any, size: int) -> Any:
    s, g, peaks, weight, layers = map(array, data)
    plan = plan_for(size, g.dtype)
    if not is_fast(plan):
        return NotImplemented
    x = np.empty((*s.shape[:2], size, g.shape[-1]), g.dtype)
    grain, layout = max(4, 2**16 // x[0, 0].size), layout_of(subcarriers, size)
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
            restart(band, s[b, index], constants[0, 0])
            for layer in range(depth):
                _, reflection, memory, push, damping, peak = constants[layer]
                for block in range(band.num_blocks):
                    move(band, block, memory, push, nothing + damping, reflection)
                    clip(band, plan, nothing + 1, nothing, peak)
                    if layer == depth - 1:
                        write(band, plan, block, peaks[b], x[b, index])
                    else:
                        keep_spectrum(band, plan, block)
                        project(band, block, constants[layer + 1, 1])
                if layer < depth - 1:
                    solve_users(band, s[b, index], constants[layer + 1, 0])
