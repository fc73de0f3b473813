"""Every network and every amplifier of the registry, with inputs of any batch size."""

import inspect
from functools import partial

import pytest
import torch
from contract import ANTENNAS, MODULES, SUBCARRIERS, USERS, class_of

import torchprecode as tp
from torchprecode._registry import is_wideband, named

NETWORKS = {entry.build.__name__: entry.build for entry in named("network").values()}


def fitted(pa):
    x = tp.OFDM(128).modulate(tp.QAM(16).sample((1, 128, 1)))[0]
    return pa.fit(x, 3j * tp.SalehPA()(x + 0.1 * x.roll(1, 0), power=4.0))


def small_network(cls, **options):
    """One layer is enough to run all of the code. Random weights make every part count."""
    network = cls(
        **({"num_layers": 1} if "num_layers" in inspect.signature(cls).parameters else {}), **options
    )
    for parameter in network.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return network.eval()


def is_amplifier(cls):
    return cls.__module__.startswith("torchprecode.link.amplifiers")


DEPLOYABLE = {name: partial(small_network, cls) for name, cls in NETWORKS.items()}
DEPLOYABLE |= {name: build for name, build in MODULES.items() if is_amplifier(class_of(build))}
DEPLOYABLE |= {
    "UnfoldedNet": partial(small_network, tp.UnfoldedNet, qam_order=16),
    "PolynomialPA": lambda: fitted(tp.PolynomialPA()),
    "MemoryPolynomialPA": lambda: fitted(tp.MemoryPolynomialPA(order=3, memory=3, cross_terms=1)),
}


def exhaustive_except(*usual):
    """All names. Tracing is slow, so those that are not `usual` run only with `pytest -m exhaustive`."""
    return [
        name if name in usual else pytest.param(name, marks=pytest.mark.exhaustive) for name in DEPLOYABLE
    ]


def inputs_for(module, batch, power=None):
    """The arguments of `module`. Unless `power` is given, each member of the batch has its own power."""
    power = 5 + 10 * torch.rand(batch) if power is None else power
    if is_amplifier(type(module)):
        return 0.5 * torch.randn(batch, 16, ANTENNAS, dtype=torch.complex64), power
    band = [SUBCARRIERS] * bool(is_wideband(type(module)))
    h = torch.randn(batch, *band, USERS, ANTENNAS, dtype=torch.complex64)
    return tp.QAM(16).sample((batch, 5, *band, USERS)), h, power
