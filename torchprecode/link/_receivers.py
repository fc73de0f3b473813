"""Receivers that scale the received signal, and the BER of the blind receiver averaged over the noise."""

import math
import warnings
from contextlib import AbstractContextManager

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_count, check_number
from torchprecode._modes import full_precision
from torchprecode._real import abs2, scale
from torchprecode._registry import register
from torchprecode.link._collector import Collector
from torchprecode.link.metrics._blocks import as_block, as_pair, join_subcarriers
from torchprecode.link.modulation._constellation import (
    Constellation,
    exact_points,
    expected_errors,
    labels_of,
)
from torchprecode.link.modulation._names import as_constellation, keep_constellation
from torchprecode.link.ofdm._waveform import OFDM, as_ofdm

_LONG_BLOCK = 1000  # a sweep's default, which never gets a warning
_TOLERATED_SHIFT = 1 / 9  # of the outermost point, as a fraction of its distance to the decision boundary

_calls: Collector[tuple[nn.Module, torch.Size]] = Collector("calls of receivers")


@register()
class BlindGain(nn.Module):
    """The blind receiver of Jedda et al., which estimates each user's gain from the constellation alone.

    User m multiplies its block of L received symbols by the gain
    f_m = E[|Re s| + |Im s|] / mean_l(|Re r_lm| + |Im r_lm|). The gain is real, so it does not correct the
    phase. It is accurate only for blocks of several hundred symbols.

    Args:
        constellation: The constellation of the transmitted symbols.
        ofdm: The waveform of a wideband link. `r` is then `(..., L, K, M)`, and each user estimates one gain
            from all its L·K symbols. Without `ofdm`, L would be a batch axis, and every OFDM symbol would get
            a separate and less accurate gain.

    Warns:
        UserWarning: If `ofdm` is not given, and `r` is a batch of blocks that are too short for the
            constellation: below 92 symbols for 16QAM, 621 for 64QAM, and 1,000 for larger constellations. PSK
            gets no warning.

    References:
        H. Jedda, A. Mezghani, A. L. Swindlehurst and J. A. Nossek, "Precoding under Instantaneous Per-Antenna
        Peak Power Constraint", section "Receive Processing".

    Example:
        >>> qam = tp.QAM(16)
        >>> s = qam.points.unsqueeze(-1)
        >>> torch.allclose(tp.BlindGain(qam)(7 * s), s)
        True
        >>> ofdm, s = tp.OFDM(4), qam.points.view(4, 4, 1)  # 4 OFDM symbols of 4 subcarriers
        >>> torch.allclose(tp.BlindGain(qam, ofdm=ofdm)(7 * s), s)
        True
    """

    _constellation: Constellation
    _ofdm: OFDM | None = None

    def __init__(self, constellation: Constellation, *, ofdm: OFDM | None = None) -> None:
        super().__init__()
        _keep_waveform(self, ofdm)
        keep_constellation(self, constellation)
        self._target = _mean_size(as_constellation(constellation))

    def forward(self, r: Array) -> Tensor:
        """Return the symbol estimates for `r`, which is `(..., L, M)`, or `(..., L, K, M)` with `ofdm`."""
        r = as_block("r", r, self._ofdm)
        _note_call(self, r)
        if self._ofdm is None and r.ndim > 2:
            _warn_of_short_blocks(r, self._constellation)
        gain = _blind_gain(join_subcarriers("r", r, self._ofdm), self._target)
        return scale(r, gain if self._ofdm is None else gain.unsqueeze(-2))


@register("receiver", "pilots")
class PilotGain(nn.Module):
    """A receiver that estimates each user's complex gain from pilots, by least squares.

    The pilots are the first symbols of the block. User m divides its block by g_m = Σ_l r_lm s*_lm / Σ_l
    |s_lm|², where l runs over the pilots.

    Args:
        num_pilots: The number of pilot symbols per user. A sweep counts no errors on the pilots.
        ofdm: The waveform of a wideband link. `r` and `s` are then `(..., L, K, M)`, and each user estimates
            one gain for all its L·K symbols. The pilots fill the used subcarriers of the first OFDM
            symbol in order, and then continue in the next OFDM symbol.

    Example:
        >>> s = tp.QAM(16).sample((100, 2))
        >>> torch.allclose(tp.PilotGain(4)(7j * s, s), s)
        True
    """

    _ofdm: OFDM | None = None

    def __init__(self, num_pilots: int = 16, *, ofdm: OFDM | None = None) -> None:
        super().__init__()
        _keep_waveform(self, ofdm)
        self.num_pilots = check_count("num_pilots", num_pilots)

    def forward(self, r: Array, s: Array) -> Tensor:
        """Return the symbol estimates for `r`, `(..., L, M)`. Only the pilots in `s` are read."""
        r = as_block("r", r, self._ofdm)
        _note_call(self, r)
        block = join_subcarriers("r", r, self._ofdm)
        s = join_subcarriers("s", as_block("s", s, self._ofdm), self._ofdm)
        if (known := min(block.shape[-2], s.shape[-2])) < self.num_pilots:
            raise ValueError(f"r, s: expected at least the {self.num_pilots} pilots, got {known} vectors")
        pilots = slice(self.num_pilots)
        gain = linear_gain(*as_pair("r", block[..., pilots, :], s[..., pilots, :]))
        return r / (gain if self._ofdm is None else gain.unsqueeze(-2))


def waveform_of(receiver: object) -> OFDM | None:
    """The waveform with which a `BlindGain` or a `PilotGain` was built, and `None` for other receivers."""
    return vars(receiver).get("_ofdm") if isinstance(receiver, BlindGain | PilotGain) else None


def collecting_receiver_calls() -> AbstractContextManager[list[tuple[nn.Module, torch.Size]]]:
    """Collect each `BlindGain` and `PilotGain` that is called inside this block, with the shape of `r`."""
    return _calls.collecting()


