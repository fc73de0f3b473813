"""Time and peak memory as problems and sweeps grow. Each case runs in a fresh process."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import torch

import torchprecode as tp
from experiments.benchmark.timing import header, in_torch, row, take_turns
from experiments.benchmark.workloads import peak_megabytes

SIZES = [(16, 4, 10**4), (64, 8, 10**4), (256, 32, 10**4), (512, 64, 4000), (1024, 64, 4000)]
SIZES += [(100, 10, 10**exponent) for exponent in (3, 4, 5, 6)]


def main() -> None:
    ratios = [f"PyTorch ÷ kernel: {name}" for name in ("accelerated", "halving", "layer", "wideband")]
    header("antennas × users", "vectors", "µs per vector", "output (MB)", "working memory (MB)", *ratios)
    for antennas, users, vectors in SIZES:
        row(f"{antennas}×{users}", f"{vectors:,}", *in_a_fresh_process(solve, antennas, users, vectors))
    header("channel realisations", "time (s)", "peak memory of the process (MB)")
    for channels in 20, 200, 2000:
        row(channels, *(f"{value:.1f}" for value in in_a_fresh_process(sweep_over, channels)))


def in_a_fresh_process(task: Callable[..., Any], *arguments: int) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(task, *arguments).result()


def solve(antennas: int, users: int, vectors: int) -> list[str]:
    """The power gives each user the SNR that it has at 100×10 and 10 dB. The time is a median of 3 runs."""
    torch.manual_seed(2026)
    s = torch.empty(vectors, users, dtype=torch.complex64)
    for block in s.split(1000):  # Small blocks keep the symbols from setting the peak memory.
        block.copy_(tp.QAM(16).sample(block.shape))
    h, power = tp.Rayleigh(users, antennas)(), 90 * users / (antennas - users)
    nl = tp.NLRCE(h, power, solver="accelerated", num_samples=64)
    nl.fit()
    before = peak_megabytes()
    (seconds,), (output,) = take_turns(
        lambda: sum(part.nbytes for part in vars(nl.solve(s)).values()) / 1e6, rounds=3
    )
    cells = [
        f"{1e6 * np.median(seconds) / vectors:.1f}",
        f"{output:.0f}",
        f"{peak_megabytes() - before - output:.0f}",
    ]
    if vectors > 10**4:
        return cells + [""] * 4
    few, ofdm = s[: 2**24 // (antennas * users)], tp.OFDM(16)
    wide = tp.WidebandNLRCE(tp.Multipath(users, antennas, ofdm)(), power, ofdm, f=nl.f)
    for task in (
        lambda: nl(s),
        lambda: tp.NLRCE(h, power, f=nl.f)(few),
        lambda: tp.NLRCELayer()(few, h, power, f=nl.f),
        lambda: wide(s[:128].view(8, 16, users)),
    ):
        (ours, plain), _ = take_turns(task, in_torch(task), rounds=3)
        cells.append(f"{np.median(plain / ours):.1f}")
    return cells


def sweep_over(channels: int) -> tuple[float, float]:
    from torchprecode.lightning import sweep

    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        sweep(["wf", "unfolded"], [4, 8, 12], channels=channels, out=out)
        return time.perf_counter() - start, peak_megabytes()
