"""The plan of a sweep and its state: the work that remains, and the results so far."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchprecode.config._options import with_label
from torchprecode.config._settings import SweepSettings
from torchprecode.config._targets import TARGET_SETTINGS, joined_targets
from torchprecode.link._measures import is_measurable, measures_of
from torchprecode.results._columns import MEASURES, figure_axes, title_of
from torchprecode.results._results import SweepResults, results_of
from torchprecode.runs._identity import Identity
from torchprecode.study._case import Case, as_written
from torchprecode.study._curve import Curve
from torchprecode.study._random import SET_UP, global_generators_seeded, seed_for
from torchprecode.study._schemes import with_labels
from torchprecode.study._vary import combinations


@dataclass(frozen=True)
class Step:
    """One curve on a range of channels, at the points that need these channels next."""

    case: Case
    curve: Curve
    channels: range
    points: np.ndarray

    def channels_of(self, rank: int, num_ranks: int) -> range:
        size = -(-len(self.channels) // num_ranks)
        return self.channels[rank * size : (rank + 1) * size]


class Sweep:
    """A sweep, with one case for each combination of the varied settings.

    Attributes:
        varied: What each varied column stands for, as in `{"smoothness": "pa.smoothness"}`.
        curves: The curves of all cases, sorted by scheme.
    """

    def __init__(self, settings: SweepSettings) -> None:
        self.settings = settings
        self._axes, combined = combinations(settings)
        self.varied = {axis.column: axis.path for axis in self._axes}
        opened: dict[str, Any] = {}
        self.cases = []
        for combination in combined:
            # A user's class that the sweep builds from its name may draw its initial weights.
            with global_generators_seeded(seed_for(0, combination.settings.seed, SET_UP)):
                self.cases.append(Case(combination, opened))
        labels = [label for label, _ in with_labels(settings.schemes)]
        curves = (curve for case in self.cases for curve in case.curves)
        self.curves = sorted(curves, key=lambda curve: labels.index(curve.named_scheme.label))
        present = {
            measure.name
            for case in self.cases
            for curve in case.curves
            for measure in measures_of(case.source.link.wideband, has_units=case.source.units is not None)
            if is_measurable(measure, has_bits=not isinstance(curve.named_scheme.constellation, str))
        }
        for figure in settings.figures or ():
            figure_axes(figure, list(self.varied), absent=MEASURES.keys() - present)
        self._unfinished = list(self.cases)

    def next_step(self, num_ranks: int) -> Step | None:
        """The step of the curve that is furthest behind in the first unfinished case.

        The curves of a case thus advance together, and reuse each block of channels.
        """
        while self._unfinished and not any(curve.sums.running.any() for curve in self._unfinished[0].curves):
            del self._unfinished[0]
        if not self._unfinished:
            return None
        case = self._unfinished[0]
        running = (curve for curve in case.curves if curve.sums.running.any())
        curve = min(running, key=lambda curve: curve.sums.channels[curve.sums.running].min())
        sums = curve.sums
        first, *later = np.unique(sums.channels[sums.running]).tolist()
        points = sums.running & (sums.channels == first)
        end = min(first + num_ranks * case.batch_size, int(sums.goals[points].min()), *later)
        return Step(case, curve, range(first, end), points)

    def progress(self) -> float:
        """The fraction of the work that is done or no longer needed."""
        return 1 - sum(curve.fraction_left() for curve in self.curves) / len(self.curves)

    def results(self) -> SweepResults:
        curves = [self.summary(curve) | {"rows": curve.rows()} for curve in self.curves]
        return results_of({"curves": curves, "varied": self.varied} | joined_targets(self.settings.as_dict()))

    def summary(self, curve: Curve) -> dict[str, Any]:
        return {
            "scheme": curve.named_scheme.label,
            "values": curve.values,
            "amplified": curve.named_scheme.pa is not None,
            "complete": not curve.sums.running.any(),
            "about_rates": curve.named_scheme.asks_for_rate_tables,
            "listed": curve.listed_powers(),
            "coverage": curve.coverage,
            "predistortion": curve.predistortion,
        }

    def schemes(self) -> dict[str, str]:
        """The schemes by their labels, as a config file holds them."""
        return {
            label: with_label(as_written(each), label) for label, each in with_labels(self.settings.schemes)
        }

    def config(self) -> dict[str, Any]:
        """The settings as `--config` reads them, resolved wherever all cases agree."""
        first, *others = (case.config() for case in self.cases)
        given = {
            name: as_written(value) for name, value in self.settings.as_dict().items() if value is not None
        }
        owners = {axis.owner for axis in self._axes}
        agreed = {
            name: value
            for name, value in first.items()
            if name not in owners and all(other.get(name) == value for other in others)
        }
        config = {name: value for name, value in (given | agreed).items() if name not in self.varied}
        config.pop("vary", None)
        vary = {axis.column: list(axis.values) for axis in self._axes}
        return config | {"schemes": list(self.schemes().values())} | ({"vary": vary} if vary else {})

    def identity(self) -> Identity:
        """The identity of all cases together, with the powers, targets and varied values of the sweep."""
        first, extent = self.cases[0].identity, self.config()
        settings = {
            **first.settings,
            **{name: extent.get(name) for name in ("power_db", "power_dbm", "vary", *TARGET_SETTINGS)},
        }
        parts: dict[str, Any] = {
            part: {
                title_of(name, case.values): fingerprint
                for case in self.cases
                for name, fingerprint in getattr(case.identity, part).items()
            }
            for part in ("objects", "schemes")
        }
        return replace(first, settings=settings | {"channels": self.cases[0].max_channels}, **parts)
