"""NL-RCE with a penalty on radiated power, as a differentiable layer."""

from functools import partial

import torch
from torch import Tensor

from torchprecode._checks import Array, as_positive, check_count, check_number
from torchprecode._modes import check_not_traced, full_precision, opaque
from torchprecode._real import RealModule, from_planar, planar_matrix, to_planar
from torchprecode._registry import register
from torchprecode.learned._implicit import Equation, with_derivatives
from torchprecode.learned._inputs import scheme_inputs
from torchprecode.link._power import Power
from torchprecode.link.channels._gain import warn_on_extreme_gain
from torchprecode.precoders._fit import warn_unless_converged
from torchprecode.precoders.linear._filters import wiener_filter
from torchprecode.precoders.solvers._accelerated import solve_dual
from torchprecode.precoders.solvers._problem import PRICES_NEED_UNIT_GAIN, Problem, solve_in_chunks

_DEFAULT_F = 1.2  # times the Wiener filter's: within 10% of the fitted f at the paper's size, 4 to 14 dB


@register()
class NLRCELayer(RealModule):
    """The solution of NL-RCE with a penalty on radiated power, as a scheme with gradients for all inputs.

    Let a hold the antennas' peak amplitudes, and let G = fH diag(a). At the optimum, the error e = s − fHx
    solves e + G u(Gᴴe) = s, and x = a · u(Gᴴe). For each antenna n, u(z) = (z / |z|) · min(1, max(0, |z| −
    κₙ/2) / ρₙ), where ρₙ and κₙ are the weights of |u|² and |u| in the cost. They follow from the prices ρ
    and κ. The accelerated solver finds e outside autograd, and one Newton step refines e. The implicit
    function theorem gives the gradient from the equation's Jacobian, so memory does not grow with the
    iterations. Higher derivatives and forward-mode derivatives are exact too.

    Source of the problem: H. Jedda, A. Mezghani, A. L. Swindlehurst and J. A. Nossek, "Precoding under
    Instantaneous Per-Antenna Peak Power Constraint".

    Args:
        radiated_price: The price ρ of radiated power. It must be above 0, so that the minimiser is unique.
        consumed_price: The price κ of the power that the amplifiers consume.
        noise_var: The noise power at each user, linear.
        tol: The certified gap before the Newton step: 1e-5 in single precision and 1e-11 in double by
            default. A vector also stops when only rounding errors are left in its gap.
        max_iterations: The iteration limit per vector. Reaching it causes a `ConvergenceWarning`.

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

    @full_precision
    def forward(self, s: Array, h: Array, power: Power, f: float | Array | None = None) -> Tensor:
        """Precode `s`, `(..., L, M)`, for `h`, `(..., M, N)`, at a linear power. Returns `(..., L, N)`.

        `f` is the receive gain, a number or `(...)`. By default it is 1.2 times the Wiener filter's.
        """
        s, h, limits = scheme_inputs(s, h, power)
        check_not_traced(s, h)
        warn_on_extreme_gain(h, PRICES_NEED_UNIT_GAIN)
        if f is None:
            f = _DEFAULT_F * wiener_filter(h, limits.sum(-1), self.noise_var)[1]
        prices = self.radiated_price, self.consumed_price
        problem, batch = Problem(s, h, limits, as_positive("f", f, h), self.noise_var, *prices).flatten()
        tol = self.tol or (1e-11 if s.dtype == torch.complex128 else 1e-5)
        solution = solve_in_chunks(problem, partial(solve_dual, tol=tol, max_iterations=self.max_iterations))
        warn_unless_converged(solution.converged, solution.iterations, "vectors")

        channel, ridge, lasso = problem.in_peak_units()
        equation = Equation(to_planar(problem.s), planar_matrix(channel.mT), ridge, lasso)
        (residual,) = opaque(_polish, to_planar(solution.x), *equation)
        u = equation.response(with_derivatives(residual, equation))
        x = from_planar(u * problem.limits.sqrt().tile(2).unsqueeze(-2))
        return x.reshape(*batch, *x.shape[1:])


def _polish(residual: Tensor, *data: Tensor) -> tuple[Tensor]:
    """One Newton step. Across a kink it can do harm, and then the certified point stands."""
    equation = Equation(*data)
    before = equation.imbalance(residual)
    polished = residual - equation.divide_by_jacobian(before, residual)
    better = equation.imbalance(polished).square().sum(-1) < before.square().sum(-1)
    return (torch.where(better.unsqueeze(-1), polished, residual),)
