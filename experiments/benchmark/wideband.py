"""The wideband precoders: run times on NR carriers, and how the network generalises."""

import time

import torch

import torchprecode as tp
from experiments.benchmark.scaling import in_a_fresh_process
from experiments.benchmark.timing import header, row, spread, take_turns
from experiments.benchmark.workloads import peak_megabytes

QAM, CLIPPER = tp.QAM(16), tp.ClippingPA()
# Antennas, users, power in dB, subcarriers, the channel's options and the constellation's order.
REACH = {
    "100×10": (100, 10, 9.5, 64, {}, 16),
    "K = 16": (100, 10, 9.5, 16, {}, 16),
    "K = 600": (100, 10, 9.5, 600, {}, 16),
    "one tap": (100, 10, 9.5, 64, {"num_taps": 1}, 16),
    "12 taps, 3 dB apart": (100, 10, 9.5, 64, {"powers_db": list(range(0, -36, -3))}, 16),
    "32×4": (32, 4, 11, 64, {}, 16),
    "256×32": (256, 32, 10, 64, {}, 16),
    "512×8": (512, 8, 0.5, 64, {}, 16),
    "32×16": (32, 16, 21, 64, {}, 16),
    "16×1": (16, 1, 7.5, 64, {}, 16),
    "4QAM": (100, 10, 2, 64, {}, 4),
    "64QAM": (100, 10, 16, 64, {}, 64),
    "256QAM": (100, 10, 22, 64, {}, 256),
}


def main() -> None:
    header(
        "bandwidth (MHz)",
        "K",
        "T",
        "iterations",
        "time per OFDM symbol (s)",
        "time per iteration, sample and antenna (ns)",
        "peak memory (MB)",
    )
    for bandwidth in 10, 20, 50, 100:
        row(bandwidth, *in_a_fresh_process(solve_nr, bandwidth))
    header("case", "solver BER", "network BER", "network ACLR (dB)", "solver time ÷ network time")
    for name, case in REACH.items():
        row(name, *against_the_solver(*case))


def solve_nr(bandwidth: int) -> list[str]:
    """Fit for an ACLR of 45 dB and solve two OFDM symbols, with 64 antennas and 16 users at 14 dB."""
    torch.manual_seed(2026)
    nr = tp.OFDM.nr(bandwidth, 30)
    nl = tp.WidebandNLRCE(tp.Multipath(16, 64, nr)(), 10**1.4, nr, aclr_db=45)
    nl.fit()
    s, start = QAM.sample((2, nr.num_subcarriers, 16)), time.perf_counter()
    steps = nl.solve(s).iterations.float().mean()
    seconds = (time.perf_counter() - start) / 2
    cells = nr.num_subcarriers, nr.fft_size, f"{steps:.0f}", f"{seconds:.3f}"
    return [*cells, f"{1e9 * seconds / (steps * nr.fft_size * 64):.2f}", f"{peak_megabytes():.0f}"]


def against_the_solver(
    antennas: int, users: int, power_db: float, subcarriers: int, profile: dict, order: int
) -> list[str]:
    """Compare the network with the solver on 4 channels. The solver's time does not include its fit."""
    ofdm, qam, power = tp.OFDM(subcarriers), tp.QAM(order), 10 ** (power_db / 10)
    h, s = (
        tp.Multipath(users, antennas, ofdm, **profile)(4),
        qam.sample((4, 1200 // subcarriers, subcarriers, users)),
    )
    nl, network = (
        tp.WidebandNLRCE(h, power, ofdm, aclr_db=45, constellation=qam),
        tp.pretrained("unfolded-ofdm"),
    )
    nl.fit()
    (solver, learned), signals = take_turns(lambda: nl(s), lambda: network(s, h, power), rounds=3)
    received = (tp.Downlink(CLIPPER, 0.0, ofdm=ofdm)(x, h, power).flatten(1, 2) for x in signals)
    rates = [f"{tp.expected_ber(y, s.flatten(1, 2), qam).mean():.2e}" for y in received]
    aclr = tp.aclr_db(ofdm.amplify(signals[1].flatten(0, 1), power, CLIPPER), ofdm)
    return [*rates, f"{aclr:.1f}", spread(solver / learned)]
