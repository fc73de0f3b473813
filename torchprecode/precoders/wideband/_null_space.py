"""Null-space clipping, which lowers an OFDM signal's peaks without changing what the users receive."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_count, check_number
from torchprecode._real import abs2, clip, flat_batch
from torchprecode._registry import register
from torchprecode.kernels._seam import compiled
from torchprecode.link._power import Power
from torchprecode.link.amplifiers._clipping import CLIPPER
from torchprecode.link.ofdm._subcarriers import Subcarriers
from torchprecode.link.ofdm._transforms import to_bins
from torchprecode.link.ofdm._waveform import OFDM, subcarriers_of
from torchprecode.precoders._objectives import Objective, PerUser
from torchprecode.precoders._samples import Symbols
from torchprecode.precoders._user_gains import UserGains
from torchprecode.precoders.linear._filters import FilterName, orthonormal_rows
from torchprecode.precoders.wideband._linear import WidebandLinear, on_subcarriers


@register("scheme", "null-space", wideband=True)
class NullSpaceClipping(WidebandLinear):
    """A backed-off linear precoder, whose peaks are lowered by signals that no user receives.

    Let C be the set of in-band signals that give every user what the linear precoder gave it. The method
    splits between clipping and the projection onto C, and ends on C:

        z ← the OFDM symbol of the linear filter
        repeat `rounds` times
            u ← clip(z), at `clip_level` times the peak amplitude
            x ← the projection of 2u − z onto C
            z ← z + relaxation · (x − u)

    So x has neither distortion nor leakage. The amplifiers clip the few peaks that remain, which sets the
    back-off that an ACLR limit needs.

    Source: H. Bao, J. Fang, Z. Chen and T. Jiang, "Perturbation-Assisted PAPR Reduction for Large-Scale
    MIMO-OFDM Systems via ADMM", arXiv:1607.02681, 2016. The iteration here is the Douglas–Rachford form.

    Args:
        h: The channels, complex `(..., K, M, N)`.
        power: The available power, linear.
        ofdm: The OFDM waveform.
        rounds: The number of rounds, at most 1,000.
        clip_level: The amplitude at which the rounds clip, as a fraction of the amplifiers' peak.
        relaxation: The step of the splitting, between 0 and 2.
        filter: The linear filter: `"wiener"`, `"zero-forcing"`, `"matched"`, `"rzf"` or `"wmmse"`.
        backoff_db: The back-off of the linear filter in dB, 0 by default.
        aclr_db: An ACLR limit, in place of `backoff_db`. For each channel, `fit()` then finds the back-off
            that meets the limit, or a larger one where that serves the objective better.
        pa: The amplifier at whose output `aclr_db` must hold. The default is the clipper.
        noise_var: The noise power on each subcarrier, linear.
        constellation: The constellation from which `fit()` draws its sample symbols, or `"gaussian"`. The
            default is 16QAM.
        user_gains: A receive gain per user: the gains `(..., M)`, or an exponent α for the gains ‖hₘ‖^−α.
        objective: `"sum-rate"`, `"fair"` (the geometric mean of the rates) or `"mse"`. The power is then
            divided among the users so that this objective is best, with a receive gain per user. For
            `"wmmse"` the default is the sum rate.
        priorities: The weight of each user in the objective, `(..., M)`.
        error_var: The variance of each entry of the error in a user's channel estimate, `(..., M)`. The
            filter counts the interference from that error as noise.
        per_antenna: Whether the mean power of each antenna is limited, and not only the total power.
        aclr_per_antenna: Whether each antenna must meet `aclr_db`, and not only the sum of all antennas. In
            each OFDM symbol, an antenna that misses the limit is then filtered and backed off.

    Example:
        >>> ofdm, s = tp.OFDM(64), tp.QAM(16).sample((5, 64, 4))
        >>> x = tp.NullSpaceClipping(tp.Multipath(4, 32, ofdm)(), 10.0, ofdm, backoff_db=3)(s)
        >>> bool(tp.papr_db(x, ofdm).mean() < 4)
        True
    """

    _typical_backoff_db = 3.0
    _aclr_per_db = 18.0
    _standard_errors = 2.0  # its leakage comes from a few OFDM symbols, which the samples tend to miss

    def __init__(
        self,
        h: Array,
        power: Power,
        ofdm: OFDM,
        *,
        rounds: int = 10,
        clip_level: float = 0.95,
        relaxation: float = 1.5,
        filter: FilterName = "wiener",
        backoff_db: float | None = None,
        aclr_db: float | None = None,
        pa: nn.Module | None = CLIPPER,
        noise_var: float = 1.0,
        constellation: Symbols = None,
        user_gains: UserGains = None,
        objective: Objective | None = None,
        priorities: PerUser = None,
        error_var: PerUser = None,
        per_antenna: bool = False,
        aclr_per_antenna: bool = False,
    ) -> None:
        super().__init__(
            h,
            power,
            ofdm,
            filter=filter,
            backoff_db=backoff_db,
            aclr_db=aclr_db,
            pa=pa,
            noise_var=noise_var,
            constellation=constellation,
            user_gains=user_gains,
            objective=objective,
            priorities=priorities,
            error_var=error_var,
            per_antenna=per_antenna,
            aclr_per_antenna=aclr_per_antenna,
        )
        self.rounds = check_count("rounds", rounds, maximum=1000)
        self.clip_level = check_number("clip_level", clip_level, "(0, 1]")
        self.relaxation = check_number("relaxation", relaxation, "(0, 2]")

    def _lower_peaks(self, linear: Tensor, h: Tensor, limits: Tensor) -> Tensor:
        rows = h * abs2(h).sum(-1, keepdim=True).clamp(min=1e-36).rsqrt()  # so that weak users count too
        batch = linear.shape[:-3]
        x = clip_in_null_space(
            flat_batch(linear, batch, 3, linear),
            flat_batch(orthonormal_rows(rows), batch, 3, linear),
            flat_batch(self.clip_level * limits.sqrt(), batch, 1, linear),
            subcarriers_of(self.ofdm),
            self.ofdm.fft_size,
            self.rounds,
            self.relaxation,
        )
        return x.reshape(*batch, *x.shape[1:])

    @classmethod
    def _uses_error_var(cls, options: Mapping[str, Any]) -> bool:
        return True


@compiled("_null_space")
def clip_in_null_space(
    linear: Tensor,
    basis: Tensor,
    levels: Tensor,
    subcarriers: Subcarriers,
    size: int,
    rounds: int,
    relaxation: float,
) -> Tensor:
    """The samples `(B, L, T, N)` for the filter's output `(B, L, U, N)` and the clipping amplitudes `(B, N)`.

    The rows of `basis`, `(B, U, M, N)`, are orthonormal and span the users' channels.
    """
    wanted, limits = on_subcarriers(linear, basis), levels.square()[:, None, None]

    def project(signal: Tensor) -> Tensor:
        values = subcarriers.data(to_bins(signal))
        values = values + on_subcarriers(wanted - on_subcarriers(values, basis), basis.mH)
        return subcarriers.modulate(values, size)

    x = z = subcarriers.modulate(linear, size)
    for _ in range(rounds):
        u = clip(z, limits)
        x = project(2 * u - z)
        z = torch.add(z, x - u, alpha=relaxation)
    return x
