"""What a training minimises, and what it logs and compares."""

import math
import re
from pathlib import Path

import pytest
import torch
from kit import SMALL, WIDEBAND, Scaled, distance_from_two, module_of, small_data
from lightning.pytorch.loggers import TensorBoardLogger
from torch import nn

import torchprecode as tp
from torchprecode.cli import main
from torchprecode.lightning import TrainModule

from helpers import events, trainer

GAUSSIAN = SMALL | {"constellation": "gaussian"}


def validated(module, data):
    return trainer().validate(module, data, verbose=False)[0]


def test_validation_and_test_log_the_weighted_sum_and_its_terms():
    module = module_of(loss={"mse": 2, distance_from_two: 3, "mine": lambda m: m.power.mean()})
    data = small_data(test_channels=4)
    logged = validated(module, data) | trainer().test(module, data, verbose=False)[0]
    for stage in "val", "test":
        assert (logged[f"{stage}/distance_from_two"], logged[f"{stage}/mine"]) == (0.5, 10)
        assert logged[f"{stage}/loss"] == pytest.approx(2 * logged[f"{stage}/mse"] + 1.5 + 10)
    assert logged["val/mse"] != logged["test/mse"]


def test_gaussian_symbols_are_trained_and_compared_by_their_rate():
    data = small_data(GAUSSIAN)
    logged = validated(module_of(pa=None, baselines=["wf"]), data)
    (batch,) = data.val_dataloader()
    y = tp.Wiener(batch["h"], 10.0)(batch["s"]) @ batch["h"].mT
    rates = tp.bussgang_rate(y, batch["s"])
    assert logged["val/loss"] == pytest.approx(-math.log(rates.mean()), rel=1e-5)
    assert logged["val/fair_rate_bits"] == pytest.approx(rates.prod(-1).sqrt().mean().item(), rel=1e-5)
    assert logged["val/sum_rate_ratio/wf"] == pytest.approx(1)
    assert not any("ber" in name for name in logged)


