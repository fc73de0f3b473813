"""Meeting a limit on the leakage behind the amplifiers."""

import copy
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from torchprecode._checks import check_number
from torchprecode._modes import eager_only
from torchprecode._real import abs2
from torchprecode._warnings import OutOfReachWarning
from torchprecode.link._power import PerAntenna, as_power
from torchprecode.link.amplifiers._predistorted import reachable_share
from torchprecode.link.metrics._spectrum import leakage_ratio_db
from torchprecode.link.ofdm._amplification import amplifier_size, at_its_rate, through
from torchprecode.link.ofdm._bands import Bands, bands_of
from torchprecode.link.ofdm._transforms import interpolate, to_bins
from torchprecode.link.ofdm._transmission import is_ideal, transmit
from torchprecode.link.ofdm._waveform import (
    OFDM,
    subcarriers_of,
    symbols_at_a_time,
)

# The highest ACLR that any price buys behind a clipper, by oversampling. It hardly depends on size or power.
_CEILINGS = {1.0: 22.5, 1.5: 28.0, 2.0: 36.0, 3.0: 45.5, 4.0: 53.0, 8.0: 72.0}
PRICE_RANGE = (0.1, 3e4)
_CLOSE_DB = 0.05
_MARGIN_DB = 0.2  # by which a fit aims above the limit, besides some standard errors
# On an NR carrier, a lab checks the limit on a short stream. The sidelobes of its few OFDM symbols scatter
# around their expected power, so they count more.
_STREAM_STANDARD_ERRORS, _SIDELOBE_FACTOR = 3.0, 1.3
_ROOM_DB, _AMPLE_ROOM_DB = 1.5, 4.0  # between the limit and the sidelobes: what is needed, and advised


def check_target(aclr_db: float | None) -> float | None:
    return None if aclr_db is None else check_number("aclr_db", aclr_db, "(0, 100]")


