"""Flat NL-RCE as a second-order cone program, solved by SCS and by Clarabel without a modelling layer.

In peak units u = x / a, the program is

    minimise ‖r‖²    subject to    Gu + r = s    and    (1, Re uₙ, Im uₙ) in the second-order cone.

The residual r is a variable, which keeps the matrices sparse. Only the right-hand side depends on s, so each
solver is set up once per channel.
"""

from typing import Any

import clarabel
import numpy as np
import scs
import torch
from scipy import sparse
from torch import Tensor

from experiments import reference
from experiments.benchmark.fista import real_matrix, regularised_inverse
from experiments.benchmark.problems import Problem


class ConeProgram:
    """Minimise ½ zᵀPz subject to b − Az in the cones, for z = (Re u, Im u, Re r, Im r).

    The cost is multiplied by `weight`, which leaves the solution unchanged but affects the solvers' speed.
    """

    def __init__(self, problem: Problem, weight: float = 1.0) -> None:
        (users, self.antennas), self.peak = problem.h.shape, problem.peak
        self.g, self.equalities = problem.f * problem.peak * problem.h.cdouble(), 2 * users
        one_per_cone = sparse.eye(self.antennas)
        cones = sparse.hstack([sparse.kron(one_per_cone, part) for part in -np.eye(3)[1:, :, None]])
        self.A = sparse.bmat([[real_matrix(self.g).numpy(), sparse.eye(2 * users)], [cones, None]], "csc")
        self.A.eliminate_zeros()
        self.P = sparse.diags(np.repeat([0.0, 2 * weight], [2 * self.antennas, 2 * users]), format="csc")
        self.b = np.concatenate([np.zeros(2 * users), np.tile([1.0, 0.0, 0.0], self.antennas)])
        self.c = np.zeros(self.A.shape[1])

    def right_hand_sides(self, s: Tensor) -> np.ndarray:
        b = np.tile(self.b, (len(s), 1))
        b[:, : self.equalities] = torch.cat([s.real, s.imag], 1).numpy()
        return b

    def transmit_vectors(self, solutions: list[Any]) -> Tensor:
        """A solver that stops early may violate the peak limit slightly, so its solution is clipped."""
        real, imag = np.split(np.array(solutions)[:, : 2 * self.antennas], 2, 1)
        return torch.from_numpy(self.peak * reference.clip(real + 1j * imag, 1.0))


class SCS:
    """SCS with one factorisation for all vectors. An adaptive scale would factorise again, so it is off.

    Each vector is warm-started from `start` times the linear solution, clipped. Zero means a cold start.
    """

    def __init__(self, problem: Problem, tol: float, start: float = 1.0, **settings: Any) -> None:
        self.program = program = ConeProgram(problem)
        users, antennas = problem.h.shape
        self.linear = start * regularised_inverse(program.g, problem.f**2 * users / antennas)
        data = {"P": program.P, "A": program.A, "b": program.b, "c": program.c}
        cones = {"z": program.equalities, "q": [3] * antennas}
        settings |= {"eps_abs": tol, "eps_rel": tol, "adaptive_scale": False, "verbose": False}
        self.solver = scs.SCS(data, cones, **settings)

    def __call__(self, s: Tensor) -> Tensor:
        program, solutions = self.program, []
        u = reference.clip((s.cdouble() @ self.linear.T).numpy(), 1.0)
        r = s.numpy() - u @ program.g.numpy().T
        starts, sides = np.hstack([u.real, u.imag, r.real, r.imag]), program.right_hand_sides(s)
        slacks, dual = np.ascontiguousarray(sides - starts @ program.A.T), np.zeros_like(program.b)
        for b, z, slack in zip(sides, starts, slacks, strict=True):
            self.solver.update(b=b)
            solutions.append(self.solver.solve(x=z, y=dual, s=slack)["x"])
        return program.transmit_vectors(solutions)


class Clarabel:
    """Clarabel with data updates, which keep its symbolic factorisation. It has no warm start."""

    def __init__(self, problem: Problem, tol: float, weight: float = 1.0, **settings: Any) -> None:
        self.program = program = ConeProgram(problem, weight)
        settings |= {"tol_gap_abs": weight * tol, "tol_gap_rel": tol, "tol_feas": tol, "tol_ktratio": 1.0}
        settings |= {"presolve_enable": False, "max_threads": 1, "verbose": False}
        options = clarabel.DefaultSettings()
        for name, value in settings.items():
            setattr(options, name, value)
        cones = [clarabel.ZeroConeT(program.equalities), *[clarabel.SecondOrderConeT(3)] * program.antennas]
        self.solver = clarabel.DefaultSolver(program.P, program.c, program.A, program.b, cones, options)

    def __call__(self, s: Tensor) -> Tensor:
        solutions = []
        for b in self.program.right_hand_sides(s):
            self.solver.update(b=b.tolist())
            solutions.append(self.solver.solve().x)
        return self.program.transmit_vectors(solutions)
