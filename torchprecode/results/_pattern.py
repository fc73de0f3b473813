"""The radiation pattern of a linear array: the wanted signal, the distortion and the leakage."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchprecode._checks import (
    Array,
    as_complex,
    as_symbols,
    as_tensor,
    broadcast_batches,
    check_finite,
    check_number,
)
from torchprecode._modes import full_precision
from torchprecode.link.ofdm._transforms import to_bins
from torchprecode.link.ofdm._waveform import (
    OFDM,
    as_ofdm,
    as_samples,
    blanked,
    check_subcarriers,
    subcarriers_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Pattern:
    """The linear powers `(..., angles)` that an array radiates, as `radiation_pattern` returns them.

    An array that radiated equally in all directions would show its radiated power at every angle.

    Attributes:
        angles_degrees: The directions, measured from broadside.
        wanted: The power of the part that is linear in the users' symbols.
        distortion: The rest of the in-band power.
        leakage: The out-of-band power, which is zero on a flat link.

    Example:
        >>> s = tp.QAM(16).sample((50, 1))
        >>> tp.radiation_pattern(s.expand(-1, 8), s).plot().get_xlabel()
        'Angle from broadside (degrees)'
    """

    angles_degrees: Tensor
    wanted: Tensor
    distortion: Tensor
    leakage: Tensor

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the three powers in dB, on `ax` or in a new figure. The pattern must have no batch axes."""
        from torchprecode.results._figures import draw_pattern  # matplotlib is slow to import

        if self.wanted.numel() != len(self.angles_degrees):
            raise ValueError(f"expected the pattern of one channel, got the shape {tuple(self.wanted.shape)}")
        parts = {"wanted": self.wanted, "in-band distortion": self.distortion, "leakage": self.leakage}
        curves = {name: power.flatten().tolist() for name, power in parts.items() if power.any()}
        return draw_pattern(self.angles_degrees.tolist(), curves, ax)


@full_precision
def radiation_pattern(
    sent: Array,
    s: Array,
    ofdm: OFDM | None = None,
    *,
    angles_degrees: Array | None = None,
    spacing: float = 0.5,
) -> Pattern:
    """Split a linear array's output by Bussgang's decomposition, and give each part's power per angle.

    The direction θ has the channel hₙ = exp(2πj · spacing · n sin θ), as in `Rician`. The linear part is
    fitted by least squares on each subcarrier, so there must be more symbols L than users; several times as
    many give a smooth pattern. It is differentiable.

    Args:
        sent: The amplifiers' output: `(..., L, N)`, or `(..., L, samples, N)` from `OFDM.amplify`.
        s: The symbols, `(..., L, M)` or `(..., L, K, M)`.
        ofdm: The waveform, if there is one.
        angles_degrees: The directions; −90 to 90 in steps of 0.25 by default.
        spacing: The antenna spacing, in wavelengths.

    Example:
        >>> s = tp.QAM(16).sample((200, 1))
        >>> sent = tp.ClippingPA()(s.expand(-1, 16), power=16.0)
        >>> pattern = tp.radiation_pattern(sent, s)
        >>> pattern.angles_degrees[pattern.distortion.argmax()].item()  # it follows the one beam
        0.0
    """
    if ofdm is None:
        inside = as_complex("sent", sent, "num_vectors", "num_antennas").unsqueeze(-3)
        symbols, outside = as_symbols(s).unsqueeze(-3), torch.zeros_like(inside[..., :1, :])
    else:
        bins = to_bins(as_samples(sent, as_ofdm(ofdm)))
        symbols = as_symbols(blanked("s", s, -2, ofdm), "num_symbols", "num_subcarriers", "num_users")
        check_subcarriers("s", symbols, -2, ofdm)
        subcarriers = subcarriers_of(ofdm)
        inside = subcarriers.data(bins).transpose(-3, -2) / math.sqrt(subcarriers.num_used)
        outside, symbols = subcarriers.out_of_band(bins), subcarriers.select(symbols).transpose(-3, -2)
    (length, users), symbols = symbols.shape[-2:], symbols.to(inside.dtype)
    broadcast_batches(sent=inside.shape[:-3], s=symbols.shape[:-3])
    if inside.shape[-2] != length or length <= users:
        raise ValueError(
            f"sent, s: expected the same number of symbols, and more than the {users} users, got "
            f"{inside.shape[-2]} and {length}"
        )
    angles = (
        torch.linspace(-90, 90, 721)
        if angles_degrees is None
        else as_tensor("angles_degrees", angles_degrees)
    )
    check_finite("angles_degrees", angles := angles.flatten().to(inside.real))
    turn = 2 * math.pi * check_number("spacing", spacing, "(0, inf)") * angles.deg2rad().sin()
    steering = torch.exp(1j * torch.arange(inside.shape[-1]).to(turn).outer(turn))

    def beams(signals: Tensor) -> Tensor:
        rows = signals.flatten(-3, -2)
        return (steering.conj() * (rows.mH @ rows @ steering)).real.sum(-2).clamp(min=0) / length

    distortion = beams(inside - symbols @ (torch.linalg.pinv(symbols) @ inside)) * length / (length - users)
    return Pattern(angles, (beams(inside) - distortion).clamp(min=0), distortion, beams(outside))
