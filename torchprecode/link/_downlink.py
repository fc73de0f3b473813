"""The downlink, from the transmit signal to the received signal."""

import math

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, as_complex, broadcast_batches, check_last_axis, check_number
from torchprecode._real import RealModule, complex_normal, product
from torchprecode._registry import register
from torchprecode.link._power import Power, antenna_limits
from torchprecode.link.amplifiers._base import check_memoryless
from torchprecode.link.ofdm._transmission import sent_subcarriers
from torchprecode.link.ofdm._waveform import OFDM, as_ofdm, subcarriers_of, used_channel


@register()
class NoisyChannel(RealModule):
    """The channel and the noise: r = Hx + η, with η ~ CN(0, noise_var · I).

    Args:
        noise_var: The noise variance at each user, linear. 0 gives the noiseless signal.

    Example:
        >>> tp.NoisyChannel(noise_var=0.0)(torch.tensor([[1, 1j]]), torch.tensor([[2.0, 3.0]]))
        tensor([[2.+3.j]])
    """

    def __init__(self, noise_var: float = 1.0) -> None:
        super().__init__()
        self.noise_var = check_number("noise_var", noise_var, "[0, inf)")

    def forward(self, x: Array, h: Array, generator: torch.Generator | None = None) -> Tensor:
        """Send `x`, `(..., L, N)`, through `h`, `(..., M, N)`. Returns `(..., L, M)`."""
        x = as_complex("x", x, "num_vectors", "num_antennas")
        h = as_complex("h", h, "num_users", "num_antennas")
        check_last_axis("x", x, h.shape[-1], "antennas")
        broadcast_batches(x=x.shape[:-2], h=h.shape[:-2])
        y = product(x, h.mT)
        if self.noise_var == 0:
            return y
        return torch.add(y, complex_normal(y.shape, y, generator), alpha=math.sqrt(self.noise_var))


@register()
class Downlink(RealModule):
    """The amplifiers, the channel and the noise: r = H · pa(x) + η, with η ~ CN(0, noise_var · I).

    Args:
        pa: The amplifier, which is any module `(x, power) -> x`, or `None` for a link without distortion.
        noise_var: The noise variance at each user, linear. 0 gives the noiseless signal.
        ofdm: The waveform of a wideband link. x is then `(..., L, T, N)`, h is `(..., K, M, N)`, and r is
            `(..., L, K, M)`. Pass the same `ofdm` to the receiver and to the metrics, such as `BlindGain` and
            `ber`. On unused subcarriers, r holds only noise.

    Example:
        >>> h, s = tp.Rayleigh(4, 32)(), tp.QAM(16).sample((100, 4))
        >>> tp.Downlink(pa=tp.ClippingPA())(tp.Wiener(h, 10.0)(s), h, 10.0).shape
        torch.Size([100, 4])
    """

    def __init__(self, pa: nn.Module | None, noise_var: float = 1.0, *, ofdm: OFDM | None = None) -> None:
        super().__init__()
        self.ofdm = None if ofdm is None else as_ofdm(ofdm)
        if pa is not None and not isinstance(pa, nn.Module):
            raise TypeError(f"pa: expected a module such as ClippingPA() or None, got {pa!r}")
        if ofdm is None:
            check_memoryless(pa)
        self.pa = pa
        self.channel = NoisyChannel(noise_var)
        self._noise_var = self.channel.noise_var

    def forward(self, x: Array, h: Array, power: Power, generator: torch.Generator | None = None) -> Tensor:
        """Send `x`, `(..., L, N)`, through `h`, `(..., M, N)`, at a linear power. Returns `(..., L, M)`."""
        if self.ofdm is not None:
            sent = sent_subcarriers(x, power, self.ofdm, self.pa).transpose(-3, -2)
            h = subcarriers_of(self.ofdm).spread(used_channel(h, self.ofdm), -3)
            return self.channel(sent, h, generator).transpose(-3, -2)
        x = as_complex("x", x, "num_vectors", "num_antennas")
        antenna_limits(power, x, "x")  # a wrong power is an error with or without an amplifier
        return self.channel(x if self.pa is None else self.pa(x, power), h, generator)
