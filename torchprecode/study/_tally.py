"""The running sums of one scheme, from which its results follow."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from torchprecode.link._link import Link
from torchprecode.study._settings import SweepSettings
from torchprecode.study._source import ChannelSource
from torchprecode.study._statistics import ber_interval

# What is measured on each channel at each power. The link's own follow, and then each user's bit errors.
_MEASURES = ("radiated", "consumed", "clipped", "error_energy", "symbol_energy", "unconverged")
_MIN_CHANNELS = 10  # before a target can stop a point: fewer say too little about the scatter
_STATE = ("channels", "sums", "scatter", "worst", "met")


def measures(link: Link) -> tuple[str, ...]:
    return (*_MEASURES, *link.measures)


class Tally:
    """Sums for each power. Channels enter one by one in order, so that batches and ranks leave no trace.

    Attributes:
        channels: How many each point holds, which is also the index of the next one.
        met: Which points have met a target.
    """

    def __init__(self, settings: SweepSettings, source: ChannelSource, max_channels: int) -> None:
        self._settings, self._max_channels, self._link = settings, max_channels, source.link
        self._names, num_users = measures(source.link), source.num_users
        symbols = math.prod(source.link.symbol_shape(settings.num_vectors, 1)) * settings.noise_draws
        self._bits_per_user = symbols * source.constellation.bits_per_symbol  # on one channel
        self._bits = self._bits_per_user * num_users
        points = len(settings.power_db)
        self.channels, self.met = np.zeros(points, np.int64), np.zeros(points, bool)
        self.sums = np.zeros((points, len(self._names) + num_users))
        self.scatter, self.worst = np.zeros(points), np.zeros(points)

    @property
    def running(self) -> np.ndarray:
        return ~self.met & (self.channels < self._max_channels)

    def add(self, index: int, measured: np.ndarray) -> None:
        """Count the channel with this index, `(powers, columns)`, at each point whose next channel it is."""
        taken = self.running & (self.channels == index)
        rate = measured[:, len(self._names) :].sum(-1) / self._bits
        self.scatter += taken * (rate - self._ber) ** 2 * index / (index + 1)  # Welford's update
        self.worst = np.where(taken, np.maximum(self.worst, rate), self.worst)
        self.sums[taken] += measured[taken]
        self.channels += taken
        if index + 1 >= min(_MIN_CHANNELS, self._max_channels):
            if self._settings.target_errors is not None:
                self.met |= taken & (self._errors >= self._settings.target_errors)
            if self._settings.target_precision is not None:
                low, high = self._interval()
                self.met |= taken & (high - low <= 2 * self._settings.target_precision * self._ber)

    def rows(self, label: str) -> list[dict[str, Any]]:
        """The results of the points that have been run."""
        counted, (low, high), rows = self._settings.estimator == "monte-carlo", self._interval(), []
        for point in np.flatnonzero(self.channels).tolist():
            channels, errors = int(self.channels[point]), float(self._errors[point])
            sums = dict(zip(self._names, self.sums[point].tolist(), strict=False))
            by_user = self.sums[point, len(self._names) :] / (channels * self._bits_per_user)
            rows.append(
                {
                    "scheme": label,
                    "available_db": self._settings.power_db[point],
                    "ber": float(self._ber[point]),
                    "ber_low": float(low[point]),
                    "ber_high": float(high[point]),
                    "bit_errors": round(errors) if counted else errors,
                    "bits": channels * self._bits,
                    "radiated_db": _decibels(sums["radiated"] / channels),
                    "consumed_db": _decibels(sums["consumed"] / channels),
                    "evm": math.sqrt(sums["error_energy"] / sums["symbol_energy"]),
                    "clipped": sums["clipped"] / channels,
                    "channels": channels,
                    "unconverged": round(sums["unconverged"]),
                    **self._link.columns({name: total / channels for name, total in sums.items()}),
                    "ber_per_user": by_user.tolist(),
                }
            )
        return rows

    def state(self) -> dict[str, list[Any]]:
        return {name: getattr(self, name).tolist() for name in _STATE}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in _STATE:
            fresh = getattr(self, name)
            setattr(self, name, np.array(state[name], fresh.dtype).reshape(fresh.shape))

    @property
    def _errors(self) -> np.ndarray:
        return self.sums[:, len(self._names) :].sum(-1)

    @property
    def _ber(self) -> np.ndarray:
        return self._errors / (np.maximum(self.channels, 1) * self._bits)

    def _interval(self) -> tuple[np.ndarray, np.ndarray]:
        counted = self._settings.estimator == "monte-carlo"
        return ber_interval(self.channels, self._ber, self.scatter, self.worst, self._bits, counted)


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf
