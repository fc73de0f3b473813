"""Sends one block of channels through a scheme, the amplifiers, the noise and the receiver."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from torchprecode._devices import checks_at_once
from torchprecode.config._settings import SweepSettings
from torchprecode.link._measures import Observation, sums_of
from torchprecode.link._receivers import linear_gain
from torchprecode.link.metrics._rates import bussgang_rate
from torchprecode.link.modulation._constellation import Constellation, exact_points, integration_terms
from torchprecode.precoders._fit import FitReport
from torchprecode.study._evaluator import Evaluator, GaussianEvaluator
from torchprecode.study._random import TRANSMISSION, generator_for, global_generators_seeded, seed_for
from torchprecode.study._schemes import NamedScheme
from torchprecode.study._source import ChannelSource


@dataclass(frozen=True)
class Block:
    """The random draws for some channels. All schemes and all powers get the same draws.

    The blocks of two constellations have the same channels, estimates and noise. Their labels are the same
    random numbers modulo each order.

    Attributes:
        seeds: For each channel, the seed of the global generators while the channel is simulated.
        h: The channels, in the link's shape.
        estimate: The precoder's estimate of the channels.
        error_var: The variance of each entry of the estimate's error, for each user, `(B, M)`.
        s: The symbols, in the link's `data_shape`.
        labels: The labels of the symbols. Gaussian symbols have none.
        noise: The noise at the users, `(B, draws, symbols, M)`. Gaussian symbols need none.
        gaussian: Further symbols for the Bussgang rate, if `gaussian_inputs` is set beside a constellation.
    """

    seeds: Sequence[int]
    h: Tensor
    estimate: Tensor
    error_var: Tensor
    s: Tensor
    labels: Tensor | None = None
    noise: Tensor | None = None
    gaussian: Tensor | None = None

    def channel(self, index: int) -> "Block":
        """The block of one of the channels."""
        parts = {name: part[index : index + 1] for name, part in vars(self).items() if part is not None}
        return Block(**parts)


@dataclass(frozen=True)
class BlockResult:
    """What a scheme did on a block.

    Attributes:
        measured: The value of each sum by its name, `(channels, powers, ...)`, in double precision.
        fits: For the first channel at each power, the report of the fit, if there was a fit, and the index
            of this power in the report's batch.
        received: For the first channel at each power, the receiver's output, `(powers, L, M)`.
        is_random: Whether the scheme, the amplifier or the receiver drew from a global generator.
    """

    measured: dict[str, np.ndarray]
    fits: list[tuple[FitReport | None, int]]
    received: Tensor
    is_random: bool


def draw_block(
    source: ChannelSource,
    settings: SweepSettings,
    constellation: Constellation | str,
    indices: range,
    device: torch.device,
) -> Block:
    """Draw on the CPU with one generator per channel, so that only the seed and the index matter."""
    dtype = torch.complex128 if settings.double else torch.complex64
    drawn = [_draw_one(source, settings, constellation, index, dtype) for index in indices]
    stacked = {name: torch.stack([each[name] for each in drawn]).to(device) for name in drawn[0]}
    return Block([seed_for(index, settings.seed, TRANSMISSION) for index in indices], **stacked)


def _draw_one(
    source: ChannelSource,
    settings: SweepSettings,
    constellation: Constellation | str,
    index: int,
    dtype: torch.dtype,
) -> dict[str, Tensor]:
    """The parts of a block for one channel. The order of the draws is part of the run folder's format."""
    generator = generator_for(index, settings.seed)
    shape = source.link.data_shape(settings.num_vectors, source.num_users)

    def normal(*size: int) -> Tensor:
        return torch.randn(size, dtype=torch.complex64, generator=generator).to(dtype)

    h, estimate, error_var = source.draw_channel(index, generator)
    parts = {"h": h.to(dtype), "estimate": estimate.to(dtype), "error_var": error_var.to(dtype.to_real())}
    if isinstance(constellation, str):
        return parts | {"s": normal(*shape)}
    parts["labels"] = torch.randint(constellation.order, shape, generator=generator)
    parts["s"] = exact_points(constellation).to(dtype)[parts["labels"]]
    parts["noise"] = normal(settings.noise_draws, *shape).flatten(1, -2)
    if settings.gaussian_inputs:
        parts["gaussian"] = normal(*shape)
    return parts


