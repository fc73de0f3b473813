"""A memoryless polynomial amplifier, with given coefficients or fitted to measurements."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import torch
from numpy.polynomial import Polynomial
from torch import Tensor

from torchprecode._checks import Array, as_complex, brief, check_count, check_no_grad, check_number
from torchprecode._real import abs2
from torchprecode._registry import register
from torchprecode.link.amplifiers._alignment import overlap
from torchprecode.link.amplifiers._base import Amplifier
from torchprecode.link.amplifiers._diagnosis import problem_of_points, problem_of_recording
from torchprecode.link.amplifiers._front_end import (
    AmplifierFitReport,
    MismatchError,
    are_recordings,
    best_delay,
    gain_db,
    nmse_after_gain,
    recording_nmse_db,
    to_db,
    without_impairments,
)
from torchprecode.link.amplifiers._least_squares import held_out_blocks

_DEFAULT_ORDER, _MAX_ORDER = 5, 999
_RIPPLE = 0.05  # of the output amplitude of a polynomial that follows a saturated amplifier
_FEYS_COEFFICIENTS = (
    1,
    -1.11143930e-1 - 6.30816977e-2j,
    6.60156653e-3 + 5.47141526e-3j,
    -1.91451680e-4 - 1.86610370e-4j,
    2.62822435e-6 + 2.80380833e-6j,
    -1.36811147e-8 - 1.54579691e-8j,
)


@register("pa", "polynomial")
class PolynomialPA(Amplifier):
    """A memoryless odd polynomial, y = x Σₖ cₖ |x|²ᵏ, with given coefficients or fitted by least squares.

    This is the memory polynomial of Ding et al. with a single tap. Above the input amplitude `max_input`, the
    model saturates: the output amplitude and the phase shift stay constant. A fit sets `max_input` to the
    largest input amplitude of its samples.

    `predict` uses the units of the coefficients or of the measurement. Calling the module uses the units of
    the link: the complex small-signal gain is divided out, and the peak output amplitude becomes
    a = √(power / N). Without coefficients or a fit, the model is an ideal clipper. `save_checkpoint` stores
    the model for use in a sweep.

    Args:
        order: The highest power of x. It must be odd. Leave it out if you give `coefficients`, since K
            coefficients have the order 2K − 1.
        coefficients: The real or complex coefficients c₀, c₁, … of x, x |x|², …
        max_input: The input amplitude above which the given polynomial saturates, in the units of the
            coefficients. The default is the peak of the AM/AM curve. If the curve then ripples within 5% of
            that peak, the default is the last peak of the ripple.

    References:
        L. Ding, G. T. Zhou, D. R. Morgan, Z. Ma, J. S. Kenney, J. Kim and C. R. Giardina, "A Robust Digital
        Baseband Predistorter Constructed Using Memory Polynomials", IEEE Trans. Commun., vol. 52, no. 1,
        pp. 159-165, 2004, doi:10.1109/TCOMM.2003.822188.

    Example:
        >>> tp.PolynomialPA(coefficients=[3, -1]).predict(torch.tensor([0.5, 1.0, 7.0])).abs()
        tensor([1.3750, 2.0000, 2.0000])
        >>> x = torch.linspace(0, 1, 50)
        >>> tp.PolynomialPA(order=3).fit(x, 3 * x - x**3).predict(torch.tensor([0.5])).abs()
        tensor([1.3750])
    """

    coefficients: Tensor  # (terms, 2), for an input in units of `max_input`
    max_input: Tensor
    _report: AmplifierFitReport | None = None

    def __init__(
        self,
        order: int = _DEFAULT_ORDER,
        *,
        coefficients: Sequence[complex | str] | Array | None = None,
        max_input: float | None = None,
    ) -> None:
        super().__init__()
        if isinstance(order, list | tuple) or getattr(order, "ndim", 0) > 0:
            raise ValueError(f"order: expected an integer, got {brief(order)}; write coefficients=[...]")
        order = check_count("order", order, maximum=_MAX_ORDER)
        if order % 2 == 0:
            raise ValueError(f"order: expected an odd number, got {order}")
        if coefficients is None:
            if max_input is not None:
                raise ValueError(f"max_input: expected coefficients with it, got only {brief(max_input)}")
            coefficients, max_input = [1] + [0] * (order // 2), 1.0
        values = _as_coefficients(coefficients)
        self.order = 2 * len(values) - 1
        if order not in (self.order, _DEFAULT_ORDER):
            raise ValueError(f"order: expected {self.order} for {len(values)} coefficients, got {order}")
        limit = _last_peak(values) if max_input is None else check_number("max_input", max_input, "(0, inf)")
        self.register_buffer("max_input", torch.tensor(limit, dtype=torch.float64))
        scaled = values * self.max_input ** (2 * torch.arange(len(values)))
        if not scaled.isfinite().all():
            raise ValueError(f"max_input: expected an amplitude with a finite output, got {limit:g}")
        self.register_buffer("coefficients", torch.view_as_real(scaled).clone())

    @classmethod
    def feys(cls) -> Self:
        """The amplifier of Feys et al., a polynomial of order 11 with AM/AM and AM/PM distortion.

        In the paper's units, the peak output power is 2.055 and each antenna has a mean input power of 1. The
        paper's back-off is therefore 3.129 dB, and its SNR of 20 dB is `power` = 205.5. The model follows the
        polynomial up to an input amplitude of 8, above which the polynomial grows without bound.

        References:
            T. Feys, L. Van der Perre and F. Rottenberg, "Toward Energy-Efficient Massive MIMO: Graph Neural
            Network Precoding for Mitigating Non-Linear PA Distortion", arXiv:2312.04591.
        """
        return cls(coefficients=_FEYS_COEFFICIENTS, max_input=8.0)

    @property
    def report(self) -> AmplifierFitReport | None:
        """The report of the last call of `fit`. A checkpoint does not store it."""
        return self._report

    def fit(self, x: Array, y: Array) -> Self:
        """Fit the model to the input `x` and the output `y`, and return the module.

        `x` and `y` are either recordings or points of the AM/AM and AM/PM curves, in any order. The fit
        removes the delay, carrier offset, phase drift, DC offset and I/Q image of a recording. It leaves its
        error in `report`, and warns with the cause if the error is large.
        """
        x, y = _as_samples(x, y)
        if are_recordings(x, y):
            try:
                y, report = without_impairments(x, y)
            except MismatchError as mismatch:
                if x.shape != y.shape:
                    raise
                report = replace(self._fit_points(x, y), problem=str(mismatch))
            else:
                report = self._fit_recording(x, y, report)
        else:
            report = self._fit_points(x, y)
        self._report = report
        if report.problem:
            warnings.warn(report.problem, stacklevel=2)
        return self

    def nmse_db(self, x: Array, y: Array) -> float:
        """The NMSE of the model on other samples, in dB, after removing their gain and what `fit` removes."""
        x, y = _as_samples(x, y)
        if are_recordings(x, y):
            return recording_nmse_db(self.predict(x), y, margin=_margin(x))
        return to_db(nmse_after_gain(self.predict(x), y))

    def _fit_points(self, x: Tensor, y: Tensor) -> AmplifierFitReport:
        error = self._fit_samples(x, y, held_out=x.abs().argsort().argsort() % 5 == 2)
        fitted = self.predict(x)
        return AmplifierFitReport(
            nmse_db=None if error is None else to_db(error),
            gain_db=gain_db(x, y),
            problem=problem_of_points(x, y, fitted, max(_nmse(fitted, y), 1e-30)),
        )

    def _fit_recording(self, x: Tensor, y: Tensor, report: AmplifierFitReport) -> AmplifierFitReport:
        terms, margin = len(self.coefficients), _margin(x)

        def error_at(delay: float) -> float:
            sent, received = (part[margin:-margin] for part in overlap(x, y, delay))
            basis = _basis(sent, terms)
            return _nmse(basis @ _solve(basis, received)[0], received)

        delay = best_delay(x, y, error_at)
        x, y = overlap(x, y, delay)
        if delay != round(delay):  # the interpolation is wrong at the ends
            x, y = x[margin:-margin], y[margin:-margin]
        error = self._fit_samples(x, y, held_out_blocks(len(x)))
        powers = range(2, self.order, 2)
        return replace(
            report,
            nmse_db=None if error is None else to_db(error),
            gain_db=gain_db(x, y),
            delay=delay,
            problem=problem_of_recording(x, y, error or _nmse(self.predict(x), y), powers, memory=1),
        )

    def _fit_samples(self, x: Tensor, y: Tensor, held_out: Tensor) -> float | None:
        """Fit to all samples. Returns the NMSE on the held-out samples of a fit to the other samples."""
        terms = len(self.coefficients)
        basis = _basis(x, terms)
        coefficients, rank = _solve(basis, y)
        if rank < terms:
            raise ValueError(f"x: expected enough distinct amplitudes to fix {terms} terms, got {rank}")
        if coefficients[0] == 0:
            raise ValueError("y: expected a small-signal gain other than 0, got 0")
        self.coefficients.copy_(torch.view_as_real(coefficients))
        self.max_input.copy_(x.abs().max())

        coefficients, rank = _solve(basis[~held_out], y[~held_out])
        if rank < terms or not y[held_out].any():
            return None
        return _nmse(basis[held_out] @ coefficients, y[held_out])

    def predict(self, x: Array) -> Tensor:
        """The output for inputs `x` of any shape, in the units of the coefficients or the measurement."""
        x = as_complex("x", x)
        return x * _measured_gain(self, abs2(x / self.max_input.to(x.real)))

    def gain(self, drive: Tensor) -> Tensor:
        small_signal_gain, peak = _link_units(self, drive)
        return _measured_gain(self, drive * peak.square()) / small_signal_gain


register("pa", "feys")(PolynomialPA.feys)


def _as_samples(x: Array, y: Array) -> tuple[Tensor, Tensor]:
    """Check the samples, and return them as vectors. Only recordings may differ in length."""
    x, y = as_complex("x", x), as_complex("y", y)
    check_no_grad("the fit stores constants", x=x, y=y)
    inputs, outputs = (samples.flatten().to("cpu", torch.complex128) for samples in (x, y))
    are_vectors = x.squeeze().ndim == y.squeeze().ndim == 1
    if x.shape != y.shape and not (are_vectors and are_recordings(inputs, outputs)):
        raise ValueError(f"y: expected the shape of x, {tuple(x.shape)}, got {tuple(y.shape)}")
    return inputs, outputs


def _basis(x: Tensor, terms: int) -> Tensor:
    """The columns x |x|²ᵏ, with |x| in units of the largest amplitude."""
    column = x.unsqueeze(-1)
    return column * (abs2(column) / x.abs().max().square().clamp(min=1e-300)) ** torch.arange(terms)


def _solve(basis: Tensor, y: Tensor) -> tuple[Tensor, int]:
    """The least-squares coefficients, and the rank of the basis."""
    solution = torch.linalg.lstsq(basis, y.unsqueeze(-1), driver="gelsd")
    return solution.solution[:, 0], int(solution.rank)


def _nmse(fitted: Tensor, y: Tensor) -> float:
    return ((fitted - y).norm() / y.norm()).item() ** 2


def _margin(x: Tensor) -> int:
    """The samples at each end of a recording that a fractional delay spoils."""
    return min(32, len(x) // 16)


def link_polynomial(pa: PolynomialPA, like: Tensor) -> tuple[Tensor, Tensor]:
    """The bₖ for which `pa.gain(drive)` is Σₖ bₖ driveᵏ, and the drive above which the model saturates."""
    small_signal_gain, peak = _link_units(pa, like)
    coefficients = torch.view_as_complex(pa.coefficients.to(like))
    exponents = torch.arange(len(coefficients), device=like.device)
    return coefficients / small_signal_gain * peak.square() ** exponents, 1 / peak.square()


def _link_units(pa: PolynomialPA, like: Tensor) -> tuple[Tensor, Tensor]:
    """The small-signal gain, and the peak output amplitude over that gain, in units of `max_input`."""
    amplitude = torch.linspace(0, 1, 1025, dtype=like.dtype, device=like.device)
    gains = _measured_gain(pa, amplitude.square())
    return gains[0], (amplitude * gains.abs()).max() / gains[0].abs()


def _measured_gain(pa: PolynomialPA, input_power: Tensor) -> Tensor:
    coefficients = torch.view_as_complex(pa.coefficients.to(input_power))
    return horner(coefficients, input_power.clamp(max=1)) * input_power.clamp(min=1).rsqrt()


def horner(coefficients: Tensor, argument: Tensor) -> Tensor:
    """Σₖ coefficients[k] · argumentᵏ."""
    polynomial = torch.zeros_like(argument)
    for coefficient in coefficients.flip(0):
        polynomial = polynomial * argument + coefficient
    return polynomial


def _as_coefficients(values: Sequence[complex | str] | Array) -> Tensor:
    """Check the coefficients. A complex number may be text, since YAML has no complex numbers."""
    expected = f"coefficients: expected a list of numbers such as [1, -0.1+0.02j], got {brief(values)}"
    if isinstance(values, Tensor):
        check_no_grad("the amplifier stores constants", coefficients=values)
    entries = values.tolist() if isinstance(values, Tensor | np.ndarray) else values
    if not isinstance(entries, list | tuple) or not entries:
        raise ValueError(expected)
    try:
        numbers = [complex(entry.replace(" ", "") if isinstance(entry, str) else entry) for entry in entries]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(expected) from None
    check_count("number of coefficients", len(numbers), maximum=_MAX_ORDER // 2 + 1)
    if numbers[0] == 0:
        raise ValueError("coefficients: expected a small-signal gain other than 0 as the first entry, got 0")
    return as_complex("coefficients", torch.tensor(numbers, dtype=torch.complex128))


def _last_peak(coefficients: Tensor) -> float:
    """The input amplitude of the last peak of the AM/AM curve before the curve leaves its saturated level."""
    gain = (coefficients / coefficients[0]).cpu().numpy()
    output_power = Polynomial([0, 1]) * (Polynomial(gain.real) ** 2 + Polynomial(gain.imag) ** 2)
    roots = output_power.deriv().roots()
    extrema = np.sort(roots[(roots.imag == 0) & (roots.real > 0)].real)  # peaks and dips in turn
    if not len(extrema):
        raise ValueError(
            "max_input: expected the input amplitude at which the amplifier saturates, since the output "
            "amplitude of this polynomial has no peak, got None"
        )
    amplitudes = np.sqrt(np.abs(output_power(extrema)))
    is_level = np.logical_and.accumulate(np.abs(amplitudes / amplitudes[0] - 1) <= _RIPPLE)
    peaks = extrema[is_level][::2]
    return float(np.sqrt(peaks[-1]))
