"""The speed targets, each with its result. A wrong answer stops the run, but a missed target does not."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

import torchprecode as tp
from experiments.benchmark.contenders import (
    FLAT,
    GAP,
    QUANTILE,
    TEST_SEEDS,
    TUNING_SEEDS,
    WIDEBAND,
    true_gaps,
)
from experiments.benchmark.problems import ANTENNAS, LEAKAGE_PRICE, OFDM, POWER, QAM, USERS, draw
from experiments.benchmark.releases import ROOT, python, unpacked
from experiments.benchmark.timing import header, on_one_thread, row, spread, take_turns
from torchprecode.link.ofdm._amplification import amplifier_size
from torchprecode.link.ofdm._link import OFDMLink

WORKLOADS = Path(__file__).with_name("workloads.py")
take_cpu_turns = partial(take_turns, clock=time.process_time)


class Comparison(NamedTuple):
    """The times of both sides in each round. The target is a speed-up, or with `at_most` a slow-down."""

    work: str
    against: str
    unit: str
    ours: np.ndarray
    theirs: np.ndarray
    target: float
    notes: str
    at_most: bool = False

    def cells(self) -> list[str]:
        ratios = self.ours / self.theirs if self.at_most else self.theirs / self.ours
        is_met = np.median(ratios) <= self.target if self.at_most else np.median(ratios) >= self.target
        target = f"at most {self.target}× as long" if self.at_most else f"{self.target}× as fast"
        times = (spread(np.median(side, keepdims=True)) for side in (self.ours, self.theirs))
        verdict = "yes" if is_met else "no"
        return [self.work, self.against, self.unit, *times, target, spread(ratios), verdict, self.notes]


def main(parts: Sequence[str] | None = None) -> None:
    if unknown := set(parts or ()) - set(PARTS):
        raise SystemExit(f"--only: expected any of {', '.join(PARTS)}, got {', '.join(unknown)}")
    header("Work", "Compared with", "Unit", "Our time", "Their time", "Target", "Result", "Met", "Notes")
    for name in parts or PARTS:
        torch.manual_seed(2026)
        for comparison in PARTS[name]():
            row(*comparison.cells())


@on_one_thread()
@torch.no_grad()
def link() -> list[Comparison]:
    """The link carries 8 OFDM symbols on each of 4 channels. The FFTs get the batch size that suits them."""
    h, s = tp.Multipath(USERS, ANTENNAS, OFDM)(4), QAM.sample((4, 8, OFDM.num_subcarriers, USERS))
    x, power, clipper = (
        tp.WidebandLinear(h, POWER, OFDM)(s).contiguous(),
        torch.full((4,), POWER),
        tp.ClippingPA(),
    )
    size, carry = amplifier_size(OFDM, clipper), partial(OFDMLink(OFDM).carry, x, h, power, clipper)
    samples = torch.randn(32 * ANTENNAS, size, dtype=x.dtype)

    def bare_ffts(rows: int) -> None:
        block = samples[:rows]
        for _ in range(len(samples) // rows):
            torch.fft.fft(torch.fft.ifft(block, norm="forward"))

    batches = [partial(bare_ffts, rows) for rows in (25, 50, 100, 400, 3200)]
    downlink = partial(tp.Downlink(clipper, 0.0, ofdm=OFDM), x, h, power)
    seconds, (output, y, *_) = take_cpu_turns(carry, downlink, *batches, rounds=21)
    sent = OFDM.demodulate(OFDM.amplify(x, power, clipper))
    expected = torch.einsum("bkmn,blkn->blkm", h, sent).flatten(1, 2)
    error = max((found - expected).norm() / expected.norm() for found in (output.y, y.flatten(1, 2)))
    assert error < 1e-4
    ours, module, *ffts = 1e3 * seconds / 32
    work, against = "the wideband link behind a clipper", f"one pair of FFTs of size {size}"
    notes = f"relative error {error:.0e}; `tp.Downlink` takes {np.median(module):.3g} ms"
    return [Comparison(work, against, "ms per OFDM symbol", ours, min(ffts, key=np.median), 3, notes, True)]


def against_the_release(name: str, work: str, size: int, rounds: int, target: float) -> list[Comparison]:
    """Run both releases alternately. The answers are seeded, so the first round's answers stand for all."""

    def run(code: Path, size: int) -> dict[str, Any]:
        output = python(
            "-P", str(WORKLOADS), name, str(size), PYTHONPATH=str(code), PYTHONDONTWRITEBYTECODE=""
        )
        return json.loads(output.splitlines()[-1])

    with unpacked("0.2.0") as release:
        for code in ROOT, release:
            run(code, 1)  # This run fills the kernel cache.
        turns = [(run(ROOT, size), run(release, size)) for _ in range(rounds)]
    ours, theirs = turns[0]
    ber_ratio = 10 ** np.subtract(ours["log10_ber"], theirs["log10_ber"]).max()
    aclr_loss_db = np.subtract(np.minimum(theirs["aclr_db"], 45), ours["aclr_db"]).max()
    assert ber_ratio < 1.15, f"{work}: the BER is worse: {ours} against {theirs}"
    assert aclr_loss_db < 0.3, f"{work}: the ACLR is worse: {ours} against {theirs}"
    seconds, cpu_seconds, megabytes = (
        np.array([[side[key] for side in turn] for turn in turns]).T
        for key in ("seconds", "cpu_seconds", "megabytes")
    )
    notes = (
        f"{np.median(cpu_seconds[1] / cpu_seconds[0]):.2f}× in CPU time; "
        f"peak memory {np.median(megabytes[0]):.0f} MB against {np.median(megabytes[1]):.0f} MB; "
        f"BER at most {ber_ratio:.2f} times as high"
    )
    return [Comparison(work, "release 0.2.0", "s", *seconds, target, notes)]


