"""The causes of a poor fit. Each cause is a clause for a message, and ends with a remedy."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchprecode.link.amplifiers._alignment import MIN_CORRELATION, best_match, find_delay
from torchprecode.link.amplifiers._reference_model import (
    ALL_POWERS,
    MIN_SAMPLES,
    ReferenceModel,
    mean_power,
)

_POOR, _EXCELLENT = 1e-3, 1e-5  # NMSEs of −30 dB and −50 dB
USELESS = 0.1  # an NMSE of −10 dB
_LARGE_PART = 0.3  # of the error, which a cause must explain
_LONG_MEMORY = 64  # samples on each side of the strongest tap
_WORST_GAIN_ERROR_DB = 0.5  # at any point of an AM/AM curve
_EXCERPT = 512  # samples, over which a clock offset hardly changes the delay

_POLAR = (
    "the real and imaginary parts look like a magnitude and a phase; convert them to I and Q, as in "
    "magnitude * exp(1j * radians)"
)
_SWAPPED = "y has higher peaks than x, so x and y seem to be swapped; call fit(input, output)"
_CLOCK = "resample y to the sample rate of x, or lock the instruments to one clock"


def cause_of_mismatch(x: Tensor, y: Tensor) -> str:
    """Why `y` does not correlate with `x`."""
    if _looks_polar(x) or _looks_polar(y):
        return _POLAR
    if best_match(x.conj().resolve_conj(), y).correlation >= MIN_CORRELATION:
        return "I and Q are swapped in one of the recordings, or its spectrum is mirrored; conjugate y"
    if len(x) > 4 * _EXCERPT and best_match(x[len(x) // 2 :][:_EXCERPT], y).correlation >= 0.7:
        return (
            "only short pieces match, so the sample clocks differ, samples were dropped or the phase "
            f"drifts fast; {_CLOCK}"
        )
    return "the signal is lost in noise, or y is another signal or has another sample rate"


def problem_of_recording(
    x: Tensor, y: Tensor, error: float, powers: Sequence[int], memory: int
) -> str | None:
    """What is wrong with a fit to aligned recordings, if anything.

    Args:
        x: The input.
        y: The output, without the impairments of the measurement.
        error: The NMSE on held-out samples, linear.
        powers: The powers k of the model's nonlinear terms x |x|ᵏ.
        memory: The number of taps of the model.
    """
    if _looks_polar(x) or _looks_polar(y):
        return _POLAR
    if len(x) < MIN_SAMPLES:
        return _poor(error, "the recording is very short; record longer") if error > _POOR else None
    if _looks_swapped(x, y, error):
        return _SWAPPED
    if error > _EXCELLENT and (ppm := _clock_offset_ppm(x, y, error)):
        return _poor(error, f"the sample clocks of x and y differ by about {abs(ppm):.0f} ppm; {_CLOCK}")
    if error > _POOR:
        return _poor(error, _cause_of_error(x.numpy(), y.numpy(), error, powers, memory))
    linear, nonlinear = (ReferenceModel(x.numpy(), each).nmse(y.numpy()) for each in ((), ALL_POWERS))
    if powers and linear < 1.1 * nonlinear + 1e-12:
        return "the recording shows no compression, so its drive is too weak to fit one"
    return None


def problem_of_points(x: Tensor, y: Tensor, fitted: Tensor, error: float) -> str | None:
    """What is wrong with the values `fitted` to the points of an AM/AM curve, if anything."""
    if _looks_polar(x) or _looks_polar(y):
        return _POLAR
    order = x.abs().argsort()
    order = order[(x[order] != 0) & (y[order] != 0)]
    gain_errors_db = 20 * (fitted[order] / y[order]).abs().clamp(min=1e-15).log10()
    if len(order) < 3:
        return None
    worst_db = gain_errors_db.abs().max().item()
    is_systematic = gain_errors_db.diff().square().mean() < gain_errors_db.square().mean()
    if error <= _POOR and not (is_systematic and worst_db > _WORST_GAIN_ERROR_DB):
        return None
    if _looks_like_db(x, y):
        return (
            "x and y look like powers in dB or dBm, but the fit takes amplitudes; use "
            "tp.TablePA(input_dbm, output_dbm)"
        )
    residuals = ((y - fitted) * x.sgn().conj())[order]
    if not is_systematic and residuals.diff().norm() > residuals.norm():
        return _poor(error, "the points scatter with noise; average several sweeps, or use tp.TablePA")
    return _poor(
        error,
        f"a polynomial of this order misses the AM/AM curve by up to {worst_db:.1f} dB; raise order, or "
        "interpolate the table with tp.TablePA",
    )


def _poor(error: float, cause: str) -> str:
    return f"the fit is poor, with an NMSE of {10 * math.log10(error):.1f} dB: {cause}"


def _cause_of_error(x: np.ndarray, y: np.ndarray, error: float, powers: Sequence[int], memory: int) -> str:
    """Find the cause by giving a model more memory, and then also a higher order."""
    with_memory = ReferenceModel(x, powers, _LONG_MEMORY).nmse(y)
    largest = ReferenceModel(x, ALL_POWERS, _LONG_MEMORY)
    causes = []
    if with_memory - largest.nmse(y) > _LARGE_PART * error:
        causes.append("the order is too low for this amplifier; raise order")
    if error - with_memory > _LARGE_PART * error:
        remedy = "use MemoryPolynomialPA" if memory == 1 else "raise memory"
        causes.append(f"the amplifier has more memory than the model; {remedy}")
    if causes:
        return ". Also, ".join(causes)
    by_amplitude = largest.residual(y[largest.rows])[abs(x[largest.rows]).argsort()]
    weakest, *_, strongest = map(mean_power, np.array_split(by_amplitude, 4))
    if strongest > 3 * weakest:
        return (
            "the error grows with the amplitude, as with phase noise or with distortion that the model has "
            "no terms for; try a MemoryPolynomialPA with cross_terms"
        )
    if error > USELESS:
        return "the recording is too weak compared with its noise; average several captures"
    return "the recording contains noise at about that level; average several captures, or record longer"


def _clock_offset_ppm(x: Tensor, y: Tensor, error: float) -> float:
    """The offset between the sample clocks, or 0 if it causes no large part of the error."""
    length = len(x) // 4
    pieces = list(zip(x.split(length)[:4], y.split(length)[:4], strict=True))
    if any(best_match(*piece).correlation < MIN_CORRELATION for piece in pieces):
        return 0.0
    steps = np.diff([find_delay(*piece) for piece in pieces])
    slope = steps.mean() / length
    timing_error = (slope * len(x)) ** 2 / 12 * (x.diff().norm() / x.norm()).item() ** 2
    is_steady = (steps * slope > 0).all()
    return 1e6 * slope if is_steady and timing_error > _LARGE_PART * error else 0.0


def _looks_polar(values: Tensor) -> bool:
    """Whether the imaginary parts span one turn, and the real parts are not centred on 0."""
    span = (values.imag.max() - values.imag.min()).item()
    spans_a_turn = any(0.97 < span / turn < 1.001 for turn in (2 * math.pi, 360))
    return spans_a_turn and bool(values.real.mean().abs() > values.real.std())


def _looks_like_db(x: Tensor, y: Tensor) -> bool:
    """Whether the lower half of the curve has a slope of 1 and misses the origin, as a curve in dB does."""
    if x.imag.any():
        return False
    lower = x.real <= x.real.median()
    if len(x.real[lower].unique()) < 2:
        return False
    slope, intercept = np.polyfit(x.real[lower].numpy(), y.real[lower].numpy(), 1)
    return 0.7 < slope < 1.2 and abs(intercept) > 1


def _looks_swapped(x: Tensor, y: Tensor, error: float) -> bool:
    """Whether the output has the higher peaks, and the input has the spectral regrowth."""
    peak_growth_db = 20 * math.log10(_crest_factor(y) / _crest_factor(x))
    has_regrowth = _spectral_flatness(x) > 1.5 * _spectral_flatness(y)
    return (peak_growth_db > 0.2 and has_regrowth) or (peak_growth_db > 1 and _POOR < error < USELESS)


def _crest_factor(values: Tensor) -> float:
    amplitudes = values.abs().numpy()
    return np.quantile(amplitudes, 0.998) / math.sqrt(mean_power(amplitudes))


def _spectral_flatness(values: Tensor) -> float:
    """The geometric mean of the power spectrum over its arithmetic mean."""
    segments = values.unfold(0, MIN_SAMPLES, MIN_SAMPLES // 2) * torch.blackman_window(MIN_SAMPLES)
    spectrum = torch.fft.fft(segments).abs().square().mean(0)
    return (spectrum.log().mean().exp() / spectrum.mean()).item()
