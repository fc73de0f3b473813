"""Digital predistortion, and the peak power that a precoder can use behind it."""

import copy
import math
import warnings
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, as_complex, as_positive, brief, check_count, check_number
from torchprecode._devices import without_reads
from torchprecode._modes import fixed_size, full_precision, is_fake, outside_transforms, run_while_tracing
from torchprecode._real import RealModule, clip, scale
from torchprecode._registry import is_own, register
from torchprecode.link._power import PerAntenna, Power, antenna_limits
from torchprecode.link.amplifiers._base import Amplifier, has_memory
from torchprecode.link.amplifiers._inverses import Filters, ProbeError, Table, invert_curve
from torchprecode.link.amplifiers._memory_inverse import direct_filters, invert_memory
from torchprecode.link.amplifiers._memory_polynomial import MemoryPolynomialPA
from torchprecode.link.amplifiers._resampling import at_sample_rate

_LARGE_LOSS_DB = 1.0
_DIRECT_STATE = ("_direct_peak", "_direct_taps")


@register()
class Predistorted(RealModule):
    """An amplifier with digital predistortion: y = pa(pa⁻¹(x · min(1, b / |x|))).

    The predistorter and the amplifier together act as an ideal clipper at b, the amplifier's largest output
    amplitude. A memoryless amplifier, which may be your own module, is evaluated over a range of input
    amplitudes for each antenna, and its AM/AM and AM/PM curves are inverted. For a `MemoryPolynomialPA`, the
    predistorter is a memory polynomial (Ding et al.) that is fitted by iterative learning control (Schoukens
    et al.). If that method gives up more than 0.35 dB of peak power, the error at the amplifier's output is
    minimised directly.

    The amplitude b may be lower than a = √(power / N). `peak_loss_db` gives the difference, and a loss above
    1 dB causes a warning. Sweeps, training runs and the precoders that take a `pa` account for this loss.
    Give any other precoder `reachable(power)` instead of `power`. The link always takes the full `power`.

    Args:
        pa: The amplifier, a module `(x, power) -> x`. A frozen copy is kept.
        model: The amplifier model that the predistorter inverts, if it differs from `pa`.
        max_drive_db: The largest input power that the predistorter can apply to a memoryless amplifier, in dB
            relative to a².

    Raises:
        ValueError: If the amplifier has no inverse.

    References:
        L. Ding, G. T. Zhou, D. R. Morgan, Z. Ma, J. S. Kenney, J. Kim and C. R. Giardina, "A Robust Digital
        Baseband Predistorter Constructed Using Memory Polynomials", IEEE Trans. Commun., vol. 52, no. 1,
        pp. 159-165, 2004, doi:10.1109/TCOMM.2003.822188.

        M. Schoukens, J. Hammenecker and A. Cooman, "Obtaining the Preinverse of a Power Amplifier Using
        Iterative Learning Control", IEEE Trans. Microw. Theory Techn., vol. 65, no. 11, pp. 4266-4273, 2017,
        doi:10.1109/TMTT.2017.2694822.

    Example:
        >>> pa = tp.Predistorted(tp.SalehPA())
        >>> torch.allclose(pa(torch.tensor([[0.9j], [3.0]]), 1.0), torch.tensor([[0.9j], [1.0]]), atol=1e-3)
        True
        >>> soft = tp.Predistorted(tp.RappPA(smoothness=1.0), max_drive_db=10)
        >>> round(soft.peak_loss_db, 2), round(soft.reachable(11.0).item(), 3)
        (0.41, 10.0)
    """

    # The state holds the result of direct learning. A loaded state without it uses learning control alone.
    _direct_peak: Tensor
    _direct_taps: Tensor
    _may_learn_directly = True

    def __init__(self, pa: nn.Module, *, model: nn.Module | None = None, max_drive_db: float = 20.0) -> None:
        super().__init__()
        if not (isinstance(pa, nn.Module) and isinstance(model, nn.Module | None)):
            raise TypeError(
                f"pa, model: expected amplifiers such as RappPA(), got {brief(pa)} and {brief(model)}"
            )
        self.pa = copy.deepcopy(pa).requires_grad_(False)
        self.model = None if model is None else copy.deepcopy(model).requires_grad_(False)
        self.max_drive_db = check_number("max_drive_db", max_drive_db, "[-40, 60]")
        self._inverses: dict[int, Table | Filters] = {}
        with suppress(ProbeError):
            self._inverse(1)  # an amplifier without an inverse is refused here, if it runs on one antenna

    @full_precision
    @without_reads
    def forward(self, x: Array, power: Power) -> Tensor:
        """Amplify `x`, `(..., L, N)`. `power` is the available power, linear."""
        x = as_complex("x", x, "num_vectors", "num_antennas")
        inverse, peaks = self._inverse(x.shape[-1]), antenna_limits(power, x, "x").sqrt().unsqueeze(-2)
        wanted = scale(x, 1 / peaks)
        wanted = clip(wanted, inverse.peaks.square().to(peaks))
        if isinstance(inverse, Filters) and isinstance(self._inverted, MemoryPolynomialPA):
            drive = inverse(wanted, self._inverted.tap_spacing)
        else:
            drive = inverse(wanted)
        return self.pa(scale(drive, peaks), power)

    @property
    def peak_loss_db(self) -> float:
        """The peak power that predistortion gives up, 20 log₁₀(a / b), in dB.

        If the amplifiers differ, this is the loss of the worst antenna in the largest array that the module
        has run on.
        """
        if not self._inverses:
            raise ValueError(
                "peak_loss_db: expected a number of antennas, as the amplifiers differ, got none yet; call "
                "the module or reachable(power, num_antennas) first"
            )
        return peak_loss_db(self, max(self._inverses))

    def reachable(self, power: Power, num_antennas: int | None = None) -> Power:
        """The part of `power` that a precoder can use. An `AmplifierArray` also needs `num_antennas`."""
        if isinstance(power, PerAntenna):
            return PerAntenna(power.limits * reachable_share(self, power.limits.shape[-1]).to(power.limits))
        if num_antennas is None and any(hasattr(part, "amplifiers") for part in self._inverted.modules()):
            raise ValueError("num_antennas: expected a number, as the amplifiers differ, got None")
        total = as_positive("power", power)
        count = 1 if num_antennas is None else check_count("num_antennas", num_antennas)
        fraction = reachable_share(self, count).to(total)
        if len(fraction) == 1:
            return total * fraction[0]
        return PerAntenna(total.unsqueeze(-1) * fraction / len(fraction))

    def __dir__(self) -> list[str]:
        """`torch.jit.trace` reads every listed attribute, so a property that would raise is not listed."""
        return [name for name in super().__dir__() if name != "peak_loss_db" or self._inverses]

    @property
    def _inverted(self) -> nn.Module:
        return self.pa if self.model is None else self.model

    def _inverse(self, num_antennas: int) -> Table | Filters:
        model = self._inverted  # only an array, or a user's own amplifier, can differ between antennas
        is_shared = isinstance(model, MemoryPolynomialPA) or (isinstance(model, Amplifier) and is_own(model))
        key = 1 if is_shared else fixed_size(num_antennas)
        _find_inverse(self, key)
        return self._inverses[key]

    def load_state_dict(self, *args: Any, **kwargs: Any) -> Any:
        """Load the amplifier's state, and invert the amplifier at once, so that it is ready for export."""
        keys = super().load_state_dict(*args, **kwargs)
        with suppress(ProbeError):
            self._inverse(1)
        return keys

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        self._inverses.clear()
        self._may_learn_directly = False
        for name in _DIRECT_STATE:
            if hasattr(self, name):
                delattr(self, name)
            if prefix + name in state_dict:
                self.register_buffer(name, state_dict[prefix + name].clone())
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


