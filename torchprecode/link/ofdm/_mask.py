"""The emission mask of a wide-area base station above 1 GHz: 3GPP TS 38.104, clause 6.6.4.

Category A is Table 6.6.4.2.1-2, and category B is Table 6.6.4.2.2.1-2.
"""

from typing import Final

import numpy as np
from torch import Tensor

from torchprecode.link.ofdm._bands import bands_of
from torchprecode.link.ofdm._waveform import OFDM, spacing_of

CATEGORIES = {"A": -13.0, "B": -15.0}  # the limit in dBm per MHz beyond 10 MHz from the channel's edge
DEFAULT_CATEGORY: Final = "B"
# The filters on each side, by the distances in MHz of their edges from the channel's edge: 100 kHz wide up to
# 10 MHz, and then 1 MHz wide. Run folders store the power behind each filter, so they must not change.
_EDGES_MHZ = np.concatenate([np.arange(100) / 10, np.arange(10, 41)])
_NEAR_MHZ, _FAR_MHZ = _EDGES_MHZ[:-1], _EDGES_MHZ[1:]


def mask_limits_dbm(category: str) -> np.ndarray:
    """The largest power behind each filter of `mask_powers`."""
    sloping = np.maximum(-7 - 7 / 5 * _NEAR_MHZ, -14)
    return np.tile(np.where(_NEAR_MHZ < 10, sloping, CATEGORIES[category]), 2)


def mask_powers(by_bin: Tensor, ofdm: OFDM) -> Tensor:
    """The stream's power behind the filters above the channel, and then behind the filters below it."""
    bands, bins_per_mhz = bands_of(ofdm), 1e6 / spacing_of(ofdm, "the emission mask")
    near, far = ((bands.spacing / 2 + bins_per_mhz * edges).tolist() for edges in (_NEAR_MHZ, _FAR_MHZ))
    above = list(zip(near, far, strict=True))
    below = [(-high, -low) for low, high in above]
    return bands.behind((*above, *below), by_bin)
