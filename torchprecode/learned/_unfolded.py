"""A symbol-level precoder of a few learned steps."""

import math

import torch
from torch import Tensor, nn

from torchprecode._checks import Array
from torchprecode._devices import without_reads
from torchprecode._modes import eager_only, full_precision, is_differentiated, is_transformed
from torchprecode._real import RealModule, from_planar, planar_abs2, planar_clip_, planar_matrix, to_planar
from torchprecode._registry import register
from torchprecode.learned._features import USER_FEATURES, SetNet, network_size, ridge_inverse, wiener_view
from torchprecode.learned._inputs import scheme_inputs
from torchprecode.learned._training_range import warn_outside_training_range
from torchprecode.link._power import Power
from torchprecode.link.modulation._constellation import labels_of
from torchprecode.link.modulation._qam import QAM


@register("network", "UnfoldedNet")
class UnfoldedNet(RealModule):
    """A symbol-level precoder that unfolds NL-RCE with a power price into a few learned steps.

    The steps update M dual variables v. With G = H diag(a), and v starting from a Wiener filter:

    ```text
    for each layer:
        d ← β d + μ (GGᴴ + diag α)⁻¹ (t·s − G clip(Gᴴv) − ρ·v)
        v ← v + d
    x = a · clip(Gᴴv)
    ```

    The output therefore always meets the peak limit. A small network computes each user's amplitude t,
    regularisation α and price ρ from the channel. The step size μ and the momentum β are learned per layer.

    The module is a scheme `(s, h, power) -> x`. It is equivariant to permutations of the users and of the
    antennas, and it assumes a noise variance of 1.

    Args:
        num_layers: The number of steps, at most 10,000.
        width: The width of the small network's hidden layers, at most 16,384.
        qam_order: If given, the network is specialised to square QAM of this order, and refuses other
            symbols. It can then shift the received points, with different shifts for the inner and the outer
            points.

    References:
        H. Jedda, A. Mezghani, A. L. Swindlehurst and J. A. Nossek, "Precoding under Instantaneous Per-Antenna
        Peak Power Constraint".

        A. Balatsoukas-Stimming and C. Studer, "Deep Unfolding for Communications Systems: A Survey and Some
        New Directions", Proc. IEEE Int. Workshop on Signal Processing Systems (SiPS), 2019, arXiv:1906.05774.

    Example:
        >>> x = tp.UnfoldedNet()(tp.QAM(16).sample((100, 4)), tp.Rayleigh(4, 32)(), 32.0)
        >>> round(x.abs().max().item(), 4)  # a = √(power / N)
        1.0
    """

    def __init__(self, num_layers: int = 6, width: int = 32, qam_order: int | None = None) -> None:
        super().__init__()
        self.num_layers, self.width = network_size(num_layers, width)
        self.qam_order = qam_order
        self.reader = SetNet(USER_FEATURES, width, 5)
        # For each layer: the step size, its growth with the drive, the momentum and the weight of the price.
        self.layers = nn.Parameter(torch.tensor([1.0, 0.5, 0.2, 1.0]).repeat(num_layers, 1))
        if qam_order is not None:
            self.qam = QAM(qam_order)
            self.shifts = nn.Parameter(torch.zeros(num_layers, 2, 4))  # for inner and outer levels

    @full_precision
    @without_reads
    def forward(self, s: Array, h: Array, power: Power) -> Tensor:
        """Precode `s`, `(..., L, M)`, for `h`, `(..., M, N)`, at a linear power. Returns `(..., L, N)`."""
        s, h, limits = scheme_inputs(s, h, power)
        warn_outside_training_range(self, h.unsqueeze(-3), limits)
        view, real = wiener_view(h, limits), s.real.dtype
        amplitude, ridge, price, start, pace = self.reader(view.features).exp().unbind(-1)
        inverse = ridge_inverse(view.gram, view.ridge * ridge) * pace.mean(-1)[..., None, None]
        inverse, forward = (planar_matrix(matrix.mT.to(s.dtype)) for matrix in (inverse, view.g))
        backward = forward.mT.contiguous()

        def by_user(values: Tensor) -> Tensor:
            return torch.cat([values, values], -1).unsqueeze(-2).to(real)

        amplitude, price = by_user(0.85 * view.amplitude * amplitude), by_user(0.5 * view.ridge * price)
        target = to_planar(s) * amplitude
        v = (target * by_user(1.3 * (start / pace).mean(-1, keepdim=True).expand_as(start))) @ inverse
        if self.qam_order is not None:
            _check_points(self.qam, s)
            edge = math.sqrt(6 / (self.qam_order - 1)) * (math.isqrt(self.qam_order) / 2 - 1)
            outer, outwards = (to_planar(s).abs() > edge).to(real), target.sign()
            unit = by_user(view.gram.diagonal(dim1=-2, dim2=-1).real) / amplitude

        step = torch.zeros_like(v)
        for layer, (size, growth, momentum, price_weight) in enumerate(self.layers.to(real)):
            y = _clip(v @ backward) @ forward
            error = torch.addcmul(target - y, v, -price_weight * price)
            if self.qam_order is not None:
                shift = _shift(v * unit * outwards, outer, self.shifts[layer].to(real))
                error = error + shift * outwards * amplitude
            drive = torch.linalg.vecdot(v, y).unsqueeze(-1) / h.shape[-1]  # about the mean of |Gᴴv|
            step = torch.addcmul(momentum * step, error @ inverse, size + growth * drive.clamp(max=8))
            v = v + step
        return from_planar(_clip(v @ backward) * limits.sqrt().tile(2).unsqueeze(-2))


@eager_only
def _check_points(qam: QAM, s: Tensor) -> None:
    labels_of(qam, s)


def _clip(z: Tensor) -> Tensor:
    if not (is_differentiated(z) or is_transformed(z)):
        return planar_clip_(z)
    return (z.unflatten(-1, (2, -1)) * planar_abs2(z).clamp(min=1).rsqrt().unsqueeze(-2)).flatten(-2)


def _shift(effort: Tensor, outer: Tensor, weights: Tensor) -> Tensor:
    """The outward shift of a QAM level, given the dual variable `effort` that holds the level in place."""
    effort = effort.clamp(-50, 50)  # on a singular channel it would grow without bound
    hinge, bend = (-effort).relu(), effort * (1 + effort.square()).rsqrt()
    inside, outside = (w[0] + w[1] * effort + w[2] * hinge + w[3] * bend for w in 0.1 * weights)
    return inside.lerp(outside, outer)
