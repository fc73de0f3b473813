"""A network that gives a linear precoder in one pass."""

import torch
from torch import Tensor, nn

from torchprecode._checks import check_memory
from torchprecode._real import abs2
from torchprecode._registry import register
from torchprecode.learned._features import (
    USER_FEATURES,
    SetNet,
    log_share,
    network_size,
    ridge_inverse,
    squash,
    wiener_view,
)
from torchprecode.learned._matrix_network import MatrixNetwork


@register("network", "LinearNet")
class LinearNet(MatrixNetwork):
    """A learned linear precoder, x = Ps, where P is a Wiener filter with learned weights.

    With G = H diag(a), the matrix is P = diag(a·b) D Gᴴ (G D Gᴴ + diag α)⁻¹ diag(t). Each layer reads the
    power that P gives to each antenna and each user. It then updates the antenna weights D, and each user's
    regularisation α and amplitude t. A final layer sets the drive b of each amplifier. P extends the transmit
    Wiener filter of Joham et al., and the layers follow the idea of deep unfolding.

    The module is a scheme `(s, h, power) -> x`. It is equivariant to permutations of the users and of the
    antennas, and it assumes a noise variance of 1. Its output is not clipped.

    Args:
        num_layers: The number of updates, at most 10,000.
        width: The width of the hidden layers, at most 16,384.

    References:
        M. Joham, W. Utschick and J. A. Nossek, "Linear Transmit Processing in MIMO Communications Systems",
        IEEE Trans. Signal Process., vol. 53, no. 8, pp. 2700-2712, 2005, doi:10.1109/TSP.2005.850331.

        A. Balatsoukas-Stimming and C. Studer, "Deep Unfolding for Communications Systems: A Survey and Some
        New Directions", Proc. IEEE Int. Workshop on Signal Processing Systems (SiPS), 2019, arXiv:1906.05774.

    Example:
        >>> tp.LinearNet().matrix(tp.Rayleigh(4, 32)(), power=10.0).shape
        torch.Size([32, 4])
    """

    def __init__(self, num_layers: int = 4, width: int = 32) -> None:
        super().__init__()
        self.num_layers, self.width = network_size(num_layers, width)
        check_memory(f"num_layers={num_layers}, width={width}", 64 * (num_layers + 1) * width**2)
        self.users = nn.ModuleList(SetNet(USER_FEATURES + 3, width, 2) for _ in range(num_layers))
        self.antennas = nn.ModuleList(SetNet(USER_FEATURES + 2, width, 1) for _ in range(num_layers + 1))

    def _transposed(self, h: Tensor, limits: Tensor) -> Tensor:
        view = wiener_view(h, limits)
        context = view.features.mean(-2, keepdim=True).expand(*view.g.shape[:-2], h.shape[-1], -1)
        weight = torch.zeros_like(context[..., 0])  # `weight`, `ridge` and `amplitude` are logarithms
        ridge = amplitude = torch.zeros_like(view.features[..., 0])

        def precoder() -> tuple[Tensor, Tensor, Tensor]:
            weighted = view.g * (weight.softmax(-1) * h.shape[-1]).unsqueeze(-2)
            inverse = ridge_inverse(weighted @ view.g.mH, view.ridge * ridge.exp())
            transposed = amplitude.exp().unsqueeze(-1) * (inverse @ weighted).conj()
            energy = abs2(transposed)
            by_antenna = squash(torch.stack([3 * log_share(energy.sum(-2)), weight], -1))
            return transposed, energy, torch.cat([context, by_antenna], -1)

        for users, antennas in zip(self.users, self.antennas, strict=False):
            _, energy, by_antenna = precoder()
            by_user = squash(torch.stack([log_share(energy.sum(-1)), ridge, amplitude], -1))
            change = users(torch.cat([view.features, by_user], -1))
            ridge, amplitude = squash(ridge + change[..., 0]), squash(amplitude + change[..., 1] / 4)
            # The last term lowers the weight of antennas with above-average power, even before training.
            weight = weight + antennas(by_antenna).squeeze(-1) - by_antenna[..., -2] / 8
            weight = weight - weight.mean(-1, keepdim=True)
        transposed, energy, by_antenna = precoder()
        drive = (self.antennas[-1](by_antenna).squeeze(-1) / 2).exp() * 0.8 * limits.sqrt()
        antenna_gain = drive * energy.sum(-2).mean(-1, keepdim=True).rsqrt()
        return (transposed * antenna_gain.unsqueeze(-2)).to(h.dtype)
