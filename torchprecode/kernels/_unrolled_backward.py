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
from torchprecode.kernels._band import Band, Layout, layout_of, new_band, restart
from torchprecode.kernels._band_antennas import clip_spectrum, fetch, keep, move_in_band, move_out_of_band
from torchprecode.kernels._band_users import find_pushes, load_channel, set_weight
from torchprecode.kernels._clipping import through_clipper
from torchprecode.kernels._fft import Plan, plan_for, to_bins, to_time
from torchprecode.kernels._lanes import onwards, width, zeros
from torchprecode.kernels._launch import array, kernel, launch, owning_part, part

_LEVEL, _REFLECTION, _MEMORY, _PUSH, _DAMPING, _PEAK = range(6)


class _Inputs(NamedTuple):
    """The inputs of the layers, or their gradients."""

    s: np.ndarray
    g: np.ndarray
    peaks: np.ndarray
    weight: np.ndarray
    constants: np.ndarray


class _Tape(NamedTuple):
    """The z and u that each layer starts from, and its v and Gᴴv. z also holds the end of the last layer."""

    z: Any
    u: Any
    v: Any
    pushes: Any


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
    state, _, pushes = _sizes(band)
    tape = _new_tape(band, depth, g)
    samples, real = zeros(band.size, g), zeros(1, inputs.peaks)[0]
    of_g = zeros(pushes * g.shape[2] if wants_g else 0, g)  # subcarrier, user, block
    for b in range(first, last):
        load_channel(band, g[b])
        set_weight(band, float(inputs.weight[b]))
        constants, of_constants = inputs.constants[b].astype(np.float64), of_inputs.constants[b]
        for index in range(inputs.s.shape[1]):
            restart(band, inputs.s[b, index])
            _record(band, plan, constants, real, tape)
            # From here on, `band.z` and `band.u` hold the gradients of the state that a layer has produced.
            for layer in range(depth - 1, -1, -1):
                kept = _entry(band, tape, layer)
                peak = real + constants[layer, _PEAK] * np.sqrt(band.size)
                for block in range(band.num_blocks):
                    _samples_of(band, plan, block, onwards(kept.z, state), samples)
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
                    band, kept, constants[layer], of_inputs.s[b, index], of_constants[layer]
                )
                if wants_g:
                    _add_channel_gradient(band, kept, constants[layer], g.shape[2], of_g)
                for block in range(band.num_blocks):
                    _back_through_move(band, block, kept, real, constants[layer], of_constants[layer])
        if wants_g:
            for row, of_row in enumerate(of_inputs.g[b].reshape(-1, g.shape[3])):
                for n in range(len(of_row)):
                    of_row[n], of_g[row * band.num_blocks, n] = of_g[row * band.num_blocks, n], 0.0


@part
def _sizes(band: Band) -> tuple[int, int, int]:
    """The lengths of the rows z, v and `pushes`."""
    blocks = band.num_blocks
    return blocks * band.size, band.num_groups * band.num_users, blocks * band.num_subcarriers


@owning_part
def _new_tape(band: Band, depth: int, like: np.ndarray) -> _Tape:
    """The tape is one piece of memory, which the allocator then keeps for the next call."""
    state, values, pushes = _sizes(band)
    z = zeros(state + depth * (2 * state + values + pushes), like)
    u = onwards(z, (depth + 1) * state)
    v = onwards(u, depth * state)
    return _Tape(z, u, v, onwards(v, depth * values))


@owning_part
def _entry(band: Band, tape: _Tape, layer: int) -> _Tape:
    """The tape from this layer onwards."""
    state, values, pushes = _sizes(band)
    z, u = onwards(tape.z, layer * state), onwards(tape.u, layer * state)
    return _Tape(z, u, onwards(tape.v, layer * values), onwards(tape.pushes, layer * pushes))


@owning_part
def _record(band: Band, plan: Plan, constants: np.ndarray, real: Any, tape: _Tape) -> None:
    """Run the layers, and keep their states. The tape's first z and u stay zero."""
    state, values, pushes = _sizes(band)
    for layer in range(len(constants)):
        level, reflection, memory, push, _, peak = constants[layer]
        of_u, of_z = (1 + reflection, -reflection) if layer else (0.0, 0.0)
        find_pushes(band, level, of_u, of_z)
        for at in range(values):
            tape.v[layer * values + at] = band.v[at]
        for at in range(pushes):
            tape.pushes[layer * pushes + at] = band.pushes[at]
        z, u = onwards(tape.z, (layer + 1) * state), onwards(tape.u, (layer + 1) * state)
        for block in range(band.num_blocks):
            move_in_band(band, block, memory, push)
            fetch(band, band.z, block)
            keep(band, z, block, band.size)
            if layer < len(constants) - 1:
                clip_spectrum(band, plan, real + 1, real, peak)
                keep(band, band.u, block, band.num_subcarriers)
                keep(band, u, block, band.size)
                _, next_reflection, next_memory, _, next_damping, _ = constants[layer + 1]
                move_out_of_band(band, block, next_memory, real + next_damping, next_reflection)


