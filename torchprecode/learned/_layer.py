"""Priced NL-RCE as a differentiable layer."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torchprecode._checks import Array, as_positive, check_count, check_number
from torchprecode._real import RealModule, abs2, from_planar, planar_matrix, scale, to_planar
from torchprecode._registry import register
from torchprecode.learned._inputs import scheme_inputs
from torchprecode.link._gain import warn_on_extreme_gain
from torchprecode.link._power import Power
from torchprecode.precoders._iterative import warn_unless_converged
from torchprecode.precoders._solvers.accelerated import solve_dual
from torchprecode.precoders._solvers.problem import PRICES_NEED_UNIT_GAIN, Problem, solve_in_chunks
from torchprecode.precoders._wiener import wiener_filter

_DEFAULT_F = 1.2  # times the Wiener filter's: within 10% of the fitted f at the paper's size, 4 to 14 dB
_CHUNK = 2**20  # entries of the Jacobians' factors at a time


@register()
class NLRCELayer(RealModule):
    """The minimiser of priced NL-RCE as a scheme `(s, h, power) -> x`, with gradients for all its inputs.

    With G = fH diag(a), the optimal residual r solves r + G u(Gᴴr) = s, where u shrinks and clips each
    antenna, and x = a · u(Gᴴr). The accelerated solver finds r outside autograd, one Newton step polishes it,
    and the implicit function theorem gives the gradient from the equation's Jacobian, so memory does not
    grow with the iterations. Second derivatives raise an error.

    Args:
        radiated_price: ρ. It must be above 0, which makes the minimiser unique.
        consumed_price: κ.
        noise_var: The noise power at each user, linear.
        tol: The certified gap before the Newton step: 1e-5 in single precision and 1e-11 in double by
            default. A gap as small as the precision can show counts too.
        max_iterations: The limit for each vector. Reaching it issues a `ConvergenceWarning`.

    Example:
        >>> h, s = tp.Rayleigh(4, 32)().requires_grad_(), tp.QAM(16).sample((10, 4))
        >>> f = torch.tensor(0.15, requires_grad=True)
        >>> tp.radiated_power(tp.NLRCELayer()(s, h, 10.0, f=f)).backward()
        >>> h.grad.shape, bool(f.grad < 0)  # a larger receive gain needs less power
        (torch.Size([4, 32]), True)
    """

    def __init__(
        self,
        *,
        radiated_price: float = 2.0,
        consumed_price: float = 0.0,
        noise_var: float = 1.0,
        tol: float | None = None,
        max_iterations: int = 10_000,
    ) -> None:
        super().__init__()
        self.radiated_price = check_number("radiated_price", radiated_price, "(0, inf)")
        self.consumed_price = check_number("consumed_price", consumed_price, "[0, inf)")
        self.noise_var = check_number("noise_var", noise_var, "(0, inf)")
        self.tol = None if tol is None else check_number("tol", tol, "(0, 1)")
        self.max_iterations = check_count("max_iterations", max_iterations)

    def forward(self, s: Array, h: Array, power: Power, f: float | Array | None = None) -> Tensor:
        """Precode `s`, `(..., L, M)`, for `h`, `(..., M, N)`, at a linear power. Returns `(..., L, N)`.

        `f` is the receive gain, a number or `(...)`. By default it is 1.2 times the Wiener filter's.
        """
        s, h, limits = scheme_inputs(s, h, power)
        warn_on_extreme_gain(h, PRICES_NEED_UNIT_GAIN)
        if f is None:
            f = _DEFAULT_F * wiener_filter(h, limits.sum(-1), self.noise_var)[1]
        prices = self.radiated_price, self.consumed_price
        problem, batch = Problem(s, h, limits, as_positive("f", f, h), self.noise_var, *prices).flatten()
        with torch.no_grad():
            residual = self._solve(problem)
        if torch.is_grad_enabled():
            residual = _Implicit.apply(_imbalance(problem, residual), residual, problem)
        x = scale(_response(problem, residual), problem.limits.sqrt().unsqueeze(-2))
        return x.reshape(*batch, *x.shape[1:])

    def _solve(self, problem: Problem) -> Tensor:
        """The optimal residual."""
        tol = self.tol or (1e-11 if problem.s.dtype == torch.complex128 else 1e-5)
        solution = solve_in_chunks(problem, partial(solve_dual, tol=tol, max_iterations=self.max_iterations))
        warn_unless_converged(solution.converged, solution.iterations, "vectors")
        residual, before = solution.x, _imbalance(problem, solution.x)
        polished = residual - _divide_by_jacobian(before, problem, residual)
        # A step across a kink can do harm, and then the certified point stands.
        better = abs2(_imbalance(problem, polished)).sum(-1) < abs2(before).sum(-1)
        return torch.where(better.unsqueeze(-1), polished, residual)


class _Implicit(torch.autograd.Function):
    """Gives the root r of F(r, θ) = 0 its gradient: dr = −J⁻¹ ∂F/∂θ dθ, with J symmetric."""

    @staticmethod
    def forward(ctx: Any, imbalance: Tensor, root: Tensor, problem: Problem) -> Tensor:
        ctx.save_for_backward(root, problem.h, problem.limits, problem.f)
        ctx.settings = problem.noise_var, problem.radiated_price, problem.consumed_price
        return root.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        problem = Problem(*ctx.saved_tensors, *ctx.settings)
        return -_divide_by_jacobian(gradient, problem, problem.s), None, None


def _pull(problem: Problem, residual: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Gᴴr, its magnitude, and the amplitude that each antenna would answer with if it had no limits."""
    channel, ridge, lasso = problem.in_peak_units()
    pull = residual @ channel.conj()
    magnitude = abs2(pull).clamp(min=torch.finfo(ridge.dtype).tiny ** 0.6).sqrt()
    return pull, magnitude, (magnitude - lasso / 2) / ridge


