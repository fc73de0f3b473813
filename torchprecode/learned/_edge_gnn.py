"""A graph neural network on the edges between users and antennas, and its layer."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from torchprecode._checks import check_count, check_last_axis, check_memory
from torchprecode._modes import full_precision
from torchprecode._real import RealModule
from torchprecode._registry import register
from torchprecode.learned._features import network_size
from torchprecode.learned._matrix_network import FEYS_BACKOFF_DB, BackoffNetwork


@register()
class EdgeLayer(RealModule):
    """A linear layer of a graph neural network (GNN) whose edges join each user m to each antenna n.

        z'ₘₙ = A zₘₙ + B meanₘ(zₘₙ) + C meanₙ(zₘₙ)

    The three terms are the features of the edge, their mean at its antenna, and their mean at its user. The
    layer is equivariant to permutations of the users and of the antennas, and one set of weights serves every
    system size. Like `torch.nn.Linear`, it has no activation function.

    Args:
        in_features: The number of real features of each edge at the input.
        out_features: The number of real features of each edge at the output.

    References:
        T. Feys, L. Van der Perre and F. Rottenberg, "Toward Energy-Efficient Massive MIMO: Graph Neural
        Network Precoding for Mitigating Non-Linear PA Distortion", arXiv:2312.04591.

    Example:
        >>> layers = torch.nn.Sequential(tp.EdgeLayer(2, 16), torch.nn.LeakyReLU(), tp.EdgeLayer(16, 2))
        >>> layers(torch.view_as_real(tp.Rayleigh(4, 32)())).shape
        torch.Size([4, 32, 2])
    """

    def __init__(self, in_features: int, out_features: int) -> None:
        super().__init__()
        self.in_features = check_count("in_features", in_features)
        self.out_features = check_count("out_features", out_features)
        check_memory(f"{in_features=}, {out_features=}", 12 * self.in_features * self.out_features)
        self.edge = nn.Linear(in_features, out_features, bias=False)
        self.antenna = nn.Linear(in_features, out_features, bias=False)
        self.user = nn.Linear(in_features, out_features, bias=False)

    @full_precision
    def forward(self, features: Tensor) -> Tensor:
        """Map real features `(..., M, N, in_features)` to `(..., M, N, out_features)`."""
        if not isinstance(features, Tensor) or not features.is_floating_point():
            found = features.dtype if isinstance(features, Tensor) else type(features).__name__
            raise TypeError(f"features: expected a real tensor, such as torch.view_as_real(h), got {found}")
        if features.ndim < 3:
            raise ValueError(
                f"features: expected shape (..., num_users, num_antennas, {self.in_features}), "
                f"got {tuple(features.shape)}"
            )
        check_last_axis("features", features, self.in_features, "features")
        at_antenna, at_user = features.mean(-3, keepdim=True), features.mean(-2, keepdim=True)
        return self.edge(features) + self.antenna(at_antenna) + self.user(at_user)


@register("network", "EdgeGNN")
class EdgeGNN(BackoffNetwork):
    """A learned linear precoder, x = Ps, from the graph neural network (GNN) of Feys et al.

        z ← the real and imaginary parts of Hᴴ, scaled to a mean power of 1
        for each layer but the last:  z ← leaky_relu(EdgeLayer(z))
        P ← EdgeLayer(z), read as real and imaginary parts, and scaled to the back-off

    The module is a scheme `(s, h, power) -> x`. It is equivariant to permutations of the users and of the
    antennas. As in the paper, the network does not see the SNR: `power` only scales P. With `PerAntenna`
    limits, the network sees H diag(a), and row n of P is scaled by aₙ. The output is not clipped.

    Args:
        num_layers: The number of `EdgeLayer` layers, at most 10,000.
        width: The number of features of each edge between two layers, at most 16,384.
        backoff_db: The input back-off in dB: the available power over the mean power ‖P‖² that enters the
            amplifiers. The default is the back-off of Feys et al. on `PolynomialPA.feys()`.

    References:
        T. Feys, L. Van der Perre and F. Rottenberg, "Toward Energy-Efficient Massive MIMO: Graph Neural
        Network Precoding for Mitigating Non-Linear PA Distortion", arXiv:2312.04591.

    Example:
        >>> matrix = tp.EdgeGNN(backoff_db=10).matrix(tp.Rayleigh(2, 64)(), power=200.0)
        >>> matrix.shape, round(matrix.abs().square().sum().item())
        (torch.Size([64, 2]), 20)
    """

    def __init__(self, num_layers: int = 8, width: int = 128, backoff_db: float = FEYS_BACKOFF_DB) -> None:
        super().__init__(backoff_db)
        self.num_layers, self.width = network_size(num_layers, width)
        check_memory(f"num_layers={num_layers}, width={width}", 12 * num_layers * width**2)
        sizes = [2, *[width] * (num_layers - 1), 2]
        layers = [EdgeLayer(inputs, outputs) for inputs, outputs in pairwise(sizes)]
        for layer in layers:
            nn.init.kaiming_normal_(
                layer.edge.weight
            )  # the features then keep their scale through the layers
        self.layers = nn.ModuleList(layers)

    def _beams(self, g: Tensor) -> Tensor:
        *hidden_layers, last_layer = self.layers
        z = torch.stack([g.real, -g.imag], -1).to(next(self.parameters()).dtype)
        for layer in hidden_layers:
            z = nn.functional.leaky_relu(layer(z))
        return torch.complex(*last_layer(z).to(g.real.dtype).unbind(-1))
