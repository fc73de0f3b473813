"""Optimizers, schedules and Lightning's own tools on a `TrainModule`."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from kit import SMALL, Scaled, distance_from_two, module_of, small_data
from lightning.pytorch.callbacks import EarlyStopping, LearningRateFinder, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.tuner import Tuner
from torch import nn
from torch.optim import LBFGS, SGD, lr_scheduler
from torch.testing import assert_close

import torchprecode as tp
from torchprecode.lightning import ChannelData, TrainModule

from helpers import trainer


def remaining_distance(network=None, *, run=None, **options):
    """Plain gradient descent multiplies the distance from 2, which starts at 1, by 1 − lr in each step."""
    module = module_of(network, loss=distance_from_two, **{"schedule": None} | options)
    (run or trainer(limit_val_batches=0)).fit(module, small_data())
    return 2 - module.network.gain.item()


@pytest.mark.parametrize(
    "options",
    [
        {"optimizer": SGD, "lr": 0.5},
        {"optimizer": "sgd", "lr": 0.5},
        {"optimizer": "SGD:lr=0.5"},
        {"optimizer": partial(SGD, lr=0.5)},
        {"optimizer": partial(SGD, lr=0.1), "lr": 0.5},
        {"optimizer": lambda parameters: SGD(parameters, 0.5)},
        {"optimizer": lambda parameters, lr: SGD(parameters, lr), "lr": 0.5},
    ],
)
def test_each_way_to_give_an_optimizer(options):
    assert remaining_distance(**options) == pytest.approx(0.5**3)


def test_an_optimizer_that_is_already_built():
    network = Scaled()
    assert remaining_distance(network, optimizer=SGD(network.parameters(), 0.5)) == pytest.approx(0.5**3)


def test_lbfgs_solves_a_quadratic_loss_with_large_gradients():
    assert remaining_distance(Scaled(50.0), optimizer=LBFGS, lr=1) == pytest.approx(0, abs=1e-4)


def test_accumulated_batches_make_one_step():
    run = trainer(limit_val_batches=0, accumulate_grad_batches=3)
    assert remaining_distance(run=run, optimizer=SGD, lr=0.5) == pytest.approx(0.5)
    assert (run.callback_metrics["train/lr"], run.callback_metrics["train/grad_norm"]) == (0.5, 1)


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ("ExponentialLR:gamma=0.5", 0.5**3 * 0.75**3),
        (partial(lr_scheduler.StepLR, step_size=1, gamma=0.5), 0.5**3 * 0.75**3),
        (lambda o: {"scheduler": lr_scheduler.StepLR(o, 2, 0), "interval": "step"}, 0.5**2),
        ("constant", 0.5**6),
    ],
)
def test_each_way_to_give_a_schedule(schedule, expected):
    run = trainer(limit_val_batches=0, max_epochs=2)
    assert remaining_distance(run=run, optimizer=SGD, lr=0.5, schedule=schedule) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("interval", [1, 2])
def test_a_plateau_lowers_the_rate_and_stops_the_training(interval):
    stopping = EarlyStopping("val/loss", patience=2)
    run = trainer(max_epochs=9, check_val_every_n_epoch=interval, callbacks=[stopping])
    remaining_distance(run=run, optimizer=SGD, lr=1, schedule="ReduceLROnPlateau:patience=0")
    assert (run.current_epoch, run.callback_metrics["train/lr"]) == (3 * interval, pytest.approx(0.1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": "Adamm"}, "did you mean"),
        ({"optimizer": "Adam:momentum=1"}, "option of Adam"),
        ({"optimizer": 3}, "optimizer: expected a name"),
        ({"optimizer": lambda parameters: None}, "returns an optimizer"),
        ({"optimizer": SGD(Scaled().parameters())}, "parameters of the network"),
        ({"schedule": "StepLR"}, "StepLR:step_size=..."),
        ({"schedule": lambda optimizer: 0.5}, "returns a scheduler"),
    ],
)
def test_a_bad_optimizer_or_schedule(options, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        remaining_distance(**options)


@pytest.mark.slow
@pytest.mark.parametrize("as_callback", [False, True])
def test_the_finder_runs_on_and_its_rate_is_used(as_callback):
    module = module_of(Scaled(0.5), optimizer=partial(torch.optim.Adam, lr=1e-7), schedule=None)
    data = small_data(SMALL | {"power_db": [0, 20]}, steps_per_epoch=40)
    finder = LearningRateFinder(num_training_steps=40)
    run = trainer(limit_val_batches=0, callbacks=[finder] if as_callback else [])
    if not as_callback:
        finder.optimal_lr = Tuner(run).lr_find(module, datamodule=data, num_training=40)
        assert module.network.gain == 0.5
    run.fit(module, data)
    assert len(finder.optimal_lr.results["lr"]) > 30
    assert run.callback_metrics["train/lr"] == pytest.approx(finder.optimal_lr.suggestion())
    assert 1e-3 < module.lr == module.hparams["lr"]
    assert module.network.gain > 0.55


@pytest.mark.parametrize("precision", ["bf16-mixed", "64-true"])
def test_other_precisions(precision):
    run = trainer(precision=precision)
    run.fit(module_of(tp.UnfoldedNet(1, 2), baselines=["wf"]), small_data())
    assert run.callback_metrics["val/log10_ber"] < -1


class Outer(nn.Module):
    def __init__(self, wrap=lambda part: part):
        super().__init__()
        self.module = wrap(Scaled())

    def forward(self, s, h, power):
        return self.module(s, h, power)


compiled = partial(torch.compile, backend="eager")


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrapped",
    [
        lambda: compiled(Outer()),
        lambda: nn.DataParallel(compiled(Outer())),
        lambda: Outer(compiled),
        lambda: compiled(Outer(nn.DataParallel)),
    ],
)
def test_a_checkpoint_holds_the_network_without_its_wrappers(wrapped):
    network = wrapped()
    with torch.compiler.set_stance("force_eager"):
        (run := trainer()).fit(module_of(network, network_options={}), small_data())
        run.save_checkpoint("run.ckpt")
        tp.save_checkpoint(network, "network.pt", options={})
        for path in "run.ckpt", "network.pt":
            assert tp.load_checkpoint(path, [Outer]).module.gain == next(network.parameters()) != 1
        for other in Outer(), wrapped():
            loaded = TrainModule.load_from_checkpoint("run.ckpt", network=other, weights_only=True)
            assert_close(next(loaded.parameters()), next(network.parameters()))


def test_numpy_hyperparameters_are_saved_as_plain_values():
    module = TrainModule(
        Scaled(np.float32(0.5)),
        pa=np.str_("rapp"),
        loss={np.str_("mse"): np.float32(2)},
        lr=np.float64(0.01),
        optimizer=partial(SGD, momentum=np.float64(0.5)),
        baselines=np.array(["wf"]),
    )
    data = small_data({np.str_("num_users"): np.int64(2), "num_antennas": 8, "power_db": np.array([9.0])})
    saver = ModelCheckpoint(".", monitor="val/loss")
    trainer(enable_checkpointing=True, callbacks=[saver]).fit(module, data)
    network = tp.load_checkpoint(saver.best_model_path, [Scaled])
    assert network.start == 0.5
    loaded = TrainModule.load_from_checkpoint(saver.best_model_path, network=network, weights_only=True)
    assert (loaded.hparams["optimizer"], loaded.hparams["baselines"]) == ("SGD:momentum=0.5", ["wf"])
    assert ChannelData.load_from_checkpoint(saver.best_model_path, weights_only=True).hparams == data.hparams


@pytest.mark.slow
def test_lightnings_command_line(monkeypatch):
    for package in "jsonargparse", "docstring_parser", "typeshed_client":
        pytest.importorskip(package)
    Path("config.yaml").write_text("""
