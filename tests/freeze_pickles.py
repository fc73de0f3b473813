"""Pickles a release's public objects whole, as `torch.save(module)` does, for `test_pickles.py`.

Run it with that release on the path: `python tests/freeze_pickles.py tests/pickles/<version>.pt`.
"""

import inspect
import sys

import torch

import torchprecode as tp
from torchprecode.lightning import ChannelData, FitModule, TrainModule

POWER, QAM = 5.0, tp.QAM(16)


def flat_objects():
    """Each object with the arguments to call it with."""
    h, s, x = tp.Rayleigh(2, 6)(), QAM.sample((3, 2)), torch.randn(3, 6, dtype=torch.complex64)
    for name in tp.__all__:
        cls = getattr(tp, name)
        if not inspect.isclass(cls) or inspect.isabstract(cls):
            continue
        takes = inspect.signature(cls.__init__).parameters
        if name == "TablePA":  # it needs a table
            continue
        if issubclass(cls, tp.Amplifier):
            yield name, cls(), (x, POWER)
        elif issubclass(cls, tp.Precoder) and "ofdm" not in takes:
            users = 1 if name == "Z3RO" else 2
            precoder = cls(h[:users], POWER, **({"tol": 1e-2} if "tol" in takes else {}))
            precoder.fit()
            yield name, precoder, (s[:, :users],)
    for network in tp.UnfoldedNet(2, 2, qam_order=16), tp.LinearNet(1, 2), tp.NLRCELayer():
        yield type(network).__name__, network, (s, h, POWER)
    for model in tp.Rayleigh, tp.Kronecker, tp.Rician:
        yield model.__name__, model(2, 6), None
    yield "QAM", QAM, (torch.tensor([0, 1, 1, 0]),)
    yield "PSK", tp.PSK(8), (torch.tensor([0, 1, 1]),)
    yield "BlindGain", tp.BlindGain(QAM), (s,)
    yield "Downlink", tp.Downlink(tp.RappPA(), 0.0), (x, h, tp.PerAntenna([1.0] * 6))
    yield "PerChannel", tp.PerChannel(tp.LRCE, tol=1e-2), (s, h, POWER)
    yield "FitModule", FitModule(tp.LRCE(h, POWER)), (s,)
    yield "TrainModule", TrainModule(tp.UnfoldedNet(1, 2)), (s, h, POWER)
    yield "ChannelData", ChannelData({"num_users": 2, "num_antennas": 6, "power_db": [0, 9]}), None
    yield "FitReport", tp.LRCE(h, POWER, tol=1e-2).fit(), None
    yield "Solution", tp.NLRCE(h, POWER, f=0.4).solve(s), None
    yield "StepHalving", tp.StepHalving([torch.zeros(2)], lr=1.0), None
    yield "SweepResults", tp.SweepResults([]), None


def objects_since_0_2():
    ofdm, x = tp.OFDM(4), torch.randn(3, 6, dtype=torch.complex64)
    h, s = tp.Multipath(2, 6, ofdm, num_taps=2)(), QAM.sample((2, 4, 2))
    for cls in tp.WidebandLinear, tp.ClipFilter, tp.WidebandLRCE, tp.WidebandNLRCE:
        (precoder := cls(h, POWER, ofdm)).fit()
        yield cls.__name__, precoder, (s,)
    yield "UnfoldedOFDMNet", tp.UnfoldedOFDMNet(2, 2), (s, h, POWER)
    yield "Multipath", tp.Multipath(2, 6, ofdm, num_taps=2), None
    yield "OFDM", ofdm, (ofdm.modulate(s),)
    yield "SymbolBatch", tp.NLRCE(h[0], POWER, f=0.4).batch(s[0]), ()
    yield "CustomConstellation", tp.CustomConstellation([1, 2j, -1, -2j]), (torch.tensor([0, 1]),)
    yield "SoftBits", tp.SoftBits(QAM), (s, 0.5)
    yield "PilotGain", tp.PilotGain(2), (2 * s, s)
    yield "AmplifierArray", tp.AmplifierArray([tp.RappPA()], phase_degrees=5), (x, POWER)
    yield "Predistorted with memory", tp.Predistorted(tp.MemoryPolynomialPA(3, 3)), (x, POWER)
    yield "Predistorted", tp.Predistorted(tp.SalehPA()), (x, POWER)
    yield "Pattern", tp.radiation_pattern(x, x[:, :1], angles_degrees=[0]), None
    yield "wideband ChannelData", ChannelData({"waveform": "ofdm", "num_antennas": 12, "power_db": 9}), None


def objects_since_0_3():
    ofdm, x = tp.OFDM(6, unused=[3]), torch.randn(3, 6, dtype=torch.complex64)
    h, s = tp.Multipath(2, 6, ofdm, num_taps=2)(), QAM.sample((2, 6, 2))
    for cls in tp.NullSpaceClipping, tp.WidebandNLRCE:
        (precoder := cls(h, POWER, ofdm, objective="fair", error_var=0.01)).fit()
        yield f"{cls.__name__} for the fair rate", precoder, (s,)
    yield "UnfoldedCellNet", tp.UnfoldedCellNet(2, 2), (QAM.sample((2, 6, 2)), h + 0.1, POWER)
    for network in tp.EdgeGNN(2, 2), tp.DistortionAwareNet(1, 2):
        yield type(network).__name__, network, (s[0], h[0], POWER)
    parts = tp.LearnedConstellation(QAM), tp.UnfoldedNet(1, 2), tp.LearnedSoftBits(4)
    yield "Transceiver", tp.Transceiver(*parts), (s[0], h[0], POWER)
    yield "TablePA", tp.TablePA([-20, -10, 0, 5], [0, 10, 18, 19], [0, 0, 5, 9]), (x, POWER)
    yield "PolynomialPA of Feys et al.", tp.PolynomialPA.feys(), (x, POWER)
    yield "NR carrier", (nr := tp.OFDM.nr(5, 30)), (nr.modulate(QAM.sample((1, 132, 1))),)
    yield "TrainModule with options", TrainModule(tp.EdgeGNN(2, 2), loss="fair_rate", optimizer="SGD"), None
    yield (
        "split ChannelData",
        ChannelData({"h": tp.Rayleigh(2, 6)(10), "power_db": 9}, split=(0.8, 0.1, 0.1)),
        None,
    )


if __name__ == "__main__":
    torch.manual_seed(0)
    found = [*flat_objects()]
    if tp.__version__ != "0.1.0":
        found += objects_since_0_2()
    if tp.__version__ not in ("0.1.0", "0.2.0"):
        found += objects_since_0_3()
    frozen = {
        name: (thing, inputs, None if inputs is None else thing(*inputs).detach().clone())
        for name, thing, inputs in found
    }
    torch.save(frozen, sys.argv[1])
