import json
import re
import sys
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Callback
from torch import nn
from torch.testing import assert_close

import torchprecode as tp
from torchprecode.cli import main
from torchprecode.lightning import ChannelData, TrainModule

from helpers import contents, events, table, trainer

SMALL = {"num_users": 2, "num_antennas": 16, "power_db": [2, 16]}
CONFIG = """
network: UnfoldedNet:num_layers=2,width=4
scenarios: [{num_users: 2, num_antennas: 16, power_db: [2, 16]}]
epochs: 3
steps_per_epoch: 10
batch_size: 2
num_vectors: 16
lr: 1e-2
"""
MY_NETWORK = """
import os, torch, torchprecode as tp

class Scaled(torch.nn.Module):
    def __init__(self, start):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(start))
        self.unused = torch.nn.Parameter(torch.ones(2))

    def forward(self, s, h, power):
        if self.training:
            with open(f"seen{os.environ.get('LOCAL_RANK', 0)}.txt", "a") as file:
                print(h.sum().item(), file=file)
        return self.gain * tp.Wiener(h, power)(s)
"""


class Scaled(nn.Module):
    def __init__(self, start):
        super().__init__()
        self.start, self.gain = start, nn.Parameter(torch.tensor(start))

    def forward(self, s, h, power):
        return self.gain * tp.Wiener(h, power)(s)


def trained_gain(start, **options):
    module = TrainModule(Scaled(start), lr=0.1, baselines=[], **options)
    trainer().fit(module, ChannelData(SMALL, steps_per_epoch=50, batch_size=2, num_vectors=32))
    return module.network.gain.item()


@pytest.mark.parametrize("term", ["ber", "mse"])
@pytest.mark.slow
def test_each_loss_finds_a_sound_drive(term):
    assert 0.6 < trained_gain(0.2, loss={term: 1}) < 1.5


@pytest.mark.parametrize("term", ["radiated", "consumed"])
@pytest.mark.slow
def test_a_price_on_power_backs_off(term):
    assert trained_gain(1.0, loss={"ber": 1, term: 1}) < 0.8 * trained_gain(1.0)


def test_the_gap_of_a_baseline_to_itself_is_zero_in_double_precision_too():
    run = trainer(precision="64-true")
    (metrics,) = run.validate(
        TrainModule(Scaled(1.0), baselines=["wf", "wf-no-pa"]), ChannelData(SMALL), verbose=False
    )
    assert metrics["val/gap_db/wf/radiated"] == pytest.approx(0, abs=1e-9)
    assert metrics["val/gap_db/wf-no-pa/available"] > 2


def test_data_is_new_each_step_repeatable_and_from_every_scenario():
    stored = tp.Rayleigh(3, 5)(4)

    def batches():
        other = {"h": stored, "power_db": [7], "constellation": "8psk", "csi_error": 0.1}
        return list(ChannelData(SMALL, other, steps_per_epoch=12).train_dataloader())

    first, second = batches(), batches()
    assert all(
        torch.equal(a["s"], b["s"]) and torch.equal(a["h"], b["h"])
        for a, b in zip(first, second, strict=True)
    )
    assert len({batch["s"][0, :8].sum().item() + batch["h"].sum().item() for batch in first}) == 12
    loaded = next(batch for batch in first if batch["constellation"] == "8psk")
    assert (loaded["h"][:, None] == stored).all(-1).all(-1).any(-1).all()
    assert not torch.equal(loaded["estimate"], loaded["h"])
    assert loaded["s"].mean(-2).abs().max() < torch.finfo(torch.float32).eps
    assert loaded["power"].tolist() == pytest.approx([10**0.7] * 8)


