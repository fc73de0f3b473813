"""Finding the two powers, half a dB apart, between which a curve reaches an error rate.

A few channels find the place, and then all channels settle it. Each choice follows from the tally alone, so
a search goes on after a stop as it would have without one, and uses any points that a folder already has.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np

from torchprecode.study._tally import Role, Tally

_SPACING, _LONGEST_STEP = 0.5, 8.0  # dB
_MAX_PROBE, _PROBE_ERRORS, _FEWEST_ERRORS = 8, 10, 30


class Search:
    def __init__(
        self, tally: Tally, targets: Sequence[float], ends: tuple[float, float], counted: bool
    ) -> None:
        self._tally, self._targets, self.ends, self._counted = tally, targets, ends, counted
        inner = range(math.ceil(ends[0] / _SPACING), math.floor(ends[1] / _SPACING) + 1)
        self._lattice = sorted({*ends, *(_SPACING * index for index in inner)})
        errors = tally.bits * min(targets) if counted else math.inf  # on one channel
        if errors * tally.limit < _FEWEST_ERRORS:
            raise ValueError(
                f"target_ber: expected one that gives {_FEWEST_ERRORS} errors, got {min(targets):g} "
                f"with {tally.bits * tally.limit:,} bits; raise channels, or use the semi-analytic estimator"
            )
        probe = max(min(math.ceil(tally.limit / 8), _MAX_PROBE), math.ceil(_PROBE_ERRORS / errors))
        self._probe = min(probe, tally.limit)

    def resume(self) -> None:
        """Take up the points in the range that an earlier search began, or that are finished."""
        tally = self._tally
        for power, role, whole in zip(tally.powers.tolist(), tally.roles.tolist(), self._whole, strict=True):
            if self.ends[0] <= power <= self.ends[1] and (role != "listed" or whole):
                self._ask(power, role)

    def advance(self) -> None:
        """Ask for the next point, unless every target is bracketed or out of the range."""
        tally = self._tally
        for target in self._targets:
            whole = self._margins(tally.asked & self._whole, target)
            probes = self._margins(tally.asked & ~self._whole, target)
            if whole:
                if (choice := self._choose(whole, _slope(probes, 1.0))) is None:
                    continue
                return self._ask(choice, "searched")
            if (choice := self._choose(probes, 1.0)) is None:
                return self._ask(min(probes, key=lambda power: abs(probes[power])), "searched")
            is_near = any(abs(choice - power) <= _SPACING and abs(probes[power]) < 1 for power in probes)
            return self._ask(choice, "searched" if is_near else "probed")
        return None

    @property
    def _whole(self) -> np.ndarray:
        return self._tally.met | (self._tally.channels >= self._tally.limit)

    def _ask(self, power: float, role: Role) -> None:
        is_probe = role == "probed" and self._probe < self._tally.limit
        goal = self._probe if is_probe else self._tally.limit
        self._tally.ask(power, role if is_probe or role == "listed" else "searched", goal)

    def _margins(self, points: np.ndarray, target: float) -> dict[float, float]:
        """By how many dB of signal each point beats the target, were its errors from Gaussian noise alone."""
        tally, quantile = self._tally, NormalDist().inv_cdf
        least = 0.5 / (tally.channels[points] * tally.bits) if self._counted else 1e-30
        rates = np.clip(tally.ber[points], least, 0.49).tolist()
        margins = [20 * math.log10(quantile(rate) / quantile(target)) for rate in rates]
        return dict(zip(tally.powers[points].tolist(), margins, strict=True))

    def _choose(self, margins: Mapping[float, float], slope: float) -> float | None:
        """The power nearest to a secant's guess among those that could narrow the first crossing."""
        above = min((power for power in margins if margins[power] >= 0), default=math.inf)
        below = max((power for power in margins if power < above), default=-math.inf)
        guess = 0.0  # from below, as an error rate may rise again at high power
        if margins:
            start = min({below, above} & margins.keys(), key=lambda power: abs(margins[power]))
            step = -margins[start] / _slope(margins, slope)
            guess = start + max(-_LONGEST_STEP, min(step, _LONGEST_STEP))
            if math.isfinite(above - below) and not below <= guess <= above:
                guess = (below + above) / 2
        between = (power for power in self._lattice if below < power < above)
        return min(between, key=lambda power: abs(power - guess), default=None)


def _slope(margins: Mapping[float, float], default: float) -> float:
    """That between the two points nearest to the target. Distortion flattens it, and noise alone gives 1."""
    if len(margins) < 2:
        return default
    first, second = sorted(margins, key=lambda power: abs(margins[power]))[:2]
    return max(0.01, min((margins[first] - margins[second]) / (first - second), 1.5))
