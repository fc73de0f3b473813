"""The wideband precoders: the ACLR of a continuous NR signal, run times, and how the network generalises."""

import time

import numpy as np
import torch
from scipy.signal import welch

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
    analyser()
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


def analyser() -> None:
    """20 MHz at 30 kHz, with 64 antennas and 8 users at 10.5 dB."""
    nr, power = tp.OFDM.nr(20, 30), 10**1.05
    h, s = tp.Multipath(8, 64, nr)(), QAM.sample((14, nr.num_subcarriers, 8))
    header("scheme", "BER", "ACLR by Welch's method (dB)", "peak amplitude of the signal ÷ a")
    for name, precoder in {
        "Wiener": tp.WidebandLinear(h, power, nr),
        "`leakage_price=1000`": tp.WidebandNLRCE(h, power, nr, leakage_price=1000),
        "`aclr_db=45`": tp.WidebandNLRCE(h, power, nr, aclr_db=45),
    }.items():
        precoder.fit()
        x = precoder(s)
        y, sent = tp.Downlink(CLIPPER, 0.0, ofdm=nr)(x, h, power), nr.amplify(x, power, CLIPPER)
        rate = nr.sample_rate * sent.shape[1] / nr.fft_size
        hertz, density = welch(
            nr(sent).numpy(), rate, nperseg=2**14, detrend=False, return_onesided=False, axis=0
        )
        below, within, above = (density[abs(hertz - centre) <= 9.18e6].sum() for centre in (-20e6, 0, 20e6))
        ber, peak = tp.expected_ber(y.flatten(0, 1), s.flatten(0, 1), QAM).mean(), nr(x).abs().max()
        row(
            name,
            f"{ber:.1e}",
            f"{10 * np.log10(within / max(below, above)):.1f}",
            f"{peak / (power / 64) ** 0.5:.3f}",
        )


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