@pytest.mark.slow
def test_an_interrupted_training_resumes_to_the_same_weights(monkeypatch, capsys):
    Path("train.yaml").write_text(CONFIG)
    assert main(["train", "--config", "train.yaml", "--out", "plain"]) == 0
    assert "val/gap_db/wf/available" in events("plain/logs").Tags()["scalars"]

    class Interrupt(Callback):
        def on_train_batch_end(self, trainer, *_):
            if trainer.global_step == 15:
                raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(TrainModule, "configure_callbacks", lambda self: [Interrupt()])
        assert main(["train", "--config", "train.yaml", "--out", "resumed"]) == 130
    assert torch.load("resumed/last.ckpt", weights_only=True)["global_step"] == 10
    assert main(["train", "--config", "resumed/config.yaml", "--out", "resumed"]) == 0
    expected = tp.load_checkpoint("plain/network.pt").state_dict()
    for path in "resumed/network.pt", "resumed/last.ckpt":
        assert_close(tp.load_checkpoint(path).state_dict(), expected, atol=0, rtol=0)

    before = contents("plain")
    assert main(["train", "--config", "train.yaml", "--lr", "0.5", "--out", "plain"]) == 2
    assert "lr = 0.01, and the new run has 0.5" in capsys.readouterr().err
    assert contents("plain") == before


@pytest.mark.slow
def test_a_users_network_trains_on_two_ranks_with_different_data_and_sweeps(python, monkeypatch):
    Path("train.yaml").write_text(CONFIG)
    Path("mine.py").write_text(MY_NETWORK)
    network = ["--network", "mine.Scaled:start=0.3"]
    python("-m", "torchprecode", "train", "--config", "train.yaml", *network, "--devices", 2, "--out", "run")
    seen = [Path(f"seen{rank}.txt").read_text().split() for rank in range(2)]
    assert (len(seen[0]), len({*seen[0], *seen[1]})) == (30, 60)
    assert json.loads(Path("run/run.json").read_text())["state"]["val/log10_ber"] < 0

    sweep = ["sweep", "--power-db", "9", "--channels", "1", "--out", "sweep", "--schemes"]
    assert main([*sweep, "run/network.pt"]) == 2
    assert main([*sweep, "run/network.pt:class=mine.Scaled,label=mine"]) == 0
    assert table("sweep/results.csv")[0]["scheme"] == "mine"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TrainModule(tp.pretrained("linear")), "requires_grad_"),
        (lambda: TrainModule(tp.LRCE(torch.ones(1, 2), 1.0)), "expected a scheme (s, h, power) -> x"),
        (
            lambda: TrainModule(Scaled(1.0), loss={"bler": 1}),
            "ber, mse, rate, radiated, consumed, aclr, got 'bler'",
        ),
        (lambda: TrainModule(Scaled(1.0), loss={"radiated": 1}), "on ber, mse or rate"),
        (lambda: TrainModule(Scaled(1.0), baselines=["wiener"]), "got 'wiener'"),
        (lambda: TrainModule(Scaled(1.0), baselines=["wf", "wf"]), "baselines: expected one or more"),
        (lambda: ChannelData({"num_users": 2}), "power_db: expected a value"),
        (lambda: ChannelData({"power_db": [1, 2, 3]}), "range [low, high]"),
        (lambda: ChannelData(SMALL | {"antennas": 3}), "got 'antennas'"),
        (lambda: trained_gain(torch.nan), "expected finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        call()


def test_a_baseline_outside_a_list_is_refused_by_its_own_name():
    with pytest.raises(TypeError, match="baselines: expected a list of names"):
        TrainModule(Scaled(1.0), baselines="zf")


def test_a_gap_does_not_outlive_its_curve():
    class Collapse(Callback):
        def on_train_epoch_start(self, trainer, module):
            if trainer.current_epoch == 1:
                assert "val/gap_db/wf/available" in trainer.callback_metrics
                module.network.gain.data.fill_(-1)

    run = trainer(max_epochs=2, callbacks=[Collapse()])
    run.fit(TrainModule(Scaled(1.0)), ChannelData(SMALL, steps_per_epoch=1))
    assert "val/gap_db/wf/available" not in run.callback_metrics


def test_an_edited_network_is_another_training(capsys):
    def train(source):
        Path("edited.py").write_text(source)
        status = main(["train", "--config", "train.yaml", "--network", "edited.Scaled:start=0.3"])
        del sys.modules["edited"]
        return status

    Path("train.yaml").write_text(CONFIG)
    source = re.sub(
        r"        if self.training:.*file=file\)\n", "", MY_NETWORK, flags=re.S
    )  # it opens no file
    assert train(source) == train(source + "# a remark") == 0
    assert "network.pt:class=edited.Scaled" in capsys.readouterr().out
    assert train(source.replace("Wiener", "ZeroForcing")) == 2
    assert "its network's code" in capsys.readouterr().err
