"""A linear precoder fitted through the amplifier itself."""

import copy

import torch
from torch import Tensor, nn

from torchprecode._checks import Array
from torchprecode._devices import chunk_size
from torchprecode._real import abs2, product
from torchprecode._registry import register
from torchprecode.link._power import Power, as_power
from torchprecode.link.amplifiers._base import check_memoryless
from torchprecode.link.amplifiers._clipping import CLIPPER
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.optim._base import unfinished
from torchprecode.optim._step_halving import StepHalving
from torchprecode.precoders._fit import Fit
from torchprecode.precoders.linear._fitted import FittedLinear

_CHUNK = 2**19  # antenna samples at a time, which bounds the graph
_BOLDNESS = 4.0  # the first μ times the curvature without an amplifier, which compression lowers


@register("scheme", "end-to-end")
class EndToEndLinear(FittedLinear):
    """The linear precoder that minimises the MSE at the users, for a given amplifier model.

    It minimises E‖f(H · pa(Ps) + η) − s‖² over P and f on sample symbols. Like Algorithm 1 it starts from the
    Wiener filter and halves its step whenever the cost rises, but autograd takes the gradient through the
    amplifier. Unlike `LRCE` it has no λ to choose, and it drives the amplifiers as hard as lowers the MSE. It
    therefore needs less available power than L-RCE, and radiates more.

    The method is this library's variant of L-RCE.
    Source: H. Jedda, A. Mezghani, A. L. Swindlehurst and J. A. Nossek, "Precoding under Instantaneous
    Per-Antenna Peak Power Constraint".

    Args:
        h: The channels, complex `(..., M, N)`.
        power: The available power, linear.
        pa: The amplifier: any differentiable module `(x, power) -> x`, the clipper by default. The precoder
            keeps a frozen copy. The amplifier gets the power as `PerAntenna` only if the limits differ.
        noise_var: The noise power at each user, linear.
        tol: The relative change of the cost at which a channel stops.
        constellation: The constellation from which `fit()` draws its sample symbols, 16QAM by default.
        num_samples: The number of sample vectors.
        generator: The random source of the samples. Without a generator, every fit uses the same samples.

    Example:
        >>> precoder = tp.EndToEndLinear(tp.Rayleigh(4, 32)(), power=10.0, pa=tp.SalehPA())
        >>> report = precoder.fit()
        >>> bool(report.cost[-1] < report.cost[0])
        True
    """

    def __init__(
        self,
        h: Array,
        power: Power,
        *,
        pa: nn.Module = CLIPPER,
        noise_var: float = 1.0,
        tol: float = 1e-4,
        constellation: Constellation | None = None,
        num_samples: int = 4096,
        generator: torch.Generator | None = None,
    ) -> None:
        super().__init__(
            h,
            power,
            noise_var=noise_var,
            tol=tol,
            constellation=constellation,
            num_samples=num_samples,
            generator=generator,
        )
        if not isinstance(pa, nn.Module):
            raise TypeError(f"pa: expected an amplifier, as nothing else bounds the power of P, got {pa!r}")
        check_memoryless(pa)
        with torch.inference_mode(False):  # the fit differentiates through the copy's state
            self.pa = copy.deepcopy(pa).requires_grad_(False)

    def _cost(self, s: Tensor) -> Tensor:
        return self._objective(self._received(s, self.P, self.h, self.limits), s, self.f)

    def _received(self, s: Tensor, matrix: Tensor, h: Tensor, limits: Tensor) -> Tensor:
        return product(self.pa(product(s, matrix.mT), as_power(limits)), h.mT)

    def _best_gain(self, y: Tensor, s: Tensor) -> Tensor:
        received = abs2(y).sum(-1).mean(-1) + s.shape[-1] * self.noise_var
        return (s.conj() * y).real.sum(-1).mean(-1).abs() / received

    def _first_step(self) -> Tensor:
        return _BOLDNESS / (self.f.detach() * torch.linalg.matrix_norm(self.h, 2)).square()

    def _objective(self, y: Tensor, s: Tensor, f: Tensor) -> Tensor:
        error = abs2(f[..., None, None] * y - s).sum(-1).mean(-1)
        return error + f.square() * (s.shape[-1] * self.noise_var)

    def _start_fit(self) -> Fit:
        h = self.h.reshape(-1, *self.h.shape[-2:])
        limits = self.limits.reshape(len(h), -1)
        matrix, f = self.P.detach().view(len(h), *self.P.shape[-2:]), self.f.detach().view(-1)
        with torch.inference_mode(False):
            s = self._samples()

        def closure() -> Tensor:
            cost, gradient = torch.zeros_like(f), torch.zeros_like(matrix)
            channels = max(1, chunk_size(_CHUNK, h) // (len(s) * h.shape[-1]))
            for live in unfinished(optimizer, self.f).split(channels):
                with torch.inference_mode(False), torch.enable_grad():
                    trial, live_h, live_limits = (t[live].clone() for t in (matrix, h, limits))
                    y = self._received(s, trial.requires_grad_(), live_h, live_limits)
                    best = self._best_gain(y.detach(), s)
                    value = self._objective(y, s, best)
                    (slope,) = torch.autograd.grad(value.sum(), trial)
                f[live], cost[live], gradient[live] = best, value.detach(), slope
            self.weight.grad = torch.view_as_real(gradient).view_as(self.weight)
            return cost.view_as(self.f)

        optimizer = StepHalving([self.weight, self.f], lr=self._first_step() / 2, tol=self.tol)
        return Fit(self.f, optimizer, closure, step_unit=2)
