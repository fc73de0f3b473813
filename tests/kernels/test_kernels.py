"""The compiled kernels, against the torch code that defines them and against CVXPY."""

import importlib
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp
from experiments import reference
from torchprecode.kernels._launch import launch

from helpers import problem

precisions = pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128], ids=["single", "double"])
PRICES = {"radiated_price": 1.0, "consumed_price": 0.5}


def flat(cls, **options):
    return lambda s, h, power: cls(h, power, f=0.3, **options)(s)


def layer_gradient(s, h, power):
    s = s.clone().requires_grad_()
    tp.radiated_power(tp.NLRCELayer(**PRICES)(s, h, power)).sum().backward()
    return s.grad


def wideband(scheme, ofdm):
    def run(s, h, power):
        taps = torch.stack([h, h.roll(1, -1)], -3) / 2**0.5
        return scheme(s[..., :20, :].unflatten(-2, (-1, ofdm.num_subcarriers)), ofdm.response(taps), power)

    return run


def wideband_solver(ofdm, **options):
    return wideband(tp.PerChannel(tp.WidebandNLRCE, ofdm=ofdm, f=0.3, leakage_price=30, **options), ofdm)


GAPS = tp.OFDM(20, 3, unused=[0, 7, 10])
WORK = {
    "accelerated": flat(tp.NLRCE, solver="accelerated"),
    "accelerated, priced": flat(tp.NLRCE, solver="accelerated", **PRICES),
    "halving": flat(tp.NLRCE),
    "halving, priced": flat(tp.NLRCE, **PRICES),
    "constant envelope": flat(tp.NLCE),
    "few phases": flat(tp.NLCE, num_phases=6),
    "L-RCE": tp.PerChannel(tp.LRCE, num_samples=77, tol=1e-3),
    "layer": layer_gradient,
    "wideband": wideband_solver(tp.OFDM(4)),
    "wideband, priced, odd radices": wideband_solver(tp.OFDM(10, 2.1), **PRICES),
    "clip and filter": wideband(tp.PerChannel(tp.ClipFilter, ofdm=tp.OFDM(5, 3)), tp.OFDM(5, 3)),
    "null space": wideband(tp.PerChannel(tp.NullSpaceClipping, ofdm=GAPS, backoff_db=1), GAPS),
    "network": wideband(tp.pretrained("unfolded-ofdm"), tp.OFDM(5)),
}
each = pytest.mark.parametrize("work", WORK.values(), ids=WORK)


@pytest.fixture
def launches(monkeypatch):
    calls = []
    flat_kernels = "accelerated", "halving", "jacobian", "penalty", "polygon", "tabu"
    for name in *flat_kernels, "clip_filter", "null_space", "unrolled", "wideband":
        twin = importlib.import_module(f"torchprecode.kernels._{name}")
        monkeypatch.setattr(twin, "launch", lambda *work: calls.append(work[0]) or launch(*work))
    return calls


@each
@precisions
@pytest.mark.parametrize(("users", "antennas"), [(3, 13), (9, 35)])
@pytest.mark.slow
def test_both_paths_agree(work, dtype, users, antennas, launches):
    s, h = problem(2, users=users, antennas=antennas, vectors=21, dtype=dtype)
    power = tp.PerAntenna(torch.linspace(0.1, 0.5, antennas))
    with tp.use_kernels(False):
        defined = work(s, h, power)
    assert not launches
    error = (work(s, h, power) - defined).norm() / defined.norm()
    assert launches
    assert error < (1e-2 if dtype == torch.complex64 else 1e-7)  # in single precision, a stop may move


@pytest.mark.parametrize("size", [512, 1024, 1536, 2 * 3 * 5 * 7 * 11])
@pytest.mark.filterwarnings("ignore::torchprecode.ConvergenceWarning")
@pytest.mark.slow
def test_both_paths_agree_on_transforms_of_several_segments(size, launches):
    ofdm = tp.OFDM(20, size / 20)
    s, h = problem(vectors=20)
    for work in (
        wideband_solver(ofdm, max_iterations=8),
        wideband(tp.PerChannel(tp.ClipFilter, ofdm=ofdm), ofdm),
        wideband(tp.PerChannel(tp.NullSpaceClipping, ofdm=ofdm, backoff_db=1), ofdm),
    ):
        with tp.use_kernels(False):
            defined = work(s, h, 2.0)
        assert_close(work(s, h, 2.0), defined)
    assert len(set(launches)) == 3


