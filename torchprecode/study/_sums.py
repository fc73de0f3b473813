"""The running sums of one curve, from which its results follow."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from torchprecode.config._settings import SweepSettings
from torchprecode.link._histograms import Histogram
from torchprecode.link._measures import BIT_ERRORS, Measure, Point, measures_of, sums_of
from torchprecode.link.metrics._conformance import evm_limit_if_any
from torchprecode.results._statistics import ber_interval
from torchprecode.study._schemes import NamedScheme
from torchprecode.study._source import ChannelSource

_MIN_CHANNELS = 10  # before a target can stop a point, since fewer channels say too little about the variance
_NUM_GROUPS = 32
_SAVED_ARRAYS = ("powers", "roles", "goals", "channels", "scatter", "worst", "met")

# Why a point exists: the user listed it, a search chose it, or a coarse search tried it on a few channels.
Role: TypeAlias = Literal["listed", "searched", "probed"]


class CurveSums:
    """The sums over the channels at each point of a curve. Each array has one entry per point.

    Channels are added one by one and in order, so the sums depend on neither the batch size nor the number
    of processes.

    Args:
        settings: The settings of the scenario.
        source: The channels of the scenario.
        scheme: The scheme of the curve.
        num_symbols: The number of symbols that are counted per user and per draw of the noise.
        max_channels: The largest number of channels that a point may have.

    Attributes:
        bits_per_channel: The number of bits that all users receive on one channel. Gaussian symbols have 0.
        powers: The available powers in dB, in rising order.
        roles: Why each point exists.
        asked: Whether this run asks for the point. A folder may hold other points too.
        channels: The number of channels that the point holds, which is also the index of its next channel.
        goals: The number of channels that the point is to hold.
        met: Whether the point has met `target_errors` or `target_precision`.
        scatter: The sum of the squared deviations of the channels' BERs from their mean.
        worst: The highest BER of any channel.
    """

    def __init__(
        self,
        settings: SweepSettings,
        source: ChannelSource,
        scheme: NamedScheme,
        num_symbols: int,
        max_channels: int,
    ) -> None:
        self._settings = settings
        self._scheme = scheme
        self._units = source.units
        self.num_users = source.num_users
        self.max_channels = max_channels
        self._symbols_per_channel = num_symbols * settings.noise_draws * source.num_users
        bits_per_symbol = 0 if isinstance(scheme.constellation, str) else scheme.constellation.bits_per_symbol
        self.bits_per_channel = self._symbols_per_channel * bits_per_symbol
        self._measures = measures_of(source.link.wideband, has_units=source.units is not None)
        measured = sums_of(source.link, has_bits=bits_per_symbol > 0)
        self._names = [each.name for each in measured if not each.is_histogram]
        self._paired = {
            measure.name: measure.sums[0].name
            for measure in self._measures
            if measure.paired and measure.sums[0] in measured
        }

        self.powers = np.zeros(0)
        self.roles = np.zeros(0, "U8")
        self.asked = np.zeros(0, bool)
        self.channels = np.zeros(0, np.int64)
        self.goals = np.zeros(0, np.int64)
        self.met = np.zeros(0, bool)
        self.scatter = np.zeros(0)
        self.worst = np.zeros(0)
        # The sums by name. They are NaN at a point that was begun before the sum existed.
        self._sums: dict[str, np.ndarray] = {}
        # The sums of the paired measures, added over the users and split by the channel's index modulo 32.
        # All schemes get the same random draws, so these groups give the interval of a difference.
        self._groups: dict[str, np.ndarray] = {}
        # The histograms by name. They are `None` at a point that was begun before the histogram existed.
        self._histograms: dict[str, list[Histogram | None]] = {
            each.name: [] for each in measured if each.is_histogram
        }
        self._rows: list[dict[str, Any]] | None = None

    @property
    def running(self) -> np.ndarray:
        return self.asked & self.unfinished

    @property
    def unfinished(self) -> np.ndarray:
        return ~self.met & (self.channels < self.goals)

    @property
    def ber(self) -> np.ndarray:
        return self._bit_errors / (np.maximum(self.channels, 1) * self.bits_per_channel)

    def mean_of(self, column: str) -> np.ndarray:
        """The value of a paired column at each point. It is NaN at a point that lacks the column's sum."""
        if column == "ber":
            return self.ber
        sums = self._sums.get(self._paired[column])
        if sums is None:
            return np.where(self.channels > 0, np.nan, 0.0)
        totals = sums.sum(-1) if sums.ndim > 1 else sums
        return totals / np.maximum(self.channels, 1)

    def ask(self, power: float, role: Role, goal: int) -> None:
        """Have this power run on `goal` channels. A point that is in the results stays in the results."""
        point = int(np.searchsorted(self.powers, power))
        if power not in self.powers:
            self._insert(point)
            self.powers[point] = power
            self.roles[point] = role
        elif role == "listed" or self.roles[point] == "probed":
            self.roles[point] = role
        self.goals[point] = goal
        self.asked[point] = True
        self._rows = None

    def add(self, index: int, points: np.ndarray, measured: Mapping[str, np.ndarray]) -> None:
        """Add the channel with this index to those of the `points` that are still running.

        Args:
            index: The index of the channel.
            points: A mask of the points at which the channel was measured.
            measured: The value of each sum on this channel, with one row for each of the `points`.
        """
        still_running = self.running[points]
        taken = np.flatnonzero(points)[still_running]
        measured = {name: values[still_running] for name, values in measured.items()}

        if self.bits_per_channel:
            ber = measured[BIT_ERRORS.name].sum(-1) / self.bits_per_channel
            self.scatter[taken] += (ber - self.ber[taken]) ** 2 * index / (index + 1)  # Welford's update
            self.worst[taken] = np.maximum(self.worst[taken], ber)
        for name in self._names:
            self._array(self._sums, name, measured[name].shape[1:])[taken] += measured[name]
        for name, histograms in self._histograms.items():
            for point, values in zip(taken, measured[name], strict=True):
                if (histogram := histograms[point]) is not None:
                    histogram.add(values)
        for name in set(self._paired.values()):
            totals = measured[name].sum(-1) if measured[name].ndim > 1 else measured[name]
            self._array(self._groups, name, (_NUM_GROUPS,))[taken, index % _NUM_GROUPS] += totals
        self.channels[taken] += 1
        self._rows = None
        if index + 1 >= min(_MIN_CHANNELS, self.max_channels):
            self.met[taken] |= self._meets_a_target()[taken]

    def rows(self) -> list[dict[str, Any]]:
        """The results at the points that have been run, without the points of a coarse search."""
        if self._rows is None:
            low, high = self._ber_interval() if self.bits_per_channel else np.zeros((2, len(self.powers)))
            shown = np.flatnonzero((self.channels > 0) & (self.roles != "probed")).tolist()
            self._rows = [self._row(at, (float(low[at]), float(high[at]))) for at in shown]
        return self._rows

    def state(self) -> dict[str, Any]:
        """The points as the run folder stores them. JSON has no NaN, so an unknown sum is `None`."""
        state: dict[str, Any] = {name: getattr(self, name).tolist() for name in _SAVED_ARRAYS}
        for part, arrays in ("sums", self._sums), ("groups", self._groups):
            state[part] = {
                name: [None if np.isnan(entry).any() else entry.tolist() for entry in array]
                for name, array in arrays.items()
            }
        for name, histograms in self._histograms.items():
            state["sums"][name] = [None if each is None else each.bins() for each in histograms]
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up saved points, none of which is asked for yet. Sums that no measure needs are dropped."""
        count = len(state["powers"])
        for name in _SAVED_ARRAYS:
            setattr(self, name, np.array(state[name], getattr(self, name).dtype).reshape(count))
        self._sums = self._restored(state["sums"], self._names)
        self._groups = self._restored(state["groups"], list(self._paired.values()))
        self._histograms = {
            name: self._restored_histograms(state["sums"].get(name)) for name in self._histograms
        }
        if (
            self.bits_per_channel
            and self.channels.any()
            and self._sums[BIT_ERRORS.name].shape != (count, self.num_users)
        ):
            raise ValueError(f"expected the bit errors of {self.num_users} users at each point")
        self.met &= self.channels >= min(_MIN_CHANNELS, self.max_channels)
        self.asked = np.zeros(count, bool)
        self._rows = None

    def _insert(self, point: int) -> None:
        for name in (*_SAVED_ARRAYS, "asked"):
            setattr(self, name, np.insert(getattr(self, name), point, 0))
        for arrays in self._sums, self._groups:
            for name, array in arrays.items():
                arrays[name] = np.insert(array, point, 0, axis=0)
        for histograms in self._histograms.values():
            histograms.insert(point, Histogram())

    def _array(self, arrays: dict[str, np.ndarray], name: str, shape: tuple[int, ...]) -> np.ndarray:
        """The array of one sum. A sum that is new is unknown at the points that already hold channels."""
        if name not in arrays:
            arrays[name] = np.zeros((len(self.powers), *shape))
            arrays[name][self.channels > 0] = np.nan
        return arrays[name]

    def _restored(self, saved: Mapping[str, list[Any]], names: list[str]) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for name in names:
            if name not in saved:
                continue
            for point, entry in zip(range(len(self.powers)), saved[name], strict=True):
                if entry is not None:
                    self._array(arrays, name, np.shape(entry))[point] = entry
        return arrays

    def _restored_histograms(self, saved: list[Any] | None) -> list[Histogram | None]:
        if saved is None:
            saved = [None] * len(self.powers)
        histograms: list[Histogram | None] = []
        for channels, bins in zip(self.channels, saved, strict=True):
            is_unknown = channels > 0 and bins is None
            histograms.append(None if is_unknown else Histogram(bins or ()))
        return histograms

    def _row(self, at: int, interval: tuple[float, float]) -> dict[str, Any]:
        bit_errors = float(self._bit_errors[at])
        point = Point(
            power_db=float(self.powers[at]),
            channels=int(self.channels[at]),
            bits_per_channel=self.bits_per_channel,
            symbols_per_channel=self._symbols_per_channel,
            bit_errors=round(bit_errors) if self._counts_errors else bit_errors,
            ber_interval=interval,
            amplified=self._scheme.pa is not None,
            aclr_limit_db=self._scheme.aclr_limit_db,
            units=self._units,
            evm_limit=evm_limit_if_any(self._scheme.constellation),
            adjacent_channels=self._scheme.link.adjacent_channels(),
        )
        means = {name: sums / point.channels for name, sums in _known_at(self._sums, at).items()}
        bins = {name: found.bins() for name, each in self._histograms.items() if (found := each[at])}
        row = {measure.name: _value_of(measure, point, {**means, **bins}) for measure in self._measures}
        return row | {"deviations": self._deviations(at, means)}

    def _deviations(self, at: int, means: Mapping[str, np.ndarray]) -> dict[str, list[float]] | None:
        """For each paired measure, what each group of channels adds to the error of the column."""
        channels = int(self.channels[at])
        sizes = np.bincount(np.arange(channels % _NUM_GROUPS), minlength=_NUM_GROUPS)
        sizes += channels // _NUM_GROUPS
        groups = _known_at(self._groups, at)
        found = {}
        for column, name in self._paired.items():
            if name in groups:
                deviations = (groups[name] - means[name].sum() * sizes) / channels
                if name == BIT_ERRORS.name:
                    deviations /= self.bits_per_channel
                found[column] = deviations[:channels].tolist()
        return found or None

    def _meets_a_target(self) -> np.ndarray:
        met = np.zeros_like(self.met)
        if self._settings.target_errors is not None:
            met |= self._bit_errors >= self._settings.target_errors
        if self._settings.target_precision is not None:
            low, high = self._ber_interval()
            met |= high - low <= 2 * self._settings.target_precision * self.ber
        return met

    @property
    def _bit_errors(self) -> np.ndarray:
        per_user = self._sums.get(BIT_ERRORS.name)
        return np.zeros(len(self.powers)) if per_user is None else per_user.sum(-1)

    @property
    def _counts_errors(self) -> bool:
        return self._settings.estimator == "monte-carlo"

    def _ber_interval(self) -> tuple[np.ndarray, np.ndarray]:
        return ber_interval(
            self.channels, self.ber, self.scatter, self.worst, self.bits_per_channel, self._counts_errors
        )


def _known_at(arrays: Mapping[str, np.ndarray], point: int) -> dict[str, np.ndarray]:
    return {name: array[point] for name, array in arrays.items() if not np.isnan(array[point]).any()}


def _value_of(measure: Measure, point: Point, means: Mapping[str, Any]) -> Any:
    """The value of a column in Python's own types, or `None` if the point lacks one of its sums."""
    if any(each.name not in means for each in measure.sums):
        return None
    value = measure.value(point, *(means[each.name] for each in measure.sums))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
