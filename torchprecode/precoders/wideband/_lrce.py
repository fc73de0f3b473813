"""L-RCE with a matrix for each subcarrier."""

from torch import Tensor

from torchprecode._checks import Array, check_no_grad, check_number
from torchprecode._registry import register
from torchprecode.link._power import Power
from torchprecode.link.channels._gain import warn_on_extreme_gain
from torchprecode.link.ofdm._waveform import OFDM, subcarriers_of, used_channel
from torchprecode.precoders._fit import Fit
from torchprecode.precoders._user_gains import UserGains
from torchprecode.precoders.linear._fitted import FittedLinear
from torchprecode.precoders.linear._lrce import NEEDS_UNIT_GAIN, start_algorithm_1
from torchprecode.precoders.linear._lrce_cost import LRCECost
from torchprecode.precoders.wideband._linear import on_subcarriers


@register("scheme", "lrce", wideband=True)
class WidebandLRCE(FittedLinear):
    """L-RCE for OFDM, with a matrix Pₖ for each subcarrier and the peak penalty in the time domain.

    `fit()` runs Algorithm 1, as for `LRCE`, on the cost

        Ψ = (1 − λ) meanₖ E‖f(HₖPₖs + η) − s‖² + λ Σₙ E(|xₙ|² − aₙ²)₊ / noise_var.

    A time sample xₙ is a sum of K · M independent terms. It is therefore taken as Gaussian, which gives the
    penalty in closed form.

    The extension to OFDM is this library's.
    Source: H. Jedda, A. Mezghani, A. L. Swindlehurst and J. A. Nossek, "Precoding under Instantaneous
    Per-Antenna Peak Power Constraint".

    Args:
        h: The channels, complex `(..., K, M, N)`, with a mean gain near 1.
        power: The available power, linear.
        ofdm: The OFDM waveform.
        lam: The weight λ of the penalty, in [0, 1). A larger λ backs off further, and so leaks less.
        noise_var: The noise power on each subcarrier, linear.
        tol: The relative change of Ψ at which a channel stops.
        user_gains: A receive gain per user: the gains `(..., M)`, or an exponent α for the gains ‖hₘ‖^−α.

    Example:
        >>> ofdm = tp.OFDM(64)
        >>> lrce = tp.WidebandLRCE(tp.Multipath(4, 32, ofdm)(), 10.0, ofdm, lam=0.1)
        >>> bool(lrce.fit().converged), lrce.P.shape
        (True, torch.Size([64, 32, 4]))
    """

    _channel_axes = 3

    def __init__(
        self,
        h: Array,
        power: Power,
        ofdm: OFDM,
        *,
        lam: float = 0.1,
        noise_var: float = 1.0,
        tol: float = 1e-5,
        user_gains: UserGains = None,
    ) -> None:
        super().__init__(used_channel(h, ofdm), power, noise_var=noise_var, tol=tol, user_gains=user_gains)
        self.ofdm, self.lam = ofdm, check_number("lam", lam, "[0, 1)")
        warn_on_extreme_gain(self.h, NEEDS_UNIT_GAIN)

    def precode(self, s: Tensor) -> Tensor:
        subcarriers = subcarriers_of(self.ofdm)
        return subcarriers.modulate(on_subcarriers(subcarriers.select(s), self.P), self.ofdm.fft_size)

    def _cost(self, s: Tensor) -> Tensor:
        check_no_grad("the cost does not depend on the symbols", s=s)
        return self._psi()(self.P, self.f)

    def _start_fit(self) -> Fit:
        return start_algorithm_1(self._psi(), self.weight, self.f, None, self.tol)

    def _psi(self) -> LRCECost:
        return LRCECost(self.h, self.limits, self.lam, self.noise_var)
