"""How to build and call each public module, found from its kind."""

import inspect
from functools import partial

import torch
from torch import nn

import torchprecode as tp
from torchprecode.precoders._iterative import IterativePrecoder

USERS, ANTENNAS, POWER = 2, 6, 5.0
QUICK = {"num_samples": 16}  # given to whatever takes them
# Modules that need arguments beyond those of their kind, and variants that run other code.
SPECIAL = {
    "BlindGain": partial(tp.BlindGain, tp.QAM(16)),
    "Downlink": partial(tp.Downlink, tp.RappPA(), noise_var=0.0),
    "NoisyChannel": partial(tp.NoisyChannel, noise_var=0.0),
    "NLCE": partial(tp.NLCE, tol=1e-2),
    "NLRCE": partial(tp.NLRCE, tol=1e-2),
    "NLRCE accelerated": partial(tp.NLRCE, solver="accelerated", radiated_price=1.0),
    "LRCE": partial(tp.LRCE, tol=1e-3),
    "EndToEndLinear": partial(tp.EndToEndLinear, tol=1e-2),
}


def exported():
    classes = {name: thing for name in tp.__all__ if inspect.isclass(thing := getattr(tp, name))}
    return {
        name: cls
        for name, cls in classes.items()
        if issubclass(cls, nn.Module) and not inspect.isabstract(cls)
    }


def class_of(build):
    return getattr(build, "func", build)


MODULES = exported() | SPECIAL
FITTED = [name for name, build in MODULES.items() if issubclass(class_of(build), IterativePrecoder)]


class Case:
    """A module's `inputs`, all tensors. `call` gives them to `forward` by their names."""

    def __init__(self, name, dtype):
        self.factory, self.dtype = (exported() | SPECIAL)[name], dtype
        self.cls, generator = class_of(self.factory), torch.Generator().manual_seed(1)
        self.h = torch.randn(USERS, ANTENNAS, dtype=dtype, generator=generator)
        known = {
            "h": self.h,
            "s": tp.QAM(16).to(dtype.to_real()).sample((4, USERS), generator),
            "x": torch.randn(4, ANTENNAS, dtype=dtype, generator=generator),
            "r": torch.randn(4, USERS, dtype=dtype, generator=generator),
            "power": torch.tensor(POWER, dtype=dtype.to_real()),
        }
        if issubclass(self.cls, tp.Constellation):
            known["bits"] = torch.randint(2, (4, self.factory().bits_per_symbol), generator=generator)
        self.takes = list(inspect.signature(self.cls.forward).parameters)
        self.names = [name for name in self.takes if name in known]
        self.inputs = tuple(known[name] for name in self.names)

    def build(self, h=None):
        takes = inspect.signature(self.cls).parameters
        if issubclass(self.cls, tp.Precoder):
            options = {name: value for name, value in QUICK.items() if name in takes}
            precoder = self.factory(self.h if h is None else h, POWER, **options)
            precoder.fit()
            return precoder
        sizes = {"num_users": USERS, "num_antennas": ANTENNAS}
        module = self.factory(**{name: size for name, size in sizes.items() if name in takes})
        generator = torch.Generator().manual_seed(2)
        for parameter in module.parameters():  # the same weights, whatever the default precision
            parameter.data = 0.3 * torch.rand(parameter.shape, generator=generator, dtype=torch.float32)
        return module.to(self.dtype.to_real())

    def call(self, module, *inputs):
        seeded = {"generator": torch.Generator().manual_seed(3)} if "generator" in self.takes else {}
        return module(**dict(zip(self.names, inputs, strict=True)), **seeded)
