"""The emission mask and the EVM limits of 3GPP TS 38.104, and how a transmission compares with them."""

from typing import Literal, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchprecode._checks import Array, as_tensor, brief, broadcast_batches, check_choice, check_finite
from torchprecode._modes import values_of
from torchprecode.link._receivers import linear_gain
from torchprecode.link.metrics._blocks import as_pair
from torchprecode.link.metrics._errors import evm
from torchprecode.link.metrics._spectrum import measured_spectrum
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.link.modulation._psk import PSK
from torchprecode.link.modulation._qam import QAM
from torchprecode.link.ofdm._mask import CATEGORIES, DEFAULT_CATEGORY, mask_limits_dbm, mask_powers
from torchprecode.link.ofdm._waveform import OFDM, as_ofdm

Category: TypeAlias = Literal["A", "B"]

_EVM_LIMITS = {4: 0.175, 16: 0.125, 64: 0.08, 256: 0.035, 1024: 0.025}  # Table 6.5.2.2-1, by the QAM's order


def mask_margin_db(
    x: Array,
    ofdm: OFDM,
    power_dbm: float | Array,
    *,
    category: Category = DEFAULT_CATEGORY,
    per_antenna: bool = False,
) -> Tensor:
    """The smallest distance of an NR carrier's stream from the emission mask. It is negative above the mask.

    The mask is that of a wide-area base station above 1 GHz in 3GPP TS 38.104, clause 6.6.4. It is −7 dBm per
    100 kHz at the channel's edge, falls to −14 dBm at 5 MHz from the edge, and stays there up to 10 MHz.
    Beyond that it is −13 dBm per MHz in category A, and −15 dBm per MHz in category B.

    Args:
        x: The amplifiers' output, `(..., L, samples, N)`, as `OFDM.amplify` gives it.
        ofdm: An NR carrier, such as `OFDM.nr(20, 30)`.
        power_dbm: The mean power that all antennas together radiate with this x, in dBm: a number or `(...)`.
        category: The category of the limits, `"A"` or the stricter `"B"`.
        per_antenna: Whether each antenna is compared with the mask, instead of the sum of all antennas.

    Returns:
        The margin in dB, `(...)`, or `(..., N)` with `per_antenna`.

    Example:
        >>> nr = tp.OFDM.nr(5, 15)
        >>> x = nr.modulate(tp.QAM(16).sample((4, 300, 2)))
        >>> bool(tp.mask_margin_db(nr.amplify(x, 2.0, tp.ClippingPA()), nr, power_dbm=46) < 0)
        True
    """
    check_choice("category", category, CATEGORIES)
    if as_ofdm(ofdm).bandwidth_mhz is None:
        raise ValueError(
            "ofdm: expected an NR carrier, since the mask begins at the channel's edge, got a waveform "
            "without a channel bandwidth; use OFDM.nr, or give the waveform a bandwidth_mhz"
        )
    by_bin = measured_spectrum(x, ofdm, per_antenna)
    radiated = by_bin.sum((-2, -1)) if per_antenna else by_bin.sum(-1)
    if not values_of(radiated).all():
        raise ValueError("x: expected some power, got none")
    power_dbm = as_tensor("power_dbm", power_dbm)
    if power_dbm.is_complex() or power_dbm.dtype == torch.bool:
        raise TypeError(f"power_dbm: expected real numbers, got {brief(power_dbm)}")
    check_finite("power_dbm", power_dbm)
    broadcast_batches(x=radiated.shape, power_dbm=power_dbm.shape)

    milliwatts = 10 ** (power_dbm.to(radiated) / 10) / radiated  # per unit of the power of x
    limits = by_bin.new_tensor(np.power(10, mask_limits_dbm(category) / 10))
    excess = (mask_powers(by_bin, ofdm) / limits).amax(-1)
    return -10 * (excess * (milliwatts.unsqueeze(-1) if per_antenna else milliwatts) + 1e-20).log10()


def noiseless_evm(y: Array, s: Array, *, ofdm: OFDM | None = None) -> Tensor:
    """The EVM that the precoder and the amplifiers cause at each user, as a fraction.

    Each user divides its signal by one complex gain, the least-squares fit to its symbols. The EVM then holds
    the distortion and the interference that reach the user. Compare it with `evm_limit`.

    A conducted EVM test at one antenna connector does not apply to multi-user precoders. One antenna carries
    a mixture of all users' symbols, and often a deliberate distortion that cancels at the users.

    Args:
        y: The received signal without noise, `(..., L, M)`, as a `Downlink` with `noise_var=0` gives it.
        s: The transmitted symbols, `(..., L, M)`.
        ofdm: The waveform of a wideband link. Both inputs then have the axes `(..., L, K, M)`.

    Returns:
        The EVM of each user, `(..., M)`.

    Example:
        >>> tp.noiseless_evm(torch.tensor([[2.2], [1.8]]), torch.ones(2, 1))
        tensor([0.1000])
    """
    y, s = as_pair("y", y, s, ofdm)
    return evm(y / linear_gain(y, s), s)


def evm_limit(constellation: Constellation) -> float:
    """The largest EVM that 3GPP TS 38.104, Table 6.5.2.2-1, allows a base station, as a fraction.

    Args:
        constellation: QPSK, 16QAM, 64QAM, 256QAM or 1024QAM. The limit for 1024QAM holds up to 4.2 GHz.

    Example:
        >>> tp.evm_limit(tp.QAM(64))
        0.08
    """
    limit = evm_limit_if_any(constellation)
    if limit is None:
        raise ValueError(
            "constellation: expected a QAM of order 4, 16, 64, 256 or 1024, as only these have a limit, "
            f"got {brief(constellation)}"
        )
    return limit


def evm_limit_if_any(constellation: object) -> float | None:
    if isinstance(constellation, QAM) or (isinstance(constellation, PSK) and constellation.order == 4):
        return _EVM_LIMITS.get(constellation.order)
    return None
