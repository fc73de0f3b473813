"""The channel features that the networks take as input, and their permutation-equivariant building block.

The channel is normalised to G = H diag(a), so that each antenna's peak amplitude and the noise variance are
both 1. The features are logarithms of ratios, so one set of weights serves every array size and power.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torchprecode._checks import check_count
from torchprecode._devices import invert
from torchprecode._real import abs2, widen

USER_FEATURES = 8


@dataclass(frozen=True)
class WienerView:
    """A normalised channel, and the features that are derived from its Wiener filter.

    Attributes:
        g: The normalised channel G in double precision, `(..., M, N)`.
        gram: The Gram matrix GGᴴ.
        ridge: The regularisation of the Wiener filter, M/N.
        amplitude: The amplitude 1/f with which the users receive their symbols, `(..., 1)`.
        features: The features of each user, `(..., M, USER_FEATURES)`.
    """

    g: Tensor
    gram: Tensor
    ridge: float
    amplitude: Tensor
    features: Tensor


def wiener_view(h: Tensor, limits: Tensor) -> WienerView:
    num_users, num_antennas = h.shape[-2:]
    g = widen(h * limits.sqrt().unsqueeze(-2))
    gram, ridge = g @ g.mH, num_users / num_antennas
    gain = gram.diagonal(dim1=-2, dim2=-1).real
    inverse = ridge_inverse(gram, torch.full_like(gain, ridge))
    energy = abs2(inverse @ g)  # of the filter's entries, by user and antenna
    amplitude = (num_antennas / energy.sum((-2, -1))).sqrt().unsqueeze(-1)
    error = ridge * inverse.diagonal(dim1=-2, dim2=-1).real
    features = [
        amplitude.log() - 2,
        -error.log() / 2 - 2,
        (error * (1 + gain / ridge)).log(),  # the increase of this user's MSE due to the other users
        log_share(energy.sum(-1)),
        log_share(gain),
        4 * log_share(energy.sum(-2)).mean(-1, keepdim=True),  # how unevenly the antennas are used
        torch.full_like(gain, ridge).log() + 2,
        torch.full_like(gain, 4 / num_users),
    ]
    return WienerView(g, gram, ridge, amplitude, squash(torch.stack(torch.broadcast_tensors(*features), -1)))


def ridge_inverse(gram: Tensor, ridge: Tensor) -> Tensor:
    """(gram + diag(ridge))⁻¹, with a floor under the ridge that keeps duplicate users solvable."""
    trace = gram.diagonal(dim1=-2, dim2=-1).real.sum(-1, keepdim=True)
    return invert(gram + torch.diag_embed(ridge + 16 * torch.finfo(trace.dtype).eps * trace))


def log_share(values: Tensor) -> Tensor:
    """The logarithm of each value over the mean along the last axis, finite at zero."""
    return (values / values.mean(-1, keepdim=True) + 1e-4).log()


def squash(x: Tensor) -> Tensor:
    """A soft limit at ±4, nearly linear within ±2. It bounds values outside the training range."""
    return 4 * torch.tanh(x / 4)


def network_size(num_layers: int, width: int) -> tuple[int, int]:
    return check_count("num_layers", num_layers, maximum=10_000), check_count("width", width, maximum=2**14)


class SetNet(nn.Module):
    """A permutation-equivariant network on a set, `(..., K, inputs)`.

    The output for each member depends on its own features and on a mean over all members. The output is zero
    before training.
    """

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.embed, self.mix = nn.Linear(inputs, width), nn.Linear(2 * width, width)
        self.out = nn.Linear(width, outputs)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    def forward(self, features: Tensor) -> Tensor:
        own = nn.functional.silu(self.embed(features.to(self.embed.weight.dtype)))
        both = torch.cat([own, own.mean(-2, keepdim=True).expand_as(own)], -1)
        return squash(self.out(nn.functional.silu(self.mix(both)))).to(features.dtype)
