"""The columns of a sweep's results: what is measured on each channel, and how each column follows from it.

To add a column, add one `Measure` to `ALL_MEASURES`. The tables, the figures, the reader of `results.csv`
and the run folder take it from there. A point that was begun before a sum existed shows `None` in the
columns that need this sum.

To correct a column, give its `Sum` a new name, such as `"band_powers_2"`. The old points then lack the new
sum and show `None`, so that old and corrected values are never mixed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from torchprecode._real import abs2
from torchprecode.link._histograms import quantile
from torchprecode.link._link import Link
from torchprecode.link._physical import to_dbm, to_mbps, to_watts
from torchprecode.link._receivers import linear_gain
from torchprecode.link.channels._units import PhysicalUnits
from torchprecode.link.ofdm._mask import DEFAULT_CATEGORY, mask_limits_dbm

CELL_EDGE = 0.05  # the fraction of the users whose rates lie below the cell-edge rate


@dataclass(frozen=True)
class Observation:
    """What one scheme did on a batch of B pairs of a channel and a power.

    Attributes:
        link: The link's own measurements, as `LinkOutput.measured` lists them.
        errors: The receiver's `bit_errors` `(B, M)`, `symbol_errors` `(B,)` and `error_energy` `(B,)`.
            Gaussian symbols have none of them.
        symbols: The transmitted symbols without the pilots, `(B, symbols, M)`.
        received: The users' signal without noise at the same places, `(B, symbols, M)`.
        rates: Each user's achievable rate in bits per channel use, `(B, M)`.
        converged: Whether the scheme's fit and all its solves converged, `(B,)`.
        bussgang_rates: Each user's Bussgang rate in bits per channel use, `(B, M)`.
    """

    link: Mapping[str, Tensor]
    errors: Mapping[str, Tensor]
    symbols: Tensor
    received: Tensor
    rates: Tensor
    converged: Tensor
    bussgang_rates: Tensor


@dataclass(frozen=True)
class Sum:
    """A quantity that is measured on each channel and summed over the channels.

    Attributes:
        name: The name under which the run folder stores the sum.
        measure: Gives a scalar `(B,)`, a value per user `(B, M)` or any other vector `(B, length)`.
        needs_bits: Whether it needs the receiver's decisions. It is then not measured on Gaussian symbols.
        is_histogram: Whether the values are counted in a `Histogram` instead of being added. A column then
            gets the bins of the histogram in place of a mean.
        needs_stream: Whether it is measured only on the stream of an NR carrier.
    """

    name: str
    measure: Callable[[Observation], Tensor]
    needs_bits: bool = False
    is_histogram: bool = False
    needs_stream: bool = False


@dataclass(frozen=True)
class Point:
    """What the sweep knows about one scheme at one power, apart from the sums.

    Attributes:
        power_db: The available power.
        channels: The number of channels that have been run.
        bits_per_channel: The number of bits that all users together receive on one channel.
        symbols_per_channel: The number of symbols that all users together receive on one channel.
        bit_errors: The number of bit errors. The semi-analytic estimator gives the expected number.
        ber_interval: The 95% confidence interval of the BER.
        amplified: Whether an amplifier follows the scheme.
        aclr_limit_db: The ACLR that the scheme must reach, or `None` if no amplifier follows it.
        units: The physical units of the scenario, if it has any.
        evm_limit: The largest EVM that the standard allows for the constellation, if it has a limit.
        adjacent_channels: The edges of each adjacent channel, in channel spacings from the centre.
    """

    power_db: float
    channels: int
    bits_per_channel: int
    symbols_per_channel: int
    bit_errors: float
    ber_interval: tuple[float, float]
    amplified: bool
    aclr_limit_db: float | None
    units: PhysicalUnits | None
    evm_limit: float | None
    adjacent_channels: list[list[float]]


@dataclass(frozen=True)
class Measure:
    """One column of the results.

    Attributes:
        name: The name of the column.
        sums: The sums that the column needs.
        value: Gives the column from the `Point` and from the mean per channel of each of `sums`.
        label: The label of a figure's axis. A column without a label cannot be drawn.
        is_list: Whether the value is a list. `results.csv` leaves lists out.
        user_column: For a list with one value per user, the name of its column in `users.csv`.
        paired: Whether two schemes can be compared with a confidence interval. The column must then be
            the mean of its first sum, added over the users, or else the BER.
        wideband: Whether only the wideband link has this column.
        physical: Whether only a scenario with physical units has this column.
    """

    name: str
    sums: Sequence[Sum]
    value: Callable[..., Any]
    label: str | None = None
    is_list: bool = False
    user_column: str | None = None
    paired: bool = False
    wideband: bool = False
    physical: bool = False


def measures_of(wideband: bool, has_units: bool) -> list[Measure]:
    """The columns that a sweep has."""
    return [
        each for each in ALL_MEASURES if (wideband or not each.wideband) and (has_units or not each.physical)
    ]


def sums_of(link: Link, has_bits: bool) -> list[Sum]:
    """The sums that those columns need and that can be measured, each listed once."""
    sums = dict.fromkeys(
        each for measure in measures_of(link.wideband, has_units=True) for each in measure.sums
    )
    names = [each.name for each in sums]
    assert len(set(names)) == len(names), f"two sums have the same name: {names}"
    sums_of_link = [each for each in sums if link.measures_stream or not each.needs_stream]
    return [each for each in sums_of_link if has_bits or not each.needs_bits]


def is_measurable(measure: Measure, has_bits: bool) -> bool:
    return has_bits or not any(each.needs_bits for each in measure.sums)


def is_from_stream(row: Mapping[str, Any]) -> bool:
    """Whether a row was measured on an NR carrier's stream, which has two adjacent channels on each side."""
    return len(row.get("adjacent_channels") or ()) > 2


