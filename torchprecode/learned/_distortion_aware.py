"""An unfolded graph neural network that steers the amplifiers' distortion away from the users."""

import torch
from torch import Tensor, nn

from torchprecode._checks import check_memory
from torchprecode._real import abs2, scale, widen
from torchprecode._registry import register
from torchprecode.learned._edge_gnn import EdgeLayer
from torchprecode.learned._features import log_share, network_size, ridge_inverse
from torchprecode.learned._matrix_network import FEYS_BACKOFF_DB, BackoffNetwork, unit_power

_NUM_FEATURES, _NUM_DIRECTIONS = 15, 4
_MAX_ANTENNA_POWER = 5.0  # relative to the mean; a polynomial amplifier is not valid at much higher powers
_RIDGE = 1e-3  # it keeps zero forcing finite for users with the same channel


@register("network", "DistortionAwareNet")
class DistortionAwareNet(BackoffNetwork):
    """A learned linear precoder, x = Ps, for the sum rate behind nonlinear amplifiers at a fixed back-off.

    This is the problem of Feys et al. The network unfolds a projected gradient descent on the third-order
    distortion at the users, D = tr(V (C ⊙ |C|²) Vᴴ) with C = PPᴴ. The rows of G are the users' channels at
    unit gain, and V is G with the strength and phase of each amplifier's distortion.

        P ← bound(G⁺), which is zero forcing
        for each layer:
            w₁, …, w₄ ← a small edge GNN of features that do not depend on the phases of the channel
            P ← cancel(bound(P + w₁ ⊙ ∂D/∂P* + w₂ ⊙ P + w₃ ⊙ Gᴴ + w₄ ⊙ the last step))
        P ← cancel(bound(P)), with each row rotated against the phase shift of its amplifier

    `bound` limits the power of each antenna softly to 5 times the mean, and `cancel` removes the interference
    that passes the amplifiers' linear gains. The network learns these gains, the phase shifts and V as
    functions of an antenna's power, so it can be trained for any memoryless amplifier.

    The module is a scheme `(s, h, power) -> x`. It is equivariant to permutations of the users and of the
    antennas. It does not see the SNR: `power` only scales P. With `PerAntenna` limits, the network sees
    H diag(a), and row n of P is scaled by aₙ. The output is not clipped.

    Args:
        num_layers: The number of gradient steps, at most 10,000.
        width: The number of features of each edge in the GNN of a step, at most 16,384.
        backoff_db: The input back-off in dB: the available power over the mean power ‖P‖² that enters the
            amplifiers. The default is the back-off of Feys et al. on `PolynomialPA.feys()`.

    References:
        T. Feys, L. Van der Perre and F. Rottenberg, "Toward Energy-Efficient Massive MIMO: Graph Neural
        Network Precoding for Mitigating Non-Linear PA Distortion", arXiv:2312.04591.

        S. R. Aghdam, S. Jacobsson, U. Gustavsson, G. Durisi, C. Studer and T. Eriksson, "Distortion-Aware
        Linear Precoding for Massive MIMO Downlink Systems with Nonlinear Power Amplifiers", arXiv:2012.13337,
        2020.

    Example:
        >>> tp.DistortionAwareNet().matrix(tp.Rayleigh(4, 64)(), power=200.0).shape
        torch.Size([64, 4])
    """

    def __init__(self, num_layers: int = 8, width: int = 24, backoff_db: float = FEYS_BACKOFF_DB) -> None:
        super().__init__(backoff_db)
        self.num_layers, self.width = network_size(num_layers, width)
        check_memory(f"num_layers={num_layers}, width={width}", 16 * num_layers * width**2)
        self.amplifier = _AmplifierCurves()
        self.layers = nn.ModuleList(_StepWeights(width) for _ in range(num_layers))

    def _beams(self, g: Tensor) -> Tensor:
        gains = abs2(g).mean(-1) + 1e-20
        g = scale(g, gains.rsqrt().unsqueeze(-1))
        wide = widen(g)
        inverse = ridge_inverse(wide @ wide.mH, torch.full_like(wide.real[..., 0], _RIDGE))
        zero_forcing = (inverse @ wide).to(g.dtype).conj().resolve_conj()
        other_users = 1 - torch.eye(g.shape[-2], dtype=gains.dtype, device=g.device)

        def cancel(beams: Tensor) -> Tensor:
            interference = scale(scale(beams, self.amplifier(beams)[0].exp()) @ g.mT, other_users)
            return beams - interference @ zero_forcing

        beams = _bound(zero_forcing)
        step = torch.zeros_like(beams)
        for layer in self.layers:
            _, _, log_strength, phase = self.amplifier(beams)
            gradient = _distortion_gradient(beams, _rotate(scale(g, log_strength.exp()), phase))
            features = _edge_features(beams, g, gradient, step, gains)
            directions = unit_power(gradient), beams, g.conj(), step
            change = sum(w * direction for w, direction in zip(layer(features), directions, strict=True))
            updated = cancel(_bound(beams + change))
            beams, step = updated, updated - beams
        beams = cancel(_bound(beams))
        return _rotate(beams, self.amplifier(beams)[1])


