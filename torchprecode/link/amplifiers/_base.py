"""The base class of the memoryless amplifiers, and the test for memory."""

from abc import ABC, abstractmethod

from torch import Tensor, nn

from torchprecode._checks import Array, as_complex
from torchprecode._devices import without_reads
from torchprecode._modes import full_precision
from torchprecode._real import RealModule, abs2, scale
from torchprecode.link._power import Power, antenna_limits


class Amplifier(RealModule, ABC):
    """The base class of memoryless amplifiers: y = x · gain(|x|² / a²) on each antenna.

    Here a = √(power / N) is the peak amplitude. Every amplifier in the library has a small-signal gain of 1
    and a peak output amplitude of a, so the same `power` means the same hardware budget. To add an amplifier,
    subclass this class and define `gain`.

    Example:
        >>> class TanhPA(tp.Amplifier):
        ...     def gain(self, drive):
        ...         amplitude = drive.clamp(min=1e-12).sqrt()
        ...         return amplitude.tanh() / amplitude
        >>> TanhPA()(torch.tensor([[100j]]), power=4.0)
        tensor([[0.+2.j]])
    """

    @full_precision
    @without_reads
    def forward(self, x: Array, power: Power) -> Tensor:
        """Amplify `x`, `(..., L, N)`. `power` is the available power, linear."""
        x = as_complex("x", x, "num_vectors", "num_antennas")
        return scale(x, self.gain(abs2(x) / antenna_limits(power, x, "x").unsqueeze(-2)))

    @abstractmethod
    def gain(self, drive: Tensor) -> Tensor:
        """The real or complex gain at `drive` = |x|² / a², the input power over the peak output power."""


def has_memory(pa: nn.Module | None) -> bool:
    return pa is not None and any(hasattr(part, "samples_per_symbol") for part in pa.modules())


def check_memoryless(pa: nn.Module | None) -> None:
    if has_memory(pa):
        raise ValueError(
            "pa: expected an amplifier without memory on a flat link, which has no time axis; set a waveform"
        )