@on_one_thread()
def carriers() -> list[Comparison]:
    """The solver works on two OFDM symbols of an NR carrier with a subcarrier spacing of 30 kHz."""
    tasks = []
    for nr in tp.OFDM.nr(100, 30), tp.OFDM.nr(10, 30):
        h, s = tp.Multipath(USERS, ANTENNAS, nr)(), QAM.sample((2, nr.num_subcarriers, USERS))
        tasks.append(partial(tp.WidebandNLRCE(h, POWER, nr, f=0.13, leakage_price=LEAKAGE_PRICE).solve, s))
    seconds, solutions = take_cpu_turns(*tasks, rounds=5)
    assert all(solution.converged.all() for solution in solutions)
    work = np.array([[found.iterations.sum().item() * found.x[0].numel()] for found in solutions])
    notes = " against ".join(f"{found.iterations.float().mean():.0f} steps" for found in solutions)
    names = "a step of the solver at 100 MHz", "a step at 10 MHz", "ns per sample and antenna"
    return [Comparison(*names, *(1e9 * seconds / work), 1.6, notes, at_most=True)]


class Timed(NamedTuple):
    """A solver's seconds per vector or OFDM symbol in each round, and its true gaps as text."""

    name: str
    seconds: np.ndarray
    gaps: str


@on_one_thread()
def race(wideband: bool) -> list[Timed]:
    """Calibrate each solver's stop on the tuning seeds, and then time all solvers on the test seeds."""
    contenders = WIDEBAND if wideband else FLAT
    tuning, test = (
        [draw(seed, wideband, contenders[0].batch) for seed in seeds] for seeds in (TUNING_SEEDS, TEST_SEEDS)
    )
    calibrated = [contender.calibrated(tuning) for contender in contenders]
    assert all(calibrated), "a solver does not reach the gap"
    # The test seeds may tighten the library's tolerance, so only a peer can exceed the gap there.
    calibrated[0] = min(calibrated[0], calibrated[0].calibrated(test), key=lambda ours: ours.stop)
    all_seconds, all_answers = take_cpu_turns(*(each.task(test) for each in calibrated), rounds=5)
    timed = []
    for each, seconds, answers in zip(calibrated, all_seconds, all_answers, strict=True):
        gaps = true_gaps(test, answers)
        assert gaps.quantile(QUANTILE) <= 3 * GAP, f"{each.name} misses the gap"
        text = (
            f"{each.name} stops at {each.stop:g}, gap {gaps.quantile(QUANTILE):.1e}, worst {gaps.max():.1e}"
        )
        timed.append(Timed(each.name, seconds / len(gaps), text))
    return timed


def flat() -> Iterator[Comparison]:
    ours, fista, *cone_solvers = race(wideband=False)
    fastest, other = sorted(cone_solvers, key=lambda solver: np.median(solver.seconds))
    runner_up = f"; {other.name} takes {1e6 * np.median(other.seconds):.0f} µs; {other.gaps}"
    for peer, target, more in (fastest, 130, runner_up), (fista, 15, ""):
        times, notes = (1e6 * ours.seconds, 1e6 * peer.seconds), f"{ours.gaps}; {peer.gaps}{more}"
        yield Comparison("flat NL-RCE to a gap of 1e-3", peer.name, "µs per vector", *times, target, notes)


def wideband() -> Iterator[Comparison]:
    ours, fista = race(wideband=True)
    times, notes = (1e3 * ours.seconds, 1e3 * fista.seconds), f"{ours.gaps}; {fista.gaps}"
    yield Comparison("wideband NL-RCE to a gap of 1e-3", fista.name, "ms per OFDM symbol", *times, 15, notes)


PARTS: dict[str, Callable[[], Iterable[Comparison]]] = {
    "link": link,
    "fit": partial(against_the_release, "fit", "8 fits for `aclr_db=45`", size=8, rounds=7, target=3),
    "sweep": partial(against_the_release, "sweep", "a sweep on 40 channels", size=40, rounds=1, target=2),
    "training": partial(against_the_release, "training", "150 training steps", size=150, rounds=5, target=2),
    "carriers": carriers,
    "flat": flat,
    "wideband": wideband,
}
