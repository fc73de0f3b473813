"""How to build and call each public module, found from its kind."""

import copy
import inspect
from functools import partial

import pytest
import torch
from torch import nn

import torchprecode as tp
from torchprecode._registry import is_wideband
from torchprecode.precoders.linear._fitted import FittedLinear
from torchprecode.precoders.nonlinear._base import NonlinearPrecoder

USERS, ANTENNAS, SUBCARRIERS, POWER = 2, 6, 4, 5.0
QUICK = {"num_samples": 16, "ofdm": tp.OFDM(SUBCARRIERS, spacing_khz=120)}  # given to whatever takes them
CONSTELLATIONS = tp.Constellation | tp.LearnedConstellation
# Modules that need arguments beyond those of their kind, and variants that run other code.
SPECIAL = {
    "BlindGain": partial(tp.BlindGain, tp.QAM(16)),
    "SoftBits": partial(tp.SoftBits, tp.QAM(16)),
    "SoftBits of PSK": partial(tp.SoftBits, tp.PSK(8)),
    "LearnedConstellation": partial(tp.LearnedConstellation, tp.QAM(16)),
    "Transceiver": partial(
        tp.Transceiver, tp.LearnedConstellation(tp.QAM(16)), tp.UnfoldedNet(2), tp.LearnedSoftBits()
    ),
    "PilotGain": partial(tp.PilotGain, 2),
    "CustomConstellation": partial(tp.CustomConstellation, [1, 2j, -1, -2j]),
    "Wiener with a gain for each user": partial(tp.Wiener, user_gains=0.5),
    "WidebandLinear with given gains": partial(tp.WidebandLinear, user_gains=[1.0, 2.0]),
    "Downlink": partial(tp.Downlink, tp.RappPA(), noise_var=0.0),
    "NoisyChannel": partial(tp.NoisyChannel, noise_var=0.0),
    "NLCE": partial(tp.NLCE, tol=1e-2),
    "NLRCE": partial(tp.NLRCE, tol=1e-2),
    "NLRCE accelerated": partial(tp.NLRCE, solver="accelerated", radiated_price=1.0),
    "LRCE": partial(tp.LRCE, tol=1e-3),
    "EndToEndLinear": partial(tp.EndToEndLinear, tol=1e-2),
    "AmplifierArray": partial(tp.AmplifierArray, [tp.RappPA(), tp.SalehPA()], phase_degrees=5, peak_db=1),
    "Predistorted": partial(tp.Predistorted, tp.SalehPA(), model=tp.SalehPA(alpha_phi=3.0)),
    "NLCE with four phases": partial(tp.NLCE, num_phases=4),
    "ZeroForcing with four phases": partial(tp.ZeroForcing, num_phases=4),
    "SumRateLinear": partial(tp.SumRateLinear, tol=1e-2),
    "OFDM": partial(tp.OFDM, SUBCARRIERS),
    "Multipath": partial(tp.Multipath, num_taps=2),
    "UnfoldedCellNet": partial(tp.UnfoldedCellNet, num_layers=3, width=8),
    "UnfoldedOFDMNet": partial(tp.UnfoldedOFDMNet, num_layers=3),
    "EdgeLayer": partial(tp.EdgeLayer, 2, 3),
    "EdgeGNN": partial(tp.EdgeGNN, num_layers=3, width=4),
    "DistortionAwareNet": partial(tp.DistortionAwareNet, num_layers=1, width=4),
    "PolynomialPA with coefficients": partial(tp.PolynomialPA, coefficients=[2j, 0.1 - 0.4j]),
    "TablePA": partial(tp.TablePA, [-20, -10, -3, 0, 5], [0, 10.3, 16, 18, 19], [0, 1, 4, 9, 20]),
    "WidebandLRCE": partial(tp.WidebandLRCE, tol=1e-3),
    "WidebandLinear with a limit": partial(tp.WidebandLinear, aclr_db=30),
    "NLRCE for the fair rate": partial(tp.NLRCE, objective="fair", priorities=[1, 2], error_var=0.1),
    "ZeroForcing per antenna": partial(tp.ZeroForcing, per_antenna=True, backoff_db=2.0),
    "NullSpaceClipping": partial(tp.NullSpaceClipping, rounds=2, filter="wmmse", error_var=[0.0, 0.1]),
    "WidebandNLRCE for the sum rate": partial(
        tp.WidebandNLRCE, objective="sum-rate", leakage_price=10, tol=1e-2, constellation="gaussian"
    ),
    "WidebandNLRCE": partial(tp.WidebandNLRCE, leakage_price=10, tol=1e-2),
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
FITTED = [
    name for name, build in MODULES.items() if issubclass(class_of(build), FittedLinear | NonlinearPrecoder)
]


class Case:
    """A module's `inputs`, all tensors. `call` gives them to `forward` by their names."""

    def __init__(self, name, dtype):
        self.factory, self.dtype = (exported() | SPECIAL)[name], dtype
        self.cls, generator = class_of(self.factory), torch.Generator().manual_seed(1)
        if issubclass(self.cls, tp.UMi):
            pytest.importorskip("sionna.phy")
        band = [SUBCARRIERS] * bool(is_wideband(self.cls))
        samples = [4 * SUBCARRIERS] * (self.cls is tp.OFDM)
        users = 1 if self.cls is tp.Z3RO else USERS
        self.h = torch.randn(*band, users, ANTENNAS, dtype=dtype, generator=generator)
        known = {
            "h": self.h,
            "s": tp.QAM(16).to(dtype.to_real()).sample((4, *band, users), generator),
            "x": torch.randn(4, *samples, ANTENNAS, dtype=dtype, generator=generator),
            "r": torch.randn(4, USERS, dtype=dtype, generator=generator),
            "features": torch.view_as_real(self.h),
            "noise_var": torch.tensor(0.5, dtype=dtype.to_real()),
            "points": tp.PSK(8).to(dtype.to_real()).points,
            "power": torch.tensor(POWER, dtype=dtype.to_real()),
        }
        if issubclass(self.cls, CONSTELLATIONS):
            known["bits"] = torch.randint(2, (4, self.factory().bits_per_symbol), generator=generator)
        self.takes = list(inspect.signature(self.cls.forward).parameters)
        self.names = [name for name in self.takes if name in known]
        self.inputs = tuple(known[name] for name in self.names)

    def build(self, h=None):
        takes = inspect.signature(self.cls).parameters
        if self.cls is tp.SymbolBatch:
            return tp.NLRCE(self.h, POWER, f=0.4).batch(self.h[:, :USERS])
        if issubclass(self.cls, tp.Precoder):
            options = {name: value for name, value in QUICK.items() if name in takes}
            precoder = self.factory(self.h if h is None else h, POWER, **options)
            precoder.fit()
            return precoder
        sizes = {
            "num_users": USERS,
            "num_antennas": ANTENNAS,
        } | ({"ofdm": QUICK["ofdm"]} if is_wideband(self.cls) else {})
        factory = copy.deepcopy(self.factory)  # its arguments may be modules with parameters
        module = factory(**{name: size for name, size in sizes.items() if name in takes})
        generator = torch.Generator().manual_seed(2)
        for parameter in module.parameters():  # the same weights, whatever the default precision
            parameter.data = 0.3 * torch.rand(parameter.shape, generator=generator, dtype=torch.float32)
        return module.to(self.dtype.to_real())

    def call(self, module, *inputs):
        seeded = {"generator": torch.Generator().manual_seed(3)} if "generator" in self.takes else {}
        return module(**dict(zip(self.names, inputs, strict=True)), **seeded)
