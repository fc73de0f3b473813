"""Warnings about subcarriers that are empty although the waveform does not mark them as unused.

The ACLR counts such subcarriers as in band, and every error rate counts them as data. All functions here take
the entries of the used subcarriers only.
"""

import warnings

from torch import Tensor

from torchprecode._devices import may_read
from torchprecode._modes import eager_only, is_mapped, values_of
from torchprecode.link.ofdm._indices import format_indices
from torchprecode.link.ofdm._subcarriers import Subcarriers


@eager_only
def warn_of_empty_channel(name: str, h: Tensor, subcarriers: Subcarriers) -> None:
    """Warn if a user's channel in `(..., U, M, N)` is 0 on a part of the band."""
    if may_read(h) and not values_of(h[..., 0] != 0).all():
        _warn_of_gaps(name, (h != 0).any(-1), subcarriers)


@eager_only
def warn_of_empty_symbols(s: Tensor, subcarriers: Subcarriers) -> None:
    """Warn if a user's symbols `(..., L, U, M)` are 0 on a part of the band in all L OFDM symbols."""
    if may_read(s) and not values_of(s[..., 0, :, :] != 0).all():
        _warn_of_gaps("s", (s != 0).any(-3), subcarriers)


@eager_only
def warn_of_empty_signal(values: Tensor, subcarriers: Subcarriers) -> None:
    """Warn if the transmit signal `(..., U, N)` leaves a part of the band empty. A few test tones pass."""
    if may_read(values) and not values_of(values[..., 0] != 0).all():
        is_filled = (values != 0).any(-1).reshape(-1, values.shape[-2]).any(0)
        if 2 * values_of(is_filled).sum() > values_of(is_filled).numel():
            _warn_of_gaps("subcarriers", is_filled.unsqueeze(-1), subcarriers)


def _warn_of_gaps(name: str, is_filled: Tensor, subcarriers: Subcarriers) -> None:
    """`is_filled` is `(..., U, M)`. A user who is empty on the whole band has no gap."""
    if is_mapped(is_filled):  # `vmap` hides the axes of the values
        return
    num_users = is_filled.shape[-1]
    rows = is_filled.reshape(-1, subcarriers.num_used, num_users)
    is_gap = ~rows & rows.any(1, keepdim=True)
    is_empty = ~rows.any(-1).any(0) & is_gap.any(-1).any(0)
    if empty := _indices(is_empty, subcarriers):
        unused = format_indices(sorted([*empty, *subcarriers.unused]))
        warnings.warn(
            f"{name}: all values are 0 on the subcarriers {format_indices(empty)}, which the waveform counts "
            "as data, so the ACLR around the occupied band is lower than reported, and error rates have a "
            f"floor; mark them in the waveform, as in OFDM({subcarriers.count}, unused='{unused}')",
            stacklevel=2,
        )
    is_gap = is_gap.any(0) & ~is_empty.unsqueeze(-1)
    for user in range(num_users):
        if gaps := _indices(is_gap[:, user], subcarriers):
            warnings.warn(
                f"{name}: user {user} has only zeros on the subcarriers {format_indices(gaps)}, which its "
                "receiver and its error rates count as data, so its BER has a floor; if the user is not "
                "scheduled there, measure it with a waveform that lists these subcarriers as unused",
                stacklevel=2,
            )
            return


def _indices(mask: Tensor, subcarriers: Subcarriers) -> list[int]:
    """The indices among all K subcarriers for a mask `(U,)`."""
    return [index for index, is_set in zip(subcarriers.used, values_of(mask).tolist(), strict=True) if is_set]
