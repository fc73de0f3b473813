"""The search for the predistorter of an amplifier with memory.

Signals are `(..., samples)`, in units of the peak amplitude a. Each method finds a predistorter for a given
peak amplitude, and returns it with the NMSE that remains on a test signal, in dB.
"""

import math
import warnings
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchprecode._real import abs2, clip
from torchprecode.link.amplifiers._inverses import CROSS_TERMS, ORDER, Filters, no_inverse
from torchprecode.link.amplifiers._least_squares import TapProblem
from torchprecode.link.amplifiers._memory_polynomial import MemoryPolynomialPA, max_drive, recorded_band
from torchprecode.link.amplifiers._memory_terms import terms_of

_GOOD_DB, _WORST_DB = -45.0, -30.0  # the target and the largest accepted NMSE after predistortion
_HIGH_PEAKS, _LOW_PEAKS = (1.0, 0.98, 0.96), (0.93, 0.9, 0.87, 0.84, 0.8, 0.75, 0.7, 0.6, 0.5)
_DIRECT_PEAKS = (0.96, 0.945, 0.92, 0.88, 0.82, 0.75, 0.65, 0.5)
_MEMORY = 24  # the taps per term of the predistorter
_RIDGE = 1e-8
_WEAK_DIRECTION = 1e-5  # direct learning hardly moves along combinations of terms with less relative power
_SAMPLES = 2**14  # the length of the test signal
_IN_BAND_WEIGHT = 0.03  # a link tolerates about 15 dB more distortion in its band than beside it
_DIRECT_LEAD = 8  # the taps with negative delays in a predistorter from direct learning

_Method = Callable[[MemoryPolynomialPA, float], tuple[Filters, float]]


def invert_memory(pa: MemoryPolynomialPA, direct: bool) -> Filters:
    """Find the predistorter with the highest peak amplitude whose NMSE is below −45 dB.

    Iterative learning control is quick, so it is tried first. If it has to give up more than 4% of the peak
    amplitude, direct learning takes over. Without `direct`, iterative learning control goes on to lower
    peaks, which reproduces the predistorters in the checkpoints of release 0.2.0.
    """
    if not direct:
        return _best(_search(_learning_control, pa, _HIGH_PEAKS + _LOW_PEAKS))
    inverse, error_db = _search(_learning_control, pa, _HIGH_PEAKS)[-1]
    if error_db < _GOOD_DB:
        return inverse
    return _best(_search(_direct_learning, pa, _DIRECT_PEAKS))


def direct_filters(pa: MemoryPolynomialPA, peaks: Tensor, taps: Tensor) -> Filters:
    """The predistorter with taps from direct learning, which never drives `pa` beyond its fitted range."""
    return Filters(peaks, taps, _DIRECT_LEAD, max_drive(pa))


def _search(method: _Method, pa: MemoryPolynomialPA, peaks: Sequence[float]) -> list[tuple[Filters, float]]:
    """The results of the method for each peak, up to the first result that meets the target."""
    tried = []
    for peak in peaks:
        inverse, error_db = method(pa, peak)
        tried.append((inverse, error_db))
        if error_db < _GOOD_DB:
            break
    return tried


def _best(tried: list[tuple[Filters, float]]) -> Filters:
    """The predistorter that meets the target, or else the first within 3 dB of the lowest NMSE."""
    least = min(error_db for _, error_db in tried)
    if not least <= _WORST_DB:
        raise no_inverse(
            f"the best predistorter found leaves an error of {least:.0f} dB; fit the amplifier with more "
            "memory, a lower order or a larger ridge"
        )
    accepted = _GOOD_DB if least < _GOOD_DB else least + 3
    return next(inverse for inverse, error_db in tried if error_db < accepted)


