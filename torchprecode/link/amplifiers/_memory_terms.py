"""The terms of a memory polynomial, their filters, and the least-squares fit of the filters.

Time is the last axis, and signals are periodic.
"""

import math

import torch
from torch import Tensor

from torchprecode._real import magnitude, scale

_CHUNK = 2**21  # entries of the least-squares matrix per chunk


def num_terms(order: int, cross_terms: int) -> int:
    return order + 2 * cross_terms * (order - 1)


def terms_of(x: Tensor, order: int, cross_terms: int) -> list[Tensor]:
    """x[n] |x[n − l]|ᵏ for k < order, first with l = 0 and then with each 0 < |l| ≤ cross_terms."""
    envelope, terms = magnitude(x), [x]
    for lag in sorted(range(-cross_terms, cross_terms + 1), key=abs):
        term, lagged = x, envelope.roll(lag, -1) if lag else envelope
        for _ in range(1, order):
            terms.append(term := scale(term, lagged))
    return terms


def response(taps: Tensor, frequencies: Tensor) -> Tensor:
    """The frequency response of filters `(..., taps)`, at frequencies in cycles per sample."""
    phases = torch.arange(taps.shape[-1]).to(frequencies).outer(-2 * math.pi * frequencies)
    return taps @ torch.polar(torch.ones_like(phases), phases).to(taps)


def filtered_sum(terms: list[Tensor], responses: Tensor) -> Tensor:
    """Filter each term with its frequency response, given on the FFT bins, and add the results."""
    bins = torch.fft.fft(terms[0]) * responses[0]
    for term, gains in zip(terms[1:], responses[1:], strict=True):
        bins = torch.addcmul(bins, torch.fft.fft(term), gains)
    return torch.fft.ifft(bins)


def frequencies_of(x: Tensor) -> Tensor:
    return torch.fft.fftfreq(x.shape[-1], dtype=torch.float64)


def delay_response(frequencies: Tensor, delay: float | Tensor) -> Tensor:
    return torch.exp(-2 * math.pi * delay * frequencies * 1j)


def fit_taps(
    terms: list[Tensor], y: Tensor, memory: int, ridge: float, leads: range
) -> tuple[Tensor, int, float]:
    """Fit one filter per term, so that the sum of the filtered terms is closest to `y`.

    Each of `leads` is tried as the number of taps before the tap with zero delay. The regularisation `ridge`
    is a fraction of each term's power. It is 1,000 times weaker on the tap with zero delay, so the frequency
    response stays flat where the signal has no power. The samples at both ends, whose history is unknown, are
    not used.

    Returns:
        The taps `(terms, memory)`, the best lead, and the NMSE of the fit, linear.
    """
    signals, span = torch.stack(terms), memory + leads[-1] - leads[0]
    levels = signals.abs().square().mean(-1, keepdim=True).sqrt().clamp(min=1e-150)
    windows = (signals / levels).unfold(-1, span, 1).transpose(0, 1)
    wanted = y[span - 1 - leads[-1] :][: len(windows)]
    gram, along = y.new_zeros(len(terms) * span, len(terms) * span), y.new_zeros(len(terms) * span)
    rows = max(1, _CHUNK // len(along))
    for part, target in zip(windows.split(rows), wanted.split(rows), strict=True):
        matrix = part.flip(-1).flatten(1)
        gram, along = gram + matrix.mH @ matrix / len(wanted), along + matrix.mH @ target / len(wanted)

    fits, power = [], wanted.abs().square().mean()
    for lead in leads:
        first = torch.arange(len(terms)).unsqueeze(-1) * span + leads[-1] - lead
        used, penalty = (first + torch.arange(memory)).flatten(), gram.new_full((len(terms), memory), ridge)
        penalty[:, lead] *= 1e-3
        taps = torch.linalg.solve(gram[used][:, used] + penalty.flatten().diag(), along[used])
        error = 1 - torch.vdot(along[used], taps).real / power
        fits.append((taps.view(len(terms), memory) / levels, lead, max(error.item(), 1e-30)))
    return min(fits, key=lambda fit: fit[2])
