"""Reading the channels of a file, and keeping track of the file's own numbers for users and realisations."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchprecode._checks import check_choice, check_count
from torchprecode.io._channels._axes import check_axes, find_layout
from torchprecode.io._channels._formats import PYTHON_SUFFIXES, open_variables
from torchprecode.io._channels._keys import numeric_dtype, select
from torchprecode.io._channels._path_lists import path_list_names, read_path_list
from torchprecode.io._channels._variable import Refusal, Variable, check_declared_size, check_size, refusing
from torchprecode.link.channels._gain import normalize_gain, warn_on_extreme_gain
from torchprecode.link.ofdm._link import OFDMLink, check_wideband_axes
from torchprecode.link.ofdm._waveform import OFDM, as_ofdm


@dataclass(frozen=True)
class FileChannels:
    """The selected channels of a file, as they are stored.

    Attributes:
        path: The file.
        h: The channels `(B, [K or taps,] M, N)`.
        channel_numbers: The number in the file of each of the B realisations.
        user_numbers: The number in the file of each of the M users.
        has_taps: Whether axis 1 holds taps.
    """

    path: Path
    h: Tensor
    channel_numbers: list[int]
    user_numbers: list[int]
    has_taps: bool = False

    def normalized(self, normalize: str) -> Tensor:
        """The channels after `normalize_gain`. With `"none"`, an extreme gain causes a warning."""
        if normalize == "none":
            warn_on_extreme_gain(
                self.h * self.h.shape[1] ** 0.5 if self.has_taps else self.h,
                f"if {self.path.name} includes path loss, set normalize to global, channel or user",
                stacklevel=4,
            )
            return self.h
        try:
            self._check_for_zeros(normalize)
            return normalize_gain(self.h, normalize, taps=self.has_taps)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None

    def _check_for_zeros(self, normalize: str) -> None:
        is_zero = ~(self.h != 0).movedim(-2, 1).flatten(2).any(-1)  # by realisation and user
        if normalize == "user" and is_zero.any():
            channel, user = is_zero.nonzero()[0].tolist()
            zero = f"user {self.user_numbers[user]} of channel {self.channel_numbers[channel]}"
        elif normalize == "channel" and is_zero.all(-1).any():
            zero = f"channel {self.channel_numbers[int(is_zero.all(-1).nonzero()[0])]}"
        else:
            return
        raise ValueError(f"normalize={normalize!r}: expected a gain above 0, but {zero} is all zeros")


def read_channels(
    path: str | os.PathLike[str],
    *,
    key: str | None = None,
    axes: str | None = None,
    users: Iterable[int] | None = None,
    drop_nan: bool = False,
    max_bytes: int = 2**31,
    ofdm: OFDM | None = None,
) -> FileChannels:
    """Do all that `load_channels` does before it normalises. Taps stay taps, also with `ofdm`."""
    if not isinstance(key, str | None):
        raise TypeError(f"key: expected a string, got {key!r}")
    if axes is not None:
        check_axes(axes)
    check_choice("drop_nan", drop_nan, (False, True))
    check_count("max_bytes", max_bytes)
    link = None if ofdm is None else OFDMLink(as_ofdm(ofdm))
    picked = None if users is None else _as_indices(users)
    path = Path(path).expanduser()
    has_taps = "t" in (axes or "")

    with open_variables(path, max_bytes) as variables:
        delays_ns = None
        if names := path_list_names(variables, key, axes):
            if ofdm is None:
                raise Refusal(
                    "expected a waveform for this path list, got none; pass ofdm=OFDM(64, spacing_khz=120), "
                    "or set the waveform ofdm:num_subcarriers=64,spacing_khz=120 in a sweep"
                )
            array, delays_ns = read_path_list(variables, names, axes, max_bytes)
        else:
            if link is not None:
                with refusing():
                    check_wideband_axes(axes)
            array = _read_array(variables, key, axes, path.suffix.lower() in PYTHON_SUFFIXES, max_bytes)

        user_numbers = picked or list(range(array.shape[-2]))
        array = _pick_users(array, picked)
        if link is not None and delays_ns is None and not has_taps:
            array = link.blanked(str(path), torch.from_numpy(array), -3).numpy()
        channel_numbers = _finite_channels(array, drop_nan)
        h = torch.from_numpy(array if len(channel_numbers) == len(array) else array[channel_numbers])
        if ofdm is not None and delays_ns is not None:
            check_size(h.nbytes // h.shape[1] * ofdm.num_subcarriers, max_bytes)
            delays_ns = _pick_users(delays_ns, picked)[channel_numbers]

    if ofdm is not None and delays_ns is not None:
        h = ofdm.response(h, delays_ns)
    elif link is not None and not has_taps:
        link.check_channels(str(path), h)
    return FileChannels(path, h, channel_numbers, user_numbers, has_taps)


def _read_array(
    variables: Mapping[str, Variable], key: str | None, axes: str | None, has_default: bool, max_bytes: int
) -> np.ndarray:
    variable = select(variables, key)
    check_declared_size(variable, max_bytes)
    if variable.doubt:  # a stray column would otherwise be reported as a wrong shape
        raise Refusal(variable.doubt)
    layout = find_layout(axes, variable.shape, numeric_dtype(variable).kind == "c", has_default)
    return layout.arrange(variable.read())


def _as_indices(users: Iterable[int]) -> list[int]:
    listed = users.tolist() if isinstance(users, Tensor | np.ndarray) else users
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        raise ValueError(f"users: expected a list of indices such as [0, 2], got {users!r}")
    indices = [check_count("users", user, minimum=0) for user in listed]
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"users: expected one or more distinct indices, got {indices}")
    return indices


def _pick_users(h: np.ndarray, users: list[int] | None) -> np.ndarray:
    if users is None:
        return h
    if max(users) >= h.shape[-2]:
        raise Refusal(f"users: expected indices from 0 to {h.shape[-2] - 1}, got {max(users)}")
    return h.take(users, axis=-2)


def _finite_channels(h: np.ndarray, drop_nan: bool) -> list[int]:
    finite = np.isfinite(h).reshape(len(h), -1).all(-1)
    if not finite.any():
        raise Refusal(
            "expected finite values, got NaN or infinity in every realisation: drop_nan leaves none"
        )
    if not drop_nan and not finite.all():
        raise Refusal(
            f"expected finite values, got NaN or infinity in realisation {finite.argmin()} "
            f"({np.count_nonzero(~finite)} of {len(h)} in all); drop_nan=True drops them"
        )
    return np.flatnonzero(finite).tolist()
