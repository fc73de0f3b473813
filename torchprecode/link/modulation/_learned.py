"""A constellation whose points are trained."""

import torch
from torch import Tensor, nn

from torchprecode._checks import Array
from torchprecode._devices import without_reads
from torchprecode._real import RealModule, abs2, scale
from torchprecode._registry import register
from torchprecode.link.modulation._constellation import Constellation, exact_points, labels_of_bits
from torchprecode.link.modulation._custom import MAX_ORDER
from torchprecode.link.modulation._names import keep_constellation


@register()
class LearnedConstellation(RealModule):
    """A constellation whose points are parameters, for geometric shaping in a `Transceiver`.

    The points are c / √mean(|c|²), where c holds the parameters, so their mean energy is always 1. Each point
    keeps the bit label that it has at the start. Calling the module maps bits `(..., bits_per_symbol)` to
    symbols `(...)`, which are differentiable in the parameters.

    Args:
        constellation: The constellation from which the training starts, with at most 256 points.

    Attributes:
        order: The number of points.
        bits_per_symbol: The number of bits per symbol, log₂(`order`).

    Example:
        >>> learned = tp.LearnedConstellation(tp.QAM(64))
        >>> learned.points.shape, learned.points.requires_grad
        (torch.Size([64]), True)
    """

    _constellation: Constellation

    def __init__(self, constellation: Constellation) -> None:
        super().__init__()
        keep_constellation(self, constellation)
        self.order, self.bits_per_symbol = self._constellation.order, self._constellation.bits_per_symbol
        if self.order > MAX_ORDER:
            raise ValueError(f"constellation: expected at most {MAX_ORDER} points to learn, got {self.order}")
        start = torch.view_as_real(exact_points(self._constellation))
        self.coordinates = nn.Parameter(start.to(torch.get_default_dtype(), copy=True))

    @property
    def points(self) -> Tensor:
        """The points, `(order,)`, indexed by their label read as a binary number."""
        return with_unit_energy(torch.complex(*self.coordinates.unbind(-1)))

    @without_reads
    def forward(self, bits: Array) -> Tensor:
        """Map bits `(..., bits_per_symbol)` to symbols `(...)`."""
        return self.points[labels_of_bits(bits, self.bits_per_symbol)]

    def extra_repr(self) -> str:
        return str(self.order)


def with_unit_energy(points: Tensor) -> Tensor:
    return scale(points, abs2(points).mean().rsqrt())
