"""Compares the compiled kernels with the PyTorch code, the processor's peak rate and release 0.1.0."""

import tempfile
from functools import partial
from pathlib import Path

import torch
from numpy.testing import assert_allclose

import torchprecode as tp
from experiments.benchmark.releases import ROOT, python, unpacked
from experiments.benchmark.timing import header, in_torch, row, spread, take_turns
from torchprecode.precoders.solvers._accelerated import AcceleratedOptions

M, N, POWER, QAM = 10, 100, 10.0, tp.QAM(16)
PRODUCTS = 2 * 8 * M * N  # operations in Gu and Gᴴv
FIRST_CALLS = {
    "NL-RCE, accelerated": "tp.NLRCE(h[0], 10.0, f=0.13, solver='accelerated')(s[0, 0:1])",
    "NL-RCE, halving": "tp.NLRCE(h[0], 10.0, f=0.13)(s[0, 0:1])",
    "`NLRCELayer`": "tp.NLRCELayer()(s[0, 0:1], h[0], 10.0)",
    "wideband NL-RCE": "tp.WidebandNLRCE(h, 10.0, tp.OFDM(64), f=0.13)(s)",
    "`unfolded-ofdm`": "tp.pretrained('unfolded-ofdm')(s, h, 10.0)",
}


def main() -> None:
    header("task", "iterations", "kernel (µs)", "PyTorch (µs)", "PyTorch ÷ kernel", "efficiency (%)")
    h, s = tp.Rayleigh(M, N)(), QAM.sample((4000, M))
    warm = AcceleratedOptions._field_defaults["warm_steps"]
    solver("NL-RCE, accelerated, per vector", tp.NLRCE(h, POWER, solver="accelerated"), s, PRODUCTS, warm)
    solver("NL-RCE, halving, per vector", tp.NLRCE(h, POWER), s, PRODUCTS)
    solver("NL-CE, per vector", tp.NLCE(h, POWER), s, PRODUCTS)
    ofdm = tp.OFDM(64)
    nl, s = (
        tp.WidebandNLRCE(tp.Multipath(M, N, ofdm)(), POWER, ofdm, leakage_price=300),
        QAM.sample((16, 64, M)),
    )
    solver("wideband NL-RCE, per OFDM symbol", nl, s, 64 * PRODUCTS + 2 * N * 5 * 256 * 8)
    against_bare_steps(nl, s)
    against_the_compiler()
    first_calls()
    against_the_first_release()


def solver(name: str, precoder: tp.Precoder, s: torch.Tensor, operations: int, extra_steps: int = 0) -> None:
    precoder.fit()
    square = torch.randn(1024, 1024)
    tasks = (lambda: precoder.solve(s), in_torch(lambda: precoder.solve(s)), lambda: square @ square)
    (ours, plain, product), (found, defined, _) = take_turns(*tasks, rounds=9)
    assert (found.x - defined.x).norm() < 0.01 * defined.x.norm()
    steps = found.iterations.float().mean().item() + extra_steps
    efficiency = (steps * len(s) * operations / ours) / (2 * 1024**3 / product)
    times = (spread(1e6 * seconds / len(s)) for seconds in (ours, plain))
    row(name, f"{steps:.1f}", *times, spread(plain / ours), spread(100 * efficiency))


def against_bare_steps(nl: tp.WidebandNLRCE, s: torch.Tensor) -> None:
    """Compare the solver with its FFTs and matrix products alone, each in its fastest memory layout."""
    steps, g = nl.solve(s).iterations.float().mean().round().int(), nl.h.mT.contiguous()
    samples, bins = torch.randn(len(s), N, 256, dtype=g.dtype), torch.randn(64, len(s), N, dtype=g.dtype)

    def bare() -> None:
        for _ in range(steps):
            torch.fft.fft(torch.fft.ifft(samples))
            bins @ g @ nl.h

    (ours, least), _ = take_turns(lambda: nl(s), bare, rounds=9)
    header("task", "solver (ms)", "FFTs and products alone (ms)", "ratio")
    row(
        "wideband NL-RCE, per OFDM symbol",
        *(spread(1e3 * t / len(s)) for t in (ours, least)),
        spread(ours / least),
    )


def against_the_compiler() -> None:
    """Time the forward and backward pass of `unfolded-ofdm` on 2 channels with 2 OFDM symbols each."""
    network = tp.pretrained("unfolded-ofdm").requires_grad_()
    h, s = tp.Multipath(M, N, tp.OFDM(64))(2), QAM.sample((2, 2, 64, M))
    direction = torch.randn(2, 2, 256, N, dtype=h.dtype)

    def gradient(forward: torch.nn.Module) -> torch.Tensor:
        loss = (forward(s, h, POWER) * direction).real.sum()
        return torch.cat([part.flatten() for part in torch.autograd.grad(loss, [*network.parameters()])])

    eager, compiled = partial(gradient, network), partial(gradient, torch.compile(network, fullgraph=True))
    seconds, (found, *expected) = take_turns(eager, in_torch(eager), compiled, rounds=15)
    assert all((found - other).norm() < 1e-2 * other.norm() for other in expected)
    header("task", "kernels (ms)", "PyTorch (ms)", "`torch.compile` (ms)")
    row("forward and backward pass, per OFDM symbol", *(spread(1e3 * each / 4) for each in seconds))


def first_calls() -> None:
    header("first call in a process", "with an empty kernel cache (s)", "with cached kernels (s)")
    for name, call in FIRST_CALLS.items():
        script = f"""
import time, torchprecode as tp
h, s = tp.Rayleigh(10, 100)(64), tp.QAM(16).sample((1, 64, 10))
start = time.perf_counter()
{call}
print(f"{{time.perf_counter() - start:.2f}}")
"""
        with tempfile.TemporaryDirectory() as cache:
            row(name, *(python("-c", script, NUMBA_CACHE_DIR=cache).strip() for _ in range(2)))


def against_the_first_release() -> None:
    with unpacked("0.1.0") as folder:
        tasks = [partial(paper, code) for code in (ROOT, folder)]
        (ours, theirs), tables = take_turns(*tasks, rounds=3)
    assert_allclose(*tables, atol=0.01)
    header("task", "this version (s)", "release 0.1.0 (s)", "ratio")
    row("`torchprecode paper`, from start to finish", spread(ours), spread(theirs), spread(theirs / ours))


def paper(code: Path) -> list[float | None]:
    with tempfile.TemporaryDirectory() as out:
        python("-P", "-m", "torchprecode", "paper", "--out", out, PYTHONPATH=str(code))
        results = tp.SweepResults.load(out)
    return [results.power_at(scheme, ber) for scheme in results.schemes for ber in (1e-2, 1e-3)]
