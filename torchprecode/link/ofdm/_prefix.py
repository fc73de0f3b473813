"""The rule for delays beyond the cyclic prefix, which taps, profiles, path lists and responses share.

The link does not simulate the interference that such delays cause. The rule measures the fraction of each
user's energy that lies outside a window as long as the prefix, and averages this fraction over the users.
Each user places its window where it collects the most energy, as a receiver's timing does, so a common delay
does not count. The window starts in the middle of the ramp, where the previous symbol has faded to one half.
"""

import math
import warnings
from bisect import bisect_left
from collections.abc import Callable
from typing import Protocol, TypeAlias

import torch
from torch import Tensor

from torchprecode._modes import values_of
from torchprecode._real import abs2
from torchprecode.link.ofdm._indices import format_indices, runs_of
from torchprecode.link.ofdm._nr import nr_bandwidth_mhz

_TOLERATED = 0.05
_REFUSED = 0.2
_WIDENING = 2.5  # the taper of a response widens its profile by this many taps
_STEPS_PER_TAP = 4
_MAX_ENTRIES = 2**19  # a larger set of responses is judged by a sample of this size

# From the length of the window, as a fraction of an OFDM symbol, to the fraction of the energy outside it.
_EnergyBeyond: TypeAlias = Callable[[float], float]


class _Waveform(Protocol):
    num_subcarriers: int
    oversampling: float
    fft_size: int
    prefix: int
    ramp: int
    spacing_khz: float | None
    unused: tuple[int, ...]

    @property
    def used(self) -> list[int]: ...


def check_profile(energy: Tensor, delays: Tensor, ofdm: _Waveform) -> None:
    """Apply the rule to the `energy` and the `delays` of each user's paths, both `(users, paths)`.

    The delays are fractions of an OFDM symbol.
    """
    delays, order = delays.detach().contiguous().sort(-1)
    energy = energy.detach().gather(-1, order)

    def beyond(window: float) -> float:
        return _mean_outside(_most_within(energy, delays, window), energy.sum(-1))

    fraction = beyond(_window(ofdm))
    if fraction > _REFUSED + 1e-6:
        raise ValueError(_message(fraction, _advice(beyond, ofdm)))
    if fraction > _TOLERATED + 1e-6:
        warnings.warn(_message(fraction, _advice(beyond, ofdm)), stacklevel=4)


def check_responses(h: Tensor, ofdm: _Waveform) -> None:
    """Apply the rule to responses `(B, K, M, N)`. Their delays are only estimates, so this never refuses.

    A gap would smear the estimated profiles, so only the longest run of used subcarriers counts.
    """
    run = max(runs_of(ofdm.used), key=len)
    energy = _estimated_profiles(h[:, run.start : run.stop])
    twice = energy.repeat(1, 2)  # a response shows its delays only modulo one symbol
    delays = (torch.arange(twice.shape[-1]).double() / energy.shape[-1]).expand_as(twice).contiguous()

    def beyond(window: float) -> float:
        widened = window + _WIDENING / len(run)
        return _mean_outside(_most_within(twice, delays, widened), energy.sum(-1))

    fraction = beyond(_window(ofdm))
    if fraction > _TOLERATED:
        advice = f"check the order and the spacing of the subcarriers, or {_advice(beyond, ofdm)}"
        warnings.warn(_message(fraction, advice), stacklevel=3)


def fits_prefix(delays: Tensor, ofdm: _Waveform) -> bool:
    """Whether all these delays fit into one window, so that their energies do not matter."""
    shortest, longest = values_of(delays).aminmax()
    return (longest - shortest).item() <= _window(ofdm)


def _window(ofdm: _Waveform) -> float:
    return (ofdm.prefix - ofdm.ramp / 2) / ofdm.fft_size


def _most_within(energy: Tensor, delays: Tensor, window: float) -> Tensor:
    """The most energy that one window collects for each user. The delays are sorted."""
    before = torch.nn.functional.pad(energy.cumsum(-1), (1, 0))
    ends = torch.searchsorted(delays, delays + window + 1e-9)
    return (before.gather(-1, ends) - before[..., :-1]).amax(-1)


def _mean_outside(within: Tensor, total: Tensor) -> float:
    """The mean over the users who have any energy."""
    outside = (total - within).clamp(min=0) / total.masked_fill(total == 0, 1)
    return values_of(outside.sum() / total.count_nonzero().clamp(min=1)).max().item()


def _estimated_profiles(h: Tensor) -> Tensor:
    """The power delay profiles `(users, delays)` of evenly spread users, by a tapered inverse FFT."""
    num_channels, count, num_users, num_antennas = h.shape
    num_rows = num_channels * num_users
    num_sampled = min(num_rows, max(16, _MAX_ENTRIES // (count * num_antennas)))
    rows = torch.linspace(0, num_rows - 1, num_sampled, dtype=torch.float64).round().long()
    sample = h[rows // num_users, :, rows % num_users].detach().to("cpu", torch.complex128)
    taper = torch.hann_window(count + 2, periodic=False, dtype=torch.float64)[1:-1, None]
    return abs2(torch.fft.ifft(sample * taper, _STEPS_PER_TAP * count, dim=1)).sum(-1)


def _message(fraction: float, advice: str) -> str:
    return (
        f"expected at least {1 - _TOLERATED:.0%} of the channel's energy within the prefix, but "
        f"{fraction:.1%} has delays beyond the prefix, whose interference is not simulated; {advice}"
    )


def _advice(beyond: _EnergyBeyond, ofdm: _Waveform) -> str:
    """Name a waveform with the same subcarriers whose prefix is long enough."""
    count = ofdm.num_subcarriers
    is_nr = nr_bandwidth_mhz(count, ofdm.spacing_khz, ofdm.prefix, ofdm.fft_size) is not None
    oversampling = math.ceil(ofdm.oversampling) if is_nr else ofdm.oversampling
    size = round(oversampling * count)

    def is_enough(prefix: int) -> bool:
        default_ramp = prefix // 4
        return beyond((prefix - default_ramp / 2) / size) <= _TOLERATED / 2

    prefix = bisect_left(range(size + 1), True, key=is_enough)
    if prefix > size:
        return "check the unit of the delays, which span about a whole OFDM symbol or more"
    options = f"num_subcarriers={count},oversampling={oversampling:.12g},prefix={prefix}"
    if ofdm.spacing_khz is not None:
        options += f",spacing_khz={ofdm.spacing_khz:.12g}"
    if ofdm.unused:
        options += f",unused={format_indices(ofdm.unused)}"
    advice = f"lengthen the prefix with the waveform ofdm:{options}"
    if beyond(ofdm.prefix / ofdm.fft_size) <= _TOLERATED:
        return f"set the waveform's ramp to 0, or {advice}"
    return advice
