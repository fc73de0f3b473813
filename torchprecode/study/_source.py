"""The channels, their estimates, the constellation and the powers of a scenario."""

import math
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchprecode._checks import as_positive
from torchprecode._registry import is_own
from torchprecode._warnings import ChannelGainWarning
from torchprecode.config._objects import constellation_of, link_named
from torchprecode.config._scenario import FILE_SETTINGS, Scenario
from torchprecode.link.channels._coverage import Coverage, median
from torchprecode.link.channels._units import PhysicalUnits, bandwidth_hz
from torchprecode.link.channels._urban import UMi
from torchprecode.study._cell import CellChannels
from torchprecode.study._channels import Channels
from torchprecode.study._estimators import (
    Estimator,
    OwnEstimator,
    estimator_named,
    gauss_markov,
    measured_error_var,
    warn_of_unrelated_estimate,
)
from torchprecode.study._modelled import FadingChannels, OwnChannels, model_named
from torchprecode.study._path_loss import path_amplitudes, warn_of_absolute_path_loss
from torchprecode.study._random import ESTIMATE, generator_for
from torchprecode.study._schemes import SchemeContext
from torchprecode.study._stored import Part, StoredChannels

_STRONGEST_TRUE_GAIN_DB = -20  # even 1 m of free space loses more than this at 500 MHz


class ChannelDraw(NamedTuple):
    """One channel, and what the precoder knows about it.

    Attributes:
        h: The true channel, in the link's shape and with zeros on the unused subcarriers.
        estimate: The precoder's estimate of the channel, in the same shape.
        error_var: The variance of each entry of the error in each user's estimate, `(M,)`.
    """

    h: Tensor
    estimate: Tensor
    error_var: Tensor


