"""The settings that sweeps and trainings share: channels, channel knowledge, symbols and powers."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from torch import Tensor

from torchprecode._checks import Array, brief, check_count, check_number
from torchprecode.config._fields import Bound, Points, Power, Settings, Topic, declare
from torchprecode.config._powers import listed_powers
from torchprecode.link._power import PerAntenna
from torchprecode.link.ofdm._waveform import OFDM

# The settings that say how a channel file is read.
FILE_SETTINGS = ("key", "axes", "users", "drop_nan", "tap_spacing_ns", "estimate_file", "estimate_key")
FILE_OPTIONS = (*FILE_SETTINGS, "normalize")
_ARRAYS = ("h", "h_estimate")


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """The channels, the precoder's knowledge of them, the symbols and the powers."""

    power_db: Sequence[float] = declare(
        None,
        list[Power],
        Topic.STUDY,
        "The available powers in dB relative to the noise power, as numbers or as ranges start:step:stop.",
    )
    power_dbm: Sequence[float] | None = declare(
        None,
        list[Power],
        Topic.STUDY,
        "The available powers in dBm, summed over the antennas, as numbers or as ranges start:step:stop. "
        "They take the place of power_db for channels with their true path loss, and need noise_figure_db.",
    )
    noise_figure_db: float | None = declare(
        None,
        float,
        Topic.SIGNAL,
        "The noise figure of the users' receivers in dB. It gives the powers and the rates physical units.",
    )
    noise_bandwidth_mhz: float | None = declare(
        None,
        float,
        Topic.SIGNAL,
        "The bandwidth of a flat link in MHz, from which the noise power follows. It needs noise_figure_db.",
    )
    waveform: str | OFDM | None = declare(
        None,
        str,
        Topic.SIGNAL,
        "The waveform of a wideband link: $waveform. Options follow a colon, as in ofdm:num_subcarriers=64. "
        "Without a waveform, the channel is flat.",
    )
    channel_model: str | Callable[..., Tensor] | None = declare(
        None,
        str,
        Topic.CHANNEL,
        "The model from which the channels are drawn: $channel_model. Options follow a colon, as in "
        "kronecker:antenna_corr=0.7. The default is rayleigh, or multipath if there is a waveform.",
        in_python="It may also be a callable that takes the keyword generator and returns one channel.",
    )
    num_users: int | None = declare(
        None,
        int,
        Topic.CHANNEL,
        "The number of users M, which is 10 by default. With stored channels, this many of the stored users "
        "are drawn at random.",
    )
    num_antennas: int | None = declare(
        None, int, Topic.CHANNEL, "The number of transmit antennas N, which is 100 by default."
    )
    coverage_db: float | None = declare(
        None,
        float,
        Topic.CHANNEL,
        "Leave out the users whose gain is more than this many dB below the median gain. The default is 25 "
        "for umi and uma, and no limit for stored channels.",
    )
    channel_file: str | None = declare(
        None,
        str,
        Topic.CHANNEL_FILE,
        "The .npy, .npz, .pt, .mat, .h5 or .csv file from which the channels are read.",
    )
    key: str | None = declare(
        None,
        str,
        Topic.CHANNEL_FILE,
        "The name of the variable that holds the channels in the channel file. For a path list it names the "
        "gains and the delays, as in a,tau.",
    )
    axes: str | None = declare(
        None,
        str,
        Topic.CHANNEL_FILE,
        "The order of the axes in the channel file, as in bmn. The letters are m for users, n for antennas, "
        "b for realisations, k for subcarriers, t for taps and p for paths.",
    )
    normalize: str = declare(
        "none",
        str,
        Topic.CHANNEL_FILE,
        "How stored channels are scaled: none (no scaling), global (a mean gain of 1 over all channels), "
        "channel (a mean gain of 1 per channel), user (a gain of 1 per user) or median (the median gain of "
        "the covered users is 1). By default, umi and uma are scaled by the median.",
    )
    users: Sequence[int] | None = declare(
        None,
        list[int],
        Topic.CHANNEL_FILE,
        "The indices of the users to keep from the channel file, counted from 0.",
    )
    drop_nan: bool = declare(
        False,
        bool,
        Topic.CHANNEL_FILE,
        "Drop the realisations in the channel file that contain NaN or infinity.",
    )
    tap_spacing_ns: float | None = declare(
        None,
        float,
        Topic.CHANNEL_FILE,
        "The delay in ns between the taps in the channel file. By default it is 1/K of an OFDM symbol with "
        "K subcarriers.",
    )
    estimate_file: str | None = declare(
        None,
        str,
        Topic.CHANNEL_FILE,
        "The file that holds the precoder's estimates of the channels, with the channel file's axes.",
    )
    estimate_key: str | None = declare(
        None,
        str,
        Topic.CHANNEL_FILE,
        "The name of the variable that holds the estimates, in the estimate file or in the channel file.",
    )
    h: Array | None = declare(
        None,
        None,
        Topic.CHANNEL,
        "The channels as an array (..., M, N) in memory, in place of a channel model or a channel file.",
    )
    h_estimate: Array | None = declare(
        None,
        None,
        Topic.CHANNEL,
        "The precoder's estimates of the channels h, as an array of the same shape.",
    )
    csi_error: float | Sequence[float] = declare(
        0.0,
        list[Bound],
        Topic.CHANNEL,
        "The error variance of the precoder's channel estimate, relative to the channel gain, linear, from 0 "
        "to 1. It equals the NMSE of an MMSE estimate. Two values are the ends of a range, from which each "
        "channel draws its value uniformly.",
    )
    channel_estimator: str | Callable[..., Any] | None = declare(
        None,
        str,
        Topic.CHANNEL,
        "The channel estimator, in place of csi_error: $channel_estimator or a class such as "
        "my_module.MyEstimator. Options follow a colon, as in pilots:snr_db=10,pilot_length=16.",
        in_python="It may also be a callable (h, generator) that returns the estimate.",
    )
    constellation: Any = declare(
        "16qam",
        Points,
        Topic.SIGNAL,
        "The constellation: 4qam to 4096qam, 2psk to 64psk, a list of points, a file of points, or "
        "gaussian for Gaussian symbols.",
    )
    path_loss_db: Sequence[float] | None = declare(
        None,
        list[float],
        Topic.CHANNEL,
        "The path loss of each user in dB. Two values stand for the first and the last user, with the other "
        "users evenly spaced between them.",
    )
    antenna_limits: Sequence[float] | PerAntenna | None = declare(
        None,
        list[float],
        Topic.AMPLIFIER,
        "The relative peak powers of the antennas, linear. A list that is shorter than the array is "
        "repeated. By default the peak powers are equal.",
    )
    max_bytes: int = declare(
        2**31,
        int,
        Topic.COMPUTATION,
        "The memory limit in bytes. A file or a batch of channels that needs more memory is refused.",
    )

    def __post_init__(self) -> None:
        for name, value in self.as_dict().items():
            if name in _ARRAYS:
                continue
            value = value.limits if isinstance(value, PerAntenna) else value
            if getattr(value, "ndim", 0) > 1:
                raise ValueError(f"{name}: expected no array, got {brief(value)}; channels in memory go in h")
            if isinstance(value, np.generic | np.ndarray | Tensor):
                object.__setattr__(self, name, value.tolist())
        super().__post_init__()
        self._read_powers()
        self._check_channel_knowledge()
        if self.coverage_db is not None:
            check_number("coverage_db", self.coverage_db, "[0, 300]")
        check_count("max_bytes", self.max_bytes)

    @property
    def has_units(self) -> bool:
        """Whether the channels' gains and the noise power are physical."""
        return self.noise_figure_db is not None

    def is_set(self, name: str) -> bool:
        """Whether a setting differs from its default."""
        default = next(setting.default for setting in fields(self) if setting.name == name)
        value = getattr(self, name)
        return value is not None if default is None else value != default

    def refuse(self, names: Collection[str], reason: str) -> None:
        """Raise an error if one of these settings is set. `reason` says why it would have no effect."""
        for name in filter(self.is_set, names):
            raise ValueError(f"{name}: expected none, as {reason}, got {brief(getattr(self, name))}")

    def _read_powers(self) -> None:
        if self.power_dbm is None:
            if self.power_db is None:
                raise ValueError("power_db: expected a value, got none")
            object.__setattr__(self, "power_db", listed_powers(self.power_db))
        else:
            self.refuse(["power_db"], "there is a power_dbm")
            object.__setattr__(self, "power_dbm", listed_powers(self.power_dbm, "power_dbm"))
            if not self.has_units:
                raise ValueError("noise_figure_db: expected a value such as 7 for powers in dBm, got none")

        if self.has_units:
            check_number("noise_figure_db", self.noise_figure_db, "[0, 100]")
        else:
            self.refuse(["noise_bandwidth_mhz"], "there is no noise_figure_db")
        if self.noise_bandwidth_mhz is not None:
            check_number("noise_bandwidth_mhz", self.noise_bandwidth_mhz, "[1e-6, 1e5]")

    def _check_channel_knowledge(self) -> None:
        if isinstance(self.csi_error, list | tuple):
            ends = [check_number("csi_error", end, "[0, 1]") for end in self.csi_error]
            if len(ends) != 2 or ends[0] > ends[1]:
                raise ValueError(
                    f"csi_error: expected one NMSE or a range [low, high], got {brief(ends)}; to compare "
                    "several values, vary csi_error"
                )
            object.__setattr__(self, "csi_error", ends)
        else:
            check_number("csi_error", self.csi_error, "[0, 1]")

        file_setting = "estimate_key" if self.estimate_file is None else "estimate_file"
        given = list(filter(self.is_set, ["csi_error", "channel_estimator", "h_estimate", file_setting]))
        if len(given) > 1:
            raise ValueError(f"expected one source of channel estimates, got {' and '.join(given)}")