@run_while_tracing
def _find_inverse(pa: Predistorted, num_antennas: int) -> None:
    """Find the predistorter for this number of antennas and store it, unless it is stored already."""
    if num_antennas in pa._inverses:
        return
    model = pa._inverted
    if has_memory(model) and not isinstance(model, MemoryPolynomialPA):
        raise ValueError(
            "pa: expected no memory, or one MemoryPolynomialPA; give a MemoryPolynomialPA as `model`"
        )
    if torch.compiler.is_exporting() and any(map(is_fake, model.state_dict().values())):
        raise RuntimeError(
            f"pa: expected a predistorter that is ready for {num_antennas} antennas, since the export hides "
            "the amplifier's coefficients; call the module once before you export it"
        )
    with outside_transforms():
        if isinstance(model, MemoryPolynomialPA):
            pa._inverses[num_antennas] = _inverse_with_memory(pa, model)
            remedy = "fit the amplifier with more memory, a lower order or a larger ridge"
        else:
            pa._inverses[num_antennas] = invert_curve(model, num_antennas, pa.max_drive_db)
            remedy = f"the amplifier gives no more at a drive of up to max_drive_db={pa.max_drive_db:g}"
    if (loss_db := peak_loss_db(pa, num_antennas)) > _LARGE_LOSS_DB:
        warnings.warn(f"predistortion gives up {loss_db:.1f} dB of peak power; {remedy}", stacklevel=5)


def _inverse_with_memory(pa: Predistorted, model: MemoryPolynomialPA) -> Filters:
    model = at_sample_rate(copy.deepcopy(model).cpu(), None)
    if hasattr(pa, "_direct_taps"):
        peak, taps = (state.to("cpu", torch.float64) for state in (pa._direct_peak, pa._direct_taps))
        return direct_filters(model, peak, torch.view_as_complex(taps))
    inverse = invert_memory(model, direct=pa._may_learn_directly)
    if inverse.max_drive is not None:
        pa.register_buffer("_direct_peak", inverse.peaks.clone())
        pa.register_buffer("_direct_taps", torch.view_as_real(inverse.taps).clone())
    return inverse


def peak_loss_db(pa: Predistorted, num_antennas: int) -> float:
    """The peak power that the worst of these antennas gives up, in dB."""
    return 10 * math.log10(1 / reachable_share(pa, num_antennas).min().item())


def reachable_share(pa: nn.Module | None, num_antennas: int) -> Tensor:
    """The fraction of its peak power that each antenna can use: `(N,)`, or `(1,)` if all are equal."""
    if not isinstance(pa, Predistorted):
        return torch.ones(1, dtype=torch.float64)
    fraction = pa._inverse(num_antennas).peaks.square()
    return fraction if fraction.max() > 1.001 * fraction.min() else fraction.min().view(1)


def reachable(pa: nn.Module | None, power: Power, num_antennas: int) -> Power:
    return pa.reachable(power, num_antennas) if isinstance(pa, Predistorted) else power
