"""The front end of every fit, which takes out of the recordings what belongs to the measurement."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchprecode.link.amplifiers._alignment import MIN_CORRELATION, best_match, find_delay, overlap
from torchprecode.link.amplifiers._diagnosis import cause_of_mismatch
from torchprecode.link.amplifiers._impairments import find_impairments
from torchprecode.link.amplifiers._reference_model import MIN_SAMPLES, mean_power

_MIN_CROSSINGS = 12  # of the envelope through its mean; a power sweep has fewer


class MismatchError(ValueError):
    """The output is not an amplified copy of the input."""


@dataclass(frozen=True)
class AmplifierFitReport:
    """The error of an amplifier's fit, and what the fit took out of the measurement.

    The method `fit` of `PolynomialPA` and `MemoryPolynomialPA` leaves this report in the attribute `report`.

    Attributes:
        nmse_db: The NMSE on a fifth of the samples, in dB, of a model that was fitted to the other samples.
            It is `None` if there are too few samples to hold any out.
        gain_db: The gain of the best linear model without memory, in dB.
        delay: The delay of the output, in samples.
        carrier_offset: The carrier offset that was removed, in cycles per sample. Multiply it by the sample
            rate to get Hz.
        phase_drift_degrees: The RMS value of the slow phase drift that was removed.
        dc_db: The power of the DC offset that was removed, in dB relative to the output, or `None`.
        image_db: The power of the I/Q image that was removed, in dB relative to the output, or `None`.
        problem: The text of the warning that the fit gave, or `None`.

    Example:
        >>> x = tp.OFDM(512).modulate(tp.QAM(16).sample((1, 512, 1)))[0]
        >>> y = tp.RappPA()(x, power=9.0).roll(3, 0) + 0.1
        >>> report = tp.PolynomialPA().fit(x, y).report
        >>> report.nmse_db < -40, report.delay, round(report.dc_db), report.image_db
        (True, 3.0, -20, None)
    """

    nmse_db: float | None = None
    gain_db: float = 0.0
    delay: float = 0.0
    carrier_offset: float = 0.0
    phase_drift_degrees: float = 0.0
    dc_db: float | None = None
    image_db: float | None = None
    problem: str | None = None

    def __str__(self) -> str:
        removed = [
            ("a gain of {:.2f} dB", self.gain_db),
            ("a delay of {:.2f} samples", self.delay or None),
            ("a carrier offset of {:.3g} cycles per sample", self.carrier_offset or None),
            ("a phase drift of {:.2g} degrees", self.phase_drift_degrees or None),
            ("a DC offset of {:.1f} dB", self.dc_db),
            ("an I/Q image of {:.1f} dB", self.image_db),
        ]
        error = "not measured" if self.nmse_db is None else f"{self.nmse_db:.1f} dB"
        lines = [
            f"NMSE on held-out samples: {error}",
            "Taken out: " + ", ".join(text.format(value) for text, value in removed if value is not None),
        ]
        return "\n".join(lines if self.problem is None else [*lines, f"Warning: {self.problem}"])


def are_recordings(x: Tensor, y: Tensor) -> bool:
    """Whether `x` and `y` are signals in time. Otherwise they are points of an AM/AM curve."""
    amplitudes = x.abs()
    if len(x) < MIN_SAMPLES or (amplitudes > amplitudes.mean()).diff().sum() < _MIN_CROSSINGS:
        return False
    has_one_phase = x.mean().abs() > 0.9 * amplitudes.mean()
    return not has_one_phase or best_match(x, y).lag != 0


def without_impairments(x: Tensor, y: Tensor) -> tuple[Tensor, AmplifierFitReport]:
    """Remove the carrier offset, the phase drift, the DC offset and the I/Q image from the recording `y`.

    The delay stays in the result. A recording without impairments is returned unchanged.

    Raises:
        MismatchError: If `y` is not an amplified `x`.
    """
    match = best_match(x, y)
    if match.correlation < MIN_CORRELATION:
        raise MismatchError(
            f"y: expected an amplified x, got a correlation of {match.correlation:.2f} at best: "
            f"{cause_of_mismatch(x, y)}"
        )
    sent, received = overlap(x, y, match.lag)
    if len(sent) < MIN_SAMPLES:
        return y, AmplifierFitReport()
    start = max(match.lag, 0)
    found = find_impairments(sent.numpy(), received.numpy(), start, match.carrier_offset)
    corrected = found.removed_from(y.numpy(), np.arange(len(y)))
    times = np.arange(start, start + len(sent))
    dc, image = (
        mean_power(found.dc_at(times)) / mean_power(corrected[times]),
        mean_power(found.image_at(times)),
    )
    return torch.from_numpy(corrected), AmplifierFitReport(
        carrier_offset=found.carrier_offset(),
        phase_drift_degrees=math.degrees(found.drift()),
        dc_db=to_db(dc) if dc else None,
        image_db=to_db(image) if image else None,
    )


def recording_nmse_db(predicted: Tensor, y: Tensor, margin: int) -> float:
    """The NMSE of a model's output against a recording, in dB, without `margin` samples at each end."""
    y, _ = without_impairments(predicted, y)

    def error_at(delay: float) -> float:
        model, seen = (part[margin:-margin] for part in overlap(predicted, y, delay))
        if len(model) == 0:
            raise ValueError(f"x, y: expected more than {2 * margin} samples in common, got fewer")
        return nmse_after_gain(model, seen)

    return to_db(error_at(best_delay(predicted, y, error_at)))


def best_delay(x: Tensor, y: Tensor, error_at: Callable[[float], float]) -> float:
    """The delay with the lowest error. A whole delay is preferred, since it needs no interpolation."""
    from scipy.optimize import minimize_scalar  # slow to import

    found = find_delay(x, y)
    whole = float(round(found))
    fraction = minimize_scalar(error_at, bounds=(found - 0.1, found + 0.1), options={"xatol": 1e-4})
    return float(fraction.x) if fraction.fun < 0.9 * error_at(whole) - 1e-12 else whole


def nmse_after_gain(model: Tensor, seen: Tensor) -> float:
    """The NMSE of `model` with the complex gain that brings it closest to `seen`, linear."""
    return 1 - (torch.vdot(model, seen).abs() / (model.norm() * seen.norm())).item() ** 2


def gain_db(x: Tensor, y: Tensor) -> float:
    return to_db((torch.vdot(x, y) / torch.vdot(x, x)).abs().item() ** 2)


def to_db(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))
