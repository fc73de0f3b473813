"""The optimality condition of NL-RCE with a power price, and the implicit derivatives of its solution.

With G = H diag(a), the optimal residual r solves F(r) = r + G u(Gᴴr) − s = 0. The function u applies soft
thresholding and clipping to each antenna. All vectors are planar: real parts first, then imaginary parts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchprecode._devices import chunk_size
from torchprecode._modes import forward_depth, full_precision
from torchprecode._real import planar_abs2
from torchprecode.kernels._seam import compiled

_CHUNK = 2**18  # entries of the Jacobians' factors per chunk


class Equation(NamedTuple):
    """The data of F.

    Attributes:
        s: The symbols, `(B, L, 2M)`.
        forward: Gᵀ as a real matrix, `(B, 2N, 2M)`.
        ridge: The price of each antenna's squared amplitude, `(B, 1, N)`.
        lasso: The price of each antenna's amplitude, `(B, 1, N)`.
    """

    s: Tensor
    forward: Tensor
    ridge: Tensor
    lasso: Tensor

    def response(self, residual: Tensor) -> Tensor:
        """u(Gᴴr)."""
        back_projection, magnitude, amplitude = self._back_project(residual)
        return back_projection * (amplitude.clamp(0, 1) / magnitude).tile(2)

    def imbalance(self, residual: Tensor) -> Tensor:
        """F(r)."""
        return residual + self.response(residual) @ self.forward - self.s

    @compiled("_jacobian")
    def divide_by_jacobian(self, z: Tensor, residual: Tensor) -> Tensor:
        """J⁻¹z, with the Jacobian of F at `residual`."""
        vectors = max(1, chunk_size(_CHUNK, self.forward) // self.forward[0].numel())
        channels = max(1, vectors // z.shape[1])
        rows = []
        for part, at, *data in zip(*(t.split(channels) for t in (z, residual, *self)), strict=True):
            pairs = zip(part.split(vectors, 1), at.split(vectors, 1), strict=True)
            equation = Equation(*data)
            rows.append(
                torch.cat([torch.cholesky_solve(b.unsqueeze(-1), equation.factor(r)) for b, r in pairs], 1)
            )
        return torch.cat(rows).squeeze(-1)

    def factor(self, residual: Tensor) -> Tensor:
        """The Cholesky factor of J = I + G u′ Gᴴ."""
        back_projection, magnitude, amplitude = self._back_project(residual)
        across = amplitude.clamp(0, 1) / magnitude  # the slope of u perpendicular to Gᴴr
        along = ((amplitude > 0) & (amplitude < 1)) / self.ridge  # the slope of u parallel to Gᴴr
        extra = along - across
        cos, sin = (part / magnitude for part in back_projection.chunk(2, -1))
        real, imag = self.forward.unsqueeze(-3).chunk(2, -2)
        slopes = [
            t.unsqueeze(-1)
            for t in (across + extra * cos * cos, extra * cos * sin, across + extra * sin * sin)
        ]
        jacobian = real.mT @ torch.addcmul(slopes[0] * real, slopes[1], imag)
        jacobian = jacobian + imag.mT @ torch.addcmul(slopes[2] * imag, slopes[1], real)
        diagonal = jacobian.detach().diagonal(dim1=-2, dim2=-1)
        # Under a tiny price the identity would be lost in rounding.
        one = (8 * torch.finfo(diagonal.dtype).eps * diagonal.sum(-1, keepdim=True)).clamp(min=1)
        return torch.linalg.cholesky(jacobian + torch.diag_embed(one.expand_as(diagonal)))

    def _back_project(self, residual: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Gᴴr, its magnitude, and the amplitude of u before it is limited to the range [0, 1]."""
        back_projection = residual @ self.forward.mT
        floor = torch.finfo(back_projection.dtype).tiny ** 0.6
        magnitude = planar_abs2(back_projection).clamp(min=floor).sqrt()
        return back_projection, magnitude, (magnitude - self.lasso / 2) / self.ridge


def with_derivatives(root: Tensor, equation: Equation) -> Tensor:
    """The root of an equation, which was found outside autograd, as a function of the equation's data."""
    return _Implicit.apply(root, *equation)


class _Implicit(torch.autograd.Function):
    """dr = −J⁻¹ ∂F/∂θ dθ, with J symmetric.

    Both rules are differentiable functions of θ and of the output r, so they can be differentiated again.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(root: Tensor, *data: Tensor) -> Tensor:
        return root.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(output, *inputs[1:])
        ctx.save_for_forward(output, *inputs[1:])

    @staticmethod
    @full_precision
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        root, equation, pull_back = _linearized(ctx)
        return None, *pull_back(-equation.divide_by_jacobian(gradient, root))

    @staticmethod
    @full_precision
    def jvp(ctx: Any, _: Tensor, *tangents: Tensor) -> Tensor:
        if forward_depth() > 1:  # torch would treat this rule as a constant
            raise NotImplementedError(
                "NLRCELayer: expected one forward mode at most; use jacfwd(jacrev(...))"
            )
        root, equation, pull_back = _linearized(ctx)
        (change,) = torch.func.vjp(pull_back, torch.zeros_like(root))[1](tangents)
        return -equation.divide_by_jacobian(change, root)


def _linearized(ctx: Any) -> tuple[Tensor, Equation, Callable[..., tuple[Tensor, ...]]]:
    """The root, the equation, and the product with the adjoint of ∂F/∂θ there."""
    root, *data = ctx.saved_tensors
    return root, Equation(*data), torch.func.vjp(lambda *at: Equation(*at).imbalance(root), *data)[1]
