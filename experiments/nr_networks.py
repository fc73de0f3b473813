"""Read the ACLR of the pretrained wideband networks on all 39 NR carriers, with SciPy's Welch estimate.

    python -m experiments.nr_networks

The stream is joined, interpolated and then amplified, as a transmitter does.
"""

from collections.abc import Iterator

import torch

import torchprecode as tp
from experiments.nr_carriers import channel_powers, occupied_hz, ratio_db, streams

NUM_USERS, NUM_ANTENNAS, NUM_VECTORS = 4, 16, 3000
POWERS_DB = 3, 15
BANDWIDTHS_MHZ = 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100
CARRIERS = {15: BANDWIDTHS_MHZ[:10], 30: BANDWIDTHS_MHZ, 60: BANDWIDTHS_MHZ[1:]}  # by spacing in kHz


@torch.no_grad()
def readings_db(network: torch.nn.Module, nr: tp.OFDM) -> Iterator[float]:
    """The ACLR of the stream at each power, on a new channel and new symbols."""
    num_symbols = max(2, NUM_VECTORS // nr.num_subcarriers)
    for power_db in POWERS_DB:
        power = 10 ** (power_db / 10)
        h = tp.Multipath(NUM_USERS, NUM_ANTENNAS, nr)()
        s = tp.QAM(16).sample((num_symbols, nr.num_subcarriers, NUM_USERS))
        (_, stream), rate = streams(network(s, h, power, ofdm=nr), power, nr)
        yield float(ratio_db(channel_powers(stream, rate, nr, [occupied_hz(nr)])[0].sum(-1)))


if __name__ == "__main__":
    torch.manual_seed(2026)
    print("| Network | Spacing (kHz) | Carriers | Lowest ACLR (dB) | Highest ACLR (dB) |")
    for name in "unfolded-ofdm", "unfolded-cell":
        network = tp.pretrained(name)
        for spacing, bandwidths in CARRIERS.items():
            carriers = [tp.OFDM.nr(bandwidth, spacing) for bandwidth in bandwidths]
            readings = [reading for nr in carriers for reading in readings_db(network, nr)]
            cells = f"`{name}`", spacing, len(carriers), f"{min(readings):.1f}", f"{max(readings):.1f}"
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