@part
def _samples_of(band: Band, plan: Plan, block: int, spectra: Any, samples: Any) -> None:
    """√T times the samples of one block of `spectra`."""
    for k in range(band.size):
        samples[band.order[k]] = spectra[block * band.size + k]
    to_time(samples, plan, band.spare)


@owning_part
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
    """Add the gradient in `work` to the gradient of z'. Returns `of_peak`."""
    of_peak, at = zero(peak), block * band.size
    for t in range(band.size):
        band.work[t], of_peak = through_clipper(band.work[t], samples[t], peak, of_peak)
    to_bins(band.work, plan, band.spare)
    for k in range(band.size):
        band.z[at + k] = fma(band.work[band.order[k]], 1 / band.size, band.z[at + k])
    return total(of_peak) / np.sqrt(band.size)


@part
def _back_through_users(
    band: Band, kept: _Tape, constants: np.ndarray, of_s: np.ndarray, of_constants: np.ndarray
) -> float:
    """Set `band.v` to −w, where w = push · A⁻¹ G of_z' is the gradient of level · s − G r. Returns `of_σ`."""
    lanes, users, of_level, of_weight = width(band.g), band.num_users, 0.0, 0.0
    find_pushes(band, 0.0, 0.0, constants[_PUSH])
    for at in range(band.num_groups * users):
        of_level -= total(band.v[at] * conj(band.s[at])).real
        of_weight += total(band.v[at] * conj(kept.v[at])).real
    for k in range(band.num_subcarriers):
        for m in range(of_s.shape[1]):
            of_s[k, m] -= constants[_LEVEL] * band.v[k // lanes * users + m, k % lanes]
    of_constants[_LEVEL] += of_level
    return of_weight


@part
def _add_channel_gradient(band: Band, kept: _Tape, constants: np.ndarray, users: int, of_g: Any) -> None:
    """Add v (push · of_z' − Gᴴw)ᴴ − w (r + Gᴴv)ᴴ to `of_g`. `band.pushes` holds −Gᴴw."""
    lanes, blocks, used = width(band.g), band.num_blocks, band.num_subcarriers
    for k in range(used):
        user, lane = k // lanes * band.num_users, k % lanes
        for block in range(blocks):
            at = block * band.size + k
            r = fma(kept.u[at] - kept.z[at], constants[_REFLECTION], kept.u[at])
            with_v = conj(fma(band.z[at], constants[_PUSH], band.pushes[block * used + k]))
            with_w = conj(r + kept.pushes[block * used + k])
            for m in range(users):
                row = (k * users + m) * blocks + block
                of_g[row] = fma(
                    with_v, kept.v[user + m, lane], fma(with_w, band.v[user + m, lane], of_g[row])
                )


@part
def _back_through_move(
    band: Band, block: int, kept: _Tape, real: Any, constants: np.ndarray, of_constants: np.ndarray
) -> None:
    """Turn the gradient of z' into the gradients of z and u. In band, `band.pushes` is the gradient of r."""
    _, reflection, memory, _, damping, _ = constants
    of_reflection = of_memory = of_push = of_damping = real
    for k in range(band.size):
        at, in_band = block * band.size + k, block * band.num_subcarriers + k
        of_moved, step = band.z[at], kept.u[at] - kept.z[at]
        if k < band.num_subcarriers:
            of_r, of_push = band.pushes[in_band], dot(of_moved, kept.pushes[in_band], of_push)
        else:
            of_r = of_moved * -damping
            of_damping = dot(of_moved, fma(step, reflection, kept.u[at]), of_damping)
        of_reflection, of_memory = dot(of_r, step, of_reflection), dot(of_moved, step, of_memory)
        band.z[at] = fma(of_moved, memory, of_r * -reflection)
        band.u[at] = of_moved + of_r - band.z[at]
    of_constants[_REFLECTION] += total(of_reflection)
    of_constants[_MEMORY] -= total(of_memory)
    of_constants[_PUSH] += total(of_push)
    of_constants[_DAMPING] -= total(of_damping)
