"""Channels from a model that is called once per channel."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from torchprecode._checks import as_complex, check_choice
from torchprecode._registry import named
from torchprecode.config._objects import build
from torchprecode.config._options import parse_spec
from torchprecode.config._scenario import Scenario
from torchprecode.link._link import Link
from torchprecode.link.channels._coverage import median
from torchprecode.link.channels._gain import user_gains, warn_on_extreme_gain
from torchprecode.study._channels import Channels
from torchprecode.study._keywords import check_takes
from torchprecode.study._random import (
    CHANNEL_MODEL,
    SET_UP,
    generator_for,
    global_generators_seeded,
    seed_for,
)

_SAMPLE_USERS = 1024  # from which the median gain of a user's own model is estimated


def model_named(scenario: Scenario, link: Link) -> Callable[..., Tensor]:
    """Build the channel model that the scenario names, or the link's default model."""
    name, options = parse_spec(str(scenario.channel_model or link.default_channel_model))
    known = link.registered("channel_model")
    if name not in known and name in named("channel_model"):
        raise ValueError(link.unsuited_channel_model(name))
    check_choice("channel_model", name, known)
    num_users = 10 if scenario.num_users is None else scenario.num_users
    num_antennas = 100 if scenario.num_antennas is None else scenario.num_antennas
    model = build(name, known[name].build, options, num_users, num_antennas, *link.context().values())
    # Single precision whatever torch's default is, since the two precisions draw different numbers.
    return model.float()


class FadingChannels(Channels):
    """The channels of one of the library's fading models, which have a mean gain of 1."""

    def __init__(self, model: Callable[..., Tensor], link: Link) -> None:
        self.origin = self._model = model
        self._link = link
        self.num_users = vars(model)["num_users"]
        self.num_antennas = vars(model)["num_antennas"]

    def draw(self, index: int, generator: torch.Generator) -> tuple[Tensor, None]:
        return self._link.select(self._model(generator=generator).cpu(), -3), None


class OwnChannels(Channels):
    """The channels of a callable that the user has given.

    The model is tried only once, since it may count its calls. The trial has the seed of a sweep's first
    channel, so drawing that channel later shows whether the seed fixes the model's output.
    """

    def __init__(self, model: Callable[..., Tensor], scenario: Scenario, link: Link, seed: int) -> None:
        self.origin = self._model = model
        self._link = link
        self._trial_seed = seed_for(0, seed)
        try:
            h = self._call(0, torch.Generator().manual_seed(self._trial_seed))
        except TypeError:
            check_takes("channel_model", model, "a function that takes the keyword generator", generator=None)
            raise
        self.num_users, self.num_antennas = h.shape[-2:]
        expected = link.channel_shape(self.num_users, self.num_antennas)
        if h.shape != expected:
            raise ValueError(
                f"channel_model: expected one channel of shape {expected} per call, got {tuple(h.shape)}; "
                f"{link.channel_hint}"
            )
        h = link.select(h, -3)
        self._trial = h.detach().clone()
        if scenario.has_units:
            self.typical_gain = self._median_gain()
        else:
            margin_db = 10 if h.numel() >= 8 else 40  # a few entries can all be in a deep fade by chance
            advice = "powers are not signal-to-noise ratios; scale channel_model's output, or give power_dbm"
            warn_on_extreme_gain(h, advice, margin_db=margin_db)

    def draw(self, index: int, generator: torch.Generator) -> tuple[Tensor, None]:
        h = self._link.select(self._call(index, generator), -3)
        if index == 0 and generator.initial_seed() == self._trial_seed:
            self.ignores_the_seed |= not _are_close(h, self._trial)
        return h / math.sqrt(self.typical_gain), None

    def _call(self, index: int, generator: torch.Generator) -> Tensor:
        # The model may ignore `generator`, and draw from a global generator.
        with global_generators_seeded(seed_for(index, generator.initial_seed(), CHANNEL_MODEL)):
            h = self._model(generator=generator)
        h = self._link.blanked("channel_model", h, -3)
        return as_complex("channel_model", h, "num_users", "num_antennas").cpu()

    def _median_gain(self) -> float:
        """The median gain in a sample of the model's users. The sample is the same for every seed."""
        indices = range(math.ceil(_SAMPLE_USERS / self.num_users))
        channels = (self._call(index, generator_for(index, 0, SET_UP)) for index in indices)
        gains = torch.cat([user_gains(self._link.select(h.detach(), -3)) for h in channels])
        if not gains.any():
            raise ValueError("channel_model: expected a path to some user, got only zeros")
        return median(gains[gains > 0])


def _are_close(h: Tensor, other: Tensor) -> bool:
    return h.shape == other.shape and bool((h - other).abs().max() <= 1e-4 * other.abs().max())
