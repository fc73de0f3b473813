"""Prints a complexity table of the flat schemes, in real floating-point operations."""

import argparse
import warnings

import torch

import torchprecode as tp

SCHEMES = {
    "mf": tp.PerChannel(tp.MatchedFilter),
    "zf": tp.PerChannel(tp.ZeroForcing),
    "wf": tp.PerChannel(tp.Wiener),
    "rzf": tp.PerChannel(tp.RZF),
    "wmmse": tp.PerChannel(tp.WMMSE),
    "lrce": tp.PerChannel(tp.LRCE),
    "lrce:penalty=gaussian": tp.PerChannel(tp.LRCE, penalty="gaussian"),
    "sum-rate": tp.PerChannel(tp.SumRateLinear),
    "end-to-end": tp.PerChannel(tp.EndToEndLinear),
    "linear": tp.pretrained("linear"),
    "EdgeGNN()": tp.EdgeGNN(),
    "DistortionAwareNet()": tp.DistortionAwareNet(),
    "unfolded": tp.pretrained("unfolded"),
    "unfolded-16qam": tp.pretrained("unfolded-16qam"),
    "nlrce:solver=accelerated": tp.PerChannel(tp.NLRCE, solver="accelerated"),
    "nlrce": tp.PerChannel(tp.NLRCE),
    "ci": tp.PerChannel(tp.ConstructiveInterference),
    "squid": tp.PerChannel(tp.SQUID),
    "c2po": tp.PerChannel(tp.C2PO),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=list(SCHEMES), metavar="NAME")
parser.add_argument("--num-users", type=int, default=10)
parser.add_argument("--num-antennas", type=int, default=100)
parser.add_argument("--power-db", type=float, default=10.0)
parser.add_argument("--channels", type=int, default=2)
arguments = parser.parse_args()
warnings.filterwarnings("ignore", "the pretrained network")  # its count does not depend on its weights

torch.manual_seed(0)
qam, power = tp.QAM(16), 10 ** (arguments.power_db / 10)
h = tp.Rayleigh(arguments.num_users, arguments.num_antennas)(arguments.channels)
s = qam.sample((arguments.channels, 100, arguments.num_users))

print("| Scheme | Per channel | Per symbol vector | Per symbol vector, with 100 vectors per channel |")
print("| --- | --- | --- | --- |")
for name in arguments.schemes:
    count = tp.count_operations(SCHEMES[name], s, h, power, constellation=qam)
    print(f"| `{name}` | {count.per_channel:,.0f} | {count.per_symbol:,.0f} | {count.total / 100:,.0f} |")
