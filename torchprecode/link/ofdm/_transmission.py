"""OFDM symbols on their way through the amplifiers, and all that is measured on that way."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, broadcast_batches
from torchprecode._modes import has_hooks, is_recorded
from torchprecode._real import abs2, clip, flat_batch, magnitude
from torchprecode.kernels._seam import compiled
from torchprecode.link._link import CLIPPING_MARGIN
from torchprecode.link._power import PerAntenna, Power, antenna_limits
from torchprecode.link.amplifiers._clipping import ClippingPA
from torchprecode.link.ofdm._amplification import amplifier_size, at_its_rate
from torchprecode.link.ofdm._bands import bands_of
from torchprecode.link.ofdm._transforms import interpolate, to_bins
from torchprecode.link.ofdm._waveform import OFDM, as_samples, subcarriers_of, symbols_at_a_time


class Transmitted(NamedTuple):
    """What is measured on each of S OFDM symbols. Only the first three fields have a gradient.

    Attributes:
        data: The output's bins on the used subcarriers, `(S, U, N)`, scaled as `to_bins` scales them.
        spectrum: The output's power in each bin, summed over the antennas, `(S, bins)`.
        amplitude: The output's mean amplitude, `(S, N)`.
        clipped: The fraction of the input's samples that exceed the peak power, `(S, N)`.
        peak_power: The input's highest power, `(S, N)`.
        mean_power: The input's mean power, `(S, N)`.
        filtered: The output's power behind each measurement filter, `(S, N, filters)`.
    """

    data: Tensor
    spectrum: Tensor
    amplitude: Tensor
    clipped: Tensor
    peak_power: Tensor
    mean_power: Tensor
    filtered: Tensor


class Signal(NamedTuple):
    """OFDM symbols `(S, T, N)`, and the peak power of each symbol's amplifiers, `(S, N)`."""

    x: Tensor
    limits: Tensor


class Analyser(NamedTuple):
    """The indices of the bins that carry data, and each bin's weight in each filter, `(bins, filters)`."""

    used_bins: Tensor
    filters: Tensor


def is_ideal(pa: nn.Module | None) -> bool:
    """Whether this is the ideal clipper or no amplifier, so that the module itself need not be called."""
    return pa is None or (type(pa) is ClippingPA and not has_hooks(pa))


def transmit(x: Tensor, power: Tensor | PerAntenna, ofdm: OFDM, pa: nn.Module | None) -> Transmitted:
    """Send the OFDM symbols `x`, `(S, T, N)`, each at its own `power`, through the amplifiers."""
    size, subcarriers = amplifier_size(ofdm, pa), subcarriers_of(ofdm)
    limits = antenna_limits(power, x, "x").expand(len(x), -1)
    used_bins = subcarriers.select(subcarriers.frequencies(x.device), 0) % size
    analyser = Analyser(used_bins, bands_of(ofdm).filters(size).to(limits))
    if is_ideal(pa):
        limits = torch.full_like(limits, torch.inf) if pa is None else limits
        found = clip_symbols(Signal(x, limits), analyser, CLIPPING_MARGIN)
        return Transmitted(*found[:3], *(part.detach() for part in found[3:]))
    amplifier = at_its_rate(pa, ofdm)
    assert amplifier is not None

    def amplify(samples: Tensor, chunk: slice) -> Tensor:
        own_power = PerAntenna(limits[chunk]) if isinstance(power, PerAntenna) else power[chunk]
        return amplifier(samples, own_power).to(samples.dtype)

    return _in_chunks(Signal(x, limits), amplify, analyser, CLIPPING_MARGIN)


def sent_subcarriers(x: Array, power: Power, ofdm: OFDM, pa: nn.Module | None) -> Tensor:
    """What the amplifiers send on the used subcarriers, `(..., L, K, N)`, for symbols `(..., L, T, N)`."""
    is_on_a_device = isinstance(x, Tensor) and not x.is_cpu
    if pa is None or not is_ideal(pa) or is_on_a_device or is_recorded():  # The kernel cannot run.
        return ofdm.demodulate(ofdm.amplify(x, power, pa))
    x = as_samples(x, ofdm, exactly=True)
    limits, subcarriers = antenna_limits(power, x.flatten(-3, -2), "x").unsqueeze(-2), subcarriers_of(ofdm)
    batch = broadcast_batches(x=x.shape[:-2], power=limits.shape[:-1])
    sent = transmit(flat_batch(x, batch, 2, x), PerAntenna(flat_batch(limits, batch, 1, x)), ofdm, pa)
    return subcarriers.spread(sent.data * math.sqrt(subcarriers.num_used)).unflatten(0, batch)


@compiled("_transmission", backward="_transmission")
def clip_symbols(signal: Signal, analyser: Analyser, margin: float) -> tuple[Tensor, ...]:
    """The fields of `Transmitted` behind ideal clippers."""
    return _in_chunks(signal, lambda x, chunk: clip(x, signal.limits[chunk, None]), analyser, margin)


def _in_chunks(
    signal: Signal, amplify: Callable[[Tensor, slice], Tensor], analyser: Analyser, margin: float
) -> Transmitted:
    size = len(analyser.filters)
    step, parts = symbols_at_a_time(size, signal.x), []
    for index, symbols in enumerate(signal.x.split(step)):
        chunk = slice(index * step, (index + 1) * step)
        x = interpolate(symbols, size)
        sent = amplify(x, chunk)
        bins = to_bins(sent)
        input_power, by_bin = abs2(x.detach()), abs2(bins)
        is_clipped = input_power > (1 + margin) * signal.limits[chunk, None]
        parts.append(
            Transmitted(
                data=bins[:, analyser.used_bins],
                spectrum=by_bin.sum(-1),
                amplitude=magnitude(sent).mean(1),
                clipped=is_clipped.sum(1).to(by_bin) / size,
                peak_power=input_power.amax(1),
                mean_power=input_power.mean(1),
                filtered=by_bin.detach().mT @ analyser.filters,
            )
        )
    return Transmitted(*map(torch.cat, zip(*parts, strict=True)))
