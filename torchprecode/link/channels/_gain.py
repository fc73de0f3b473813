"""Normalising the mean channel gain to 1, and warning when the gain is far from 1."""

import warnings

import torch
from torch import Tensor

from torchprecode._checks import check_choice
from torchprecode._devices import may_read, require
from torchprecode._modes import eager_only, values_of
from torchprecode._real import abs2
from torchprecode._warnings import ChannelGainWarning

_GROUPS = {"none": None, "global": (0, 1, 2, 3), "channel": (1, 2, 3), "user": (1, 3)}


def user_gains(h: Tensor) -> Tensor:
    """The mean |h|² of each user of one channel `([K,] M, N)`, in double precision."""
    return abs2(h.to(torch.complex128)).movedim(-2, 0).flatten(1).mean(1)


def normalize_gain(h: Tensor, normalize: str, taps: bool = False) -> Tensor:
    """Scale channels `(B, [K,] M, N)` to a mean |h|² of 1 over the whole set, each channel or each user.

    With `taps`, axis 1 holds taps instead of subcarriers, and the sum of |h|² over the taps has a mean of 1.
    """
    check_choice("normalize", normalize, _GROUPS)
    if (axes := _GROUPS[normalize]) is None:
        return h
    if h.ndim == 3:
        return normalize_gain(h.unsqueeze(1), normalize).squeeze(1)
    peak = h.abs().amax(axes, keepdim=True)
    if not peak.all():
        channel, _, user, _ = (peak == 0).nonzero()[0].tolist()
        where = {"global": "every channel", "channel": f"channel {channel}"}
        zero = where.get(normalize, f"user {user} of channel {channel}")
        raise ValueError(f"normalize={normalize!r}: expected a gain above 0, but {zero} is all zeros")
    h = h / peak  # first, so that squaring a heavy path loss cannot underflow
    return h / (h.abs().square().mean(axes, keepdim=True) * (h.shape[1] if taps else 1)).sqrt()


@eager_only
def check_some_gain(h: Tensor) -> None:
    silent = values_of(~(h != 0).flatten(-2).any(-1))
    if not may_read(h):
        require(~silent, "h: expected a path to some user, got only zeros in a channel")
    elif silent.any():
        index = tuple(silent.nonzero()[0].tolist())
        raise ValueError(f"h: expected a path to some user, got only zeros in channel {index}")


@eager_only
def warn_on_extreme_gain(h: Tensor, consequence: str, margin_db: float = 10, stacklevel: int = 3) -> None:
    """Warn if the mean |h|² is more than `margin_db` away from 0 dB."""
    if not may_read(h):
        return
    gain_db = 10 * torch.log10(values_of(h).abs().square().mean()).item()
    if abs(gain_db) > margin_db:
        message = f"the mean channel gain is {gain_db:.0f} dB, far from 0 dB: {consequence}"
        warnings.warn(message, ChannelGainWarning, stacklevel=stacklevel + 1)  # `eager_only` adds a frame
