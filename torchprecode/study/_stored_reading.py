"""Reading a scenario's stored channels and stored estimates, from a file or from memory."""

import warnings
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchprecode._checks import Array, as_complex, as_tensor
from torchprecode.config._scenario import Scenario
from torchprecode.io._channels import read_channels
from torchprecode.link._link import Link
from torchprecode.link.channels._gain import normalize_gain


@dataclass(frozen=True)
class StoredArray:
    """Channels or estimates with their stored gains.

    Attributes:
        name: The file or the setting that they come from.
        h: The channels with one batch axis, followed by the link's `channel_shape` without the unused
            subcarriers.
        channel_numbers: The number that each realisation has where it is stored.
        user_numbers: The number that each user has where it is stored.
        taps: The impulse responses from which `h` was computed, if the file holds taps.
    """

    name: str
    h: Tensor
    channel_numbers: list[int] | range
    user_numbers: list[int] | range
    taps: Tensor | None = None

    def normalized(self, scenario: Scenario, link: Link) -> Tensor:
        """The channels after `normalize_gain`."""
        h = self.h
        if self.taps is not None and scenario.normalize != "none":
            # Scaling the taps first changes only the rounding, but run folders record the exact values.
            taps = normalize_gain(self.taps, scenario.normalize, taps=True)
            h = link.select(link.channels_from_taps(taps, scenario.tap_spacing_ns, scenario.max_bytes), -3)
        return normalize_gain(h, scenario.normalize)


def read_stored(scenario: Scenario, link: Link) -> tuple[StoredArray, Tensor | None]:
    """The scenario's channels, and their estimates if the scenario names any."""
    if scenario.tap_spacing_ns is not None and "t" not in (scenario.axes or ""):
        raise ValueError(f"tap_spacing_ns: expected none, as axes has no t, got {scenario.tap_spacing_ns}")

    estimates = None
    if scenario.channel_file is None:
        assert scenario.h is not None
        channels = _from_memory("h", scenario.h, link)
        if scenario.h_estimate is not None:
            estimates = _from_memory("h_estimate", scenario.h_estimate, link)
    else:
        channels = _from_file(scenario.channel_file, scenario.key, scenario, link)
        if scenario.estimate_file is not None or scenario.estimate_key is not None:
            path = scenario.estimate_file or scenario.channel_file
            estimates = _from_file(path, scenario.estimate_key, scenario, link)

    if estimates is None:
        return channels, None
    _check_pairs(channels, estimates)
    return channels, estimates.h.to(channels.h.dtype)


def _from_memory(name: str, given: Array, link: Link) -> StoredArray:
    _check_for_split_parts(name, as_tensor(name, given), len(link.channel_shape(1, 1)))
    given = link.blanked(name, given, -3)
    h = link.as_channels(as_complex(name, given, "num_users", "num_antennas")).detach().cpu()
    link.check_channels(name, h)
    return StoredArray(name, link.select(h, -3), range(len(h)), range(h.shape[-2]))


def _from_file(path: Any, key: str | None, scenario: Scenario, link: Link) -> StoredArray:
    link.check_file_axes(scenario.axes)
    options = {name: getattr(scenario, name) for name in ("axes", "users", "drop_nan", "max_bytes")}
    found = read_channels(path, key=key, **options, **link.context())
    numbers = found.channel_numbers, found.user_numbers
    if not found.has_taps:
        return StoredArray(str(path), link.select(found.h, -3), *numbers)
    h = link.channels_from_taps(found.h, scenario.tap_spacing_ns, scenario.max_bytes)
    return StoredArray(str(path), link.select(h, -3), *numbers, taps=found.h)


def _check_for_split_parts(name: str, array: Tensor, num_channel_axes: int) -> None:
    """Refuse a real array in which an axis of length 2 seems to hold the real and the imaginary parts."""
    if array.is_complex() or array.ndim <= num_channel_axes or 2 not in array.shape:
        return
    message = (
        f"{name}: expected complex values, got real ones of shape {tuple(array.shape)}; if an axis of length "
        f"2 holds the real and imaginary parts, join them with torch.complex, and otherwise pass {name} + 0j"
    )
    if 2 in array.shape[:-num_channel_axes] or array.shape[-1] == 2 < array.shape[-2]:
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)  # the axis may well count two users, antennas or subcarriers


def _check_pairs(channels: StoredArray, estimates: StoredArray) -> None:
    if estimates.channel_numbers != channels.channel_numbers and len(estimates.h) == len(channels.h):
        raise ValueError(
            f"{estimates.name}: expected NaN in the same realisations as in the channels, since drop_nan "
            "would otherwise pair each estimate with another channel"
        )
    if estimates.h.shape != channels.h.shape:
        raise ValueError(
            f"{estimates.name}: expected estimates of the channels' shape {tuple(channels.h.shape)}, got "
            f"{tuple(estimates.h.shape)}"
        )