def unsuited_constellation(receiver: object, sent: Constellation) -> Constellation | None:
    """The constellation of a `BlindGain`, if it gives a wrong gain for the constellation that is sent."""
    if not isinstance(receiver, BlindGain):
        return None
    assumed = vars(receiver)["_constellation"]
    return None if math.isclose(_mean_size(assumed), _mean_size(sent), rel_tol=1e-4) else assumed


def blind_estimate(r: Tensor, constellation: Constellation) -> Tensor:
    """The output of `BlindGain` for blocks `(..., L, M)`, without its checks and its warning."""
    return scale(r, _blind_gain(r, _mean_size(constellation)))


def linear_gain(y: Tensor, s: Tensor) -> Tensor:
    """The least-squares gain g in y ≈ g s, `(..., 1, M)`. It is kept away from 0, as callers divide by it."""
    gain = (y * s.conj()).sum(-2, keepdim=True) / abs2(s).sum(-2, keepdim=True).clamp(min=1e-30)
    return torch.where(abs2(gain) < 1e-24, 1e-12, gain)


@full_precision
def expected_ber(
    y: Array, s: Array, constellation: Constellation, noise_var: float = 1.0, *, ofdm: OFDM | None = None
) -> Tensor:
    """The BER of the blind receiver, averaged analytically over the noise. It is differentiable in `y`.

    For each bit of each symbol, this is the exact probability of a wrong decision on f_m (y + η). The blind
    gain f_m is taken as a constant, with its denominator averaged over the noise. This is accurate for long
    blocks: the noise changes the gain by O(1/√L), which changes the BER by O(1/L).

    Args:
        y: The noiseless received signal, `(..., L, M)`, such as `Downlink(pa, noise_var=0)` returns.
        s: The transmitted symbols, `(..., L, M)`.
        constellation: The constellation of the transmitted symbols.
        noise_var: The noise variance at each user, linear.
        ofdm: The waveform of a wideband link. Both inputs then have the axes `(..., L, K, M)`, and the result
            is taken over all L·K symbols of each user.

    Returns:
        The BER of each user, `(..., M)`.

    Example:
        >>> qpsk = tp.QAM(4)
        >>> s = qpsk.sample((10, 1))
        >>> tp.expected_ber(3 * s, s, qpsk)  # Q(3)
        tensor([0.0013])
    """
    y, s = as_pair("y", y, s, ofdm)
    constellation = as_constellation(constellation)
    sent = labels_of(constellation, s)
    noise_var = check_number("noise_var", noise_var, "(0, inf)")
    gain = expected_gain(y, constellation, noise_var)
    errors, _ = expected_errors(constellation, scale(y, gain), sent, gain * math.sqrt(noise_var / 2))
    return errors.mean(-2).clamp(min=0) / constellation.bits_per_symbol


def expected_gain(y: Tensor, constellation: Constellation, noise_var: float) -> Tensor:
    """The blind gain `(..., 1, M)` under noise, with |Re r| and |Im r| as folded normal variables."""
    t = torch.view_as_real(y) / math.sqrt(noise_var)
    folded = t * torch.erf(t) + torch.exp(-t.square().clamp(max=64)) / math.sqrt(math.pi)
    return _mean_size(constellation) / math.sqrt(noise_var) / folded.mean(-3, keepdim=True).sum(-1)


def _mean_size(constellation: Constellation) -> float:
    """E[|Re s| + |Im s|]."""
    return torch.view_as_real(exact_points(constellation)).abs().sum(-1).mean().item()


def _blind_gain(r: Tensor, target: float) -> Tensor:
    """The gain `(..., 1, M)` that makes each user's mean of |Re r| + |Im r| equal to `target`."""
    size = torch.view_as_real(r).abs().mean(-3, keepdim=True).sum(-1)
    return target / size.masked_fill(size == 0, 1)


def _note_call(receiver: nn.Module, r: Tensor) -> None:
    if not torch.compiler.is_compiling():  # a context variable would break the graph
        _calls.add((receiver, r.shape))


def _keep_waveform(receiver: nn.Module, ofdm: OFDM | None) -> None:
    """Set `receiver._ofdm`, but not as a submodule, which the class's default of `None` would hide."""
    vars(receiver)["_ofdm"] = None if ofdm is None else as_ofdm(ofdm)


def _warn_of_short_blocks(r: Tensor, constellation: Constellation) -> None:
    length = r.shape[-2]
    if length < _LONG_BLOCK and length < (needed := _shortest_accurate_block(constellation)):
        warnings.warn(
            f"BlindGain: each gain is estimated from only {length} symbols, which raises the BER of "
            f"{constellation}; it needs about {needed} or more. If r holds OFDM symbols (..., L, K, M), use "
            "BlindGain(constellation, ofdm=ofdm), which estimates one gain from all L·K symbols of a user",
            stacklevel=5,  # the caller of the module
        )


def _shortest_accurate_block(constellation: Constellation) -> int:
    """The block length at which the RMS error of the blind gain causes the tolerated shift."""
    points = exact_points(constellation)
    if points.abs().max() < 1.001 * points.abs().min():
        return 1  # decisions among points on a circle do not depend on the gain
    parts = torch.view_as_real(points).abs()
    sizes = parts.sum(-1)
    error_from_one_symbol = sizes.std(correction=0) / sizes.mean()
    outermost = points.abs().argmax()
    distance_to_boundary = (points - points[outermost]).abs().kthvalue(2).values / 2
    shift_from_one_symbol = error_from_one_symbol * parts[outermost].max() / distance_to_boundary
    return math.ceil((shift_from_one_symbol.item() / _TOLERATED_SHIFT) ** 2)
