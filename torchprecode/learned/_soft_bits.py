"""A soft demapper that learns how the link distorts each point."""

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, as_complex, as_positive, broadcast_batches, check_count
from torchprecode._devices import without_reads
from torchprecode._modes import full_precision
from torchprecode._real import RealModule, abs2
from torchprecode._registry import register
from torchprecode.link.modulation._constellation import check_points
from torchprecode.link.modulation._soft_bits import gaussian_soft_bits

_MAX_WIDTH = 16_384
_LOG_VARIANCE_RANGE = -12.0, 4.0  # the network sees no variance outside it, so it never extrapolates far


@register()
class LearnedSoftBits(RealModule):
    """A soft demapper that learns where each point arrives, and how widely it scatters.

    The exact demapper `SoftBits` assumes that every point c arrives as CN(c, σ²). Behind clipping amplifiers,
    the outer points arrive compressed, and with more distortion than the inner points. A small network
    corrects the mean and the variance of each point:

    ```text
    for each point c:
        Δ, v ← network(Re c, Im c, |c|², log σ²)
        p(r | c) = CN(r; c + σ Δ, σ² exp(v))
    LLR of bit i = log(Σ_{c: bit i = 1} p(r | c) / Σ_{c: bit i = 0} p(r | c))
    ```

    The network's output starts at zero, so the untrained module is the exact Gaussian demapper. The module
    gets the points in each call, so it follows a constellation that is being trained.

    Args:
        width: The width of the network's two hidden layers, at most 16,384.

    Example:
        >>> tp.LearnedSoftBits()(torch.tensor([0.5 - 1j]), 1.0, tp.QAM(4).points).detach()
        tensor([[-1.4142,  2.8284]])
    """

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.width = check_count("width", width, maximum=_MAX_WIDTH)
        output = nn.Linear(width, 3)
        nn.init.zeros_(output.weight)
        nn.init.zeros_(output.bias)
        self.network = nn.Sequential(
            nn.Linear(4, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), output
        )

    @full_precision
    @without_reads
    def forward(self, r: Array, noise_var: float | Array, points: Array) -> Tensor:
        """Return the LLRs log P(1) / P(0), `(..., bits_per_symbol)`, which are differentiable in all inputs.

        Args:
            r: The symbol estimates, which are the received signal after the receiver's gain, `(...)`.
            noise_var: The variance σ² of the error in `r`, noise and distortion together. It broadcasts over
                `r`.
            points: The constellation's points in the order of their labels, `(order,)`.
        """
        r = as_complex("r", r)
        variance = as_positive("noise_var", noise_var, r)
        broadcast_batches(r=r.shape, noise_var=variance.shape)
        points = as_complex("points", points).to(r)
        check_points("points", points)

        variance = variance.unsqueeze(-1)
        log_variance = variance.log().clamp(*_LOG_VARIANCE_RANGE)
        features = torch.broadcast_tensors(points.real, points.imag, abs2(points) - 1, log_variance / 2 + 1)
        precision = next(self.parameters()).dtype
        output = self.network(torch.stack(features, -1).to(precision)).to(variance.dtype)
        shift_real, shift_imag, log_spread = output.unbind(-1)
        means = points + variance.sqrt() * torch.complex(shift_real, shift_imag)
        return gaussian_soft_bits(r, means, variance * log_spread.exp())
