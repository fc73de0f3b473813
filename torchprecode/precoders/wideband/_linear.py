"""The usual precoder for OFDM: a linear filter on each subcarrier, with a back-off."""

import math
from functools import partial

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_choice, check_number
from torchprecode._modes import check_not_traced, full_precision, unrecorded
from torchprecode._real import product
from torchprecode._registry import register
from torchprecode.link._power import Power
from torchprecode.link.amplifiers._clipping import CLIPPER
from torchprecode.link.amplifiers._predistorted import reachable
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.link.ofdm._waveform import OFDM, subcarriers_of, used_channel
from torchprecode.precoders._fit import FitReport
from torchprecode.precoders._objectives import (
    Objective,
    PerUser,
    received,
    users_of,
    utility,
)
from torchprecode.precoders._samples import Symbols, check_not_mapped, keep_symbols, sample_symbols
from torchprecode.precoders._user_gains import UserGains
from torchprecode.precoders.linear._base import LinearFilter
from torchprecode.precoders.linear._filters import FILTERS, FilterName
from torchprecode.precoders.wideband._antenna_limit import check_antenna_option, limit_each_antenna
from torchprecode.precoders.wideband._backoff import search_backoff
from torchprecode.precoders.wideband._leakage import (
    behind_amplifiers,
    check_sidelobes,
    check_target,
    excess_db,
    frozen_amplifier,
)

_SAMPLES = 12_000  # symbols of all users on which a back-off is found
_SYMBOLS_ON_A_STREAM = 8  # the fewest OFDM symbols on an NR carrier, which show how the leakage scatters


