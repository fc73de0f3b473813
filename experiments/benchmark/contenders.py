"""The solvers of the comparison, their tuned settings, and the stopping rule that gives them equal gaps."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

from experiments.benchmark.cone_solvers import SCS, Clarabel
from experiments.benchmark.fista import FlatFISTA, WidebandFISTA
from experiments.benchmark.problems import Problem

GAP, QUANTILE = 1e-3, 0.99
TUNING_SEEDS, TEST_SEEDS = range(1, 9), range(2026, 2034)
TOLERANCES = [float(f"{10 ** (-index / 10):.2g}") for index in range(61)]
ITERATIONS = range(20, 400, 2)


@dataclass(frozen=True)
class Contender:
    """A solver, which `make(problem, stop, **settings)` sets up for one channel.

    Attributes:
        batch: The number of vectors or OFDM symbols per channel and call.
        stop: The tolerance or the number of iterations.
        stops: The values of `stop`, from the fastest to the most accurate.
        settings: The best settings that the section `tuning` has found.
        choices: The values of each setting that the section `tuning` tries.
    """

    name: str
    make: Callable[..., Callable[[Tensor], Tensor]]
    batch: int
    stop: float
    stops: Sequence[float] = tuple(TOLERANCES)
    settings: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, Sequence[Any]] = field(default_factory=dict)

    def task(self, problems: Sequence[Problem]) -> Callable[[], list[Tensor]]:
        """The work that is timed. It does not include the set-up for each channel."""
        solvers = [self.make(problem, self.stop, **self.settings) for problem in problems]
        symbols = [problem.s[: self.batch] for problem in problems]
        return lambda: [solve(s) for solve, s in zip(solvers, symbols, strict=True)]

    def calibrated(self, problems: Sequence[Problem], patience: float = math.inf) -> Self | None:
        """The solver with the earliest stop that reaches `GAP` within `patience` seconds, or None."""

        def attempt(index: int) -> tuple[bool, float]:
            task, start = replace(self, stop=self.stops[index]).task(problems), time.process_time()
            answers, seconds = task(), time.process_time() - start
            return bool(true_gaps(problems, answers).quantile(QUANTILE) <= GAP), seconds

        index = first = self.stops.index(self.stop)
        while not (outcome := attempt(index))[0]:
            index += 1
            if outcome[1] > patience or index == len(self.stops):
                return None
        while 0 < index <= first and attempt(index - 1)[0]:
            index -= 1
        return replace(self, stop=self.stops[index])


def true_gaps(problems: Sequence[Problem], answers: Sequence[Tensor]) -> Tensor:
    return torch.cat([problem.true_gaps(x) for problem, x in zip(problems, answers, strict=True)])


FISTA_CHOICES = {
    "start": (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0),
    "step": (1.0, 1.1, 1.2, 1.3, 1.4),
    "delay": (0.0, 1.0, 1.5, 2.0, 3.0, 5.0),
    "momentum": (0.8, 0.85, 0.9, 0.95, 0.97, 1.0),
}
FLAT = (
    Contender("torchprecode", Problem.precoder, batch=4000, stop=1e-3),
    Contender(
        "FISTA",
        FlatFISTA,
        batch=4000,
        stop=1.6e-4,
        settings={"start": 6.0, "step": 1.2, "delay": 2.0, "restart": False, "check_every": 4, "chunk": 2000},
        choices=FISTA_CHOICES
        | {"restart": (False, True), "check_every": (2, 3, 4, 6), "chunk": (250, 500, 1000, 2000, 4000)},
    ),
    Contender(
        "SCS",
        SCS,
        batch=100,
        stop=2.5e-4,
        settings={
            "start": 6.0,
            "scale": 0.025,
            "alpha": 1.6,
            "linear_solver": "qdldl",
            "acceleration_lookback": 0,
        },
        choices={
            "start": (0.0, 1.0, 1.5, 3.0, 6.0),
            "scale": (0.003, 0.007, 0.01, 0.015, 0.025, 0.04, 0.1),
            "alpha": (1.4, 1.5, 1.6, 1.75, 1.9),
            "normalize": (True, False),
            "rho_x": (1e-6, 1e-4, 1e-2),
            "acceleration_lookback": (0, 5, 10),
            "max_iters": (25, 35, 50, 1000),
            "linear_solver": ("qdldl", "auto", "cpu_dense"),
        },
    ),
    Contender(
        "Clarabel",
        Clarabel,
        batch=50,
        stop=1e-3,
        settings={"weight": 300.0, "iterative_refinement_enable": False},
        choices={
            "weight": (0.1, 1.0, 10.0, 100.0, 300.0, 1000.0, 1e4),
            "equilibrate_enable": (True, False),
            "iterative_refinement_enable": (True, False),
            "max_step_fraction": (0.9, 0.99, 0.999),
            "direct_solve_method": ("qdldl", "faer"),
        },
    ),
)
WIDEBAND = (
    Contender("torchprecode", Problem.precoder, batch=4, stop=2.5e-3),
    Contender(
        "FISTA",
        WidebandFISTA,
        batch=4,
        stop=90,
        stops=ITERATIONS,
        settings={"start": 4.0, "step": 1.3, "delay": 2.0, "momentum": 0.95, "chunk": 4},
        choices=FISTA_CHOICES | {"chunk": (1, 2, 4)},
    ),
)
