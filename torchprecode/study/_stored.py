"""Drawing from stored channels: which users are covered, how the channels are scaled, and who is drawn."""

import math
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from torchprecode._checks import check_choice, check_count
from torchprecode.config._scenario import FILE_SETTINGS, Scenario
from torchprecode.link._link import Link
from torchprecode.link.channels._coverage import Coverage
from torchprecode.link.channels._gain import user_gains, warn_on_extreme_gain
from torchprecode.link.channels._users import random_users
from torchprecode.study._channels import Channels
from torchprecode.study._stored_reading import StoredArray, read_stored

_NORMALIZATIONS = ("none", "global", "channel", "user", "median")


@dataclass(frozen=True)
class Part:
    """The stored channels between two fractions of their number, after a fixed shuffle."""

    name: str
    start: float
    end: float

    def among(self, count: int) -> Tensor:
        """The indices that belong to this part, in ascending order."""
        order = torch.randperm(count, generator=torch.Generator().manual_seed(0), device="cpu")
        return order[round(self.start * count) : round(self.end * count)].sort().values


@dataclass(frozen=True)
class _Realisations:
    """The scaled channels, with their estimates and with the mask `(B, M)` of their covered users."""

    h: Tensor
    estimates: Tensor | None
    covered: Tensor

    def __getitem__(self, indices: Tensor) -> Self:
        estimates = None if self.estimates is None else self.estimates[indices]
        return replace(self, h=self.h[indices], estimates=estimates, covered=self.covered[indices])

    def of_part(self, part: Part, num_users: int) -> Self:
        """The realisations of a part, or its users if the users are a large pool.

        The choice depends only on the stored shape, so that all scenarios divide a file in the same way.
        """
        num_realisations, num_stored_users = self.covered.shape
        if num_realisations > 1 and num_stored_users <= max(num_realisations, self.h.shape[-1]):
            if not len(indices := part.among(num_realisations)):
                raise ValueError(
                    f"split: expected a realisation for the {part.name}, got none of the {num_realisations}"
                )
            return self[indices]
        if len(users := part.among(num_stored_users)) < num_users:
            raise ValueError(
                f"split: expected at least num_users={num_users} users for the {part.name}, got "
                f"{len(users)} of the {num_stored_users} stored users; lower num_users"
            )
        estimates = None if self.estimates is None else self.estimates[..., users, :]
        return replace(self, h=self.h[..., users, :], estimates=estimates, covered=self.covered[:, users])


class StoredChannels(Channels):
    """Channels from a file or from memory. If they have more users than the scenario, they are a pool."""

    origin: Tensor

    def __init__(
        self, scenario: Scenario, link: Link, opened: dict[str, Any], part: Part | None = None
    ) -> None:
        check_choice("normalize", scenario.normalize, _NORMALIZATIONS)
        if scenario.has_units and scenario.normalize != "median":
            scenario.refuse(["normalize"], "noise_figure_db needs the channels' true gains")
        deciding = [getattr(scenario, name) for name in ("channel_file", *FILE_SETTINGS, "waveform")]
        key = repr([id(scenario.h), id(scenario.h_estimate), *deciding])
        if key not in opened:
            opened[key] = read_stored(scenario, link)
        stored, estimates = opened[key]

        num_stored_users, self.num_antennas = stored.h.shape[-2:]
        _check_sizes(scenario, num_stored_users, self.num_antennas)
        is_pool = scenario.num_users is not None and scenario.num_users < num_stored_users
        key += repr([is_pool, scenario.normalize, scenario.coverage_db, scenario.has_units])
        if key not in opened:
            opened[key] = _prepared(stored, estimates, is_pool, scenario, link)
        realisations, self.coverage, self.typical_gain = opened[key]

        self.num_users = scenario.num_users or int(realisations.covered.sum(-1).max())
        if scenario.num_users is None and self.num_users > self.num_antennas:
            warnings.warn(
                f"the channels have {self.num_users} users and only {self.num_antennas} antennas: check the "
                "order of their axes, or set num_users",
                stacklevel=2,
            )
        self._normalizes_draws = scenario.normalize == "channel" and self.num_users < num_stored_users
        if part is not None:
            realisations = realisations.of_part(part, self.num_users)
        self._keep(self._with_enough_users(realisations))
        counts = Counter(self._realisations.covered.sum(-1).tolist())
        self.size = sum(times * math.comb(count, self.num_users) for count, times in counts.items())

    def draw(self, index: int, generator: torch.Generator) -> tuple[Tensor, Tensor | None]:
        index %= len(self.origin)
        estimates = self._realisations.estimates
        h = self.origin[index]
        estimate = None if estimates is None else estimates[index]
        if h.shape[-2] == self.num_users:
            return h, estimate

        users = random_users(self._realisations.covered[index], self.num_users, generator)
        h = h[..., users, :]
        factor = 1 / math.sqrt(user_gains(h).mean()) if self._normalizes_draws else 1
        return h * factor, None if estimate is None else estimate[..., users, :] * factor

    def shuffle(self, count: int, generator: torch.Generator) -> None:
        self._keep(self._realisations[torch.randperm(min(count, len(self.origin)), generator=generator)])

    def identity(self) -> Any:
        """The channels, with all that makes the draws differ from the draws of releases 0.1.0 and 0.2.0."""
        parts: dict[str, Any] = {}
        if self._realisations.estimates is not None:
            parts["estimates"] = self._realisations.estimates
        if not self._realisations.covered.all():
            parts["users that are left out"] = ~self._realisations.covered
        if self._normalizes_draws:
            parts["normalisation of each drawn channel"] = True
        return {"channels": self.origin} | parts if parts else self.origin

    def correction(self) -> str | None:
        mistakes = []
        if not self._realisations.covered.all():
            mistakes.append("also drew the users whose channel is all zeros")
        if self._normalizes_draws:
            mistakes.append("applied normalize='channel' to the whole pool and not to each drawn channel")
        return " and ".join(mistakes) or None

    def _keep(self, realisations: _Realisations) -> None:
        self._realisations = realisations
        self.origin = realisations.h

    def _with_enough_users(self, realisations: _Realisations) -> _Realisations:
        counts = realisations.covered.sum(-1)
        is_enough = counts >= self.num_users
        if is_enough.all():
            return realisations
        if not is_enough.any():
            raise ValueError(
                f"num_users: expected at most the {int(counts.max())} covered users that there are, got "
                f"{self.num_users}; {self.coverage}"
            )
        warnings.warn(
            f"{int((~is_enough).sum()):,} of {len(counts):,} realisations are left out, because they have "
            f"fewer than {self.num_users} covered users",
            stacklevel=2,
        )
        return realisations[is_enough]


