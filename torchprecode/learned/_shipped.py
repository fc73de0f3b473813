"""One record for each pretrained network: what it is for, and the range on which it was trained.

The limits follow the training configs in `checkpoints/`, with a margin for fading. They include other sizes
only where the network was measured to hold. `docs/results/networks.md` has the measurements.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from torchprecode.link.amplifiers._base import Amplifier
from torchprecode.link.amplifiers._clipping import ClippingPA
from torchprecode.link.amplifiers._polynomial import PolynomialPA


@dataclass(frozen=True, kw_only=True)
class TrainingRange:
    """The links on which a network holds. Each pair is a lowest and a highest value.

    Attributes:
        num_antennas: The number of antennas N.
        num_users: The number of users M.
        snr_db: The SNR per user with the array gain, `power` · mean |h|² · N / M, in dB.
        max_spread_db: The largest difference between the gains of two users, in dB.
        max_load: The largest number of users per antenna.
        max_error: The largest NMSE of a user's channel estimate, linear, if the network takes `error_var`.
        needs_rich_fading: Whether the network relies on many paths and on antennas that fade independently.
        amplifier: Builds the amplifier of the training.
    """

    num_antennas: tuple[int, int]
    num_users: tuple[int, int]
    snr_db: tuple[float, float]
    max_spread_db: float
    max_load: float = math.inf
    max_error: float = math.inf
    needs_rich_fading: bool = False
    amplifier: Callable[[], Amplifier] = ClippingPA


@dataclass(frozen=True, kw_only=True)
class Shipped:
    """A pretrained network, whose weights are in `checkpoints/<name>.pt`.

    Attributes:
        summary: The description that the command line lists.
        trained_on: The range outside which the network warns.
        risk: What can go wrong outside that range and what to use instead, as a part of the warning.
        wideband: Whether the network is for the OFDM link instead of the flat link.
    """

    summary: str
    trained_on: TrainingRange
    risk: str
    wideband: bool = False


_ACCEPTS_ANY = "It accepts any system size, power and constellation."
_HIGHER_BER = "its BER may be far above that of nlrce, so use that solver"
_LOWER_RATE = "it may gain little or nothing over zero forcing, so compare the two"
_MANY_SIZES = TrainingRange(
    num_antennas=(8, 256), num_users=(1, 32), snr_db=(0, 40), max_spread_db=35, max_load=1
)
_FEYS_LINK = TrainingRange(
    num_antennas=(64, 64), num_users=(2, 4), snr_db=(32, 51), max_spread_db=6, amplifier=PolynomialPA.feys
)

SHIPPED = {
    "unfolded": Shipped(
        summary=f"A pretrained network that approximates NL-RCE. {_ACCEPTS_ANY}",
        trained_on=_MANY_SIZES,
        risk=_HIGHER_BER,
    ),
    "linear": Shipped(
        summary=f"A pretrained network that gives a linear precoder. {_ACCEPTS_ANY}",
        trained_on=_MANY_SIZES,
        risk=_HIGHER_BER,
    ),
    "unfolded-16qam": Shipped(
        summary="A pretrained network that approximates NL-RCE, specialised to 16QAM.",
        trained_on=TrainingRange(
            num_antennas=(8, 256), num_users=(2, 16), snr_db=(10, 25), max_spread_db=15, max_load=0.3
        ),
        risk=_HIGHER_BER,
    ),
    "unfolded-ofdm": Shipped(
        summary="A pretrained network that approximates wideband NL-RCE at an ACLR limit of 45 dB.",
        trained_on=TrainingRange(
            num_antennas=(16, 256),
            num_users=(1, 16),
            snr_db=(-3, 42),
            max_spread_db=8,
            max_load=0.3,
            needs_rich_fading=True,
        ),
        risk="its ACLR may be far below 45 dB, and its rate may be far below that of nlrce:aclr_db=45, so "
        "use that solver",
        wideband=True,
    ),
    "unfolded-cell": Shipped(
        summary="A pretrained network for the fair rate in a cell, at an ACLR limit of 45 dB.",
        trained_on=TrainingRange(
            num_antennas=(8, 128),
            num_users=(1, 16),
            snr_db=(-15, 90),
            max_spread_db=85,
            max_load=0.5,
            max_error=0.3,
        ),
        risk="its fair rate may be far below that of nlrce:objective=fair,aclr_db=45, so use that solver",
        wideband=True,
    ),
    "distortion-aware": Shipped(
        summary="A pretrained linear precoder for the amplifier feys, with 64 antennas and 2 to 4 users.",
        trained_on=_FEYS_LINK,
        risk=_LOWER_RATE,
    ),
    "edge-gnn": Shipped(
        summary="A pretrained graph neural network for the amplifier feys, with 64 antennas and 2 users.",
        trained_on=replace(_FEYS_LINK, num_users=(2, 2), snr_db=(35, 51)),
        risk=_LOWER_RATE,
    ),
}
