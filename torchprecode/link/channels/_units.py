"""Physical units: the relation between powers in dBm and the unit noise and unit gain that schemes see."""

import math
from dataclasses import dataclass

from torchprecode.link.ofdm._waveform import OFDM, spacing_of, subcarriers_of

THERMAL_NOISE_DBM_PER_HZ = -174.0  # at 290 K


@dataclass(frozen=True)
class PhysicalUnits:
    """The noise and the path loss that a scenario divides out, so that both are 1 inside the simulation.

    Attributes:
        bandwidth_hz: The bandwidth of the signal and of the noise.
        noise_figure_db: The noise figure of each user's receiver.
        typical_gain_db: The true median gain of the covered users, from one antenna to one user.
    """

    bandwidth_hz: float
    noise_figure_db: float
    typical_gain_db: float

    @property
    def noise_power_dbm(self) -> float:
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db

    @property
    def offset_db(self) -> float:
        """The transmit power in dBm minus the same power in the simulation's dB."""
        return self.noise_power_dbm - self.typical_gain_db


def bandwidth_hz(noise_bandwidth_mhz: float | None, ofdm: OFDM | None = None) -> float:
    """The bandwidth of the used subcarriers or, on a flat link, the bandwidth that the user has set."""
    if ofdm is None:
        if noise_bandwidth_mhz is None:
            raise ValueError(
                "noise_bandwidth_mhz: expected a bandwidth for the noise power of a flat link, got none"
            )
        return 1e6 * noise_bandwidth_mhz
    if noise_bandwidth_mhz is not None:
        raise ValueError(
            f"noise_bandwidth_mhz: expected none, as the waveform has a bandwidth, got {noise_bandwidth_mhz}"
        )
    return subcarriers_of(ofdm).num_used * spacing_of(ofdm, "the noise power")