def _response(problem: Problem, residual: Tensor) -> Tensor:
    """u(Gᴴr)."""
    pull, magnitude, amplitude = _pull(problem, residual)
    return scale(pull, amplitude.clamp(0, 1) / magnitude)


def _imbalance(problem: Problem, residual: Tensor) -> Tensor:
    """F(r) = r + G u(Gᴴr) − s."""
    return residual + _response(problem, residual) @ problem.in_peak_units()[0].mT - problem.s


def _divide_by_jacobian(z: Tensor, problem: Problem, residual: Tensor) -> Tensor:
    """J⁻¹z, with the Jacobian of F at `residual`."""
    quotient = to_planar(z.resolve_conj()).unsqueeze(-1)
    for place, chunk in replace(problem, s=residual).chunks(_CHUNK // (4 * z.shape[-1])):
        quotient[place] = torch.cholesky_solve(quotient[place], _factor_jacobian(chunk))
    return from_planar(quotient.squeeze(-1))


def _factor_jacobian(at: Problem) -> Tensor:
    """The Cholesky factor of I + G u′ Gᴴ in planar form, at the residuals that stand in `at.s`."""
    channel, ridge, _ = at.in_peak_units()
    pull, magnitude, amplitude = _pull(at, at.s)
    across = amplitude.clamp(0, 1) / magnitude  # the slope of u across the phase of the pull, and along it
    along = ((amplitude > 0) & (amplitude < 1)) / ridge
    # Zero has no phase, but there the two slopes are equal and any phase serves.
    phase = torch.where(pull == 0, 1, pull.sgn())
    forward = planar_matrix(channel.mT).unsqueeze(-3)
    real, imag = forward.chunk(2, -2)
    cos, sin, extra = phase.real, phase.imag, along - across
    slopes = [
        t.unsqueeze(-1) for t in (across + extra * cos * cos, extra * cos * sin, across + extra * sin * sin)
    ]
    jacobian = real.mT @ (slopes[0] * real).addcmul_(slopes[1], imag)
    jacobian += imag.mT @ (slopes[2] * imag).addcmul_(slopes[1], real)
    diagonal = jacobian.diagonal(dim1=-2, dim2=-1)
    # Under a tiny price the identity would be lost in rounding.
    diagonal += (8 * torch.finfo(diagonal.dtype).eps * diagonal.sum(-1, keepdim=True)).clamp(min=1)
    return torch.linalg.cholesky(jacobian)
