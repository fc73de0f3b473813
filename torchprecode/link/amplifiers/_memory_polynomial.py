"""An amplifier with memory, fitted to recordings."""

import math
import warnings
from dataclasses import replace
from typing import Self

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, check_count, check_number
from torchprecode._devices import may_read, require, without_reads
from torchprecode._modes import eager_only, full_precision, values_of
from torchprecode._real import abs2, clip, scale
from torchprecode._registry import register
from torchprecode.link._power import Power, antenna_limits
from torchprecode.link.amplifiers._alignment import as_recording, find_delay, overlap
from torchprecode.link.amplifiers._diagnosis import USELESS, problem_of_recording
from torchprecode.link.amplifiers._front_end import (
    AmplifierFitReport,
    gain_db,
    recording_nmse_db,
    to_db,
    without_impairments,
)
from torchprecode.link.amplifiers._least_squares import TapProblem
from torchprecode.link.amplifiers._memory_terms import (
    delay_response,
    filtered_sum,
    frequencies_of,
    num_terms,
    response,
    terms_of,
)
from torchprecode.link.amplifiers._resampling import Resamplable
from torchprecode.link.ofdm._amplification import amplifier_size
from torchprecode.link.ofdm._waveform import OFDM, spacing_of, subcarriers_of

_MAX_COEFFICIENTS = 2048
_SAMPLES_PER_COEFFICIENT = 10
_SLACK = 1.05  # an amplitude counts as outside the fitted range above this multiple of `max_input`
_RARE = 0.01  # the fraction of held-out samples that may lie outside the fitted range without a warning


