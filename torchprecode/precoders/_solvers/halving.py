"""Algorithm 3: projected gradient descent with step halving."""

import torch
from torch import Tensor, nn

from torchprecode._real import from_planar, planar_abs2, planar_matrix, planar_scale_, to_planar
from torchprecode.optim._base import batch_state
from torchprecode.optim._shrinking import REPACK_BELOW, Tensors, solve_shrinking
from torchprecode.optim._step_halving import StepHalving
from torchprecode.precoders._solvers.problem import (
    Problem,
    Solution,
    dual_bound,
    relative_gap,
)
from torchprecode.precoders._wiener import wiener_filter

# μ starts at this many times 1/L. Clipped antennas cannot move outwards, so the curvature that a vector
# meets is mostly well below L; and where it is not, μ halves.
_BOLDNESS = 2.5


def solve_by_halving(
    problem: Problem, *, mu: float | None, tol: float, max_iterations: int, constant_envelope: bool
) -> Solution:
    """x ← g_PA(x − μ (∂Φ/∂x)*) from the clipped Wiener filter, until x moves by less than `tol` of its norm.

    The consumed price has a kink at zero, so it takes a proximal step (a shrinkage) and not a gradient step.
    """
    channel = problem.f[:, None, None] * problem.h
    f2, limits = problem.f.square()[:, None, None], problem.limits.unsqueeze(-2)
    curvature = torch.linalg.matrix_norm(channel, 2)[:, None] ** 2 + problem.radiated_price * f2[:, 0]
    shared = {
        "forward": planar_matrix(channel.mT),
        "backward": planar_matrix(-2 * channel.conj()),  # torch's gradient is twice the paper's conjugate
        "inverse_limits": 1 / limits,
        "ridge": problem.radiated_price * f2,
        "lasso": problem.consumed_price * f2 * limits.sqrt(),
        "lr": (_BOLDNESS / curvature if mu is None else torch.full_like(curvature, mu)) / 2,
    }

    def project_(x: Tensor, shared: Tensors, shrink: Tensor | None = None) -> None:
        if constant_envelope:  # zero has no phase, so give it one
            x[..., : x.shape[-1] // 2].add_(shared["inverse_limits"].rsqrt(), alpha=1e-17)
        drive = planar_abs2(x).mul_(shared["inverse_limits"])
        if shrink is None:
            planar_scale_(x, (drive if constant_envelope else drive.clamp_(min=1)).rsqrt_())
        else:
            to_peak = drive.clamp_(min=1e-30).rsqrt_()
            planar_scale_(
                x, to_peak.minimum((1 - shrink * shared["inverse_limits"].sqrt() * to_peak).relu_())
            )

    def advance(shared: Tensors, state: Tensors, done: int) -> int:
        s, x = state.pop("s"), nn.Parameter(state.pop("x"), requires_grad=False)

        def closure() -> Tensor:
            residual = torch.baddbmm(s, x, shared["forward"], alpha=-1)
            cost, x.grad = torch.linalg.vecdot(residual, residual), residual @ shared["backward"]
            if problem.priced:
                squared = planar_abs2(x)
                cost += (shared["ridge"] * squared + shared["lasso"] * squared.sqrt()).sum(-1)
                x.grad.addcmul_(x, shared["ridge"], value=2)
            return cost

        def project() -> None:
            shrink = optimizer.step_size.unsqueeze(-1) * shared["lasso"] if problem.consumed_price else None
            project_(x, shared, shrink)

        optimizer = StepHalving([x], lr=shared["lr"], project=project, tol=tol, stop_on="step")
        running = s.shape[:2].numel()
        if state:  # after a repack, go on where the last optimizer stopped
            optimizer.state[x]["gradient"] = state.pop("gradient")
            batch_state(optimizer).update(state)
            running -= int(optimizer.finished.sum())
        while done < max_iterations:
            optimizer.step(closure)
            done += 1
            if (~optimizer.finished).sum() <= REPACK_BELOW * running:
                break
        state.update(batch_state(optimizer), s=s, x=x, gradient=optimizer.state[x]["gradient"])
        return done

    s = to_planar(problem.s)
    start = s @ planar_matrix(wiener_filter(problem.h, problem.limits.sum(-1), problem.noise_var)[0].mT)
    project_(start, shared)
    keep = ("x", "cost", "iterations", "converged")
    result = solve_shrinking(advance, shared, {"s": s, "x": start}, keep, max_iterations)

    residual = torch.baddbmm(s, result["x"], shared["forward"], alpha=-1)
    pull = planar_abs2(residual @ shared["backward"]).mul_(limits / 4).sqrt_()
    bound = dual_bound(residual, s, pull, problem.in_peak_units()[1:] if problem.priced else None)
    gap, _ = relative_gap(result["cost"], bound, problem.noise, s, residual)
    return Solution(from_planar(result["x"]), result["iterations"], result["converged"], gap)
