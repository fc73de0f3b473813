"""Constructive-interference precoding within the peak limits."""

import math

import torch
from torch import Tensor

from torchprecode._checks import (
    Array,
    broadcast_batches,
    check_count,
    check_no_grad,
    check_number,
)
from torchprecode._devices import chunk_size
from torchprecode._modes import check_not_traced, full_precision, opaque
from torchprecode._real import flat_batch, widen
from torchprecode._registry import register
from torchprecode.link._power import Power
from torchprecode.link._receivers import expected_ber
from torchprecode.link.modulation._constellation import Constellation, exact_points, labels_of, sample_block
from torchprecode.link.modulation._names import keep_constellation
from torchprecode.link.modulation._psk import PSK
from torchprecode.link.modulation._qam import QAM
from torchprecode.precoders._base import Precoder
from torchprecode.precoders._fit import FitReport, warn_unless_converged
from torchprecode.precoders.solvers._barrier import largest_scale
from torchprecode.precoders.solvers._problem import Solution

_CHUNK = 2**18  # entries of the vectors' matrices at a time
_SAMPLES = 256
_NO_GRADIENT = "this precoder's iterations are not differentiated"


@register("scheme", "ci")
class ConstructiveInterference(Precoder):
    """Constructive interference: maximises the received symbols' distance from their decision boundaries.

    For each symbol vector it finds the x within the peak limits, and the largest scale t, at which every
    user receives t·s or a safer point. For PSK, a safer point lies in the sector behind t·s. For QAM, it
    lies farther out along an outer coordinate.
    A barrier method solves this problem. The gap that `solve` reports bounds how much larger t could be.

    A QAM receiver needs one scale for the whole block. `fit()` therefore finds the `ceiling` on t that gives
    the fewest errors, and vectors that could exceed the ceiling are scaled down to it. Without a fit, t has
    no ceiling.

    Source: C. Masouros and G. Zheng, "Exploiting Known Interference as Green Signal Power for Downlink
    Beamforming Optimization", IEEE Trans. Signal Process., vol. 63, no. 14, pp. 3628-3640, 2015. The form
    with peak limits is known as the maximum safety margin, after Jedda, Mezghani, Swindlehurst and Nossek.

    Args:
        h: The channels, complex `(..., M, N)`.
        power: The available power, linear.
        constellation: The constellation of the symbols, 16QAM by default.
        noise_var: The noise power at each user, linear. Only `fit()` uses it.
        tol: The certified gap, relative to t, at which a vector stops.
        max_iterations: The largest number of iterations per vector.

    Attributes:
        ceiling: The largest scale t of each channel, `(...)`. It is 0 where there is no ceiling.

    Example:
        >>> h, s = tp.Rayleigh(4, 32)(), tp.PSK(8).sample((10, 4))
        >>> y = tp.ConstructiveInterference(h, 10.0, constellation=tp.PSK(8))(s) @ h.mT
        >>> torch.equal(tp.PSK(8).decide(y), tp.PSK(8).decide(s))
        True
    """

    ceiling: Tensor
    _constellation: Constellation

    def __init__(
        self,
        h: Array,
        power: Power,
        *,
        constellation: Constellation | None = None,
        noise_var: float = 1.0,
        tol: float = 1e-3,
        max_iterations: int = 200,
    ) -> None:
        super().__init__(h, power, noise_var=noise_var)
        check_no_grad(_NO_GRADIENT, h=self.h, power=self.limits)
        keep_constellation(self, constellation)
        if not isinstance(self._constellation, PSK | QAM):
            raise ValueError(
                "constellation: expected QAM or PSK, whose safe regions are known, got other points"
            )
        self.tol = check_number("tol", tol, "(0, 1)")
        self.max_iterations = check_count("max_iterations", max_iterations)
        self.register_buffer("ceiling", self.limits.new_zeros(self._batch_shape))

    def precode(self, s: Tensor) -> Tensor:
        return self.solve(s).x

    @full_precision
    def solve(self, s: Array) -> Solution:
        """Find x for each of `s`, `(..., L, M)`, with its iterations, convergence and gap."""
        x, t, iterations, gap = self._largest(self._as_symbols(s))
        ceiling = self.ceiling.unsqueeze(-1)
        warn_unless_converged(converged := gap <= self.tol, iterations, "vectors")
        return Solution(
            x * torch.where((ceiling > 0) & (t > ceiling), ceiling / t, 1).unsqueeze(-1),
            iterations,
            converged,
            gap,
        )

    @full_precision
    def fit(self) -> FitReport:
        """Find the ceiling, if the constellation has several amplitudes."""
        if exact_points(self._constellation).abs().std() > 1e-9:
            s = sample_block(self._constellation, (_SAMPLES, self.h.shape[-2]), 0).to(self.h)
            x, t, _, _ = self._largest(s)
            y, t = x @ self.h.mT, t.clamp(min=1e-15)
            trials = t.quantile(torch.linspace(0, 1, 21).to(t), dim=-1, keepdim=True)
            rates = [
                expected_ber(
                    y * (trial / t).clamp(max=1).unsqueeze(-1), s, self._constellation, self.noise_var
                )
                for trial in trials
            ]
            best = torch.stack(rates).mean(-1).argmin(0, keepdim=True)
            with torch.inference_mode(self.ceiling.is_inference()):
                self.ceiling.copy_(trials.squeeze(-1).take_along_dim(best, 0)[0])
        return super().fit()

    def _largest(self, s: Tensor) -> tuple[Tensor, ...]:
        check_not_traced(s, self.limits)
        check_no_grad(_NO_GRADIENT, s=s)
        points = exact_points(self._constellation).to(s.device)[labels_of(self._constellation, s)]
        batch = broadcast_batches(s=s.shape[:-2], precoder=self._batch_shape)
        peaks = self.limits.sqrt().unsqueeze(-2)
        flat = flat_batch(points, batch, 2, points), flat_batch(widen(self.h * peaks), batch, 2, points)
        u, t, iterations, gap = (part.reshape(*batch, *part.shape[1:]) for part in opaque(self._solve, *flat))
        return u.to(s.dtype) * peaks, t.to(s.real), iterations, gap.to(s.real)

    def _solve(self, s: Tensor, g: Tensor) -> tuple[Tensor, ...]:
        owners = torch.arange(len(s), device=s.device).repeat_interleave(s.shape[1])
        size, solved = max(1, chunk_size(_CHUNK, g) // g[0].numel()), []
        for symbols, channels in zip(s.flatten(0, 1).split(size), owners.split(size), strict=True):
            normals, b, loose = self._boundaries(symbols)
            a = normals.conj().unsqueeze(-1) * g[channels].tile(2, 1)
            solved.append(largest_scale(a, b, loose, self.tol, self.max_iterations))
        return tuple(torch.cat(parts).unflatten(0, s.shape[:2]) for parts in zip(*solved, strict=True))

    def _boundaries(self, s: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Two directions for each user, the part of s along each, and whether a larger part is allowed."""
        if is_psk := isinstance(self._constellation, PSK):
            turn = math.pi / 2 - math.pi / self._constellation.order
            normals = torch.cat([s * complex(math.cos(turn), sign * math.sin(turn)) for sign in (1, -1)], -1)
        else:
            normals = torch.cat([s.real.sign() + 0j, 1j * s.imag.sign()], -1)
        b = (normals.conj() * s.tile(2)).real
        outermost = 0.0 if is_psk else exact_points(self._constellation).real.max().item()
        return normals, b, b > b.new_tensor(outermost) - 1e-9