@register("scheme", "wf", wideband=True)
@register("scheme", "wf-no-pa", wideband=True, amplified=False)
@register("scheme", "zf", wideband=True, preset={"filter": "zero-forcing"})
@register("scheme", "mf", wideband=True, preset={"filter": "matched"})
@register("scheme", "rzf", wideband=True, preset={"filter": "rzf"})
@register("scheme", "wmmse", wideband=True, preset={"filter": "wmmse"})
@register("scheme", "wmmse-no-pa", wideband=True, amplified=False, preset={"filter": "wmmse"})
class WidebandLinear(LinearFilter):
    """A linear filter on each subcarrier, with its mean power backed off from the available power.

    All subcarriers share one scale, because each user has one receive gain for the whole band. The Wiener
    filter is then the linear precoder of least MSE over the band, at the power that it transmits. `RZF` and
    `WMMSE` describe the other filters. In closed form, gradients reach `s`, `h` and `power`.

    Source: M. Joham, W. Utschick and J. A. Nossek, "Linear Transmit Processing in MIMO Communications
    Systems", IEEE Trans. Signal Process., vol. 53, no. 8, pp. 2700-2712, 2005.

    Args:
        h: The channels, complex `(..., K, M, N)`.
        power: The available power, linear.
        ofdm: The OFDM waveform.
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

    Attributes:
        drive: The ratio of the mean power to the available power for each channel, `(...)`.

    Example:
        >>> ofdm = tp.OFDM(64)
        >>> wiener = tp.WidebandLinear(tp.Multipath(4, 32, ofdm)(), 10.0, ofdm, backoff_db=8)
        >>> wiener(tp.QAM(16).sample((5, 64, 4))).shape
        torch.Size([5, 256, 32])
    """

    drive: Tensor
    _constellation: Constellation | str
    _channel_axes = 3
    _typical_backoff_db = 8.0
    _aclr_per_db = 5.8
    _standard_errors = 1.0

    def __init__(
        self,
        h: Array,
        power: Power,
        ofdm: OFDM,
        *,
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
        h = used_channel(h, ofdm)
        super().__init__(h, reachable(pa, power, h.shape[-1]), noise_var=noise_var, user_gains=user_gains)
        check_choice("filter", filter, FILTERS)
        if backoff_db is not None and aclr_db is not None:
            raise ValueError("backoff_db, aclr_db: expected one, as the limit sets the back-off, got both")
        self.ofdm, self.filter, self.pa = ofdm, filter, frozen_amplifier(pa)
        self.aclr_db = check_target(aclr_db)
        self.aclr_per_antenna = check_antenna_option(aclr_per_antenna, aclr_db)
        if self.aclr_db is not None:
            check_sidelobes(self.aclr_db, ofdm)
        self.backoff_db = (
            None if backoff_db is None else check_number("backoff_db", backoff_db, "[-100, 100]")
        )
        keep_symbols(self, constellation)
        drive = 10 ** (-(self.backoff_db or 0) / 10) if aclr_db is None else 0.0  # 0 stands for "not fitted"
        self.register_buffer("drive", self.limits.detach().new_full(self._batch_shape, drive))
        self._keep_goal(objective, priorities, error_var, per_antenna)

    def precode(self, s: Tensor) -> Tensor:
        linear = on_subcarriers(subcarriers_of(self.ofdm).select(s), self.P)
        return self._limit_antennas(self._lower_peaks(linear, self.h, self.limits), self.limits)

    @full_precision
    def fit(self) -> FitReport:
        """Find the filter and the back-off that meets `aclr_db`. The report's `f` is then `drive`."""
        if self.aclr_db is None:
            return super().fit()
        check_not_traced(self.drive)
        check_not_mapped(self.h, self.limits)
        count, users, _ = self.h.shape[-3:]
        fewest = 1 if self.ofdm.bandwidth_mhz is None else _SYMBOLS_ON_A_STREAM
        shape = max(fewest, math.ceil(_SAMPLES / (count * users))), count, users
        trial = partial(self._trial, sample_symbols(self._constellation, shape, 0).to(self.h), self.aclr_db)
        with torch.inference_mode(self.drive.is_inference()):
            report = search_backoff(
                self.drive, trial, self._typical_backoff_db, self._aclr_per_db, self.aclr_db, self.ofdm
            )
        if self._is_iterated:  # the last trial may have been at another back-off
            self._design()
        return report

    def _lower_peaks(self, linear: Tensor, h: Tensor, limits: Tensor) -> Tensor:
        """The time samples for the filter's output `(..., L, U, N)`. A subclass lowers their peaks here."""
        return subcarriers_of(self.ofdm).modulate(linear, self.ofdm.fft_size)

    def _limit_antennas(self, x: Tensor, limits: Tensor) -> Tensor:
        if self.aclr_db is None or not self.aclr_per_antenna:
            return x
        return limit_each_antenna(x, limits, self.ofdm, self.pa, self.aclr_db)[0]

    @property
    def _filter(self) -> str:  # type: ignore[override]
        return self.filter

    def _drive(self) -> Tensor:
        with unrecorded():
            if self.aclr_db is not None and not self.drive.all():
                raise ValueError("aclr_db: expected fit() to have found the back-off; call it first")
        return self.drive

    def _trial(self, s: Tensor, aclr_db: float, channels: Tensor) -> tuple[Tensor, Tensor]:
        """At these channels' back-off, the excess of the ACLR over its target and the users' loss, in dB."""
        if self._is_iterated:
            self._design(channels)
        users, batch_axes = users_of(self).select(channels), len(self._batch_shape)
        if type(self).precode is WidebandLinear.precode:  # one channel at a time stays in the cache
            linear = on_subcarriers(s, self.P.unsqueeze(0).flatten(0, batch_axes)[channels])
            x = torch.stack(list(map(self._lower_peaks, linear, users.h, users.limits)))
        else:
            x = self.precode(subcarriers_of(self.ofdm).spread(s))
            x = x.unsqueeze(0).flatten(0, batch_axes)[channels]
        spectra, sent = behind_amplifiers(x, users.limits, self.ofdm, self.pa)
        if self.aclr_per_antenna:  # the back-off serves the array's limit, and the users get the final signal
            x = self._limit_antennas(x, users.limits)
            _, sent = behind_amplifiers(x, users.limits, self.ofdm, self.pa)
        amplitude, disturbance = received(sent, s, users)
        if self._objective is None and self.filter != "rzf":  # the users share one gain
            total = (amplitude.square() + disturbance).mean(-1)
            spread = amplitude.var(-1, correction=0)
            loss_db = 10 * ((disturbance.mean(-1) + spread) / total).log10()
        else:
            value = utility(self._objective or "sum-rate", amplitude.square() / disturbance, users.priorities)
            loss_db = -10 * value.sign() * value.abs().log10()
        return excess_db(spectra, self.ofdm, aclr_db, self._standard_errors), loss_db


def on_subcarriers(s: Tensor, matrix: Tensor) -> Tensor:
    """Multiply vectors `(..., L, K, M)` by each subcarrier's matrix `(..., K, N, M)`."""
    return product(s.transpose(-3, -2), matrix.mT).transpose(-3, -2)
