"""The benchmark's peers, and its measure of the optimality gap, against CVXPY."""

import pytest
import torch

import torchprecode as tp
from experiments import reference
from experiments.benchmark.contenders import FLAT, GAP, QUANTILE, WIDEBAND, Contender
from experiments.benchmark.fista import WidebandFISTA
from experiments.benchmark.problems import LEAKAGE_PRICE, Problem

F, USERS, ANTENNAS = 0.15, 2, 6


def flat_problem():
    torch.manual_seed(0)
    return Problem(tp.Rayleigh(USERS, ANTENNAS)(), tp.QAM(16).sample((8, USERS)), F)


@pytest.mark.parametrize("peer", FLAT[1:], ids=lambda peer: peer.name)
def test_a_flat_peer_reaches_the_optimum(peer):
    problem = flat_problem()
    h, s = problem.h.cdouble().numpy(), problem.s.cdouble().numpy()
    best = reference.solve_with_clarabel(reference.convex_problem(F * h, problem.peak), s)
    settings = {name: value for name, value in peer.settings.items() if name not in ("max_iters", "step")}
    x = peer.make(problem, 1e-6, **settings)(problem.s)
    assert x.abs().max() <= problem.peak * (1 + 1e-6)
    assert problem.cost(x).numpy() == pytest.approx(reference.phi(best, F, s, h), rel=1e-4)


def test_the_wideband_peer_reaches_the_optimum():
    torch.manual_seed(0)
    ofdm = tp.OFDM(4)
    problem = Problem(
        tp.Multipath(USERS, ANTENNAS, ofdm, num_taps=1)(), tp.QAM(16).sample((1, 4, USERS)), F, ofdm
    )
    h, s = problem.h.cdouble().numpy(), problem.s[0].cdouble().numpy()
    convex, _ = reference.wideband_problem(F * h, s, problem.peak, ofdm.fft_size, LEAKAGE_PRICE * F**2)
    x = WidebandFISTA(problem, 1000, **WIDEBAND[1].settings)(problem.s)
    assert x.abs().max() <= problem.peak * (1 + 1e-6)
    assert problem.cost(x).item() == pytest.approx(convex.solve("CLARABEL") + F**2 * USERS, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("first_stop", [20, 398])
def test_calibration_finds_the_earliest_stop_that_reaches_the_gap(first_stop):
    problem = flat_problem()
    best = problem.precoder(1e-5)(problem.s)

    def answer(stop):
        return best * (1 - 0.95**stop)

    solver = Contender("a mock", lambda _, stop: lambda _: answer(stop), 8, first_stop, range(20, 400, 2))
    stop = solver.calibrated([problem]).stop
    reached, missed = (problem.true_gaps(answer(each)).quantile(QUANTILE) for each in (stop, stop - 2))
    assert reached <= GAP < missed
