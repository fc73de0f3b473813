"""The covered users of a 3GPP cell, drawn from pools because Sionna is slow."""

import itertools
import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from torchprecode._checks import check_choice
from torchprecode._registry import options_of
from torchprecode.config._scenario import Scenario
from torchprecode.link._link import Link
from torchprecode.link.channels._coverage import Coverage
from torchprecode.link.channels._gain import normalize_gain
from torchprecode.link.channels._sector import Paths, Sector
from torchprecode.link.channels._sionna_state import sionna_release
from torchprecode.link.channels._urban import USERS_PER_CALL, UMi, sector_of
from torchprecode.link.ofdm._prefix import check_profile
from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.study._channels import Channels
from torchprecode.study._random import CELL_USERS, SET_UP, seed_for

DEFAULT_COVERAGE_DB = 25.0

# These numbers decide which users a seed gives, so they are part of the run folder's format.
_SURVEY_CALLS, _SURVEY_USERS_PER_CALL = 8, 256
_POOL_USERS = 128  # the covered users in one pool of a sweep
_STEPS_PER_GROUP = 4  # a training's pool gains a group of users after this many steps
_TRAINING_GROUPS = 128  # the most groups in a training's pool, for up to 64 antennas

_CACHE_BYTES = 2**28


class GroupCache:
    """The groups of users that were used last, up to a memory limit. A group is one call of Sionna."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._bytes = 0
        self._groups: OrderedDict[tuple[Sector, int], Paths] = OrderedDict()

    def group(self, sector: Sector, seed: int) -> Paths:
        key = sector, seed
        if key not in self._groups:
            self._groups[key] = sector.draw(USERS_PER_CALL, seed)
            self._bytes += self._groups[key].coefficients.nbytes
        self._groups.move_to_end(key)
        while self._bytes > self._max_bytes and len(self._groups) > 1:
            _, oldest = self._groups.popitem(last=False)
            self._bytes -= oldest.coefficients.nbytes
        return self._groups[key]


def training_cache(max_bytes: int) -> dict[str, Any]:
    """A cache for the scenarios of a training, which returns to the users of its sectors at every step."""
    return {"cell users": GroupCache(max_bytes // 2)}


class CellChannels(Channels):
    """The channels of `UMi` or `UMa`, with only the covered users and with a median gain of 1.

    The channels of a sweep never have a user in common, so they are independent, as the confidence intervals
    assume. Each run of consecutive channels divides one pool of users among its channels. A pool depends only
    on the seed and its number, so any process can draw any channel.

    A training needs far more channels than Sionna can draw. It picks each channel's users at random from a
    pool that gains new users as the steps go by, and that drops its oldest users once it is full. Scenarios
    with the same sector share this pool.
    """

    coverage: Coverage

    def __init__(self, model: UMi, scenario: Scenario, link: Link, seed: int, opened: dict[str, Any]) -> None:
        normalizations = ["none", "median"] if scenario.has_units else ["none", "median", "channel", "user"]
        check_choice(f"normalize for {model.scenario}", scenario.normalize, normalizations)
        _check_waveform(model, **link.context())
        self.origin = model
        self.num_users = model.num_users
        self.num_antennas = model.num_antennas
        self._ofdm = model.ofdm
        self._link = link
        self._sector = sector_of(model)
        self._seed = seed
        self._training_seed = opened.setdefault(f"seed of {self._sector}", seed)
        self._normalize = scenario.normalize
        self._cache = opened.setdefault("cell users", GroupCache(min(_CACHE_BYTES, scenario.max_bytes // 4)))

        survey = _survey(replace(self._sector, rows=1, columns=1))
        margin_db = DEFAULT_COVERAGE_DB if scenario.coverage_db is None else scenario.coverage_db
        self.coverage = Coverage.of(survey.gains(), margin_db)
        self.typical_gain = self.coverage.typical_gain
        if model.ofdm is not None:
            check_profile(survey.powers(), survey.delays_in_symbols(model.ofdm), model.ofdm)

    def draw(self, index: int, generator: torch.Generator) -> tuple[Tensor, None]:
        pool, place = divmod(index, max(1, _POOL_USERS // self.num_users))
        users = self._covered(itertools.count(), self._seed, CELL_USERS, pool)
        return self._channel(itertools.islice(users, place * self.num_users, None)), None

    def draw_for_training(self, stream: int, step: int, generator: torch.Generator) -> Tensor:
        """A channel to random users of the pool that the training or its validation has at this step."""
        smallest = 4 + math.ceil(4 * self.num_users / USERS_PER_CALL)  # about half of any pool is covered
        largest = max(smallest, _TRAINING_GROUPS * 64 // max(64, self.num_antennas))
        end = smallest + step // _STEPS_PER_GROUP
        start = max(0, end - largest)
        order = torch.randperm((end - start) * USERS_PER_CALL, generator=generator, device="cpu")
        positions = (start * USERS_PER_CALL + order).tolist()
        return self._channel(self._covered(positions, self._training_seed, CELL_USERS, 0, stream))

    def identity(self) -> Any:
        return {"model": self.origin, "release of Sionna": sionna_release()}

    def _covered(self, positions: Iterable[int], *seed: int) -> Iterator[Paths]:
        """The covered users among the users at these positions of an endless, seeded stream of users."""
        first_seed = seed_for(0, *seed)
        for position in positions:
            group, member = divmod(position, USERS_PER_CALL)
            user = self._cache.group(self._sector, (first_seed + group) % 2**32).of_user(member)
            if self.coverage.covers(user.gains()):
                yield user

    def _channel(self, users: Iterator[Paths]) -> Tensor:
        chosen = [next(users) for _ in range(self.num_users)]
        h = self._link.select(Paths.joined(chosen).channel(self._ofdm), -3) / math.sqrt(self.typical_gain)
        if self._normalize in ("channel", "user"):
            return normalize_gain(h.unsqueeze(0), self._normalize).squeeze(0)
        return h


@lru_cache(maxsize=16)
def _survey(sector: Sector) -> Paths:
    """A large sample of a sector's users, which is the same for every seed.

    The gains in a cell span 60 dB, so the median of a sweep's own users would vary by several dB between
    seeds. The gain per antenna does not depend on the panel's size, and a single element is quick to draw.
    """
    seeds = (seed_for(call, 0, CELL_USERS, 0, SET_UP) for call in range(_SURVEY_CALLS))
    return Paths.joined([sector.draw(_SURVEY_USERS_PER_CALL, seed) for seed in seeds])


def _check_waveform(model: UMi, ofdm: OFDM | None = None) -> None:
    own, expected = (None if each is None else options_of(each) for each in (model.ofdm, ofdm))
    if own != expected:
        raise ValueError(f"channel_model: expected a model for the waveform {ofdm}, got one for {model.ofdm}")