@eager_only
def check_sidelobes(aclr_db: float, ofdm: OFDM | None) -> None:
    """Refuse a limit that the stream of an NR carrier would miss even without amplifiers."""
    if ofdm is None or ofdm.bandwidth_mhz is None:
        return
    bands, size = bands_of(ofdm), ofdm.fft_size

    def aclr_with(ramp: int) -> float:
        return _sidelobe_aclr_db(replace(bands, window=(ofdm.prefix / size, ramp / size)), size)

    if aclr_with(ofdm.ramp) >= aclr_db + _ROOM_DB:
        return
    ramps = (ofdm.prefix * quarters // 4 for quarters in range(1, 5))
    enough = next((ramp for ramp in ramps if aclr_with(ramp) >= aclr_db + _AMPLE_ROOM_DB), None)
    way_out = "use a wider carrier" if enough is None else f"give the waveform ramp={enough}"
    raise ValueError(
        f"aclr_db: expected at most {aclr_with(ofdm.ramp) - _ROOM_DB:.1f}, since with ramp={ofdm.ramp} the "
        f"sidelobes of the OFDM symbols alone give the stream an ACLR of {aclr_with(ofdm.ramp):.1f} dB, got "
        f"{aclr_db:g}; {way_out}, or ask for less"
    )


@lru_cache(maxsize=16)
def _sidelobe_aclr_db(bands: Bands, size: int) -> float:
    """The ACLR of a stream whose used subcarriers have equal powers. A network asks for it in each call."""
    flat_spectrum = bands.subcarriers.is_in_band(size, torch.device("cpu")).float()
    return float(leakage_ratio_db(*bands.powers(flat_spectrum)))


def highest_aclr_db(ofdm: OFDM) -> float:
    """The ACLR that only the peaks between the samples leave behind a clipper, at any leakage price."""
    return float(np.interp(_oversampling(ofdm), list(_CEILINGS), list(_CEILINGS.values())))


def _oversampling(ofdm: OFDM) -> float:
    return ofdm.oversampling * (ofdm.num_subcarriers / len(subcarriers_of(ofdm).occupied))


def check_reach(aclr_db: float, ofdm: OFDM) -> None:
    oversampling, ceiling = _oversampling(ofdm), highest_aclr_db(ofdm)
    if aclr_db > ceiling and len(subcarriers_of(ofdm).occupied) > 1:
        enough = [
            f"oversample {factor:g} times, or " for factor, best in _CEILINGS.items() if best > aclr_db + 2
        ]
        raise ValueError(
            f"aclr_db: expected at most about {ceiling:.0f} at {oversampling:.3g} times oversampling, "
            f"since peaks between the samples still clip, got {aclr_db:g}; {''.join(enough[:1])}ask for less"
        )


def frozen_amplifier(pa: nn.Module | None) -> nn.Module | None:
    if not isinstance(pa, nn.Module | None):
        raise TypeError(f"pa: expected a module such as ClippingPA() or None, got {pa!r}")
    return None if pa is None else copy.deepcopy(pa).requires_grad_(False)


def in_pieces(x: Tensor, limits: Tensor, ofdm: OFDM, pa: nn.Module | None) -> Iterator[tuple[Tensor, Tensor]]:
    """Split x, `(B, L, T, N)`, into runs of symbols that stay in the cache, each with its peak powers."""
    step = symbols_at_a_time(amplifier_size(ofdm, pa), x)
    for symbols, limit in zip(x, limits, strict=True):
        for piece in symbols.split(step):
            yield piece, limit


def amplified_bins(x: Tensor, limits: Tensor, ofdm: OFDM, pa: nn.Module | None) -> Tensor:
    """The bins of the amplifiers' output, for symbols `(L, T, N)` and the precoder's peak powers `(N,)`."""
    power = as_power(limits / reachable_share(pa, x.shape[-1]).to(limits))
    return to_bins(through(at_its_rate(pa, ofdm), interpolate(x, amplifier_size(ofdm, pa)), power))


def behind_amplifiers(x: Tensor, limits: Tensor, ofdm: OFDM, pa: nn.Module | None) -> tuple[Tensor, Tensor]:
    """The power by bin `(B, L, bins)` and the subcarriers `(B, L, U, N)` at the amplifiers' output."""
    if is_ideal(pa):
        sent = transmit(x.flatten(0, 1), PerAntenna(limits.repeat_interleave(x.shape[1], 0)), ofdm, pa)
        data = sent.data * math.sqrt(subcarriers_of(ofdm).num_used)
        return sent.spectrum.unflatten(0, x.shape[:2]), data.unflatten(0, x.shape[:2])
    spectra, subcarriers = [], []
    for piece, limit in in_pieces(x, limits, ofdm, pa):
        bins = amplified_bins(piece, limit, ofdm, pa)
        spectra.append(abs2(bins).sum(-1))
        subcarriers.append(subcarriers_of(ofdm).data(bins))
    return torch.cat(spectra).unflatten(0, x.shape[:2]), torch.cat(subcarriers).unflatten(0, x.shape[:2])


def cautious_powers(
    by_bin: Tensor, bands: Bands, sidelobe_factor: float = _SIDELOBE_FACTOR
) -> tuple[Tensor, Tensor, Tensor]:
    """The band powers with the sidelobes of the stream raised by a factor. Other waveforms have none."""
    if bands.window is None:
        return bands.powers(by_bin)
    is_in_band = bands.subcarriers.is_in_band(by_bin.shape[-1], by_bin.device)
    below, within, above = bands.powers(torch.where(is_in_band, sidelobe_factor * by_bin, by_bin))
    return below, within / sidelobe_factor, above


def excess_db(by_bin: Tensor, ofdm: OFDM, aclr_db: float, standard_errors: float = 1.0) -> Tensor:
    """By how much the ACLR of sample spectra `(B, L, bins)` exceeds its target, or 0 if it is close enough.

    So that new symbols meet `aclr_db`, the target is higher by a margin and some standard errors.
    """
    if ofdm.bandwidth_mhz is not None:
        standard_errors *= _STREAM_STANDARD_ERRORS
    below, within, above = cautious_powers(by_bin, bands_of(ofdm))
    leaked, count = below + above + 1e-20 * within, by_bin.shape[1]
    scatter = (leaked / leaked.mean(1, keepdim=True)).std(1, correction=0) / math.sqrt(max(count - 1, 1))
    aim = aclr_db + _MARGIN_DB + 10 * (1 + standard_errors * scatter).log10()
    excess = leakage_ratio_db(below.mean(1), within.mean(1), above.mean(1)) - aim
    return torch.where(excess.abs() < _CLOSE_DB, 0, excess)


def warn_out_of_reach(
    aclr_db: float,
    means: str,
    ofdm: OFDM,
    way_out: str = "oversample more, predistort the amplifier, or ask for less",
) -> None:
    if ofdm.bandwidth_mhz is not None and ofdm.ramp < ofdm.prefix:
        way_out += f". The symbols' own sidelobes count too, and a ramp longer than {ofdm.ramp} lowers them"
    warnings.warn(
        f"no {means} reaches aclr_db={aclr_db:g} behind this amplifier; {way_out}",
        OutOfReachWarning,
        stacklevel=2,
    )
