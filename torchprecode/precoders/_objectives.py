"""What a precoder optimises over its users' SINRs, and the options that describe the users.

A user's rate is log₂(1 + SINR), and its MSE at the best receive gain is 1 / (1 + SINR).
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import torch
from torch import Tensor

from torchprecode._checks import Array, as_tensor, check_finite, check_no_grad
from torchprecode._devices import may_read, require
from torchprecode._modes import eager_only, values_of
from torchprecode._real import abs2
from torchprecode.precoders._base import Precoder

Objective: TypeAlias = Literal["mse", "sum-rate", "fair"]
PerUser: TypeAlias = float | Sequence[float] | Array | None

OBJECTIVES = ("mse", "sum-rate", "fair")
_LEAST_SINR = 1e-20  # keeps the logarithm of the rate finite for a user without a channel


class Users(NamedTuple):
    """A precoder's users, with one batch axis.

    `h` is `(B, K, M, N)`, where a flat channel has K = 1. The power `limits` are `(B, N)`, and the rest are
    `(B, M)`.
    """

    h: Tensor
    limits: Tensor
    noise_var: Tensor
    error_var: Tensor
    priorities: Tensor

    @property
    def noise(self) -> Tensor:
        """The noise, with the interference that the error of the channel estimate causes at full power."""
        return self.noise_var + self.error_var * self.limits.sum(-1, keepdim=True)

    def select(self, channels: Tensor | slice) -> "Users":
        return Users(*(part[channels] for part in self))

    def backed_off(self, drive: float | Tensor) -> "Users":
        """The same users with this fraction of the power, which is a number or has a value per channel."""
        return self._replace(
            limits=self.limits
            * torch.as_tensor(drive, dtype=self.limits.dtype, device=self.limits.device).reshape(-1, 1)
        )


def users_of(precoder: Precoder) -> Users:
    users, antennas = precoder.h.shape[-2:]
    limits = precoder.limits.detach().reshape(-1, antennas)
    error_var, priorities = (
        part.reshape(-1, users) for part in (error_var_of(precoder), _priorities_of(precoder))
    )
    h = precoder.h.detach().reshape(len(limits), -1, users, antennas)
    return Users(h, limits, torch.full_like(priorities, precoder.noise_var), error_var, priorities)


def utility(objective: str, sinr: Tensor, priorities: Tensor) -> Tensor:
    """The objective as a number to maximise: minus the sum MSE, the sum rate, or the geometric mean rate."""
    if objective == "mse":
        return -(priorities / (1 + sinr)).sum(-1)
    rates = torch.log1p(sinr.clamp(min=_LEAST_SINR)) / math.log(2)
    if objective == "sum-rate":
        return (priorities * rates).sum(-1)
    return ((priorities * rates.log()).sum(-1) / priorities.sum(-1)).exp()


def sensitivity(objective: str, sinr: Tensor, priorities: Tensor) -> Tensor:
    """The derivative of the objective by each user's log SINR, up to a factor that all users share.

    It equals wₘ fₘ² times the user's interference and noise power, for WMMSE's weight wₘ and gain fₘ.
    """
    sinr = sinr.clamp(min=_LEAST_SINR)
    slope = priorities * sinr / (1 + sinr)
    if objective == "sum-rate":
        return slope
    return slope / (1 + sinr if objective == "mse" else torch.log1p(sinr))


def received(sent: Tensor, s: Tensor, users: Users) -> tuple[Tensor, Tensor]:
    """Each user's useful amplitude, and the power of all else that it receives, by Bussgang's decomposition.

    The symbols `s` are `(L, K, M)`, and the values `sent` on the subcarriers are `(B, L, K, N)`.
    """
    y = (sent.transpose(1, 2) @ users.h.mT).transpose(1, 2)
    amplitude = (y * s.conj()).real.mean((1, 2)) / abs2(s).mean((0, 1))
    noise = users.noise_var + users.error_var * abs2(sent).sum(-1).mean((1, 2)).unsqueeze(-1)
    disturbance = abs2(y - amplitude[:, None, None] * s).mean((1, 2)) + noise
    return amplitude.clamp(min=1e-6 * disturbance.sqrt()), disturbance


def keep_users(precoder: Precoder, objective: str | None, priorities: PerUser, error_var: PerUser) -> None:
    """Check the users' options, and keep each that is given as a buffer `(..., M)` of the precoder."""
    if priorities is not None and objective is None:
        raise ValueError('priorities: expected none, as only objective="sum-rate" or "fair" weighs the users')
    if objective is not None and precoder.user_gains is not None:
        raise ValueError(f"user_gains: expected none, as the objective {objective!r} sets each user's gain")
    for name, given in ("priorities", priorities), ("error_var", error_var):
        # Checkpoints store a placeholder as the option, and the buffer restores the values.
        setattr(precoder, f"_{name}", None if given is None else 1.0)
        if given is not None:
            check_no_grad("it is a constant of the precoder", **{name: as_tensor(name, given)})
            values = as_per_user(name, given, _users_shape(precoder), precoder.limits)
            precoder.register_buffer(f"_{name}_values", values.clone(memory_format=torch.contiguous_format))


def _priorities_of(precoder: Precoder) -> Tensor:
    """The priorities `(..., M)`, which are all 1 by default."""
    given = getattr(precoder, "_priorities_values", None)
    return precoder.limits.new_ones(_users_shape(precoder)) if given is None else given


def error_var_of(precoder: Precoder) -> Tensor:
    """The error variance `(..., M)` of each row of `precoder.h`, which includes any `user_gains`."""
    given = getattr(precoder, "_error_var_values", None)
    if given is None:
        return precoder.limits.new_zeros(_users_shape(precoder))
    return given if precoder.user_gains is None else given * precoder.user_gains.square()


def _users_shape(precoder: Precoder) -> tuple[int, ...]:
    return (*precoder.limits.shape[:-1], precoder.h.shape[-2])


def as_per_user(name: str, given: PerUser, shape: tuple[int, ...], like: Tensor) -> Tensor:
    """Check `priorities` or `error_var`, and expand the values to `shape`, which is `(..., M)`."""
    values = as_tensor(name, given)
    if values.is_complex() or values.dtype == torch.bool:
        raise TypeError(f"{name}: expected real values, got {values.dtype}")
    check_finite(name, values)
    trailing = zip(values.shape[::-1], shape[::-1], strict=False)
    if values.ndim > len(shape) or any(size != expected and size != 1 for size, expected in trailing):
        raise ValueError(
            f"{name}: expected a value for each user, of shape {shape}, got {tuple(values.shape)}; "
            "one value serves all of a user's antennas and subcarriers"
        )
    _check_sign(name, values)
    return values.to(like).expand(shape)


@eager_only
def _check_sign(name: str, values: Tensor) -> None:
    least = values_of(values).min()
    is_valid = least > 0 if name == "priorities" else least >= 0
    bound = "> 0" if name == "priorities" else ">= 0, which are linear and not in dB"
    if not may_read(values):
        require(is_valid, f"{name}: expected values {bound}")
    elif not is_valid:
        raise ValueError(f"{name}: expected values {bound}, got {least.item():g}")
