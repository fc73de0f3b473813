"""The steps of the wideband solver with learned constants, which the wideband networks share."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchprecode._real import clip
from torchprecode.kernels._seam import compiled
from torchprecode.link.ofdm._transforms import to_bins, to_samples
from torchprecode.precoders.solvers._splitting import transmit_signal


class Layers(NamedTuple):
    """The solver's `s`, `g` and `peaks`, its weight σ `(B,)`, and six `constants` per layer."""

    s: Tensor
    g: Tensor
    peaks: Tensor
    weight: Tensor
    constants: Tensor


@compiled("_unrolled")
def run_layers(data: Layers, size: int) -> Tensor:
    s, g, used = data.s.transpose(1, 2), data.g, data.g.shape[1]
    ridge = torch.diag_embed(data.weight[:, None, None].expand(-1, 1, g.shape[-2]))
    back = torch.linalg.solve(g @ g.mH + ridge, g).conj()
    z = spectrum = s.new_zeros(s.shape[0], size, s.shape[2], g.shape[-1])
    for layer in data.constants.permute(1, 2, 0)[..., None, None, None]:
        level, reflection, memory, push, damping, peak = layer
        reflected = spectrum + reflection * (spectrum - z)
        inside = (push * (level * s - reflected[:, :used] @ g.mT)) @ back
        z = spectrum + memory * (z - spectrum) + torch.cat([inside, -damping * reflected[:, used:]], 1)
        samples = to_samples(z, 1, unitary=True)
        u = clip(samples, peak.square())
        spectrum = to_bins(u, 1, unitary=True)
    return transmit_signal(u, data.peaks, used)
