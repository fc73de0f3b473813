"""Read the ACLR of the stream with SciPy's Welch estimate, on the NR carriers from 5 to 20 MHz.

The stream is made in two ways. "Symbols" amplifies each OFDM symbol and then joins the symbols. "Radio" joins
the symbols, interpolates the stream and then amplifies it, as a transmitter does.

    python experiments/nr_carriers.py            # NL-RCE on each carrier
    python experiments/nr_carriers.py precoders  # each precoder on the two narrowest carriers
    python experiments/nr_carriers.py cost       # the power that the limit per antenna costs
"""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy.signal import resample, welch

import torchprecode as tp
from torchprecode.lightning import sweep

LIMIT_DB, NUM_ANTENNAS, NUM_USERS = 45, 8, 4
NUM_VECTORS, FEWEST_SYMBOLS = 7392, 14  # 56 OFDM symbols on the narrowest carriers, and at least one slot
CARRIERS = [each for each in itertools.product((5, 10, 15, 20), (15, 30, 60)) if each != (5, 60)]
NARROWEST = [(5, 30), (10, 60)]
CASES = [(4, 12.0), (16, 19.0), (256, 31.0)]  # the order of the QAM, and the available power in dB
PRECODERS = {
    "wf": (tp.WidebandLinear, {}),
    "clip-filter": (tp.ClipFilter, {}),
    "null-space": (tp.NullSpaceClipping, {}),
    "nlrce": (tp.WidebandNLRCE, {}),
    "nlrce:objective=fair": (tp.WidebandNLRCE, {"objective": "fair"}),
}
CLIPPER = tp.ClippingPA()
COLUMNS = [
    "Library",
    "Welch, symbols",
    "Welch, radio",
    "Largest difference",
    "Widest filter",
    "Worst antenna",
    "Worst antenna with its limit",
]


def streams(x: torch.Tensor, power: float, nr: tp.OFDM) -> tuple[list[np.ndarray], float]:
    """The streams "symbols" and "radio", `(samples, N)`, and their sample rate."""
    amplified, joined = nr.amplify(x, power, CLIPPER), nr(x).numpy()
    factor = amplified.shape[-2] // nr.fft_size
    interpolated = torch.from_numpy(resample(joined, factor * len(joined)))
    return [nr(amplified).numpy(), CLIPPER(interpolated, power).numpy()], factor * nr.sample_rate


def channel_powers(stream: np.ndarray, rate: float, nr: tp.OFDM, widths_hz: list[float]) -> np.ndarray:
    """For filters of each width, the powers of the five channels at each antenna, `(widths, 5, N)`."""
    length = 2 * round(rate / (1e3 * nr.spacing_khz))
    hertz, density = welch(
        stream, rate, nperseg=length, noverlap=3 * length // 4, detrend=False, return_onesided=False, axis=0
    )
    centres = 1e6 * nr.bandwidth_mhz * np.arange(-2, 3)
    return np.array(
        [[density[abs(hertz - centre) <= width / 2].sum(0) for centre in centres] for width in widths_hz]
    )


def ratio_db(powers: np.ndarray) -> np.ndarray:
    return 10 * np.log10(powers[2] / np.delete(powers, 2, 0).max(0))


def occupied_hz(nr: tp.OFDM) -> float:
    return 1e3 * nr.spacing_khz * nr.num_subcarriers


def readings(precoder: Any, options: dict[str, Any], nr: tp.OFDM, seed: int) -> Iterator[list[float]]:
    """The columns for each case, on a new channel and new symbols."""
    widths_hz = [occupied_hz(nr), occupied_hz(tp.OFDM.nr(round(nr.bandwidth_mhz), 15))]
    torch.manual_seed(seed)
    for order, power_db in CASES:
        qam, power = tp.QAM(order), 10 ** (power_db / 10)
        h = tp.Multipath(NUM_USERS, NUM_ANTENNAS, nr)()
        s = qam.sample(
            (max(FEWEST_SYMBOLS, NUM_VECTORS // nr.num_subcarriers), nr.num_subcarriers, NUM_USERS)
        )
        fitted = precoder(h, power, nr, aclr_db=LIMIT_DB, constellation=qam, **options)
        fitted.fit()

        x = fitted(s)
        own = tp.aclr_db(nr.amplify(x, power, CLIPPER), nr).item()
        both, rate = streams(x, power, nr)
        (symbols, _), (radio, widest) = (channel_powers(each, rate, nr, widths_hz) for each in both)
        sums = [ratio_db(each.sum(-1)) for each in (symbols, radio)]

        fitted.aclr_per_antenna = True
        (_, stream), rate = streams(fitted(s), power, nr)
        limited = ratio_db(channel_powers(stream, rate, nr, widths_hz)[0]).min()
        difference = max(abs(own - each) for each in sums)
        yield [own, *sums, difference, ratio_db(widest.sum(-1)), ratio_db(radio).min(), limited]


def print_row(label: str, rows: list[list[float]]) -> None:
    """Print the lowest value of each ACLR, and the largest difference."""
    cells = np.min(rows, 0)
    cells[COLUMNS.index("Largest difference")] = np.max(rows, 0)[COLUMNS.index("Largest difference")]
    print(f"| {label} | {' | '.join(f'{cell:.2f}' for cell in cells)} |", flush=True)


def carriers(seed: int) -> None:
    print(f"| Carrier | {' | '.join(COLUMNS)} |")
    for index, (bandwidth, spacing) in enumerate(CARRIERS):
        rows = readings(tp.WidebandNLRCE, {}, tp.OFDM.nr(bandwidth, spacing), seed + index)
        print_row(f"{bandwidth} MHz, {spacing} kHz", list(rows))


def precoders(seed: int) -> None:
    print(f"| Scheme | {' | '.join(COLUMNS)} |")
    for name, (precoder, options) in PRECODERS.items():
        rows = []
        for index, carrier in enumerate(NARROWEST):
            rows += readings(precoder, options, tp.OFDM.nr(*carrier), seed + index)
        print_row(f"`{name}`", rows)


def cost(seed: int) -> None:
    schemes = [
        f"{name}:aclr_db={LIMIT_DB}{option}"
        for name in ("null-space", "nlrce")
        for option in ("", ",aclr_per_antenna=true")
    ]
    settings = {"num_antennas": 32, "num_users": 4, "num_vectors": 1848, "channels": 2, "seed": seed}
    waveform = "nr:bandwidth_mhz=5,spacing_khz=30"
    print(sweep(schemes, [10, 12], waveform=waveform, estimator="semi-analytic", **settings))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (carriers, precoders, cost)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=parts, default="carriers")
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.seed)
