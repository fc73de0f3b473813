"""Train a 64-point constellation with its precoder and receiver, and compare it with 64QAM.

Four transceivers get the same training, to separate the gain of the points from the gain of the receiver.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import torch
from lightning.pytorch import Trainer

import torchprecode as tp
from torchprecode.lightning import ChannelData, TrainModule, sweep

NUM_USERS, BITS_PER_SYMBOL = 4, 4
LINK = {"num_users": NUM_USERS, "num_antennas": 32, "constellation": "64qam"}
REFERENCE, LEARNED = "64QAM", "learned points + learned receiver"


def trained(learns_points, learns_receiver, steps, seed):
    torch.manual_seed(seed)
    transceiver = tp.Transceiver(
        tp.LearnedConstellation(tp.QAM(64)) if learns_points else tp.QAM(64),
        tp.pretrained("unfolded").requires_grad_(),
        tp.LearnedSoftBits() if learns_receiver else None,
    )
    module = TrainModule(transceiver, loss={"bitwise_rate": 1}, lr=5e-3, baselines=[])
    data = ChannelData(LINK | {"power_db": [5.5, 7.5]}, steps_per_epoch=steps, seed=seed)
    trainer = Trainer(
        max_epochs=1,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(module, data)
    return transceiver


def print_gains(results):
    target = {"sum_rate": NUM_USERS * BITS_PER_SYMBOL}
    print(f"\nPower in dB for {BITS_PER_SYMBOL} bits per symbol, and the gain over {REFERENCE}")
    print(f"{'':36}available  radiated  gain in available power (95% interval)")
    for label in results.schemes:
        powers = (results.power_at(label, kind=kind, **target) for kind in ("available", "radiated"))
        line = "{:36}{:9.2f}{:10.2f}".format(label, *powers)
        if label != REFERENCE:
            line += "  {:+.3f} ({:+.3f} to {:+.3f})".format(*results.difference(REFERENCE, label, **target))
        print(line)


def plot_points(transceiver, path):
    figure, ax = plt.subplots(figsize=(3.5, 3.5), layout="constrained")
    square, learned = tp.QAM(64).points, transceiver.points.detach()
    ax.plot(square.real, square.imag, "+", color="0.6", label="64QAM")
    ax.plot(learned.real, learned.imag, "o", markersize=4, label="Learned")
    ax.set(xlabel="In-phase", ylabel="Quadrature", aspect="equal")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=150)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1000, help="the training steps of each transceiver")
parser.add_argument("--channels", type=int, default=400, help="the unseen channels of the comparison")
parser.add_argument("--seed", type=int, default=1, help="the seed of the training and of the comparison")
parser.add_argument("--out", type=Path, default="runs/constellation")
options = parser.parse_args()

schemes = {
    "64QAM, precoder not trained further": "unfolded",
    REFERENCE: trained(False, False, options.steps, options.seed),
    "64QAM + learned receiver": trained(False, True, options.steps, options.seed),
    "learned points": trained(True, False, options.steps, options.seed),
    LEARNED: trained(True, True, options.steps, options.seed),
}
tp.save_checkpoint(schemes[LEARNED], options.out / "transceiver.pt")
plot_points(schemes[LEARNED], options.out / "points.png")
powers = [5.5, 6, 6.5, 7, 7.5]
print_gains(sweep(schemes, powers, channels=options.channels, num_vectors=512, seed=options.seed, **LINK))
