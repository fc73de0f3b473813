"""A small network and small data for the tests of the training kit."""

import torch
from torch import nn

import torchprecode as tp
from torchprecode.lightning import ChannelData, TrainModule

SMALL = {"num_users": 2, "num_antennas": 8, "power_db": 10}
WIDEBAND = SMALL | {"waveform": "ofdm:num_subcarriers=16"}


class Scaled(nn.Module):
    def __init__(self, start=1.0):
        super().__init__()
        self.start = start
        self.gain = nn.Parameter(torch.tensor(float(start)))

    def forward(self, s, h, power, ofdm=None):
        precoder = tp.Wiener(h, power) if ofdm is None else tp.WidebandLinear(h, power, ofdm)
        return self.gain * precoder(s)


def module_of(network=None, **options):
    return TrainModule(Scaled() if network is None else network, **{"baselines": []} | options)


def small_data(scenario=SMALL, **options):
    return ChannelData(scenario, **{"steps_per_epoch": 3, "batch_size": 2, "num_vectors": 16} | options)


def distance_from_two(measured):
    """A loss with the gradient gain − 2, whatever the batch is."""
    return (measured.network.gain - 2).square() / 2
