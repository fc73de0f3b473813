"""Memoryless power amplifiers with a closed form."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, check_number
from torchprecode._modes import full_precision
from torchprecode._real import RealModule, abs2, scale
from torchprecode._registry import register
from torchprecode.link._power import Power, antenna_limits


class Amplifier(RealModule, ABC):
    """The base of the amplifiers: y = x · gain(|x|² / a²) on each antenna, with a = √(power / N).

    Every amplifier here has unit gain for small signals and a peak output of a, so that the same `power`
    means the same hardware budget. To add one, define `gain`.

    Example:
        >>> class TanhPA(tp.Amplifier):
        ...     def gain(self, drive):
        ...         amplitude = drive.clamp(min=1e-12).sqrt()
        ...         return amplitude.tanh() / amplitude
        >>> TanhPA()(torch.tensor([[100j]]), power=4.0)
        tensor([[0.+2.j]])
    """

    @full_precision
    def forward(self, x: Array, power: Power) -> Tensor:
        """Amplify `x`, `(..., L, N)`, with this linear available power."""
        x = as_complex("x", x, "num_vectors", "num_antennas")
        return scale(x, self.gain(abs2(x) / antenna_limits(power, x, "x").unsqueeze(-2)))

    @abstractmethod
    def gain(self, drive: Tensor) -> Tensor:
        """The real or complex gain at an input power of `drive` times the peak output power."""


@register("pa", "clipping")
class ClippingPA(Amplifier):
    """The paper's amplifier, which clips the magnitude and keeps the phase: y = x · min(1, a / |x|).

    Example:
        >>> tp.ClippingPA()(torch.tensor([[0.5, 3 + 4j]]), power=2.0)
        tensor([[0.5000+0.0000j, 0.6000+0.8000j]])
    """

    def gain(self, drive: Tensor) -> Tensor:
        return drive.clamp(min=1).rsqrt()


@register("pa", "rapp")
class RappPA(Amplifier):
    """Rapp's solid-state amplifier: y = x / (1 + (|x|/a)²ᵖ)^(1/2p).

    Args:
        smoothness: p. The amplifier tends to the clipper as it grows.

    Example:
        >>> tp.RappPA(smoothness=1.0)(torch.tensor([[1j]]), power=1.0)
        tensor([[0.+0.7071j]])
    """

    def __init__(self, smoothness: float = 2.0) -> None:
        super().__init__()
        self.smoothness = check_number("smoothness", smoothness, "(0, inf)")

    def gain(self, drive: Tensor) -> Tensor:
        # In logarithms, where a large p does not overflow and a small one has a gradient at zero.
        log_drive = drive.clamp(min=1e-30).log()
        return torch.exp(-torch.nn.functional.softplus(log_drive, self.smoothness, threshold=40) / 2)


@register("pa", "saleh")
class SalehPA(Amplifier):
    """Saleh's travelling-wave tube, with AM/PM.

    An input of amplitude r gives the amplitude α_a r / (1 + β_a r²) and turns by α_φ r² / (1 + β_φ r²)
    radians. Scaling to unit gain and a peak of a sets r = |x| / (2a √β_a), and α_a drops out. The defaults
    are Saleh's values.

    Args:
        beta_a: β_a.
        alpha_phi: α_φ; 0 turns AM/PM off.
        beta_phi: β_φ.

    Example:
        >>> y = tp.SalehPA()(torch.tensor([[2.0]]), power=1.0)  # the peak is at |x| = 2a
        >>> round(y.abs().item(), 3), round(y.angle().rad2deg().item(), 1)
        (1.0, 22.4)
    """

    def __init__(self, beta_a: float = 1.1517, alpha_phi: float = 4.0033, beta_phi: float = 9.104) -> None:
        super().__init__()
        self.beta_a = check_number("beta_a", beta_a, "(0, inf)")
        self.alpha_phi = check_number("alpha_phi", alpha_phi, "(-inf, inf)")
        self.beta_phi = check_number("beta_phi", beta_phi, "[0, inf)")

    def gain(self, drive: Tensor) -> Tensor:
        r2 = drive / (4 * self.beta_a)
        return torch.polar(1 / (1 + self.beta_a * r2), self.alpha_phi * r2 / (1 + self.beta_phi * r2))


CLIPPER = ClippingPA()  # the default of arguments
