"""A constellation, a precoder and a receiver in one module."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import (
    Array,
    as_complex,
    as_positive,
    as_tensor,
    brief,
    broadcast_batches,
    check_finite,
)
from torchprecode._devices import without_reads
from torchprecode._modes import full_precision
from torchprecode._real import RealModule
from torchprecode._registry import register
from torchprecode.link._power import Power
from torchprecode.link.modulation._constellation import Constellation, check_points, soft_bits
from torchprecode.link.modulation._custom import MAX_ORDER, TrainedPoints
from torchprecode.link.modulation._learned import with_unit_energy
from torchprecode.link.modulation._soft_bits import gaussian_soft_bits
from torchprecode.precoders._scheme import PerChannel, is_scheme, with_defaults


@register()
class Transceiver(RealModule):
    """A constellation, a precoder and a receiver that outputs soft bits, for end-to-end learning.

    ```text
    s = points[label of the bits]
    x = precoder(s, h, power)
    r = (H pa(x) + η) / g                  g is the user's gain, and σ² is the variance of r − s
    LLRs = receiver(r, σ²)
    ```

    `TrainModule` trains all parameters of the three parts together on the bitwise rate of the LLRs, which is
    `achievable_rate`. `save_checkpoint` saves the three parts in one file. In a sweep, a transceiver is a
    scheme that sends its own constellation and is received by its own receiver. Calling the module calls its
    precoder.

    Args:
        constellation: A `LearnedConstellation`, a fixed constellation such as `QAM(64)`, or your own module
            with the attribute `points`. These are 2, 4, … or 256 points in the order of their labels, complex
            `(order,)` or real `(order, 2)`. The transceiver scales them to unit mean energy.
        precoder: Any scheme `(s, h, power) -> x`, such as a network, a frozen network or a `PerChannel`.
        receiver: A `LearnedSoftBits`, or your own module `(r, noise_var) -> LLRs`. If it has a further
            parameter `points`, it gets the present points. The LLRs are log P(1) / P(0), with the shape of
            `r` and a last axis for the bits. The default is the exact Gaussian demapper of the points.

    References:
        S. Cammerer, F. Ait Aoudia, S. Dörner, M. Stark, J. Hoydis and S. ten Brink, "Trainable Communication
        Systems: Concepts and Prototype", IEEE Trans. Commun., vol. 68, no. 9, pp. 5489-5503, 2020,
        doi:10.1109/TCOMM.2020.3002915.

    Example:
        >>> constellation = tp.LearnedConstellation(tp.QAM(64))
        >>> transceiver = tp.Transceiver(constellation, tp.pretrained("unfolded"), tp.LearnedSoftBits())
        >>> s = transceiver.points[torch.randint(64, (100, 4))]
        >>> transceiver(s, tp.Rayleigh(4, 32)(), 10.0).shape
        torch.Size([100, 32])
        >>> transceiver.soft_bits(s, noise_var=0.1).shape
        torch.Size([100, 4, 6])
    """

    def __init__(
        self,
        constellation: nn.Module,
        precoder: Callable[..., Tensor],
        receiver: Callable[..., Tensor] | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(constellation, nn.Module) or not hasattr(constellation, "points"):
            raise TypeError(
                "constellation: expected QAM(64), LearnedConstellation(QAM(64)) or another module with the "
                f"attribute `points`, got {brief(constellation)}"
            )
        if not is_scheme(precoder) or isinstance(precoder, Transceiver):
            raise TypeError(
                "precoder: expected a scheme (s, h, power) -> x, such as pretrained('unfolded') or "
                f"PerChannel(Wiener), got {brief(precoder)}"
            )
        if receiver is not None:
            _check_receiver(receiver)
        self.constellation, self.precoder, self.receiver = constellation, precoder, receiver
        self.fixed_constellation()  # refuses points that are no constellation

    @property
    def points(self) -> Tensor:
        """The points with unit mean energy, `(order,)`. They are differentiable."""
        if isinstance(self.constellation, Constellation):
            return self.constellation.points
        points = self.constellation.points
        if not isinstance(points, Tensor):
            raise TypeError(f"constellation.points: expected a tensor, got {brief(points)}")
        if points.is_floating_point() and points.shape[1:] == (2,):
            points = torch.complex(*points.unbind(-1))
        check_points("constellation.points", points, MAX_ORDER)
        return with_unit_energy(as_complex("constellation.points", points))

    @property
    def order(self) -> int:
        """The number of points."""
        return self.points.shape[0]

    def fixed_constellation(self) -> Constellation:
        """The present points as a constant `Constellation`, which any scheme and any sweep can send."""
        if isinstance(self.constellation, Constellation):
            return self.constellation
        return TrainedPoints(self.points.detach())

    def forward(self, s: Array, h: Array, power: Power, **context: Any) -> Tensor:
        """Precode the symbols `s`. `context` holds further arguments of the precoder, such as `ofdm`."""
        if not isinstance(self.precoder, PerChannel):
            return self.precoder(s, h, power, **context)
        defaults = {"constellation": self.fixed_constellation()} | context
        s, h = as_tensor("s", s), as_complex("h", h)
        return with_defaults(self.precoder, h, **defaults)(s, h, power)

    @full_precision
    @without_reads
    def soft_bits(self, r: Array, noise_var: float | Array) -> Tensor:
        """Return the receiver's LLRs log P(1) / P(0), `(..., bits_per_symbol)`.

        As for `SoftBits`, `r` is the received signal after the gain, and `noise_var` is its error variance.
        """
        r = as_complex("r", r)
        variance = as_positive("noise_var", noise_var, r)
        r = r.expand(broadcast_batches(r=r.shape, noise_var=variance.shape))
        if self.receiver is None and isinstance(self.constellation, Constellation):
            return soft_bits(self.constellation, r, variance)
        points = self.points.to(r)
        if self.receiver is None:
            return gaussian_soft_bits(r, points, variance.unsqueeze(-1))

        keywords = {"points": points} if "points" in _signature(self.receiver).parameters else {}
        ratios = self.receiver(r, variance, **keywords)
        expected = (*r.shape, points.shape[0].bit_length() - 1)
        if not isinstance(ratios, Tensor) or not ratios.is_floating_point() or ratios.shape != expected:
            found = f"{ratios.dtype} {tuple(ratios.shape)}" if isinstance(ratios, Tensor) else brief(ratios)
            raise ValueError(f"receiver: expected real soft bits of shape {expected}, got {found}")
        check_finite("the receiver's soft bits", ratios)
        return ratios.to(variance.dtype)

    def extra_repr(self) -> str:
        parts = {"precoder": self.precoder, "receiver": self.receiver}
        return ", ".join(f"{name}={part}" for name, part in parts.items() if not isinstance(part, nn.Module))


def _signature(receiver: Callable[..., Tensor]) -> inspect.Signature:
    uncompiled = getattr(receiver, "_orig_mod", receiver)  # where torch.compile keeps the module
    return inspect.signature(getattr(uncompiled, "forward", uncompiled))


def _check_receiver(receiver: Callable[..., Tensor]) -> None:
    expected = "a module (r, noise_var) -> soft bits that may also name points, such as LearnedSoftBits()"
    if not callable(receiver) or isinstance(receiver, type):
        raise TypeError(f"receiver: expected {expected}, got {brief(receiver)}")
    signature = _signature(receiver)
    keywords = {"points": None} if "points" in signature.parameters else {}
    try:
        arguments = signature.bind("r", "noise_var", **keywords).arguments
    except TypeError:
        arguments = {}
    if not arguments or "s" in arguments:
        raise TypeError(
            f"receiver: expected {expected}, got a {type(receiver).__name__} that takes "
            f"({', '.join(signature.parameters)}); it gets r after the gain, and never the symbols"
        )
