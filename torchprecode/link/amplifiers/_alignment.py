"""Time alignment of the recorded input and output of an amplifier."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, check_no_grad
from torchprecode.link.amplifiers._memory_terms import delay_response, delayed, frequencies_of

MIN_CORRELATION = 0.5  # between an amplifier's input and its output
_MIN_OVERLAP = 256  # samples; a shorter overlap can correlate by chance


def as_recording(name: str, samples: Array) -> Tensor:
    """Check a recording, and return it as a vector in double precision on the CPU."""
    values = as_complex(name, samples, "num_samples")
    check_no_grad("a recording is constant", **{name: values})
    if values.numel() != max(values.shape):
        raise ValueError(
            f"{name}: expected one row of complex samples, got the shape {tuple(values.shape)}; "
            "load_recording joins I and Q"
        )
    if not values.any():
        raise ValueError(f"{name}: expected a signal, got only zeros")
    return values.flatten().to("cpu", torch.complex128)


class Match(NamedTuple):
    """The whole delay and the carrier offset, in cycles per sample, at which y is most similar to x."""

    correlation: float
    lag: int
    carrier_offset: float


def best_match(x: Tensor, y: Tensor) -> Match:
    """Search the delay and the carrier offset. The envelopes show the delay at any carrier offset."""
    x, y = x - x.mean(), y - y.mean()
    envelopes = (signal.abs() - signal.abs().mean() for signal in (x, y))
    matches = [Match(0.0, 0, 0.0)]
    for lag in {_peak_lag(_cross_spectrum(x, y)), _peak_lag(_cross_spectrum(*envelopes))}:
        first, second = overlap(x, y, lag)
        if len(first) < min(len(x), len(y), _MIN_OVERLAP) / 2:
            continue
        spectrum = torch.fft.fft(second * first.conj(), 4 * len(first))
        peak, index = spectrum.abs().max(0)
        correlation = (peak / (first.norm() * second.norm())).nan_to_num().item()
        matches.append(Match(correlation, lag, frequencies_of(spectrum)[index].item()))
    # A periodic signal matches equally well at several delays, of which the shortest is the best.
    return max(matches, key=lambda match: (round(match.correlation, 2), -abs(match.lag)))


def find_delay(x: Tensor, y: Tensor) -> float:
    """The delay of `y` relative to `x`, in samples, with a resolution of 1/64 sample."""
    cross = _cross_spectrum(x, y)
    frequencies, delay = frequencies_of(cross), float(_peak_lag(cross))
    for step in (2.0**-power for power in range(1, 7)):
        trials = delay - step, delay, delay + step
        delay = max(
            trials, key=lambda trial: float((cross * delay_response(frequencies, -trial)).sum().abs())
        )
    return delay


def overlap(x: Tensor, y: Tensor, delay: float) -> tuple[Tensor, Tensor]:
    """Remove the delay of `y`, and return the parts of `x` and `y` that overlap in time."""
    whole = round(delay)
    if delay != whole:
        y = delayed(y, whole - delay)
    x, y = x[max(-whole, 0) :], y[max(whole, 0) :]
    return x[: len(y)], y[: len(x)]


def _cross_spectrum(x: Tensor, y: Tensor) -> Tensor:
    size = 2 * max(len(x), len(y))
    return torch.fft.fft(y, size) * torch.fft.fft(x, size).conj()


def _peak_lag(cross: Tensor) -> int:
    size = len(cross)
    return (int(torch.fft.ifft(cross).abs().argmax()) + size // 2) % size - size // 2