class ChannelSource:
    """Draws a scenario's channels and their estimates on the CPU, from a model or from stored channels.

    Args:
        scenario: The settings.
        opened: A cache of files and drawn users, which the sources of one study have in common.
        seed: The seed of a 3GPP cell's users, and of the trial of a user's channel model. By default it
            is the seed in a sweep's settings.
        part: The part of stored channels to draw from. By default all stored channels are drawn.

    Attributes:
        units: The relation between the simulation's powers and dBm, if the scenario has a noise figure.
    """

    def __init__(
        self,
        scenario: Scenario,
        opened: dict[str, Any] | None = None,
        seed: int | None = None,
        part: Part | None = None,
    ) -> None:
        self.scenario = scenario
        self.link = link_named(scenario.waveform)
        self.constellation = constellation_of(scenario.constellation)
        seed = getattr(scenario, "seed", 0) if seed is None else seed
        self._channels = self._open({} if opened is None else opened, seed, part)
        self.num_users = self._channels.num_users
        self.num_antennas = self._channels.num_antennas
        if callable(scenario.channel_model):
            self._check_size_of_model()
        fractions = _power_fractions(scenario.antenna_limits, self.num_antennas)
        self.link = self.link.with_power_fractions(fractions)

        self._path_amplitudes: Tensor | None = None
        typical_gain = self._channels.typical_gain
        if scenario.path_loss_db is not None:
            self._path_amplitudes = path_amplitudes(scenario.path_loss_db, self.num_users)
            if scenario.has_units:
                median_path_gain = median(self._path_amplitudes.square())
                self._path_amplitudes /= math.sqrt(median_path_gain)
                typical_gain *= median_path_gain
            else:
                warn_of_absolute_path_loss(self._path_amplitudes)
        self.units = self._units(typical_gain)
        self._estimator = self._checked_estimator()

    @property
    def origin(self) -> Tensor | Callable[..., Tensor]:
        """The channel model, or the stored channels with one batch axis."""
        return self._channels.origin

    @property
    def size(self) -> int | None:
        """The number of distinct channels, or `None` if there is no limit."""
        return self._channels.size

    @property
    def coverage(self) -> Coverage | None:
        """The rule by which users are left out, or `None` if all users are drawn."""
        return self._channels.coverage

    @property
    def power_db(self) -> list[float]:
        """The scenario's powers in dB, relative to the noise power and for a channel gain of 1."""
        if self.units is None or self.scenario.power_dbm is None:
            return list(self.scenario.power_db or ())
        return [power - self.units.offset_db for power in self.scenario.power_dbm]

    @property
    def ignores_the_seed(self) -> bool:
        """Whether the user's channel model has been seen to give different channels for the same seed."""
        return self._channels.ignores_the_seed

    @property
    def correction(self) -> str | None:
        """The mistake that releases 0.1.0 and 0.2.0 made in drawing these channels, if they made one."""
        return self._channels.correction()

    def draw_channel(self, index: int, generator: torch.Generator) -> ChannelDraw:
        """The channel with this index, the precoder's estimate of it, and the variance of the error."""
        return self._completed(*self._channels.draw(index, generator), index, generator)

    def draw_for_training(
        self, stream: int, step: int, index: int, generator: torch.Generator
    ) -> ChannelDraw:
        """A channel for a step of a training, a validation or a test. It reuses the users of a cell."""
        if not isinstance(self._channels, CellChannels):
            return self.draw_channel(index, generator)
        h = self._channels.draw_for_training(stream, step, generator)
        return self._completed(h, None, index, generator)

    def objects(self) -> dict[str, Any]:
        """The objects that decide the draws, and that the text of the settings does not describe in full."""
        objects = {"channel data": self._channels.identity()}
        if isinstance(self._estimator, OwnEstimator):
            objects["channel estimator"] = self._estimator.function
        return objects

    def context(self, pa: nn.Module | None) -> SchemeContext:
        return SchemeContext(self.link, self.constellation, pa, self.num_users, self.num_antennas)

    def shuffle(self, count: int, generator: torch.Generator) -> None:
        """Put the first stored channels in random order, so that an early stop has a fair sample."""
        self._channels.shuffle(count, generator)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_channels" in state:
            vars(self).update(state)
            return
        scenario = state["scenario"]  # releases 0.1.0 and 0.2.0 pickled stored channels as `origin`
        if isinstance(state["origin"], Tensor):
            unset = {each.name: each.default for each in fields(Scenario) if each.name in FILE_SETTINGS}
            scenario = replace(scenario, **unset, channel_file=None, normalize="none", h=state["origin"])
        ChannelSource.__init__(self, scenario)

    def _completed(
        self, h: Tensor, stored_estimate: Tensor | None, index: int, generator: torch.Generator
    ) -> ChannelDraw:
        """Apply the path loss to a drawn channel, and estimate the channel.

        Every kind of estimate takes the same numbers from `generator`, and its further numbers from its own
        generator. The symbols and the noise that follow are therefore the same for all estimators.
        """
        h = self._with_path_loss(h)
        own_generator = generator_for(index, generator.initial_seed(), ESTIMATE)
        estimate, error_var = gauss_markov(h, self._csi_error(own_generator), generator)
        if stored_estimate is not None:
            estimate = self._with_path_loss(stored_estimate)
            error_var = measured_error_var(h, estimate)
            warn_of_unrelated_estimate(h, error_var)
        elif self._estimator is not None:
            estimate, error_var = self._estimator(h, own_generator)
        return ChannelDraw(self.link.spread(h, -3), self.link.spread(estimate, -3), error_var)

    def _with_path_loss(self, h: Tensor) -> Tensor:
        return h if self._path_amplitudes is None else h * self._path_amplitudes.to(h.real)

    def _csi_error(self, generator: torch.Generator) -> float:
        if isinstance(self.scenario.csi_error, int | float):
            return self.scenario.csi_error
        low, high = self.scenario.csi_error
        return low + (high - low) * float(torch.rand((), generator=generator, dtype=torch.float32))

    def _open(self, opened: dict[str, Any], seed: int, part: Part | None) -> Channels:
        scenario = self.scenario
        given = [name for name in ("channel_model", "channel_file", "h") if scenario.is_set(name)]
        if len(given) > 1:
            raise ValueError(f"expected one source of channels, got {' and '.join(given)}")
        if scenario.channel_file is None:
            scenario.refuse(FILE_SETTINGS, "there is no channel_file")
        if scenario.h is None:
            scenario.refuse(["h_estimate"], "there is no h")
        if scenario.channel_file is not None or scenario.h is not None:
            return StoredChannels(scenario, self.link, opened, part)

        if callable(scenario.channel_model):
            model = scenario.channel_model
        else:
            model = model_named(scenario, self.link)
        if isinstance(model, UMi) and is_own(model):
            return CellChannels(model, scenario, self.link, seed, opened)
        scenario.refuse(["normalize", "coverage_db"], "there is no channel_file or h, and no umi or uma")
        if model is scenario.channel_model:
            return OwnChannels(model, scenario, self.link, seed)
        return FadingChannels(model, self.link)

    def _check_size_of_model(self) -> None:
        for name in "num_users", "num_antennas":
            given, own = getattr(self.scenario, name), getattr(self, name)
            if given not in (None, own):
                raise ValueError(
                    f"{name}: expected {own} or no value, as channel_model has its own size, got {given!r}"
                )

    def _units(self, typical_gain: float) -> PhysicalUnits | None:
        scenario = self.scenario
        if scenario.noise_figure_db is None:
            return None
        bandwidth = bandwidth_hz(scenario.noise_bandwidth_mhz, **self.link.context())
        units = PhysicalUnits(bandwidth, scenario.noise_figure_db, 10 * math.log10(typical_gain))
        if units.typical_gain_db > _STRONGEST_TRUE_GAIN_DB:
            warnings.warn(
                f"the median channel gain is {round(units.typical_gain_db)} dB, but physical units need the "
                "channels' true path loss; set path_loss_db, or give power_db without noise_figure_db",
                ChannelGainWarning,
                stacklevel=2,
            )
        return units

    def _checked_estimator(self) -> Estimator | None:
        """The estimator, after a trial on one channel, so that its errors come before the work begins."""
        if self.scenario.channel_estimator is None:
            return None
        estimator = estimator_named(self.scenario.channel_estimator, self.link, self.num_users, self.units)
        generator = torch.Generator().manual_seed(0)
        h, _ = self._channels.draw(0, generator)
        estimator(self._with_path_loss(h), generator)
        return estimator


def _power_fractions(limits: Any, num_antennas: int) -> Tensor | None:
    """The fraction of the available power at each antenna."""
    if limits is None:
        return None
    pattern = as_positive("antenna_limits", limits).double().flatten()
    if not len(pattern) or num_antennas % len(pattern):
        expected = f"one for each of {num_antennas} antennas, or a number of limits that divides it"
        raise ValueError(f"antenna_limits: expected {expected}, got {len(pattern)}")
    repeated = pattern.repeat(num_antennas // len(pattern))
    return repeated / repeated.sum()
