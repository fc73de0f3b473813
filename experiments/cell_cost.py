"""The fair rate in a 3GPP urban microcell against the operations and the time that each scheme takes.

    python experiments/cell_cost.py [--drops 16] [--users 8] [--antennas 64] [--out runs/cell_cost]

A channel holds for one slot of 14 OFDM symbols, so the work per channel, which includes each fit and each
search for a back-off, is spread over 14 OFDM symbols. The script prints a table, and saves a figure.

The script needs `pip install "torchprecode[sionna]"`.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import torch
from matplotlib.figure import Figure

import torchprecode as tp
from torchprecode.lightning import ChannelData

OFDM, SLOT, POWER_DB = tp.OFDM(64, spacing_khz=120), 14, 20
FAIR = {"ofdm": OFDM, "objective": "fair", "aclr_db": 45, "constellation": "gaussian"}
from_wmmse = partial(tp.PerChannel, filter="wmmse", **FAIR)


def schemes():
    """For each kind of scheme, its variants by their label in the figure."""
    return {
        "WMMSE with back-off": {"": from_wmmse(tp.WidebandLinear)},
        "Clipping and filtering": {"": from_wmmse(tp.ClipFilter)},
        "Null-space clipping": {
            f"{rounds} rounds": from_wmmse(tp.NullSpaceClipping, rounds=rounds) for rounds in (4, 12, 30)
        },
        "NL-RCE": {"": tp.PerChannel(tp.WidebandNLRCE, **FAIR)},
        "unfolded-cell": {"": tp.pretrained("unfolded-cell")},
    }


def measure(scheme, s, h, power):
    """The mean fair rate, the operations per OFDM symbol without and with the fit, and the time per slot."""
    scheme(s[:1], h[:1], power)  # compiles the kernels
    start = time.perf_counter()
    x = scheme(s, h, power)
    seconds = (time.perf_counter() - start) / len(h)
    y = tp.Downlink(tp.ClippingPA(), noise_var=0.0, ofdm=OFDM)(x, h, power)
    fair_rate = tp.bussgang_rate(y, s, ofdm=OFDM).log().mean(-1).exp().mean().item()
    count = tp.count_operations(scheme, s[:4], h[:4], power)
    return fair_rate, count.per_symbol, count.per_symbol + count.per_channel / SLOT, seconds


def draw(results, path):
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for (name, variants), marker in zip(results.items(), "vs^Do", strict=True):
        rates, alone, with_fit, _ = zip(*variants.values(), strict=True)
        (line,) = axes.plot(with_fit, rates, marker, label=name)
        axes.plot(alone, rates, marker, color=line.get_color(), fillstyle="none")
        axes.hlines(rates, alone, with_fit, color=line.get_color(), linewidth=0.6, linestyle=":")
        for label, operations, rate in zip(variants, with_fit, rates, strict=True):
            axes.annotate(label, (operations, rate), (6, -3), textcoords="offset points", fontsize=7)
    axes.set_xscale("log")
    axes.set_xlabel("Real operations per OFDM symbol (filled: with the work per channel)")
    axes.set_ylabel("Fair rate (bits per channel use)")
    axes.margins(x=0.12)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8, loc="center right")
    path.parent.mkdir(parents=True, exist_ok=True)
    for suffix in ".png", ".pdf":
        figure.savefig(path.with_suffix(suffix), dpi=200)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=16)
    parser.add_argument("--users", type=int, default=8)
    parser.add_argument("--antennas", type=int, default=64)
    parser.add_argument("--out", type=Path, default=Path("runs/cell_cost"))
    arguments = parser.parse_args()

    cell = {"waveform": OFDM, "channel_model": "umi", "constellation": "gaussian", "power_db": POWER_DB}
    cell |= {"num_users": arguments.users, "num_antennas": arguments.antennas}
    data = ChannelData(cell, batch_size=arguments.drops, num_vectors=SLOT * OFDM.num_subcarriers, seed=2026)
    batch = next(iter(data.train_dataloader()))

    print(f"{'scheme':32} fair rate  operations per symbol  with the work per channel  ms per slot")
    results = {name: {} for name in schemes()}
    for name, variants in schemes().items():
        for label, scheme in variants.items():
            with torch.no_grad():
                results[name][label] = measure(scheme, batch["s"], batch["h"], 10 ** (POWER_DB / 10))
            rate, alone, with_fit, seconds = results[name][label]
            print(f"{f'{name} {label}':32} {rate:9.2f} {alone:22.2e} {with_fit:26.2e} {1e3 * seconds:12.1f}")
    draw(results, arguments.out / "fair_rate_operations")


if __name__ == "__main__":
    main()
