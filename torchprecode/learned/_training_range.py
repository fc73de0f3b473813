"""The warnings of a pretrained network that is used outside the range on which it was trained.

A network is recognised by its weights. The warnings therefore follow the weights into a checkpoint or a
pickle, and end when the weights are trained further.
"""

import warnings
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from torchprecode._devices import device_of, may_read
from torchprecode._modes import eager_only, values_of
from torchprecode._real import abs2
from torchprecode._registry import is_own
from torchprecode.learned._pretrained import pretrained_name
from torchprecode.learned._shipped import SHIPPED, TrainingRange
from torchprecode.link.amplifiers._base import Amplifier
from torchprecode.link.amplifiers._clipping import ClippingPA
from torchprecode.link.amplifiers._predistorted import Predistorted

_MIN_RANK = 5
_MIN_FADING = 0.6
_NUM_SAMPLED_SUBCARRIERS = 16
_GAIN_TOLERANCE = 0.02  # amplifiers whose complex gains differ by less count as the same amplifier


class TrainingRangeWarning(UserWarning):
    """A pretrained network got channels, powers or an amplifier that are unlike its training data."""


@eager_only
def warn_outside_training_range(
    network: nn.Module, h: Tensor, limits: Tensor, error_var: Tensor | None = None
) -> None:
    """Warn if a pretrained network gets channels `(..., K, M, N)` that are unlike its training data.

    `limits` holds the peak power of each antenna, `(..., N)`, and `error_var` holds the variance of the error
    in each user's channel estimate, `(..., M)`. A flat channel has one subcarrier.
    """
    name = pretrained_name(network) if may_read(h) else None
    if name is None:
        return
    trained_on, h = SHIPPED[name].trained_on, h.detach()
    g = h * limits.detach().sqrt()[..., None, None, :]
    causes = [*_size_causes(trained_on, *h.shape[-2:]), *_gain_causes(trained_on, g)]
    if error_var is not None:
        causes += _estimate_causes(trained_on, h, error_var.detach())
    if trained_on.needs_rich_fading:
        causes += _fading_causes(g)
    if causes:
        _warn(name, causes, stacklevel=9)  # the caller of the module


@torch.no_grad()
def warn_of_other_amplifier(scheme: object, pa: nn.Module | None) -> None:
    """Warn if a scheme holds a pretrained network that was trained with another amplifier than `pa`."""
    for part in scheme.modules() if isinstance(scheme, nn.Module) else ():
        name = pretrained_name(part) if is_own(part) else None
        if name is None:
            continue
        expected = SHIPPED[name].trained_on.amplifier()
        if not _behaves_like(pa, expected):
            cause = f"the amplifier differs from the {type(expected).__name__} of its training"
            _warn(name, [cause], stacklevel=3)


def _warn(name: str, causes: list[str], stacklevel: int) -> None:
    warnings.warn(
        f"the pretrained network {name} is outside the range that it was trained on, since "
        f"{', and '.join(causes)}; {SHIPPED[name].risk} or train the network on this link",
        TrainingRangeWarning,
        stacklevel=stacklevel,
    )


def _behaves_like(pa: nn.Module | None, expected: Amplifier) -> bool:
    if isinstance(pa, Predistorted):
        pa = ClippingPA()
    if not isinstance(pa, Amplifier):
        return False
    drive = torch.logspace(-2, 1, 31, device=device_of(pa))
    difference = pa.gain(drive).cpu() - expected.gain(drive.cpu())
    return bool(difference.abs().max() < _GAIN_TOLERANCE)


def _size_causes(trained_on: TrainingRange, num_users: int, num_antennas: int) -> Iterator[str]:
    for what, count, (lowest, highest) in (
        ("antennas", num_antennas, trained_on.num_antennas),
        ("users", num_users, trained_on.num_users),
    ):
        if not lowest <= count <= highest:
            expected = f"{lowest} to {highest}" if lowest < highest else lowest
            yield f"the number of {what} is {count} instead of {expected}"
    if num_users > trained_on.max_load * num_antennas:
        yield f"the number of users per antenna is above {trained_on.max_load:g}"


def _gain_causes(trained_on: TrainingRange, g: Tensor) -> Iterator[str]:
    num_users, num_antennas = g.shape[-2:]
    gains = abs2(g).mean((-3, -1))
    if _any(gains.amax(-1) > 10 ** (trained_on.max_spread_db / 10) * gains.amin(-1)):
        yield f"the users' gains differ by more than {trained_on.max_spread_db:g} dB"
    snr_db = 10 * (gains.mean(-1) * num_antennas**2 / num_users).log10()
    lowest, highest = trained_on.snr_db
    if _any((snr_db < lowest) | (snr_db > highest)):
        yield f"the SNR per user, with the array gain, is outside {lowest:g} to {highest:g} dB"


def _estimate_causes(trained_on: TrainingRange, h: Tensor, error_var: Tensor) -> Iterator[str]:
    nmse = error_var / (abs2(h).mean((-3, -1)) + error_var)
    if _any(nmse > trained_on.max_error):
        yield f"the NMSE of a user's channel estimate is above {trained_on.max_error:g}"


def _fading_causes(g: Tensor) -> Iterator[str]:
    num_subcarriers, _, num_antennas = g.shape[-3:]
    g = g[..., :: max(1, num_subcarriers // _NUM_SAMPLED_SUBCARRIERS), :, :]
    antenna_gains = abs2(g).mean((-3, -2))

    # On Rayleigh channels, the gain of an antenna is a mean of `rank` exponential variables. The network
    # relies on this: it reads from the variance of these gains how much the signal will leak.
    rank = _effective_rank(g)
    fading = antenna_gains.std(-1) / antenna_gains.mean(-1) * rank.sqrt()  # about 1 on Rayleigh channels
    min_fading = min(_MIN_FADING, 1 - 3 / num_antennas**0.5)  # a small array scatters more
    if _any(rank < _MIN_RANK):
        yield f"the users and their paths span fewer than {_MIN_RANK} spatial directions"
    elif _any(fading < min_fading):
        yield "the antennas do not fade independently, as on line-of-sight or ray-traced channels"


def _effective_rank(g: Tensor) -> Tensor:
    """The number of independent paths of all users together, from the covariance R of the antennas.

    For r independent Rayleigh paths of equal power, ‖R‖² / (tr R)² is about 1/r + 1/N.
    """
    rows = g.flatten(-3, -2)
    rows = rows * abs2(rows).sum((-2, -1), keepdim=True).rsqrt()
    gram = rows @ rows.mH if rows.shape[-2] < rows.shape[-1] else rows.mH @ rows
    num_rows, num_antennas = rows.shape[-2:]
    return 1 / (abs2(gram).sum((-2, -1)) - 1 / num_antennas).clamp(min=1 / num_rows)


def _any(mask: Tensor) -> bool:
    return bool(values_of(mask).any())
