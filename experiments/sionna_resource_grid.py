"""Precoders inside Sionna's OFDM chain, on a resource grid with guard carriers, a DC carrier and pilots.

    python experiments/sionna_resource_grid.py [--slots 20] [--powers-db 12 18 24] [--schemes nlrce ...]

Sionna maps the bits and the pilots onto the grid. The precoder and the amplifiers turn the grid into the
antennas' signals. Sionna then applies a TDL channel and the noise, and each user estimates its effective
channel from the pilots, equalises and demaps. The spectrum is measured with NumPy alone: the ACLR around the
occupied band, and the power of the strongest unused subcarrier relative to a data subcarrier.

The script needs `pip install "torchprecode[sionna]"`.
"""

import argparse

import numpy as np
import sionna.phy
import torch
from sionna.phy.channel import ApplyOFDMChannel, cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEEqualizer, LSChannelEstimator, ResourceGrid, ResourceGridMapper

import torchprecode as tp

USERS, ANTENNAS, BITS_PER_SYMBOL, NOISE_VAR = 4, 32, 4, 1.0
PA = tp.ClippingPA()


def schemes_for(ofdm):
    network = tp.pretrained("unfolded-ofdm")
    return {
        "wf": tp.PerChannel(tp.WidebandLinear, ofdm=ofdm, aclr_db=45),
        "clip-filter": tp.PerChannel(tp.ClipFilter, ofdm=ofdm, aclr_db=45),
        "null-space": tp.PerChannel(tp.NullSpaceClipping, ofdm=ofdm, aclr_db=45),
        "nlrce": tp.PerChannel(tp.WidebandNLRCE, ofdm=ofdm, aclr_db=45),
        "unfolded-ofdm": lambda s, h, power: network(s, h, power, ofdm=ofdm),
    }


def draw_channels(grid, slots):
    """Static channels in Sionna's layout: slots, users, 1, 1, antennas, 1, subcarriers."""
    model = TDL("A", delay_spread=100e-9, carrier_frequency=3.5e9, num_rx_ant=USERS, num_tx_ant=ANTENNAS)
    frequencies = subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
    return cir_to_ofdm_channel(frequencies, *model(slots, 1, 1.0)).transpose(1, 2)


def send(scheme, grid, ofdm, channels, power):
    """Send one slot through each channel. Return the BER and the amplifiers' output."""
    slots = len(channels)
    bits = BinarySource()([slots, 1, USERS, grid.num_data_symbols * BITS_PER_SYMBOL])
    streams = ResourceGridMapper(grid)(Mapper("qam", BITS_PER_SYMBOL)(bits))

    s = streams[:, 0].permute(0, 2, 3, 1)  # slots, OFDM symbols, subcarriers, users
    amplified = ofdm.amplify(scheme(s, tp.from_sionna(channels), power), power, PA)
    antennas = ofdm.demodulate(amplified).permute(0, 3, 1, 2).unsqueeze(1)

    received = ApplyOFDMChannel()(antennas, channels, NOISE_VAR)
    estimate, error_var = LSChannelEstimator(grid, interpolation_type="lin_time_avg")(received, NOISE_VAR)
    one_stream_per_user = StreamManagement(np.ones((USERS, 1), dtype=int), USERS)
    symbols, noise_var = LMMSEEqualizer(grid, one_stream_per_user)(received, estimate, error_var, NOISE_VAR)
    decided = Demapper("app", "qam", BITS_PER_SYMBOL, hard_out=True)(symbols, noise_var)
    return (decided != bits).float().mean().item(), amplified


def spectrum_figures(amplified, grid):
    """The ACLR around the occupied band, and the level of the strongest unused subcarrier, both in dB."""
    powers = np.fft.fftshift((np.abs(np.fft.fft(amplified.numpy(), axis=-2)) ** 2).sum((0, 1, 3)))
    subcarriers = len(powers) // 2 - grid.fft_size // 2 + np.arange(grid.fft_size)
    used = subcarriers[grid.effective_subcarrier_ind]
    start, stop = used[0], used[-1] + 1
    width = stop - start
    adjacent = max(powers[start - width : start].sum(), powers[stop : stop + width].sum())
    strongest_unused = powers[np.setdiff1d(subcarriers, used)].max()
    return 10 * np.log10([powers[used].sum() / adjacent, strongest_unused / powers[used].mean()])


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--slots", type=int, default=20)
    parser.add_argument("--powers-db", type=float, nargs="+", default=[12, 18, 24])
    parser.add_argument("--schemes", nargs="+", choices=schemes_for(None), default=list(schemes_for(None)))
    options = parser.parse_args()
    sionna.phy.config.device, sionna.phy.config.seed = "cpu", 1

    grid = ResourceGrid(
        num_ofdm_symbols=14,
        fft_size=64,
        subcarrier_spacing=120e3,
        num_streams_per_tx=USERS,
        cyclic_prefix_length=16,
        num_guard_carriers=(5, 6),
        dc_null=True,
        pilot_pattern="kronecker",
        pilot_ofdm_symbol_indices=[2, 11],
    )
    ofdm = tp.OFDM.from_sionna(grid)
    channels, schemes = draw_channels(grid, options.slots), schemes_for(ofdm)

    print(f"{'scheme':14}{'power (dB)':>12}{'BER':>12}{'ACLR (dB)':>12}{'unused (dB)':>13}")
    for name in options.schemes:
        for power_db in options.powers_db:
            ber, amplified = send(schemes[name], grid, ofdm, channels, 10 ** (power_db / 10))
            aclr_db, unused_db = spectrum_figures(amplified, grid)
            print(f"{name:14}{power_db:12g}{ber:12.1e}{aclr_db:12.1f}{unused_db:13.1f}", flush=True)


if __name__ == "__main__":
    main()