def _learning_control(pa: MemoryPolynomialPA, peak: float) -> tuple[Filters, float]:
    """Find the input for which the output is the test signal, and fit a predistorter to give that input."""
    wanted = drive = peak * _test_signal(*recorded_band(pa))
    for _ in range(8):  # more iterations would accumulate the error that no input can remove
        drive = drive + 0.7 * (wanted - _amplified(pa, drive))
    taps, lead, _ = TapProblem(terms_of(wanted, ORDER, CROSS_TERMS), drive, _MEMORY, range(4, 5)).fit(_RIDGE)
    inverse = Filters(torch.tensor([peak], dtype=torch.float64), taps, lead)
    error = wanted - _amplified(pa, inverse(wanted.unsqueeze(-1)).squeeze(-1))
    return inverse, 20 * math.log10(error.norm() / wanted.norm() + 1e-15)


def _direct_learning(pa: MemoryPolynomialPA, peak: float) -> tuple[Filters, float]:
    """Minimise the error at the amplifier's output over the predistorter's taps, by L-BFGS.

    One test signal fills the recorded band, and another a fifth of it, since the model also serves narrower
    carriers. An error within a signal's band counts less than an error beside the band.
    """
    low, high = recorded_band(pa)
    bands = (low, high), (low / 5, high / 5)
    wanted = peak * torch.stack([_test_signal(*band) for band in bands])
    weights = torch.stack([torch.where(_in_band(*band), _IN_BAND_WEIGHT, 1.0) for band in bands])
    spectra = torch.fft.fft(torch.stack(terms_of(wanted, ORDER, CROSS_TERMS)))
    whitening = _whitening(spectra)
    identity = wanted.new_zeros(len(spectra), _MEMORY)
    identity[0, _DIRECT_LEAD] = 1
    change = torch.zeros(identity.numel(), 2, dtype=torch.float64, requires_grad=True)

    def taps() -> Tensor:
        return identity + (whitening @ torch.view_as_complex(change)).view_as(identity)

    def nmse() -> Tensor:
        bins = (spectra * torch.fft.fft(taps(), _SAMPLES).unsqueeze(1)).sum(0)
        error = wanted - _amplified(pa, torch.fft.ifft(bins).roll(-_DIRECT_LEAD, -1))
        weighted = (weights * abs2(torch.fft.fft(error, norm="ortho"))).sum(-1) / abs2(wanted).sum(-1)
        return weighted.norm()  # the norm is close to the larger of the two errors

    def step() -> Tensor:
        optimizer.zero_grad()
        loss = nmse()
        loss.backward(inputs=[change])
        return loss

    optimizer = torch.optim.LBFGS([change], max_iter=25, line_search_fn="strong_wolfe")
    optimizer.step(step)
    return direct_filters(pa, torch.tensor([peak], dtype=torch.float64), taps()), 10 * nmse().log10().item()


def _whitening(spectra: Tensor) -> Tensor:
    """The change of variables that makes the delayed terms orthonormal, from their spectra."""
    products = torch.einsum("asf,bsf->abf", spectra.conj(), spectra) / spectra[0].numel()
    lags = torch.arange(_MEMORY).unsqueeze(-1) - torch.arange(_MEMORY)
    gram = torch.fft.ifft(products)[..., lags].transpose(1, 2).reshape(len(spectra) * _MEMORY, -1)
    return torch.linalg.cholesky(gram + _WEAK_DIRECTION * gram.diag().diag()).inverse().mH


def _amplified(pa: MemoryPolynomialPA, drive: Tensor) -> Tensor:
    with warnings.catch_warnings(action="ignore"):  # the drive may exceed the fitted range
        return pa(drive.unsqueeze(-1), 1.0).squeeze(-1)


def _in_band(low: float, high: float) -> Tensor:
    frequencies = torch.fft.fftfreq(_SAMPLES, dtype=torch.float64)
    return (frequencies >= 1.03 * low) & (frequencies <= 1.03 * high)


def _test_signal(low: float, high: float) -> Tensor:
    """Band-limited noise whose level varies from a weak drive to heavy clipping, as a precoder's does."""
    x = torch.randn(_SAMPLES, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    band = _in_band(low, high)
    x = torch.fft.ifft(torch.fft.fft(x) * band)
    x = x / x.std() * (1.0 + 0.7 * torch.cos(torch.linspace(0, 2 * math.pi, _SAMPLES)))
    for _ in range(8):
        x = torch.fft.ifft(torch.fft.fft(clip(x)) * band)
    return clip(x)