@checks_at_once()
def simulate(
    named_scheme: NamedScheme,
    block: Block,
    power_db: Tensor,
    evaluator: Evaluator | GaussianEvaluator,
    is_random: bool,
) -> BlockResult:
    """Run a block at some powers.

    In a batch, the numbers that a scheme, an amplifier or a receiver draws from a global generator would
    depend on the rest of the batch. If one of them `is_random`, or turns out to be, each channel therefore
    runs alone at each power, with the seed of that channel.
    """
    if not is_random:
        result = _simulate_batch(named_scheme, block, power_db, evaluator)
        if not result.is_random:
            return result

    runs = [
        _simulate_batch(named_scheme, block.channel(index), power, evaluator)
        for index in range(len(block.h))
        for power in power_db.split(1)
    ]
    measured = {}
    for name in runs[0].measured:
        values = np.stack([run.measured[name][0, 0] for run in runs])
        measured[name] = values.reshape(len(block.h), len(power_db), *values.shape[1:])
    first_channel = runs[: len(power_db)]
    fits = [run.fits[0] for run in first_channel]
    return BlockResult(measured, fits, torch.cat([run.received for run in first_channel]), is_random=True)


def _simulate_batch(
    named_scheme: NamedScheme, block: Block, power_db: Tensor, evaluator: Evaluator | GaussianEvaluator
) -> BlockResult:
    """The scheme gets all pairs of a channel and a power on one batch axis, so it need not broadcast."""
    link, pa = named_scheme.link, named_scheme.pa
    num_channels, num_powers, length = len(block.h), len(power_db), block.s.shape[1]
    s = block.s
    if block.gaussian is not None:  # one call precodes both kinds of symbols, so that one fit serves both
        s = torch.cat([s, block.gaussian], 1)
    s, h, estimate, error_var = (
        each.repeat_interleave(num_powers, 0) for each in (s, block.h, block.estimate, block.error_var)
    )
    power = (10 ** (power_db / 10)).to(s.real).repeat(num_channels)

    with (
        _evaluation_mode(named_scheme.whole, pa, evaluator.receiver),
        global_generators_seeded(block.seeds[0]) as were_used,
    ):
        outcome = named_scheme.precode(link.spread(s), estimate, power, error_var)
        outputs = [link.carry(x, h, power, pa) for x in outcome.x.split(length, 1)]
        symbols = [part.flatten(1, -2) for part in s.split(length, 1)]
        y, sent = outputs[0].y, symbols[0]
        bussgang_rates = bussgang_rate(outputs[-1].y, symbols[-1])
        if isinstance(evaluator, Evaluator):
            assert block.labels is not None
            assert block.noise is not None
            labels = block.labels.flatten(1, -2).repeat_interleave(num_powers, 0)
            errors, received = evaluator.errors(y, sent, labels, block.noise)
            rates = evaluator.rates(y, sent, labels, block.noise)
        else:
            errors, received = {}, y / linear_gain(y, sent)
            rates = bussgang_rates
        is_random = were_used()

    observation = Observation(
        link=outputs[0].measured,
        errors=errors,
        symbols=sent[:, evaluator.num_pilots :],
        received=y[:, evaluator.num_pilots :],
        rates=rates,
        converged=outcome.converged,
        bussgang_rates=bussgang_rates,
    )
    measured = {}
    for each in sums_of(link, has_bits=block.labels is not None):
        values = each.measure(observation).detach().cpu().double()
        measured[each.name] = values.unflatten(0, (num_channels, num_powers)).numpy()
    fits = [(outcome.report, index) for index in range(num_powers)]
    return BlockResult(measured, fits, received[:num_powers].cpu(), is_random)


def bytes_per_channel(
    source: ChannelSource, settings: SweepSettings, constellation: Constellation | str
) -> int:
    """An estimate of the memory per channel of a block, without the scheme's own working memory."""
    link, users, antennas = source.link, source.num_users, source.num_antennas
    vectors = math.prod(link.symbol_shape(settings.num_vectors, 1))
    samples = math.prod(link.signal_shape(settings.num_vectors, 1))
    per_symbol = 6
    if settings.estimator == "semi-analytic" and not isinstance(constellation, str):
        per_symbol += integration_terms(constellation)
    per_power = (1 + settings.gaussian_inputs) * 4 * samples * antennas + per_symbol * vectors * users
    per_power += 8 * math.prod(link.channel_shape(users, users + antennas))
    values = len(source.power_db) * per_power + 2 * settings.noise_draws * vectors * users
    return values * (16 if settings.double else 8)


@contextmanager
def _evaluation_mode(*things: object) -> Iterator[None]:
    """Put the modules among these things in evaluation mode, and afterwards back in their own modes."""
    modules = [thing for thing in things if isinstance(thing, nn.Module)]
    modes = {part: part.training for module in modules for part in module.modules()}
    try:
        for part in modes:
            part.training = False
        yield
    finally:
        for part, mode in modes.items():
            part.training = mode
