"""Repeated clipping and filtering, the usual way to lower an OFDM signal's peaks."""

from torch import Tensor, nn

from torchprecode._checks import Array, check_count
from torchprecode._real import abs2, scale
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
from torchprecode.precoders.linear._filters import FilterName
from torchprecode.precoders.wideband._linear import WidebandLinear


@register("scheme", "clip-filter", wideband=True)
class ClipFilter(WidebandLinear):
    """Repeated clipping and filtering of a backed-off linear precoder.

        x ← the OFDM symbol of the linear filter
        repeat `rounds` times
            x ← clip(x)
            x ← x without its out-of-band bins

    More rounds lower the out-of-band power and raise the in-band distortion. At an ACLR of 45 dB, three to
    five rounds need the least power.

    Source: J. Armstrong, "Peak-to-Average Power Reduction for OFDM by Repeated Clipping and Frequency Domain
    Filtering", Electronics Letters, vol. 38, no. 5, pp. 246-247, 2002.

    Args:
        h: The channels, complex `(..., K, M, N)`.
        power: The available power, linear.
        ofdm: The OFDM waveform.
        rounds: The number of rounds of clipping and filtering, at most 1,000.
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
        >>> x = tp.ClipFilter(tp.Multipath(4, 32, ofdm)(), 10.0, ofdm, backoff_db=2.5)(s)
        >>> bool(tp.papr_db(x, ofdm).mean() < 5)
        True
    """

    _typical_backoff_db = 2.5

    def __init__(
        self,
        h: Array,
        power: Power,
        ofdm: OFDM,
        *,
        rounds: int = 4,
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

    def _lower_peaks(self, linear: Tensor, h: Tensor, limits: Tensor) -> Tensor:
        return clip_and_filter(linear, limits, subcarriers_of(self.ofdm), self.ofdm.fft_size, self.rounds)


@compiled("_clip_filter")
def clip_and_filter(
    linear: Tensor, limits: Tensor, subcarriers: Subcarriers, size: int, rounds: int
) -> Tensor:
    """The samples `(..., L, T, N)` for the filter's output `(..., L, U, N)` and peak powers `(..., N)`."""
    x, limits = subcarriers.modulate(linear, size), limits[..., None, None, :]
    for _ in range(rounds):
        excess = scale(x, 1 - (abs2(x) / limits).clamp(min=1).rsqrt())
        x = x - subcarriers.modulate(subcarriers.data(to_bins(excess)), size)
    return x
