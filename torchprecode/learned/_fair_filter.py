"""A linear precoder for the fair rate, from a fixed number of learned rounds of WMMSE.

Each user's row of the channel is normalised to a mean gain of 1, and the user's gain goes into its SNR ρₘ.
For the normalised channel G, the filters that are optimal for any objective of the rates have the form

    P = Gᴴ (GGᴴ + diag α)⁻¹ diag(t),    αₘ = 1 / (qₘ ρₘ),

where qₘ is the user's fraction of the power in the dual uplink, and tₘ gives the user the fraction pₘ of the
transmit power. All subcarriers share q and p.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchprecode._real import abs2, widen
from torchprecode.learned._features import SetNet, log_share, ridge_inverse, squash

FILTER_FEATURES = 10
_ROUNDS = 2
_LINEAR_POWER = 0.55  # of the available power, at which a linear filter gives about the SINRs of NL-RCE
_RADIATED_POWER = 0.65  # of the available power, as it reaches a user through the error of its estimate
_SNR_RANGE = 1e-6, 1e9
_LEAST_RIDGE = 1e-4  # keeps the layers that follow accurate in single precision
_TINY = 1e-30


class CellUsers(NamedTuple):
    """The normalised channel G `(B, K, M, N)` and GGᴴ, and each user's SNR and noise power, `(B, M)`."""

    g: Tensor
    gram: Tensor
    snr: Tensor
    noise: Tensor


class Filter(NamedTuple):
    """The filter P for one choice of q and p. All fields but the inverse have one entry per user.

    Attributes:
        ridge: The regularisation α.
        inverse: (GGᴴ + diag α)⁻¹ on each subcarrier.
        amplitudes: The amplitudes t, for a transmit power of 1.
        powers: The fractions p.
        sinr: The SINR that the filter gives without an amplifier.
        disturbance: The power of the interference and the noise, relative to the noise.
        features: What a network gets to see, `(B, M, FILTER_FEATURES)`.
    """

    ridge: Tensor
    inverse: Tensor
    amplitudes: Tensor
    powers: Tensor
    sinr: Tensor
    disturbance: Tensor
    features: Tensor


def cell_users(h: Tensor, limits: Tensor, error_var: Tensor) -> CellUsers:
    g = h * limits.sqrt()[:, None, None]
    gains = abs2(g).sum(-1).mean(1).clamp(min=_TINY)
    g = g * gains.rsqrt()[:, None, :, None]
    gram = widen(g) @ widen(g).mH
    noise = (1 + _RADIATED_POWER * error_var * limits.sum(-1, keepdim=True)).to(gram.real.dtype)
    snr = _LINEAR_POWER * h.shape[-1] * gains / noise
    return CellUsers(g, gram, snr.clamp(*_SNR_RANGE), noise)


class FairFilterNet(nn.Module):
    """Chooses q and p. Each round applies WMMSE's rule for the fair rate, and adds a learned correction."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.rounds = nn.ModuleList(SetNet(FILTER_FEATURES, width, 2) for _ in range(_ROUNDS))

    def forward(self, users: CellUsers) -> Filter:
        equal = torch.zeros_like(users.snr)
        design = _filter(users, equal, equal)
        for correct in self.rounds:
            # The derivative of the logarithm of a user's rate by the logarithm of its SINR.
            sensitivity = design.sinr / ((1 + design.sinr) * design.sinr.log1p())
            uplink, downlink = correct(design.features).unbind(-1)
            uplink = uplink + (sensitivity / design.disturbance).log()
            design = _filter(users, uplink, downlink + sensitivity.log())
        return design


def _filter(users: CellUsers, uplink: Tensor, downlink: Tensor) -> Filter:
    """The filter for the logarithms of q and p, which need not be normalised."""
    num_users, num_antennas = users.g.shape[-2:]
    uplink_powers, powers = uplink.softmax(-1), downlink.softmax(-1)
    ridge = 1 / (uplink_powers * users.snr) + _LEAST_RIDGE
    inverse = ridge_inverse(users.gram, ridge.unsqueeze(1))
    effective = users.gram @ inverse  # from each user's symbol to each user, before the amplitudes
    energies = (inverse.conj() * effective).real.sum(-2).mean(1)
    squared_amplitudes = powers / energies.clamp(min=_TINY)

    own_gain = effective.diagonal(dim1=-2, dim2=-1).real.mean(1)
    signal = own_gain.square() * squared_amplitudes
    received = (abs2(effective).mean(1) * squared_amplitudes.unsqueeze(1)).sum(-1)
    disturbance = 1 + users.snr * (received - signal).clamp(min=0)
    sinr = (users.snr * signal / disturbance).clamp(min=1e-9)
    features = [
        (users.snr / num_users).log() / 3 - 1,
        sinr.log() / 3 - 1,
        2 - 3 / users.noise,  # how much of the noise is due to the error of the estimate
        disturbance.log(),
        (signal / powers + 1e-6).log() + 1,  # what it costs to avoid the other users
        (own_gain + 1e-6).log() + 1,
        log_share(powers),
        log_share(uplink_powers),
        torch.full_like(sinr, math.log(num_users / num_antennas) + 2),
        torch.full_like(sinr, 4 / math.sqrt(num_users) - 1.5),
    ]
    amplitudes = squared_amplitudes.sqrt()
    return Filter(ridge, inverse, amplitudes, powers, sinr, disturbance, squash(torch.stack(features, -1)))
