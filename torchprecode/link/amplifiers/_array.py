"""Amplifiers that differ from antenna to antenna."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from torchprecode._checks import Array, as_complex, brief, check_count, check_number
from torchprecode._devices import without_reads
from torchprecode._modes import fixed_size, full_precision, run_while_tracing
from torchprecode._real import RealModule, scale
from torchprecode._registry import register
from torchprecode.link._power import PerAntenna, Power, antenna_limits
from torchprecode.link.amplifiers._clipping import CLIPPER


@register("pa", "array")
class AmplifierArray(RealModule):
    """An array of amplifiers of several types, or with random mismatches that the precoder does not know.

    The output of antenna n is y = pₙ · paₙ(gₙ exp(jφₙ) x / pₙ), where paₙ is
    `amplifiers[n % len(amplifiers)]`. The gain gₙ in dB and the phase φₙ are zero-mean Gaussian. The loss of
    peak amplitude, 1/pₙ in dB, is the magnitude of a zero-mean Gaussian variable.

    Args:
        amplifiers: Modules `(x, power) -> x`, at most one per antenna. The default is the ideal clipper.
        gain_db: The standard deviation of the small-signal gain, in dB.
        phase_degrees: The standard deviation of the phase, in degrees.
        peak_db: The RMS loss of peak power, in dB. No peak is raised, so the available power remains an upper
            limit.
        seed: The seed of the random mismatches.

    Example:
        >>> pa = tp.AmplifierArray([tp.ClippingPA(), tp.RappPA(smoothness=1.0)])
        >>> pa(torch.ones(1, 4), power=4.0).abs()
        tensor([[1.0000, 0.7071, 1.0000, 0.7071]])
    """

    def __init__(
        self,
        amplifiers: Iterable[nn.Module] = (CLIPPER,),
        *,
        gain_db: float = 0.0,
        phase_degrees: float = 0.0,
        peak_db: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        listed = list(amplifiers) if isinstance(amplifiers, Iterable) else []
        if not listed or not all(isinstance(pa, nn.Module) for pa in listed):
            raise TypeError(f"amplifiers: expected a list such as [RappPA()], got {brief(amplifiers)}")
        self.amplifiers = nn.ModuleList(listed)
        self.gain_db = check_number("gain_db", gain_db, "[0, 20]")
        self.phase_degrees = check_number("phase_degrees", phase_degrees, "[0, 360]")
        self.peak_db = check_number("peak_db", peak_db, "[0, 20]")
        self.seed = check_count("seed", seed, 0, 2**32 - 1)

    @full_precision
    @without_reads
    def forward(self, x: Array, power: Power) -> Tensor:
        """Amplify `x`, `(..., L, N)`. `power` is the available power, linear."""
        x = as_complex("x", x, "num_vectors", "num_antennas")
        limits = antenna_limits(power, x, "x")
        count, kinds = fixed_size(x.shape[-1]), len(self.amplifiers)
        if kinds > count:
            raise ValueError(f"amplifiers: expected at most one for each of {count} antennas, got {kinds}")
        draws = torch.tensor(_normal_draws(self.seed, count), dtype=torch.float64)
        gain = 10 ** (self.gain_db / 20 * draws[:, 0])
        phase = math.radians(self.phase_degrees) * draws[:, 1]
        peak = 10 ** (-self.peak_db / 20 * draws[:, 2].abs())
        x = x * torch.polar(gain / peak, phase).to(x)
        outputs = []
        for index, pa in enumerate(self.amplifiers):
            own_limits = limits[..., index::kinds]
            own_power = PerAntenna(own_limits) if isinstance(power, PerAntenna) else own_limits.sum(-1)
            outputs.append(pa(x[..., index::kinds], own_power))
        order = torch.cat([torch.arange(index, count, kinds) for index in range(kinds)]).argsort()
        return scale(torch.cat(outputs, -1)[..., order.to(x.device)], peak.to(x.real))


@run_while_tracing
def _normal_draws(seed: int, num_antennas: int) -> list[list[float]]:
    """Three standard normal numbers per antenna, for its gain, its phase and its peak."""
    return np.random.RandomState(seed).standard_normal((num_antennas, 3)).tolist()
