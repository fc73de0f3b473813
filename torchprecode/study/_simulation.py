"""One block of channels through one scheme, the amplifiers, the noise and the receiver."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torchprecode._real import abs2, scale
from torchprecode.link._constellation import (
    Constellation,
    bit_errors,
    exact_points,
    integration_terms,
    nearest_labels,
)
from torchprecode.link._receiver import BlindGain, expected_ber, expected_gain
from torchprecode.precoders._fit import FitReport
from torchprecode.study._schemes import Contender
from torchprecode.study._settings import SweepSettings
from torchprecode.study._source import ChannelSource, generator_for
from torchprecode.study._tally import measures


@dataclass(frozen=True)
class Block:
    """All that is random about some channels. Every scheme and power gets the same.

    Attributes:
        h: The channels, in the link's shape.
        estimate: What the precoder takes them to be.
        labels: Those of the symbols, in the link's shape.
        noise: `(B, draws, symbols, M)`, or `None` where it is integrated out.
    """

    h: Tensor
    estimate: Tensor
    labels: Tensor
    noise: Tensor | None


@dataclass(frozen=True)
class Trial:
    """What a scheme did on a block.

    Attributes:
        measured: The columns of a `Tally`, `(B, powers, columns)`, in double precision on the CPU.
        report: That of the fit, if there was one. The first channel's powers lead its batch axis.
        received: The first channel's scaled signal at each power, `(powers, L, M)`.
    """

    measured: Tensor
    report: FitReport | None
    received: Tensor


def draw_block(source: ChannelSource, settings: SweepSettings, indices: range, device: torch.device) -> Block:
    """Draw on the CPU with a generator for each channel, so that only the seed and its index count."""
    dtype = torch.complex128 if settings.double else torch.complex64
    shape, drawn = source.link.symbol_shape(settings.num_vectors, source.num_users), []
    for index in indices:
        generator = generator_for(index, settings.seed)
        h, estimate = source.draw(index, generator)
        labels = torch.randint(source.constellation.order, shape, generator=generator)
        noise = torch.randn(settings.noise_draws, *shape, dtype=torch.complex64, generator=generator)
        drawn.append((h.to(dtype), estimate.to(dtype), labels, noise.flatten(1, -2).to(dtype)))
    h, estimate, labels, noise = (torch.stack(parts).to(device) for parts in zip(*drawn, strict=True))
    return Block(h, estimate, labels, noise if settings.estimator == "monte-carlo" else None)


def simulate(contender: Contender, block: Block, power_db: Tensor, constellation: Constellation) -> Trial:
    """Run a block at some powers. The scheme gets one flat batch axis, so it need not broadcast."""
    grid = (len(block.h), len(power_db))
    s = exact_points(constellation).to(block.h)[block.labels]
    power = (10 ** (power_db / 10)).to(s.real).expand(grid)
    each_s, h, estimate = (part.repeat_interleave(grid[1], 0) for part in (s, block.h, block.estimate))
    with _evaluating(contender.scheme, contender.pa):
        outcome = contender.precode(each_s, estimate, power.flatten())
        carried = contender.link.carry(outcome.x, h, power.flatten(), contender.pa)
    y, sent = carried.y.unflatten(0, grid), block.labels.flatten(1, -2).unsqueeze(1)
    s = each_s.view_as(y)

    if block.noise is None:
        gain = expected_gain(y, constellation, 1.0)
        received = scale(y, gain)
        errors = expected_ber(y, s, constellation) * (s.shape[-2] * constellation.bits_per_symbol)
        error_energy = (abs2(received - s) + gain.square()).mean((-2, -1))
    else:
        errors, error_energy = torch.zeros_like(s[..., 0, :], dtype=torch.long), torch.zeros_like(power)
        for noise in block.noise.unbind(1):
            received = BlindGain(constellation)(y + noise.unsqueeze(1))
            errors += bit_errors(constellation, sent, nearest_labels(constellation, received)).sum(-2)
            error_energy += abs2(received - s).mean((-2, -1)) / block.noise.shape[1]

    columns = {name: values.view(grid) for name, values in carried.measured.items()} | {
        "error_energy": error_energy,
        "symbol_energy": abs2(s).mean((-2, -1)),
        "unconverged": ~outcome.converged.view(grid),
    }
    measured = torch.stack([columns[name].cpu().double() for name in measures(contender.link)], -1)
    return Trial(torch.cat([measured, errors.cpu().double()], -1), outcome.report, received[0].cpu())


def bytes_per_channel(source: ChannelSource, settings: SweepSettings) -> int:
    """About the memory that each channel of a block takes. It leaves out a scheme's own working memory."""
    link, users, antennas = source.link, source.num_users, source.num_antennas
    vectors, samples = (
        math.prod(shape(settings.num_vectors, 1)) for shape in (link.symbol_shape, link.signal_shape)
    )
    receiver = 6 if settings.estimator == "monte-carlo" else 6 + integration_terms(source.constellation)
    each_power = 4 * samples * antennas + receiver * vectors * users
    each_power += 8 * math.prod(link.channel_shape(users, users + antennas))
    values = len(settings.power_db) * each_power + 2 * settings.noise_draws * vectors * users
    return values * (16 if settings.double else 8)


@contextmanager
def _evaluating(*things: object) -> Iterator[None]:
    """Put the modules among these in evaluation mode, and then back as they were."""
    modes = {
        part: part.training for thing in things if isinstance(thing, nn.Module) for part in thing.modules()
    }
    try:
        for part in modes:
            part.training = False
        yield
    finally:
        for part, mode in modes.items():
            part.training = mode
