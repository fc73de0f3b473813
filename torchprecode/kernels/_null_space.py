"""The kernel of null-space clipping.

A round is a step of the wideband splitting solver whose G has orthonormal rows and whose σ is zero, so that
it needs no linear system. Out of band, the projection removes the whole signal.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._band import Layout, layout_of, load_z, new_band, restart
from torchprecode.kernels._band_antennas import (
    clip,
    clip_spectrum,
    fetch,
    keep,
    move_in_band,
    move_out_of_band,
    write,
)
from torchprecode.kernels._band_users import back_project, load_channel, project
from torchprecode.kernels._fft import Plan, is_fast, plan_for
from torchprecode.kernels._lanes import zeros
from torchprecode.kernels._launch import array, kernel, launch


def clip_in_null_space(
    linear: Tensor, basis: Tensor, levels: Tensor, subcarriers: Any, size: int, rounds: int, relaxation: float
) -> Any:
    plan = plan_for(size, (g := array(basis)).dtype)
    if not is_fast(plan):
        return NotImplemented
    z = linear * (size / linear.shape[2]) ** 0.5  # the used bins of the unitary transform
    wanted = torch.einsum("bkmn,blkn->blkm", basis, z)
    x = np.empty((*z.shape[:2], size, z.shape[-1]), g.dtype)
    grain, layout = max(2, 2**16 // (size * z.shape[-1])), layout_of(subcarriers, size)
    problem = array(z), array(wanted), g, array(levels)
    launch(_run, *z.shape[:2], grain, *problem, plan, layout, rounds, relaxation, x)
    return torch.from_numpy(x)


@kernel
def _run(
    first: int,
    last: int,
    start: int,
    stop: int,
    z: np.ndarray,
    wanted: np.ndarray,
    g: np.ndarray,
    levels: np.ndarray,
    plan: Plan,
    layout: Layout,
    rounds: int,
    relaxation: float,
    x: np.ndarray,
) -> None:
    band, ones = new_band(g, plan, layout), np.ones(g.shape[3], levels.dtype)
    level, nothing = zeros(band.num_blocks, levels), zeros(1, levels)[0]
    for b in range(first, last):
        load_channel(band, g[b])
        for n in range(g.shape[3]):
            level[0, n] = levels[b, n]
        for index in range(start, stop):
            restart(band, wanted[b, index])
            load_z(band, z[b, index])
            for done in range(1, rounds + 1):
                # The last round ends on the projection itself.
                memory, push = (1 - relaxation, relaxation) if done < rounds else (-1.0, 1.0)
                for block in range(band.num_blocks):
                    fetch(band, band.z, block)
                    clip_spectrum(band, plan, nothing + 1, nothing, level[block])
                    keep(band, band.u, block, band.num_subcarriers)
                    move_out_of_band(band, block, memory, nothing + push, 1.0)
                for group in range(band.num_groups):
                    project(band, group, 2.0, -1.0)
                    for m in range(band.num_users):
                        at = group * band.num_users + m
                        band.v[at] = band.s[at] - band.received[m]
                    back_project(band, group)
                for block in range(band.num_blocks):
                    move_in_band(band, block, memory, push)
            for block in range(band.num_blocks):
                fetch(band, band.z, block)
                clip(band, plan, nothing + 1, nothing, np.inf)
                write(band, plan, block, ones, x[b, index])