@register()
class MemoryPolynomialPA(Resamplable):
    """A memory polynomial, y[n] = Σ c(k, q) x[n − q] |x[n − q]|ᵏ, fitted to an amplifier's recordings.

    With `cross_terms`, this is the generalized memory polynomial of Morgan et al.

    `predict` uses the units and the timing of the recordings, and assumes zeros before the first sample.
    Calling the module uses the units of the link: the largest output amplitude becomes a = √(power / N). The
    best linear frequency response is also divided out, because channel estimation treats it as part of the
    channel. The call treats its samples as one period of a periodic signal, like an OFDM symbol. Until it is
    fitted, the model is an ideal clipper.

    Args:
        order: The nonlinear order, so that k < `order`.
        memory: The number of taps q. The fit may place some taps before the strongest tap.
        cross_terms: The largest lag l of the additional terms x[n − q] |x[n − q ± l]|ᵏ. The model can have at
            most 2,048 coefficients.
        ridge: The weakest regularisation of the fit, as a fraction of each term's power. Oversampled
            recordings contain little information about frequencies outside their band, and a weakly
            regularised model rings at those frequencies. The fit therefore raises the regularisation for as
            long as the error on held-out samples grows by less than 0.05 dB, or by less than 2.5 dB while
            the model rings.
        sample_rate: The sample rate of the recordings, in Hz. The wideband link needs it. The waveform of
            the link may have any other sample rate.

    Attributes:
        coefficients: The real and imaginary parts of c, `(terms, memory, 2)`, for an input in units of
            `max_input`.
        max_input: The largest input amplitude in the recording.
        delay: The delay of the first tap in the recordings, in samples.

    References:
        D. R. Morgan, Z. Ma, J. Kim, M. G. Zierdt and J. Pastalan, "A Generalized Memory Polynomial Model for
        Digital Predistortion of RF Power Amplifiers", IEEE Trans. Signal Process., vol. 54, no. 10,
        pp. 3852-3860, 2006, doi:10.1109/TSP.2006.879264.

        L. Ding, G. T. Zhou, D. R. Morgan, Z. Ma, J. S. Kenney, J. Kim and C. R. Giardina, "A Robust Digital
        Baseband Predistorter Constructed Using Memory Polynomials", IEEE Trans. Commun., vol. 52, no. 1,
        pp. 159-165, 2004, doi:10.1109/TCOMM.2003.822188.

    Example:
        >>> x = tp.OFDM(512).modulate(tp.QAM(16).sample((1, 512, 1)))[0]
        >>> y = 3j * tp.RappPA()(x + 0.2 * x.roll(1, 0), power=4.0).roll(25, 0)
        >>> pa = tp.MemoryPolynomialPA(order=5, memory=4).fit(x, y)
        >>> pa.nmse_db(x, y) < -35, pa.predict(x[:, 0]).shape
        (True, torch.Size([2048]))
    """

    coefficients: Tensor
    max_input: Tensor
    delay: Tensor
    _linear: Tensor  # the taps of the best linear model
    _band: Tensor  # the lowest and the highest frequency of the input, in cycles per sample
    _peak: Tensor  # the largest output once the linear response is divided out, in units of `max_input`
    _report: AmplifierFitReport | None = None

    def __init__(
        self,
        order: int = 5,
        memory: int = 20,
        *,
        cross_terms: int = 0,
        ridge: float = 1e-6,
        sample_rate: float | None = None,
    ) -> None:
        super().__init__()
        self.order, self.memory = check_count("order", order, maximum=25), check_count("memory", memory)
        self.cross_terms = check_count("cross_terms", cross_terms, minimum=0)
        self.ridge = check_number("ridge", ridge, "(0, 1)")
        self.sample_rate = (
            None if sample_rate is None else check_number("sample_rate", sample_rate, "(0, inf)")
        )
        terms = num_terms(order, cross_terms)
        check_count("the number of coefficients", terms * memory, maximum=_MAX_COEFFICIENTS)
        self.register_buffer("coefficients", torch.zeros(terms, memory, 2, dtype=torch.float64))
        self.coefficients[0, 0, 0] = 1
        self.register_buffer("_linear", self.coefficients[0].clone())
        for name, value in {"max_input": 1, "delay": 0, "_band": [-0.5, 0.5], "_peak": 1}.items():
            self.register_buffer(name, torch.tensor(value, dtype=torch.float64))

    @property
    def report(self) -> AmplifierFitReport | None:
        """The report of the last call of `fit`. A checkpoint does not store it."""
        return self._report

    def fit(self, x: Array, y: Array) -> Self:
        """Fit the model to recordings of the input `x` and the output `y`, and return the module.

        The recordings must have the same sample rate. They may differ in length, delay, gain and phase. The
        fit removes a carrier offset, a slow phase drift, a DC offset and an I/Q image from `y`. It leaves its
        error in `report`, and warns with the cause if the error is large.

        Raises:
            ValueError: If the recordings are too short or too noisy, or if they are not of the same signal.
        """
        x, y = as_recording("x", x), as_recording("y", y)
        self._check_length(min(len(x), len(y)))
        y, report = without_impairments(x, y)
        max_input, found, fits = x.abs().max(), find_delay(x, y), []
        for delay in dict.fromkeys([round(found), found]):  # resampling helps, unless the output is aliased
            sent, received = overlap(x / max_input, y, delay)
            self._check_length(len(sent))
            problem = TapProblem(self._terms(sent), received, self.memory, range(self.memory))
            fits.append((problem.fit(self.ridge), problem, delay, sent, received))
        best, problem, delay, sent, received = min(fits, key=lambda fit: fit[0].error)
        taps, lead, error = problem.smoothest_fit(best.lead, self.ridge)
        cause = problem_of_recording(sent, received, error, range(1, self.order), self.memory)
        if best.error > USELESS:
            raise ValueError(f"y: expected an error below {to_db(USELESS):g} dB, but {cause}")

        linear = TapProblem([sent], received, self.memory, range(lead, lead + 1)).fit(self.ridge)
        self._store(taps, linear.taps[0], _occupied_band(sent), max_input, delay - lead)
        self._report = replace(
            report,
            nmse_db=to_db(error),
            gain_db=gain_db(sent * max_input, received),
            delay=float(delay),
            problem=cause,
        )
        if cause:
            warnings.warn(cause, stacklevel=2)
        return self

    def _store(self, taps: Tensor, linear: Tensor, band: Tensor, max_input: Tensor, delay: float) -> None:
        self.coefficients.copy_(torch.view_as_real(taps))
        self._linear.copy_(torch.view_as_real(linear))
        self._band.copy_(band)
        self.max_input.copy_(max_input)
        self.delay.fill_(delay)
        levels = torch.linspace(0, 1, 257, dtype=torch.float64).unsqueeze(-1)
        self._peak.copy_(self._calibrated(levels + 0j).abs().max())

    @full_precision
    def predict(self, x: Array) -> Tensor:
        """The output for inputs `(..., samples)`, as the instrument would record it.

        Raises:
            ValueError: If an amplitude lies more than 5% above the largest amplitude of the fit.
        """
        x = as_complex("x", x, "num_samples")
        if (largest := (values_of(x).abs().max() / self.max_input).item()) > _SLACK:
            raise ValueError(
                f"x: expected amplitudes within the fitted range, up to {self.max_input.item():.3g}, got "
                f"{largest:.3g} times that; scale x down, or record at a higher drive"
            )
        is_column = x.ndim == 2 and x.shape[-1] == 1
        return self._output(x.mT, self.delay.item()).mT if is_column else self._output(x, self.delay.item())

    def nmse_db(self, x: Array, y: Array) -> float:
        """The NMSE of the model on other recordings, in dB, after removing their gain and what `fit` removes.

        The model saturates at 5% above the largest amplitude of the fit. A warning is given if more than 1%
        of the samples lie above that amplitude.
        """
        x, y, limit = as_recording("x", x), as_recording("y", y), _SLACK * self.max_input.item()
        if (outside := (x.abs() > limit).double().mean().item()) > _RARE:
            warnings.warn(
                f"x: {outside:.0%} of the amplitudes lie above the fitted range, up to "
                f"{self.max_input.item():.3g}, and are clipped; give x in the units of the fit",
                stacklevel=2,
            )
        predicted = self._output(limit * clip(x / limit), math.remainder(self.delay, 1))
        return recording_nmse_db(predicted, y, margin=self.memory)

    @full_precision
    @without_reads
    def forward(self, x: Array, power: Power) -> Tensor:
        """Amplify `x`, `(..., samples, N)`, which is sampled at `sample_rate`.

        Amplitudes above the fitted range are clipped to that range, with a warning.
        """
        x = as_complex("x", x, "num_samples", "num_antennas")
        unit = antenna_limits(power, x, "x").sqrt().unsqueeze(-1) / self._peak.to(x.real)
        rows = scale(x.mT, 1 / unit)
        drive = abs2(rows)
        _warn_if_overdriven(drive)
        return scale(self._calibrated(scale(rows, drive.clamp(min=1).rsqrt())), unit).mT

    def samples_per_symbol(self, ofdm: OFDM) -> int:
        """The number of samples per OFDM symbol on which the link runs the model.

        These samples have the rate `sample_rate` if it is a multiple of the waveform's sample rate. Otherwise
        the link uses its usual grid, on which the taps are fractional delays. The link calls this method of
        any amplifier that defines it.
        """
        if self.sample_rate is None:
            raise ValueError(
                "sample_rate: expected the recordings' sample rate for a wideband link, got none"
            )
        size = self.sample_rate / spacing_of(ofdm, "an amplifier with memory")
        _check_within_band((len(subcarriers_of(ofdm).occupied) - 1) / 2 / size, self._band, self.sample_rate)
        multiple = size / ofdm.fft_size
        return round(size) if abs(multiple - max(1, round(multiple))) <= 1e-6 else amplifier_size(ofdm, None)

    def _output(self, x: Tensor, delay: float) -> Tensor:
        x = x / self.max_input.to(x.real)
        length = x.shape[-1]
        x = torch.nn.functional.pad(x, (0, 2 * self.memory + self.cross_terms + math.ceil(abs(delay))))
        frequencies = frequencies_of(x)
        gains = _response(self.coefficients, frequencies) * delay_response(frequencies, delay)
        return filtered_sum(self._terms(x), gains.to(x))[..., :length]

    def _calibrated(self, x: Tensor) -> Tensor:
        """The output with the best linear frequency response divided out.

        That response is unknown outside the recorded band, so it is continued from the band edges as a pure
        delay.
        """
        frequencies = frequencies_of(x, self.tap_spacing)
        low, high = self._band.to(frequencies).unbind()
        steps = torch.linspace(0, 1, 4 * self.memory, dtype=torch.float64, device=frequencies.device)
        across = _response(self._linear, low.lerp(high, steps))
        delay = (across[:-1] * across[1:].conj()).angle().sum() / (2 * math.pi * (high - low) + 1e-12)
        inside = frequencies.clamp(low, high)
        linear = _response(self._linear, inside) * delay_response(frequencies - inside, delay)
        gains = _response(self.coefficients, frequencies) / linear
        return filtered_sum(self._terms(x), gains.to(x))

    def _terms(self, x: Tensor) -> list[Tensor]:
        return terms_of(x, self.order, self.cross_terms, self.tap_spacing)

    def _check_length(self, length: int) -> None:
        count = self.coefficients[..., 0].numel()
        if length < (needed := _SAMPLES_PER_COEFFICIENT * count + 2 * self.memory):
            raise ValueError(
                f"x, y: expected at least {needed} samples in common for {count} coefficients, got {length}; "
                "record longer, or lower order or memory"
            )


