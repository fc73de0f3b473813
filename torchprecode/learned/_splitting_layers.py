"""The steps of the wideband solver with learned constants, which the wideband networks share."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchprecode._devices import solve
from torchprecode._real import clip
from torchprecode.kernels._seam import compiled
from torchprecode.link.ofdm._subcarriers import Subcarriers
from torchprecode.precoders.solvers._splitting import Transform


class Layers(NamedTuple):
    """The solver's `s`, `g` and `peaks`, its weight σ `(B,)`, and six `constants` per layer."""

    s: Tensor
    g: Tensor
    peaks: Tensor
    weight: Tensor
    constants: Tensor


@compiled("_unrolled", backward="_unrolled_backward")
def run_layers(data: Layers, subcarriers: Subcarriers, size: int) -> Tensor:
    transform = Transform(subcarriers, size, data.g.device)
    s, g, used = data.s.transpose(1, 2), data.g, data.g.shape[1]
    ridge = torch.diag_embed(data.weight[:, None, None].expand(-1, 1, g.shape[-2]))
    back = solve(g @ g.mH + ridge, g).conj()
    z = spectrum = s.new_zeros(s.shape[0], size, s.shape[2], g.shape[-1])
    for layer in data.constants.permute(1, 2, 0)[..., None, None, None]:
        level, reflection, memory, push, damping, peak = layer
        reflected = spectrum + reflection * (spectrum - z)
        inside = (push * (level * s - reflected[:, :used] @ g.mT)) @ back
        z = spectrum + memory * (z - spectrum) + torch.cat([inside, -damping * reflected[:, used:]], 1)
        samples = transform.to_samples(z)
        u = clip(samples, peak.square())
        spectrum = transform.to_bins(u)
    return transform.transmit_signal(u, data.peaks)