def misses_aclr_limit(aclr_db: float | None, limit_db: float | None) -> bool:
    """Whether an ACLR, rounded to the two decimals that the tables show, is below its limit."""
    return aclr_db is not None and limit_db is not None and round(float(aclr_db), 2) < limit_db


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


def _relative_to_band_db(power: float, band_powers: np.ndarray) -> float:
    in_band = band_powers[1]
    return 10 * math.log10(power / in_band + 1e-20) if in_band else math.nan


def _aclr_db(_: Point, band_powers: np.ndarray) -> float:
    below, _in_band, above = band_powers
    return -_relative_to_band_db(max(below, above), band_powers)


def _aclr_db_of_each_channel(seen: Observation) -> Tensor:
    below, in_band, above = seen.link["band_powers"].cpu().double().unbind(-1)
    return -10 * (below.maximum(above) / in_band.clamp(min=1e-300) + 1e-20).log10()


def _mask_margin_db(point: Point, mask_powers: np.ndarray) -> float | None:
    if point.units is None:
        return None
    excess = (mask_powers / 10 ** (mask_limits_dbm(DEFAULT_CATEGORY) / 10)).max()
    return -to_dbm(_decibels(excess), point.units)


def _noiseless_error_of_each_channel(seen: Observation) -> Tensor:
    """The square of each user's EVM at its true gain, averaged over the users."""
    y, s = seen.received, seen.symbols
    return (abs2(y / linear_gain(y, s) - s).sum(-2) / abs2(s).sum(-2).clamp(min=1e-30)).mean(-1)


def _fair_rate_of_each_channel(seen: Observation) -> Tensor:
    return seen.bussgang_rates.log().mean(-1).exp()


def _spectrum_db(_: Point, spectrum: np.ndarray, band_powers: np.ndarray) -> list[float]:
    """The spectral density relative to its mean in the band. Sixteen cells span a channel spacing."""
    return [round(_relative_to_band_db(16 * power, band_powers), 2) for power in spectrum]


def _energy_per_bit_db(point: Point, consumed: float, rates: np.ndarray) -> float | None:
    if not point.amplified or rates.sum() <= 0:
        return None
    return _decibels(consumed) - _decibels(rates.sum())


def _in_units(
    name: str, source: str, convert: Callable[[float, PhysicalUnits], float], label: str
) -> Measure:
    """The column that gives the column `source` in a physical unit."""
    measure = next(each for each in ALL_MEASURES if each.name == source)

    def value(point: Point, *means: Any) -> float | None:
        if point.units is None or (source == "consumed_db" and not point.amplified):
            return None
        return convert(float(measure.value(point, *means)), point.units)

    return Measure(name, measure.sums, value, label, physical=True)