trainer: {max_epochs: 1, accelerator: cpu, enable_progress_bar: false}
model:
  network: {class_path: torchprecode.UnfoldedNet, init_args: {num_layers: 1}}
  loss: {mse: 1}
  optimizer: AdamW
data:
  scenarios: [{num_users: 2, num_antennas: 8, power_db: 10}]
  steps_per_epoch: 2
""")
    monkeypatch.setattr("sys.argv", ["main.py", "fit", "--config", "config.yaml", "--model.lr", "0.02"])
    cli = LightningCLI(TrainModule, ChannelData)
    assert (cli.trainer.global_step, cli.model.lr) == (2, 0.02)
    assert isinstance(cli.trainer.optimizers[0], torch.optim.AdamW)
    path = cli.trainer.checkpoint_callback.best_model_path
    assert tp.load_checkpoint(path).num_layers == 1
    assert TrainModule.load_from_checkpoint(path, weights_only=True).lr == 0.02


@pytest.mark.slow
def test_the_schedule_follows_the_rate_that_the_finders_callback_found():
    module = module_of(Scaled(0.5))
    run = trainer(limit_val_batches=0, callbacks=[LearningRateFinder(num_training_steps=20)])
    run.fit(module, small_data(steps_per_epoch=20))
    last_factor = (1 + np.cos(np.pi * 19 / 20)) / 2
    assert module.lr != module_of().lr
    assert run.callback_metrics["train/lr"] == pytest.approx(module.lr * last_factor)


@pytest.mark.parametrize(("optimizer", "clipping"), [(SGD, None), (SGD, 0), (SGD, 0.5), (LBFGS, None)])
def test_a_gradient_of_nan_never_reaches_the_weights(optimizer, clipping):
    module = module_of(loss=lambda measured: (0 * measured.rates).sqrt().mean(), optimizer=optimizer)
    with pytest.raises(RuntimeError, match="gradient is non-finite in step 0"):
        trainer(gradient_clip_val=clipping).fit(module, small_data())
    assert module.network.gain == 1


def test_a_plateau_waits_for_a_validation_that_comes_after_the_first_epoch():
    run = trainer(max_epochs=4, check_val_every_n_epoch=None, val_check_interval=5, num_sanity_val_steps=0)
    remaining_distance(run=run, optimizer=SGD, lr=1, schedule="ReduceLROnPlateau:patience=0")
    assert run.callback_metrics["train/lr"] == pytest.approx(0.1)


def test_a_checkpoint_of_an_averaged_model_holds_the_averaged_network():
    averaged = torch.optim.swa_utils.AveragedModel(Scaled())
    for gain in 2, 4:
        averaged.update_parameters(Scaled(gain))
    tp.save_checkpoint(averaged, "averaged.pt")
    assert tp.load_checkpoint("averaged.pt", [Scaled]).gain == 3