@eager_only
def _check_within_band(edge: float, band: Tensor, sample_rate: float) -> None:
    """Refuse subcarriers that reach to ±`edge`, beyond the recorded `band`. Both are in cycles per sample."""
    expected = "waveform: expected subcarriers within the recorded band"
    is_within = edge <= 1.1 * torch.minimum(-band[0], band[1])
    if not may_read(band):
        require(is_within, f"{expected} of the amplifier")
    elif not is_within:
        low, high = (end * sample_rate / 1e6 for end in band.tolist())
        raise ValueError(
            f"{expected}, {low:.3g} to {high:.3g} MHz, got ±{edge * sample_rate / 1e6:.3g}; "
            "use a narrower carrier, or fit a PolynomialPA, which has no memory and serves any bandwidth"
        )


def recorded_band(pa: MemoryPolynomialPA) -> list[float]:
    return pa._band.tolist()


def max_drive(pa: MemoryPolynomialPA) -> float:
    """The largest input amplitude of the fit, in units of the peak output amplitude a."""
    return 1 / pa._peak.item()


@eager_only
def _warn_if_overdriven(drive: Tensor) -> None:
    if may_read(drive) and values_of(drive).max() > _SLACK**2:
        warnings.warn(
            "the drive exceeds the amplifier's fitted range, and is clipped; back off, or predistort",
            stacklevel=5,
        )


def _response(parts: Tensor, frequencies: Tensor) -> Tensor:
    """The frequency response of taps that are stored as real and imaginary parts."""
    return response(torch.view_as_complex(parts.to(frequencies)), frequencies)


def _occupied_band(x: Tensor) -> Tensor:
    """The frequencies between which 99% of the power lies."""
    power = torch.fft.fftshift(abs2(torch.fft.fft(x * torch.hann_window(len(x), dtype=torch.float64))))
    places = torch.searchsorted(power.cumsum(0) / power.sum(), power.new_tensor([0.005, 0.995]))
    return (places - len(x) // 2) / len(x)
