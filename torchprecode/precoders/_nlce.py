"""NL-CE, the constant-envelope precoder that the paper relaxes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from torchprecode._checks import Array
from torchprecode._registry import register
from torchprecode.link._constellation import Constellation
from torchprecode.link._power import Power
from torchprecode.precoders._solvers.halving import solve_by_halving
from torchprecode.precoders._solvers.problem import Problem, Solution
from torchprecode.precoders._symbol_level import SymbolLevel


@register("scheme", "nlce")
class NLCE(SymbolLevel):
    """The non-linear constant-envelope precoder: minimise ‖s − fHx‖² + f² M · noise_var over |xₙ| = aₙ.

    The problem is not convex. This is Algorithm 3 with a projection onto the circles, from the phases of the
    Wiener filter, so it finds a local optimum. `fit()` is Algorithm 2.

    Args:
        h: The channels, complex `(..., M, N)`.
        power: The available power, linear. All of it is radiated.
        f: The receive gain, a number or `(...)`, if it is known. Otherwise call `fit()` before solving.
        noise_var: The noise power at each user, linear.
        mu: The first μ. By default it follows from each channel's norm.
        tol: The paper's ε: the relative length of the step at which a vector stops.
        max_iterations: The limit for each vector.
        constellation: That of the samples for `fit()`; 16QAM by default.
        num_samples: The paper's N_s, drawn afresh each round.
        generator: The source of the samples. Without one they are the same every time.

    Example:
        >>> nlce = tp.NLCE(tp.Rayleigh(4, 32)(), power=32.0, f=0.12)
        >>> x = nlce(tp.QAM(16).sample((10, 4)))
        >>> torch.allclose(x.abs(), torch.ones(10, 32))
        True
    """

    def __init__(
        self,
        h: Array,
        power: Power,
        *,
        f: float | Array | None = None,
        noise_var: float = 1.0,
        mu: float | None = None,
        tol: float = 3e-4,
        max_iterations: int = 10_000,
        constellation: Constellation | None = None,
        num_samples: int = 128,
        generator: torch.Generator | None = None,
    ) -> None:
        super().__init__(
            h, power, f, noise_var, mu, tol, max_iterations, constellation, num_samples, generator
        )

    def _solver(self) -> Callable[[Problem], Solution]:
        return partial(
            solve_by_halving,
            mu=self.mu,
            tol=self.tol,
            max_iterations=self.max_iterations,
            constant_envelope=True,
        )

    def _batch_options(self) -> dict[str, Any]:
        return {"constant_envelope": True, "stop_on_gap": False}
