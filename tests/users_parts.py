"""A constellation, a precoder and a receiver as a user writes them for a `Transceiver`."""

import torch
from torch import nn

import torchprecode as tp


class Mapper(nn.Module):
    def __init__(self, order):
        super().__init__()
        self.order = order
        self.points = nn.Parameter(3 * torch.randn(order, 2))


class Rescaled(nn.Module):
    def __init__(self):
        super().__init__()
        self.level = nn.Parameter(0.5 + 0.1 * torch.rand(()))

    def forward(self, s, h, power):
        return self.level * tp.Wiener(h, power)(s)


class TableReceiver(nn.Module):
    def __init__(self, sizes=(8, 3)):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(2, sizes[0]), nn.ReLU(), nn.Linear(*sizes))

    def forward(self, r, noise_var):
        return self.layers(torch.view_as_real(r)) / noise_var.unsqueeze(-1)