def test_a_loss_that_is_a_module_is_trained_too():
    class Offset(nn.Module):
        def __init__(self):
            super().__init__()
            self.offset = nn.Parameter(torch.tensor(1.0))

        def forward(self, measured):
            return self.offset

    trainer().fit(module_of(loss={"ber": 1, (term := Offset()): 1}), small_data())
    assert term.offset < 1


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda m: m.rates, "real scalar tensor, such as a mean, got torch.float32 of shape (8, 2)"),
        (lambda m: 1.0, "real scalar tensor"),
        (lambda m: m.y.mean(), "got torch.complex64"),
        (lambda m: m.rates.mean() * math.nan, "loss[lambda]: expected finite"),
        (lambda y, s: y.sum(), "a function of one Measurement"),
        (lambda m: m.rates.mean().detach(), "has no gradient"),
        (tp.losses.radiated, "on ber, mse or rate"),
        ({"ber": 1, "channel_aclr": 1}, "a flat link has no leakage"),
        ({"ber": 1, tp.losses.ber: 2}, "ber twice"),
    ],
)
def test_a_bad_loss(loss, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        trainer().fit(module_of(loss=loss), small_data())


@pytest.mark.parametrize(
    ("scenario", "loss", "message"),
    [
        (WIDEBAND, None, "ignores aclr_db=45"),
        (WIDEBAND, {"ber": 1, "aclr": 0}, "ignores aclr_db=45"),
        (SMALL, {"rate": 1}, "pilots"),
        (SMALL, tp.losses.fair_rate, "pilots"),
        (SMALL, {"rate": 1, "mse": 0.1}, None),
        (WIDEBAND | GAUSSIAN, {"fair_rate": 1, "channel_aclr": 1}, None),
    ],
)
def test_a_loss_that_ignores_the_phase_or_the_leakage_is_pointed_out(scenario, loss, message, recwarn):
    trainer(limit_val_batches=0).fit(module_of(loss=loss), small_data(scenario))
    ours = [str(each.message) for each in recwarn if each.filename.endswith("_loss.py")]
    assert [message in text for text in ours] == ([True] if message else [])


@pytest.mark.slow
def test_baselines_are_any_schemes_at_the_real_sizes():
    def half(s, h, power):
        return tp.Wiener(h, power)(s) / 2

    baselines = {"mine": half, "module": Scaled(0.5), "gains": "wf:user_gains=[1,2,3,4]"}
    logged = validated(module_of(Scaled(0.5), baselines=baselines), small_data(SMALL | {"num_users": 4}))
    assert logged["val/sum_rate_ratio/mine"] == logged["val/sum_rate_ratio/module"] == pytest.approx(1)
    assert logged["val/sum_rate_ratio/gains"] != pytest.approx(1)
    logged = validated(module_of(baselines=["z3ro"]), small_data(SMALL | {"num_users": 1}))
    assert "val/sum_rate_ratio/z3ro" in logged


def test_a_baseline_that_does_not_fit_the_data_is_refused_before_the_training():
    run = trainer(num_sanity_val_steps=0)
    with pytest.raises(ValueError, match="user_gains"):
        run.fit(module_of(baselines=["wf:user_gains=[1,2,3]"]), small_data())
    assert run.global_step == 0


def test_the_baselines_follow_new_data():
    module = module_of(baselines=["wf"])
    for seed in 0, 1:
        assert validated(module, small_data(seed=seed))["val/sum_rate_ratio/wf"] == pytest.approx(1)


def test_a_checkpoint_asks_for_the_users_functions_only_when_it_needs_them():
    module = module_of(tp.UnfoldedNet(1, 2), loss=lambda m: m.mse.mean())
    (run := trainer()).fit(module, small_data())
    run.save_checkpoint("own.ckpt")
    loaded = TrainModule.load_from_checkpoint("own.ckpt", weights_only=True)
    assert trainer().predict(loaded, small_data(test_channels=3))[0].shape == (3, 256, 8)
    with pytest.raises(ValueError, match=re.escape("load_from_checkpoint(path, loss=...)")):
        validated(loaded, small_data())
    loaded = TrainModule.load_from_checkpoint("own.ckpt", loss=lambda m: m.mse.mean(), weights_only=True)
    assert validated(loaded, small_data())["val/loss"] == pytest.approx(run.callback_metrics["val/loss"])


@pytest.mark.slow
def test_tensorboard_shows_the_training():
    run = trainer(logger=TensorBoardLogger("logs", "", ""), log_every_n_steps=1)
    run.fit(module_of(loss={"ber": 1, "aclr": 0.1}, baselines=["wf"], lr=0.02), small_data(WIDEBAND))
    tags = events("logs").Tags()
    assert {"train/lr", "train/grad_norm", "val/loss", "val/aclr"} <= set(tags["scalars"])
    assert set(tags["images"]) == {"val/curves", "val/received", "val/spectrum"}
    assert events("logs").Scalars("hp_metric")[-1].value == run.callback_metrics["val/loss"]
    for line in "lr: 0.02", "optimizer: Adam", "class: Scaled", "num_antennas: 8":
        assert line in Path("logs/hparams.yaml").read_text()


@pytest.mark.slow
def test_the_command_takes_a_function_an_optimizer_and_a_split(capsys):
    torch.save(tp.Rayleigh(2, 8)(20), "h.pt")
    Path("my_terms.py").write_text("def seven(measured):\n    return measured.power.mean() * 0.7\n")
    Path("train.yaml").write_text("""
network: UnfoldedNet:num_layers=1,width=2
scenarios: [{channel_file: h.pt, power_db: 10}]
split: [0.6, 0.2, 0.2]
validation: {csi_error: 0.1}
loss: {mse: 1, my_terms.seven: 1}
optimizer: SGD:momentum=0.9
schedule: ReduceLROnPlateau:patience=0
epochs: 1
steps_per_epoch: 2
""")
    for config in "train.yaml", "run/config.yaml":
        assert main(["train", "--config", config, "--out", "run"]) == 0
        assert "7.00  test/seven" in capsys.readouterr().out
    (state,) = torch.load("run/last.ckpt", weights_only=True)["optimizer_states"]
    assert state["param_groups"][0]["momentum"] == 0.9


@pytest.mark.parametrize("term", ["rate", "fair_rate", "bitwise_rate"])
def test_a_rate_has_a_finite_gradient_for_a_nearly_silent_network(term):
    module = module_of(Scaled(1e-11), loss={term: 1})
    module.training_step(next(iter(small_data().train_dataloader())), 0).backward()
    assert module.network.gain.grad.isfinite()


def test_each_validation_loader_has_its_own_summary():
    loaders = [small_data(SMALL | {"num_users": users}).val_dataloader() for users in (1, 4)]
    together = trainer()
    together.validate(module_of(), loaders, verbose=False)
    for number, loader in enumerate(loaders):
        for name, value in validated(module_of(), loader).items():
            assert together.callback_metrics[f"{name}/dataloader_idx_{number}"] == pytest.approx(value)


def test_too_few_symbols_to_estimate_the_gain_are_pointed_out():
    with pytest.warns(UserWarning, match="at least 8 symbols per channel and user, got 1"):
        trainer(limit_val_batches=0).fit(module_of(), small_data(num_vectors=1))


def test_the_baselines_follow_a_new_amplifier():
    module = module_of(baselines=["wf"])
    validated(module, small_data())
    module.pa = None
    assert validated(module, small_data())["val/sum_rate_ratio/wf"] == pytest.approx(1)
