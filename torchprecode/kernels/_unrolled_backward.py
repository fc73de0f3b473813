"""The backward pass of the layers of the wideband networks.

With A = GGᴴ + σ, a layer takes the state z and the spectrum u of its clipped samples to

    r = u + reflection · (u − z),    v = A⁻¹ (level · s − G r),
    z' = u + memory · (z − u) + p,   where p = push · Gᴴv in band and −damping · r out of band,
    u' = the spectrum of clip(z').

The kernel runs these layers again for one OFDM symbol, keeps their states, and then walks back through them.
`of_name` is the gradient with respect to `name`.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._arithmetic import abs2, conj, dot, fma, larger, smaller, sqrt, total, zero
from torchprecode.kernels._band import (
    Band,
    Layout,
    back_project,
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
)
from torchprecode.kernels._clipping import through_clipper
from torchprecode.kernels._fft import Plan, plan_for, to_bins, to_time
from torchprecode.kernels._lanes import onwards, width, zeros
from torchprecode.kernels._launch import array, kernel, launch, part

_LEVEL, _REFLECTION, _MEMORY, _PUSH, _DAMPING, _PEAK = range(6)


class _Inputs(NamedTuple):
    """The inputs of the layers, or their gradients."""

    s: np.ndarray
    g: np.ndarray
    peaks: np.ndarray
    weight: np.ndarray
    constants: np.ndarray


class _Tape(NamedTuple):
    """The z, u and v that each layer starts from. z has one more entry, for the end of the last layer."""

    z: Any
    u: Any
    v: np.ndarray  # layer, subcarrier, user


def run_layers_backward(
    gradients: tuple[Tensor, ...],
    wanted: tuple[bool, ...],
    data: tuple[Tensor, ...],
    subcarriers: Any,
    size: int,
) -> tuple[Tensor, ...]:
    inputs = _Inputs(*map(array, data))
    count, symbols = inputs.s.shape[:2]
    # Each channel is one piece of work, so no two threads add to the same gradient.
    of_inputs = _Inputs(*map(np.zeros_like, inputs))
    plan, layout = plan_for(size, inputs.g.dtype), layout_of(subcarriers, size)
    grain = max(1, 2**14 // (symbols * size * inputs.g.shape[-1]))
    launch(_run, count, 1, grain, inputs, plan, layout, array(gradients[0]), wanted[1], of_inputs)
    return tuple(map(torch.from_numpy, of_inputs))


@kernel
def _run(
    first: int,
    last: int,
    _first_item: int,
    _last_item: int,
    inputs: _Inputs,
    plan: Plan,
    layout: Layout,
    of_x: np.ndarray,
    wants_g: bool,
    of_inputs: _Inputs,
) -> None:
    g, depth = inputs.g, inputs.constants.shape[1]
    band = new_band(g, plan, layout)
    state = band.num_blocks * band.size
    tape = _Tape(
        zeros((depth + 1) * state, g), zeros(depth * state, g), np.empty((depth, *g.shape[1:3]), g.dtype)
    )
    samples, of_g = zeros(band.size, g), zeros(band.num_blocks * g.shape[1] * g.shape[2], g)
    lanes, rows, real = width(samples), g.shape[1] * g.shape[2], zeros(1, inputs.peaks)[0]
    for b in range(first, last):
        load_channel(band, g[b])
        set_weight(band, float(inputs.weight[b]))
        constants, of_constants = inputs.constants[b].astype(np.float64), of_inputs.constants[b]
        for index in range(inputs.s.shape[1]):
            s, of_s = inputs.s[b, index], of_inputs.s[b, index]
            _record(band, plan, s, constants, real, tape)
            # From here on, `band.z` and `band.u` hold the gradients of the state that a layer has produced.
            for layer in range(depth - 1, -1, -1):
                z, u = onwards(tape.z, layer * state), onwards(tape.u, layer * state)
                peak = real + constants[layer, _PEAK] * np.sqrt(band.size)
                for block in range(band.num_blocks):
                    _samples_of(band, plan, block, onwards(z, state), samples)
                    if layer == depth - 1:
                        _start(
                            band,
                            plan,
                            block,
                            samples,
                            peak,
                            of_x[b, index],
                            inputs.peaks[b],
                            of_inputs.peaks[b],
                        )
                    else:
                        _samples_of(band, plan, block, band.u, band.work)
                    of_constants[layer, _PEAK] += _back_through_clipping(band, plan, block, samples, peak)
                of_inputs.weight[b] += _back_through_users(
                    band, s, tape.v[layer], constants[layer], of_s, of_constants[layer]
                )
                for block in range(band.num_blocks):
                    back_project(band, block)
                    if wants_g:
                        _add_channel_gradient(band, block, z, u, tape.v[layer], constants[layer], of_g)
                    _back_through_move(band, block, z, u, real, constants[layer], of_constants[layer])
        if wants_g:
            flat = of_inputs.g[b].reshape(rows, -1)
            for row in range(rows):
                for n in range(g.shape[3]):
                    flat[row, n] = of_g[n // lanes * rows + row, n % lanes]
            for row in range(band.num_blocks * rows):
                of_g[row] = 0.0


@part
def _record(band: Band, plan: Plan, s: np.ndarray, constants: np.ndarray, real: Any, tape: _Tape) -> None:
    """Run the layers, and keep their states. The tape's first z and u stay zero."""
    depth, state, lanes = len(constants), band.num_blocks * band.size, width(band.g)
    restart(band, s, constants[0, _LEVEL])
    for layer in range(depth):
        for k in range(band.num_subcarriers):
            for m in range(band.num_users):
                tape.v[layer, k, m] = band.v[k // lanes * band.num_users + m, k % lanes]
        _, reflection, memory, push, damping, peak = constants[layer]
        for block in range(band.num_blocks):
            move(band, block, memory, push, real + damping, reflection)
            here = range(block * band.size, (block + 1) * band.size)
            for at in here:
                tape.z[(layer + 1) * state + at] = band.z[at]
            if layer < depth - 1:
                clip(band, plan, real + 1, real, peak)
                keep_spectrum(band, plan, block)
                project(band, block, constants[layer + 1, _REFLECTION])
                for at in here:
                    tape.u[(layer + 1) * state + at] = band.u[at]
        if layer < depth - 1:
            solve_users(band, s, constants[layer + 1, _LEVEL])


@part
def _samples_of(band: Band, plan: Plan, block: int, spectra: Any, samples: Any) -> None:
    """√T times the samples of one block of `spectra`."""
    for k in range(band.size):
        samples[band.order[k]] = spectra[block * band.size + k]
    to_time(samples, plan, band.spare)


@part
def _start(
    band: Band,
    plan: Plan,
    block: int,
    samples: Any,
    peak: Any,
    of_x: np.ndarray,
    peaks: np.ndarray,
    of_peaks: np.ndarray,
) -> None:
    """The backward pass of `write`: put √T times the gradient of the last clipped samples into `work`."""
    first, root = block * width(band.g), np.sqrt(band.size)
    count, scale, of_scale = min(width(band.g), len(peaks) - first), zeros(1, peaks), zeros(1, peaks)
    for lane in range(count):
        scale[0, lane] = root * peaks[first + lane]
    for place in range(band.size):
        t = plan.times[place]
        band.work[place] = band.z[block * band.size + place] = 0.0
        for lane in range(count):
            band.work[place, lane] = of_x[t, first + lane]
        turned = band.work[place] * plan.roots[band.centre * t % band.size]
        clipped = samples[place] * smaller(peak / sqrt(larger(abs2(samples[place]), 1e-36)), 1)
        of_scale[0] = dot(turned, clipped, of_scale[0])
        band.work[place] = turned * scale[0]
    for lane in range(count):
        of_peaks[first + lane] += of_scale[0, lane] / root


@part
def _back_through_clipping(band: Band, plan: Plan, block: int, samples: Any, peak: Any) -> float:
    """Add the gradient in `work` to the gradient of z', and add G times that to `sums`. Returns `of_peak`."""
    of_peak, at, users = zero(peak), block * band.size, band.num_users
    for t in range(band.size):
        band.work[t], of_peak = through_clipper(band.work[t], samples[t], peak, of_peak)
    to_bins(band.work, plan, band.spare)
    for k in range(band.size):
        band.z[at + k] = fma(band.work[band.order[k]], 1 / band.size, band.z[at + k])
    for k in range(band.num_subcarriers):
        row = (block * band.num_subcarriers + k) * users
        for m in range(users):
            band.sums[k * users + m] = fma(band.g[row + m], band.z[at + k], band.sums[k * users + m])
    return total(of_peak) / np.sqrt(band.size)


@part
def _back_through_users(
    band: Band,
    s: np.ndarray,
    v: np.ndarray,
    constants: np.ndarray,
    of_s: np.ndarray,
    of_constants: np.ndarray,
) -> float:
    """Set `band.v` to −w, where w = push · A⁻¹ G of_z' is the gradient of level · s − G r. Returns `of_σ`."""
    lanes, users = width(band.g), band.num_users
    of_push = of_level = of_weight = 0.0
    for k in range(band.num_subcarriers):
        for m in range(users):
            of_push += (total(band.sums[k * users + m]).conjugate() * v[k, m]).real
            band.sums[k * users + m] *= constants[_PUSH]
    solve_users(band, s, 0.0)
    for k in range(band.num_subcarriers):
        for m in range(users):
            w = -band.v[k // lanes * users + m, k % lanes]
            of_level += (w.conjugate() * s[k, m]).real
            of_weight -= (w.conjugate() * v[k, m]).real
            of_s[k, m] += constants[_LEVEL] * w
    of_constants[_PUSH] += of_push
    of_constants[_LEVEL] += of_level
    return of_weight


@part
def _add_channel_gradient(
    band: Band, block: int, z: Any, u: Any, v: np.ndarray, constants: np.ndarray, of_g: Any
) -> None:
    """Add v (push · of_z' − Gᴴw)ᴴ − w (r + Gᴴv)ᴴ to `of_g`. `work` holds −Gᴴw."""
    lanes, users = width(band.g), band.num_users
    for k in range(band.num_subcarriers):
        at, row = block * band.size + k, (block * band.num_subcarriers + k) * users
        with_v = conj(fma(band.z[at], constants[_PUSH], band.work[band.order[k]]))
        with_w = conj(fma(u[at] - z[at], constants[_REFLECTION], u[at]))
        for m in range(users):
            with_w = fma(band.g[row + m], v[k, m].conjugate(), with_w)
        for m in range(users):
            minus_w = band.v[k // lanes * users + m, k % lanes]
            of_g[row + m] = fma(with_v, v[k, m], fma(with_w, minus_w, of_g[row + m]))


@part
def _back_through_move(
    band: Band, block: int, z: Any, u: Any, real: Any, constants: np.ndarray, of_constants: np.ndarray
) -> None:
    """Turn the gradient of z' into the gradients of z and u. In band, `work` holds the gradient of r."""
    _, reflection, memory, _, damping, _ = constants
    of_reflection = of_memory = of_damping = real
    for k in range(band.size):
        at = block * band.size + k
        of_moved, step = band.z[at], u[at] - z[at]
        if k < band.num_subcarriers:
            of_r = band.work[band.order[k]]
        else:
            of_r = of_moved * -damping
            of_damping = dot(of_moved, fma(step, reflection, u[at]), of_damping)
        of_reflection, of_memory = dot(of_r, step, of_reflection), dot(of_moved, step, of_memory)
        band.z[at] = fma(of_moved, memory, of_r * -reflection)
        band.u[at] = of_moved + of_r - band.z[at]
    of_constants[_REFLECTION] += total(of_reflection)
    of_constants[_MEMORY] -= total(of_memory)
    of_constants[_DAMPING] -= total(of_damping)
