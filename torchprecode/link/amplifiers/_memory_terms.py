"""The terms of a memory polynomial, and their filters.

Time is the last axis, and signals are periodic. `spacing` is the time between two taps, in samples.
"""

import math

import torch
from torch import Tensor

from torchprecode._real import magnitude, scale


def num_terms(order: int, cross_terms: int) -> int:
    return order + 2 * cross_terms * (order - 1)


def terms_of(x: Tensor, order: int, cross_terms: int, spacing: float = 1.0) -> list[Tensor]:
    """x[n] |x[n − l]|ᵏ for k < order, first with l = 0 and then with each 0 < |l| ≤ cross_terms."""
    envelope, terms = magnitude(x), [x]
    for lag in sorted(range(-cross_terms, cross_terms + 1), key=abs):
        term, lagged = x, envelope
        if lag:  # the envelope is not band-limited, so a fractional delay acts on x
            lagged = envelope.roll(lag, -1) if spacing == 1 else magnitude(delayed(x, lag * spacing))
        for _ in range(1, order):
            terms.append(term := scale(term, lagged))
    return terms


def response(taps: Tensor, frequencies: Tensor) -> Tensor:
    """The frequency response of filters `(..., taps)`, at frequencies in cycles per sample."""
    phases = torch.arange(taps.shape[-1]).to(frequencies).outer(-2 * math.pi * frequencies)
    return taps.to(phases.device) @ torch.polar(torch.ones_like(phases), phases).to(taps.dtype)


def filtered_sum(terms: list[Tensor], responses: Tensor) -> Tensor:
    """Filter each term with its frequency response, given on the FFT bins, and add the results."""
    bins = torch.fft.fft(terms[0]) * responses[0]
    for term, gains in zip(terms[1:], responses[1:], strict=True):
        bins = torch.addcmul(bins, torch.fft.fft(term), gains)
    return torch.fft.ifft(bins)


def frequencies_of(x: Tensor, spacing: float = 1.0) -> Tensor:
    """The frequencies of the FFT bins in cycles per tap, from −1/2 to 1/2 like those of the recordings."""
    device = "cpu" if x.is_mps else x.device  # MPS has no double precision
    frequencies = torch.fft.fftfreq(x.shape[-1], dtype=torch.float64, device=device)
    return frequencies if spacing == 1 else (frequencies * spacing + 0.5) % 1 - 0.5


def delayed(x: Tensor, delay: float) -> Tensor:
    """Delay a band-limited signal by any number of samples."""
    return torch.fft.ifft(torch.fft.fft(x) * delay_response(frequencies_of(x), delay).to(x))


def delay_response(frequencies: Tensor, delay: float | Tensor) -> Tensor:
    return torch.exp(-2 * math.pi * delay * frequencies * 1j)