class _AmplifierCurves(nn.Module):
    """Four learned functions of each antenna's power, `(..., 1, N)` each. All are zero before training.

    They are the log of the amplifier's linear gain, the rotation that undoes its phase shift, and the log of
    the strength and the phase of its distortion.
    """

    def __init__(self) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(3, 4))

    def forward(self, beams: Tensor) -> tuple[Tensor, ...]:
        power = abs2(beams).mean(-2, keepdim=True)
        level = 2 * (power - 1) / (power + 2)  # between −1 and 2, and 0 at the mean power
        return (torch.stack([level, level**2, level**3], -1) @ self.weight.to(level.dtype)).unbind(-1)


class _StepWeights(nn.Module):
    """The complex weights of the directions on each edge. Before training, they give a gradient step."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.hidden = nn.Sequential(
            EdgeLayer(_NUM_FEATURES, width), nn.SiLU(), EdgeLayer(width, width), nn.SiLU()
        )
        self.out = nn.Linear(width, 2 * _NUM_DIRECTIONS)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)
        nn.init.constant_(self.out.bias[:1], -0.4)

    def forward(self, features: Tensor) -> list[Tensor]:
        parts = (self.out(self.hidden(features.to(self.out.weight.dtype))) / 4).to(features.dtype).unbind(-1)
        return [torch.complex(real, imag) for real, imag in zip(parts[::2], parts[1::2], strict=True)]


def _distortion_gradient(beams: Tensor, v: Tensor) -> Tensor:
    """∂D/∂P*, transposed as the beams are, and divided by the size of the system."""
    num_users, num_antennas = beams.shape[-2:]
    covariance = beams.mT @ (beams / num_users).conj()
    weighted = (v.mT @ v.conj()) * covariance
    return beams @ (covariance * torch.complex(3 * weighted.real, -weighted.imag)).mT / num_antennas


def _edge_features(beams: Tensor, g: Tensor, gradient: Tensor, step: Tensor, gains: Tensor) -> Tensor:
    """Features `(..., M, N, 15)` that stay the same if the channel of a user or an antenna is rotated."""
    gradient_power = abs2(gradient).mean((-2, -1), keepdim=True) + 1e-12
    gradient = unit_power(gradient)
    products = beams * g, gradient * beams.conj(), gradient * g, step * gradient.conj()
    features = [
        *(abs2(z) for z in (beams, g, gradient, step)),
        *(product.real for product in products),
        *(product.imag for product in products),
        gradient_power.log() / 4,
        log_share(gains).unsqueeze(-1),
        torch.full_like(gradient_power, 2 / g.shape[-2]),
    ]
    return torch.stack(torch.broadcast_tensors(*features), -1).asinh()


def _bound(beams: Tensor) -> Tensor:
    beams = unit_power(beams)
    excess = abs2(beams).mean(-2, keepdim=True) / _MAX_ANTENNA_POWER
    return unit_power(scale(beams, (1 + excess**4) ** (-1 / 8)))


def _rotate(z: Tensor, phase: Tensor) -> Tensor:
    return z * torch.complex(phase.cos(), phase.sin())