def _check_sizes(scenario: Scenario, num_users: int, num_antennas: int) -> None:
    if scenario.num_users is not None and check_count("num_users", scenario.num_users) > num_users:
        raise ValueError(
            f"num_users: expected at most the {num_users} that there are, got {scenario.num_users}"
        )
    if scenario.num_antennas not in (None, num_antennas):
        raise ValueError(f"num_antennas: expected the channels' {num_antennas}, got {scenario.num_antennas}")


def _prepared(
    stored: StoredArray, estimates: Tensor | None, is_pool: bool, scenario: Scenario, link: Link
) -> tuple[_Realisations, Coverage | None, float]:
    """The scaled realisations, the rule by which users are left out, and the median gain of the others."""
    has_path = (stored.h != 0).movedim(-2, 1).flatten(2).any(-1)
    leaves_out = scenario.coverage_db is not None or (is_pool and not has_path.all())
    if not leaves_out or not has_path.any():
        _check_users_without_path(stored, has_path, scenario.normalize)

    gains = torch.vmap(user_gains, chunk_size=max(1, 2**20 // stored.h[0].numel()))(stored.h)
    normalize = "median" if scenario.has_units else scenario.normalize
    covered = torch.ones_like(has_path)
    coverage = None
    typical_gain = 1.0
    if leaves_out or normalize == "median":
        rule = Coverage.of(gains, math.inf if scenario.coverage_db is None else scenario.coverage_db)
        typical_gain = rule.typical_gain
        if leaves_out:
            coverage = rule
            covered = rule.covers(gains)
    if leaves_out and scenario.coverage_db is None:
        warnings.warn(f"{stored.name}: {coverage}".removesuffix("."), stacklevel=2)

    reference_gains = _reference_gains(gains, covered, normalize, typical_gain)
    if normalize == "none":
        advice = (
            f"powers are not signal-to-noise ratios; if {stored.name} includes path loss, set normalize to "
            "global, channel, user or median, or give power_dbm and noise_figure_db"
        )
        warn_on_extreme_gain(gains[covered].sqrt(), advice)
        return _Realisations(stored.h, estimates, covered), coverage, typical_gain
    if covered.all() and normalize != "median":
        h = stored.normalized(scenario, link)
    else:
        h = _divided(stored.h, reference_gains)
    if estimates is not None:
        estimates = _divided(estimates, reference_gains)
    return _Realisations(h, estimates, covered), coverage, typical_gain


def _reference_gains(gains: Tensor, covered: Tensor, normalize: str, typical_gain: float) -> Tensor:
    """The gain that `normalize` scales to 1 for each user, `(B, M)`. Only covered users count in a mean."""
    if normalize == "global":
        reference = gains[covered].mean()
    elif normalize == "channel":
        reference = (gains * covered).sum(-1, keepdim=True) / covered.sum(-1, keepdim=True)
    elif normalize == "user":
        reference = gains
    else:
        reference = gains.new_tensor(typical_gain)
    return torch.where(covered, reference, 1.0)


def _divided(h: Tensor, gains: Tensor) -> Tensor:
    """Divide the power gain of each user in `(B, [K,] M, N)` by its entry of `gains`, `(B, M)`."""
    amplitudes = gains.sqrt().to(h.real.dtype).unsqueeze(-1)
    return h / (amplitudes if h.ndim == 3 else amplitudes.unsqueeze(1))


def _check_users_without_path(stored: StoredArray, has_path: Tensor, normalize: str) -> None:
    """Refuse or warn of all-zero users, for channels that are simulated with all their users."""
    if has_path.all():
        return
    remedy = "set coverage_db to leave out such users"
    if (is_empty := ~has_path.any(-1)).any():
        channel = stored.channel_numbers[int(is_empty.nonzero()[0])]
        raise ValueError(
            f"{stored.name}: expected a path to some user, got only zeros in channel {channel}"
            + (f"; {remedy}" if has_path.any() else "")
        )
    channel, user = (~has_path).nonzero()[0].tolist()
    found = f"user {stored.user_numbers[user]} of channel {stored.channel_numbers[channel]} is all zeros"
    if normalize == "user":
        raise ValueError(f"{stored.name}: normalize='user': expected a gain above 0, but {found}; {remedy}")
    warnings.warn(f"{stored.name}: {found}, so no scheme can serve it; {remedy}", stacklevel=2)
