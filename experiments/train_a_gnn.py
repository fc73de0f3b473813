"""Train a graph neural network with its own loss, optimizer and data split, and compare it with WMMSE."""

from functools import partial

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping
from torch import nn

import torchprecode as tp
from torchprecode.lightning import ChannelData, TrainModule, sweep


class MyGNN(nn.Module):
    """Chooses the users' powers in a regularised zero-forcing precoder."""

    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(
            tp.EdgeLayer(3, 32), nn.SiLU(), tp.EdgeLayer(32, 32), nn.SiLU(), tp.EdgeLayer(32, 1)
        )

    def forward(self, s, h, power):  # s is (B, L, M), h is (B, M, N), and the linear power is (B,)
        g = h * power.sqrt()[:, None, None]
        identity = torch.eye(g.shape[-2], device=g.device)
        rzf = torch.linalg.solve(g @ g.mH + len(identity) * identity, g).conj()
        features = torch.stack([h.abs(), 10 * rzf.abs(), 4 * (g * rzf).real], -1)
        shares = self.layers(features).mean(-2).softmax(-2)  # (B, M, 1)
        beams = torch.linalg.solve(g @ g.mH * shares.mT + identity, g).conj()
        beams = beams / torch.linalg.vector_norm(beams, dim=-1, keepdim=True)
        return s @ (beams * (shares * power[:, None, None]).sqrt())  # (B, L, N)


def my_loss(measured):
    return -measured.rates.sum(-1).mean()


torch.manual_seed(0)
h = tp.Rayleigh(4, 4)(1000)  # or tp.load_channels("my_channels.mat")
link = {"constellation": "gaussian", "power_db": 10}
data = ChannelData(link | {"h": h}, split=(0.8, 0.1, 0.1), batch_size=32, steps_per_epoch=40)
network = MyGNN()
optimizer = partial(torch.optim.AdamW, weight_decay=1e-3)
module = TrainModule(network, pa=None, loss=my_loss, optimizer=optimizer, lr=0.02, baselines=["wmmse"])
stopping = EarlyStopping("val/loss", min_delta=0.01, patience=2)
trainer = Trainer(max_epochs=5, callbacks=[stopping], default_root_dir="runs/mine", enable_progress_bar=False)
trainer.fit(module, data)
trainer.test(module, data)

schemes = {"mine": network, "WMMSE": "wmmse", "RZF": "rzf"}
print(sweep(schemes, h=data.channels("test"), pa="none", **link))