BIT_ERRORS = Sum("bit_errors", lambda seen: seen.errors["bit_errors"], needs_bits=True)
_CONSUMED = Sum("consumed", lambda seen: seen.link["consumed"])
# On a weak channel, the noise that was drawn can take a rate slightly below 0. The columns show 0 then.
_RATES = Sum("rate", lambda seen: seen.rates)
_BUSSGANG_RATES = Sum("bussgang", lambda seen: seen.bussgang_rates)
_RATE_HISTOGRAM = Sum("rate_histogram", lambda seen: seen.bussgang_rates, is_histogram=True)
_FAIR_RATE = Sum("fair_rate", _fair_rate_of_each_channel)
_ACLR_HISTOGRAM = Sum("aclr_histogram", _aclr_db_of_each_channel, is_histogram=True)
_BAND_POWERS = Sum("band_powers", lambda seen: seen.link["band_powers"])

# In the order of the columns of `results.csv`, so a new measure goes at the end.
ALL_MEASURES = [
    Measure(
        "available_db",
        sums=[],
        value=lambda point: point.power_db,
        label=r"Available power $P_\mathrm{tx}/\sigma^2$ (dB)",
    ),
    Measure(
        "ber",
        sums=[BIT_ERRORS],
        value=lambda point, _: point.bit_errors / (point.channels * point.bits_per_channel),
        label="Uncoded BER",
        paired=True,
    ),
    Measure("ber_low", sums=[BIT_ERRORS], value=lambda point, _: point.ber_interval[0]),
    Measure("ber_high", sums=[BIT_ERRORS], value=lambda point, _: point.ber_interval[1]),
    Measure("bit_errors", sums=[BIT_ERRORS], value=lambda point, _: point.bit_errors),
    Measure("bits", sums=[BIT_ERRORS], value=lambda point, _: point.channels * point.bits_per_channel),
    Measure(
        "radiated_db",
        sums=[Sum("radiated", lambda seen: seen.link["radiated"])],
        value=lambda _, radiated: _decibels(radiated),
        label=r"Radiated power $P_\mathrm{r}/\sigma^2$ (dB)",
    ),
    Measure(
        "consumed_db",
        sums=[_CONSUMED],
        value=lambda _, consumed: _decibels(consumed),
        label=r"Consumed power $P_\mathrm{PA}/\sigma^2$ (dB)",
    ),
    Measure(
        "evm",
        sums=[
            Sum("error_energy", lambda seen: seen.errors["error_energy"], needs_bits=True),
            Sum("symbol_energy", lambda seen: abs2(seen.symbols).mean((-2, -1))),
        ],
        value=lambda _, error_energy, symbol_energy: math.sqrt(error_energy / symbol_energy),
        label="EVM (linear)",
    ),
    Measure(
        "clipped",
        sums=[Sum("clipped", lambda seen: seen.link["clipped"])],
        value=lambda _, clipped: clipped,
        label="Fraction of clipped samples",
    ),
    Measure("channels", sums=[], value=lambda point: point.channels),
    Measure(
        "unconverged",
        sums=[Sum("unconverged", lambda seen: ~seen.converged)],
        value=lambda point, fraction: round(fraction * point.channels),
    ),
    Measure("aclr_db", sums=[_BAND_POWERS], value=_aclr_db, label="ACLR (dB)", wideband=True),
    Measure(
        "papr_db",
        sums=[Sum("papr_db", lambda seen: seen.link["papr_db"])],
        value=lambda _, papr_db: papr_db,
        label="PAPR (dB)",
        wideband=True,
    ),
    Measure(
        "spectrum_db",
        sums=[Sum("spectrum", lambda seen: seen.link["spectrum"]), _BAND_POWERS],
        value=_spectrum_db,
        is_list=True,
        wideband=True,
    ),
    Measure(
        "papr_ccdf",
        sums=[Sum("papr_ccdf", lambda seen: seen.link["papr_ccdf"])],
        value=lambda _, ccdf: [float(f"{probability:.4g}") for probability in ccdf],
        is_list=True,
        wideband=True,
    ),
    Measure(
        "ber_per_user",
        sums=[BIT_ERRORS],
        value=lambda point, errors: errors * len(errors) / point.bits_per_channel,
        is_list=True,
        user_column="ber",
    ),
    Measure(
        "ser",
        sums=[Sum("symbol_errors", lambda seen: seen.errors["symbol_errors"], needs_bits=True)],
        value=lambda point, errors: errors / point.symbols_per_channel,
        label="Uncoded SER",
    ),
    Measure(
        "sum_rate",
        sums=[_RATES],
        value=lambda _, rates: max(rates.sum(), 0.0),
        label="Sum rate (bits per channel use)",
        paired=True,
    ),
    Measure(
        "min_rate",
        sums=[Sum("min_rate", lambda seen: seen.rates.amin(-1))],
        value=lambda _, rate: max(rate, 0.0),
        label="Min. rate (bits per channel use)",
    ),
    Measure(
        "sum_rate_bussgang",
        sums=[_BUSSGANG_RATES],
        value=lambda _, rates: rates.sum(),
        label="Bussgang sum rate\n(bits per channel use)",
        paired=True,
    ),
    Measure(
        "energy_per_bit_db",
        sums=[_CONSUMED, _RATES],
        value=_energy_per_bit_db,
        label=r"Consumed $E_\mathrm{b}/N_0$ (dB)",
    ),
    Measure(
        "rate_per_user",
        sums=[_RATES],
        value=lambda _, rates: rates.clip(min=0),
        is_list=True,
        user_column="rate",
    ),
    Measure(
        "rate_bussgang_per_user",
        sums=[_BUSSGANG_RATES],
        value=lambda _, rates: rates,
        is_list=True,
        user_column="rate_bussgang",
    ),
    Measure(
        "fair_rate",
        sums=[_FAIR_RATE],
        value=lambda _, rate: rate,
        label="Fair rate (bits per channel use)",
        paired=True,
    ),
    Measure(
        "edge_rate",
        sums=[_RATE_HISTOGRAM],
        value=lambda _, bins: quantile(bins, CELL_EDGE),
        label="Cell-edge rate (bits per channel use)",
    ),
    Measure("rate_histogram", sums=[_RATE_HISTOGRAM], value=lambda _, bins: bins, is_list=True),
    Measure(
        "worst_aclr_db",
        sums=[_ACLR_HISTOGRAM],
        value=lambda _, bins: bins[0][0],
        label="ACLR of the worst channel (dB)",
        wideband=True,
    ),
    Measure(
        "aclr_histogram", sums=[_ACLR_HISTOGRAM], value=lambda _, bins: bins, is_list=True, wideband=True
    ),
    Measure("aclr_limit_db", sums=[], value=lambda point: point.aclr_limit_db, wideband=True),
    Measure(
        "misses_aclr",
        sums=[_BAND_POWERS],
        value=lambda point, powers: misses_aclr_limit(_aclr_db(point, powers), point.aclr_limit_db),
        wideband=True,
    ),
]
ALL_MEASURES += [
    _in_units("available_dbm", "available_db", to_dbm, "Available power (dBm)"),
    _in_units("radiated_dbm", "radiated_db", to_dbm, "Radiated power (dBm)"),
    _in_units("consumed_dbm", "consumed_db", to_dbm, "Consumed power (dBm)"),
    _in_units("available_w", "available_db", to_watts, "Available power (W)"),
    _in_units("radiated_w", "radiated_db", to_watts, "Radiated power (W)"),
    _in_units("consumed_w", "consumed_db", to_watts, "Consumed power (W)"),
    _in_units("sum_mbps", "sum_rate", to_mbps, "Sum rate (Mbit/s)"),
    _in_units("fair_mbps", "fair_rate", to_mbps, "Fair rate (Mbit/s)"),
    _in_units("edge_mbps", "edge_rate", to_mbps, "Cell-edge rate (Mbit/s)"),
    Measure(
        "antenna_aclr_db",
        sums=[Sum("antenna_leakage", lambda seen: seen.link["antenna_leakage"])],
        value=lambda _, leakage: -_decibels(leakage + 1e-20),
        label="ACLR of the worst antenna (dB)",
        wideband=True,
    ),
    Measure(
        "noiseless_evm",
        sums=[Sum("noiseless_error", _noiseless_error_of_each_channel)],
        value=lambda _, error: math.sqrt(error),
        label="EVM without noise (linear)",
        wideband=True,
    ),
    Measure("evm_limit", sums=[], value=lambda point: point.evm_limit, wideband=True),
    Measure(
        "mask_margin_db",
        sums=[Sum("mask_powers", lambda seen: seen.link["mask_powers"], needs_stream=True)],
        value=_mask_margin_db,
        label="Margin to the emission mask (dB)",
        wideband=True,
        physical=True,
    ),
    Measure(
        "adjacent_channels", sums=[], value=lambda point: point.adjacent_channels, is_list=True, wideband=True
    ),
]
