"""The impairments that the instruments add to a recording: carrier offset, phase drift, DC and an I/Q image.

With the amplifier's output m and the phase φ[n] between the two oscillators, the recording is

    y = exp(jφ) · (m + β m* + d).

A DC offset or an image may arise before or after the rotation. Seen from m, the receiver's DC offset turns
with exp(−jφ) and the receiver's image with exp(−2jφ), so d[n] and β[n] are sums of such terms.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from torchprecode.link.amplifiers._reference_model import ReferenceModel, mean_power

_DRIFT_DEGREE = 16  # of the polynomial in time that follows a drifting phase
_MAX_BLOCKS, _MIN_BLOCK = 256, 8  # the phase is measured on blocks of samples
_ITERATIONS = 7
_DC_TURNS, _IMAGE_TURNS = np.arange(3), np.array([0, 2])  # the multiples of −φ in d and in β
# An impairment is removed if its power exceeds this fraction of the error that remains without it.
_NOTICEABLE, _NOTICEABLE_DRIFT = 0.05, 0.5
_NEGLIGIBLE = 1e-9  # of the output power


@dataclass(frozen=True)
class Impairments:
    """The phase φ as a function of the sample index, and the coefficients of d and β."""

    phase: Chebyshev
    dc: np.ndarray
    image: np.ndarray

    def dc_at(self, times: np.ndarray) -> np.ndarray:
        return _turning(self.phase(times), _DC_TURNS) @ self.dc

    def image_at(self, times: np.ndarray) -> np.ndarray:
        return _turning(self.phase(times), _IMAGE_TURNS) @ self.image

    def carrier_offset(self) -> float:
        """The mean slope of the phase, in cycles per sample."""
        line = self._line()
        return float(line(1) - line(0)) / (2 * np.pi)

    def drift(self) -> float:
        """The RMS deviation of the phase from a straight line, in radians."""
        times, phases = self.phase.linspace()
        return float(np.std(phases - self._line()(times))) if self.phase.degree() > 1 else 0.0

    def removed_from(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The amplifier's output m, from the samples `y` with the indices `times`."""
        with_image, image = y * np.exp(-1j * self.phase(times)) - self.dc_at(times), self.image_at(times)
        return (with_image - image * with_image.conj()) / (1 - abs(image) ** 2)

    def _line(self) -> Chebyshev:
        return Chebyshev.fit(*self.phase.linspace(), 1) if self.phase.degree() > 1 else self.phase


def find_impairments(x: np.ndarray, y: np.ndarray, start: int, carrier_offset: float) -> Impairments:
    """Estimate all impairments, and then estimate again only the impairments that stand out from the error.

    Args:
        x: The amplifier's input.
        y: The recorded output, aligned with `x` to the nearest sample.
        start: The index of `y[0]` in the whole recording.
        carrier_offset: A coarse estimate, in cycles per sample.
    """
    model = ReferenceModel(x)
    y, times = y[model.rows], model.rows + start
    line = Chebyshev([0, 2 * np.pi * carrier_offset]).convert(domain=times[[0, -1]])
    has_quadrature = abs(np.mean(x**2)) < 0.5 * mean_power(x)  # the image of a real signal is the signal

    def estimate(degree: int, dc: bool, image: bool) -> Impairments:
        return _estimate(model, y, times, line if degree else 0 * line, degree, dc, image)

    def error_of(found: Impairments) -> float:
        return mean_power(model.residual(found.removed_from(y, times))) + _NEGLIGIBLE * mean_power(y)

    by_chance = 40 / len(y)
    degree = min(_DRIFT_DEGREE, max(len(y) // 100, 1))
    found = estimate(degree, True, has_quadrature)
    for lower, noticeable in (1, _NOTICEABLE_DRIFT), (0, _NOTICEABLE):
        simpler = estimate(lower, True, has_quadrature)
        if error_of(simpler) > (1 + noticeable + by_chance) * error_of(found):
            break
        degree, found = lower, simpler

    threshold = (_NOTICEABLE + by_chance) * error_of(found)
    has_dc = mean_power(found.dc_at(times)) > threshold
    has_image = mean_power(found.image_at(times) * y) > threshold
    return estimate(degree, has_dc, has_image)


def _estimate(
    model: ReferenceModel,
    y: np.ndarray,
    times: np.ndarray,
    phase: Chebyshev,
    degree: int,
    dc: bool,
    image: bool,
) -> Impairments:
    """Fit in turn the amplifier, the phase of this degree, and the DC offset and image if they are wanted."""
    found = Impairments(phase, np.zeros(len(_DC_TURNS)), np.zeros(len(_IMAGE_TURNS)))
    for iteration in range(_ITERATIONS):
        corrected = found.removed_from(y, times)
        output = model.explained(corrected)
        level = np.sqrt(mean_power(output))
        if degree and iteration:  # a large DC offset would disturb the phase, so it is estimated first
            phase = _followed_phase(corrected * output.conj(), times, phase, degree)
        dc_terms = dc * level * _turning(phase(times), _DC_TURNS)
        image_terms = image * output.conj()[:, None] * _turning(phase(times), _IMAGE_TURNS)
        terms = model.residual(np.hstack([dc_terms, image_terms]))
        weights = np.linalg.lstsq(terms, y * np.exp(-1j * phase(times)), rcond=1e-3)[0]
        dc_weights, image_weights = np.split(weights, [len(_DC_TURNS)])
        found = Impairments(phase, dc * level * dc_weights, image * image_weights)
    return found


def _followed_phase(products: np.ndarray, times: np.ndarray, phase: Chebyshev, degree: int) -> Chebyshev:
    """Add the phase of `products` to `phase`. The phase at the start of the recording belongs to the gain."""
    starts = np.arange(0, len(times), max(_MIN_BLOCK, len(times) // _MAX_BLOCKS))
    sums, weights = np.add.reduceat(products, starts), np.add.reduceat(abs(products), starts)
    has_signal = weights > 0.05 * weights.mean()
    centres = np.add.reduceat(abs(products) * times, starts)[has_signal] / weights[has_signal]
    angles = phase(centres) + np.unwrap(np.angle(sums[has_signal]))
    degree = min(degree, max(len(centres) // 4, 1))
    followed = Chebyshev.fit(centres, angles, degree, domain=phase.domain, w=np.sqrt(weights[has_signal]))
    return followed - followed(0 if degree == 1 else times[0])


def _turning(phases: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    return np.exp(-1j * np.outer(phases, multiples))