@precisions
@pytest.mark.parametrize("compiled", [True, False], ids=["kernel", "torch"])
@pytest.mark.parametrize("solver", ["halving", "accelerated"])
@pytest.mark.parametrize(("rho", "kappa"), [(0.0, 0.0), (1.0, 0.5)])
def test_the_certificate_holds_against_cvxpy(dtype, compiled, solver, rho, kappa, launches):
    s, h = problem(vectors=4, dtype=dtype)
    with tp.use_kernels(compiled):
        found = tp.NLRCE(h, 3.0, f=0.3, solver=solver, radiated_price=rho, consumed_price=kappa).solve(s)
    assert bool(launches) == compiled
    s, h, x = (values.cdouble().numpy() for values in (s, h, found.x))
    best = reference.solve_with_clarabel(reference.convex_problem(0.3 * h, 0.5, 0.09 * rho, 0.09 * kappa), s)
    ours, least = (reference.phi(point, 0.3, s, h, 0.5, rho, kappa) for point in (x, best))
    assert (ours / least - 1 <= found.gap.numpy() + 1e-7).all()
    assert found.gap.max() <= 2e-3


@each
def test_threads_change_no_bit(work, launches):
    s, h = problem(8, users=8, antennas=48, vectors=300, dtype=torch.complex64)
    alone = work(s, h, 10.0)
    torch.set_num_threads(3)
    try:
        shared = work(s, h, 10.0)
    finally:
        torch.set_num_threads(1)
    assert launches
    assert torch.equal(shared, alone)


def test_without_openmp_they_use_threads_of_their_own(monkeypatch, launches):
    s, h = problem(4, vectors=200)
    alone = WORK["halving"](s, h, 5.0)
    monkeypatch.setattr("torchprecode.kernels._threads._openmp", lambda: None)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert torch.equal(WORK["halving"](s, h, 5.0), alone)
    assert launches


def test_ctrl_c_passes_through_the_threads(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("torchprecode.kernels._halving._descend", interrupted)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    with pytest.raises(KeyboardInterrupt):
        WORK["halving"](*problem(4, vectors=200), 5.0)


def test_python_threads_share_the_kernels_but_not_the_switch(launches):
    s, h = problem(4, vectors=200)
    with tp.use_kernels(False), ThreadPoolExecutor(4) as pool:
        results = list(pool.map(WORK["halving"], s, h, [5.0] * 4))
    assert launches
    assert_close(torch.stack(results), WORK["halving"](s, h, 5.0))


def test_a_kept_preparation_follows_every_change():
    s, h = problem(vectors=2)
    nl, options = tp.NLRCE(h, 5.0, f=0.3, solver="accelerated"), {"solver": "accelerated"}
    nl(s)
    nl.f.data *= 2
    nl.h.mul_(1j)
    assert torch.equal(nl(s), tp.NLRCE(1j * h, 5.0, f=0.6, **options)(s))
    nl.radiated_price = 1.0
    assert_close(nl(s), tp.NLRCE(1j * h, 5.0, f=0.6, radiated_price=1.0, **options)(s.repeat(200, 1))[:2])


def test_the_environment_switches_them_off(launches, monkeypatch):
    WORK["halving"](*problem(), 5.0)
    assert launches
    launches.clear()
    monkeypatch.setenv("TORCHPRECODE_KERNELS", "0")
    WORK["halving"](*problem(), 5.0)
    assert not launches
    monkeypatch.setenv("TORCHPRECODE_KERNELS", "off")
    with pytest.raises(ValueError, match="TORCHPRECODE_KERNELS: expected one of 0, 1"):
        WORK["halving"](*problem(), 5.0)


SOLVE = """
import os, sys, warnings, torch, torchprecode as tp
nl, s = tp.NLRCE(tp.Rayleigh(2, 8)(), 5.0, f=0.3), tp.QAM(16).sample((400, 2))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_they_work_after_a_fork_with_no_folder_to_cache_in(root, python):
    shutil.copytree(root / "torchprecode", "torchprecode", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in "torchprecode/kernels/__pycache__", "home":  # permissions would not stop root
        Path(blocked).touch()
    script = """
torch.set_num_threads(2)
x = nl(s)
if not os.fork():
    os._exit(int(not torch.equal(nl(s), x)))
print(os.wait()[1], "torchprecode.kernels._halving" in sys.modules, tp.__file__.startswith(os.getcwd()))
"""
    homeless = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(Path("home").resolve()))
    assert python("-c", SOLVE + script, env=os.environ | homeless).stdout == "0 True True\n"
    assert not list(Path().rglob("*.nbi"))


@pytest.mark.slow
def test_without_the_compiler_torch_serves_with_one_warning(python):
    script = """
sys.modules["numba"] = None
warnings.simplefilter("always")
print(all(nl.solve(s[:4]).converged.all() for _ in range(2)))
"""
    done = python("-c", SOLVE + script)
    assert (done.stdout, done.stderr.count("Numba cannot be used")) == ("True\n", 1)
