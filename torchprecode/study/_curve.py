"""One scheme in one scenario: its sums, and the choice of the points to run."""

from typing import Any

from torchprecode.config._settings import SweepSettings
from torchprecode.link._physical import from_dbm
from torchprecode.link.amplifiers._predistorted import Predistorted, peak_loss_db
from torchprecode.results._columns import title_of
from torchprecode.study._evaluator import Evaluator, GaussianEvaluator
from torchprecode.study._schemes import NamedScheme
from torchprecode.study._search import Search, grid_between
from torchprecode.study._source import ChannelSource
from torchprecode.study._sums import CurveSums

_POINTS_PER_SEARCH = 3  # roughly, for the progress bar


class Curve:
    """Runs the listed powers. With a target, a list of two powers only gives the range of the search.

    Attributes:
        evaluator: The receiver and the estimator for the constellation that the scheme sends.
        options: The values of the scheme's own varied options.
        values: The values of all varied parameters, for the scenario and for the scheme.
        coverage: A sentence on the users that the scenario leaves out, if it has a rule for that.
        predistortion: A sentence on the peak power that the predistorter gives up, if there is one.
        is_random: Whether its simulation has been seen to draw from a global random generator.
    """

    def __init__(
        self,
        named_scheme: NamedScheme,
        evaluator: Evaluator | GaussianEvaluator,
        options: dict[str, Any],
        scenario_values: dict[str, Any],
        settings: SweepSettings,
        source: ChannelSource,
        sums: CurveSums,
    ) -> None:
        self.named_scheme = named_scheme
        self.evaluator = evaluator
        self.sums = sums
        self.options = options
        self.values = scenario_values | options
        self.is_random = False
        self.coverage = None if source.coverage is None else str(source.coverage)
        self.predistortion = None
        if isinstance(named_scheme.pa, Predistorted):
            loss_db = peak_loss_db(named_scheme.pa, source.num_antennas)
            self.predistortion = f"it gives up {loss_db:.2f} dB of the amplifiers' peak power."
        powers = settings.power_db
        if settings.power_dbm is not None:
            powers = [from_dbm(power, source.units) for power in settings.power_dbm]
        self._listed = powers
        self._search: Search | None = None
        if settings.targets:
            grid = grid_between(powers[0], powers[-1], source.units)
            self._search = Search(sums, settings.targets, grid, settings.estimator == "monte-carlo")
            self._listed = powers if len(powers) > 2 else []
        self.start()

    @property
    def title(self) -> str:
        return title_of(self.named_scheme.label, self.values)

    def start(self, saved: dict[str, Any] | None = None) -> None:
        """Ask for the first points, after taking up the saved points if there are any."""
        if saved is not None:
            self.sums.restore(saved)
        if self._search is not None:
            self._search.resume()
        for power in self._listed:
            self.sums.ask(power, "listed", self.sums.max_channels)
        self.advance()

    def advance(self) -> None:
        """Let the search ask for points until one of them is running, or until the search has ended."""
        while self._search is not None and not self.sums.running.any():
            before = self.sums.asked.sum(), self.sums.goals.sum()
            self._search.advance()
            if (self.sums.asked.sum(), self.sums.goals.sum()) == before:
                return

    def excess_channels(self, saved: dict[str, Any]) -> int | None:
        """The number of channels of a saved point that this run needs, if it exceeds this run's maximum."""
        for power, channels in zip(saved["powers"], saved["channels"], strict=True):
            is_searched = self._search is not None and self._search.covers(power)
            if channels > self.sums.max_channels and (is_searched or power in self._listed):
                return channels
        return None

    def fraction_left(self) -> float:
        """An estimate of the fraction of this curve's work that remains."""
        sums = self.sums
        channels_left = (sums.goals - sums.channels)[sums.running].sum()
        if self._search is None or not channels_left:
            return channels_left / (sums.max_channels * sums.asked.sum())
        return max(0.1, 1 - sums.channels[sums.asked].sum() / (_POINTS_PER_SEARCH * sums.max_channels))

    def listed_powers(self) -> list[float]:
        """The powers that this run or an earlier run listed, as opposed to the powers that a search chose."""
        return self.sums.powers[self.sums.roles == "listed"].tolist()

    def rows(self) -> list[dict[str, Any]]:
        """The results at the points that this run asks for."""
        asked = self.sums.powers[self.sums.asked]
        return [row for row in self.sums.rows() if row["available_db"] in asked]
