"""The data of a training: its parts, its order, and the user's own loaders."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from kit import SMALL, WIDEBAND, Scaled, module_of, small_data
from lightning.pytorch import LightningDataModule
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch.utils.data import DataLoader, TensorDataset

import torchprecode as tp
from torchprecode.lightning import ChannelData

from helpers import trainer


class Recording(Scaled):
    def __init__(self, stop_at=None):
        super().__init__()
        self.stop_at = stop_at
        self.seen = []

    def forward(self, s, h, power):
        if self.training and len(self.seen) == self.stop_at:
            raise InterruptedError
        if self.training:
            self.seen.append(h.sum().item())
        return super().forward(s, h, power)


def seen(run, as_loaders, network=None, **options):
    module, data = module_of(network or Recording(), network_options={}), small_data(steps_per_epoch=4)
    run.fit(module, *([data.train_dataloader(), data.val_dataloader()] if as_loaders else [data]), **options)
    return module.network.seen


@pytest.fixture
def unbroken():
    loader = small_data(steps_per_epoch=4).train_dataloader()
    return [batch["h"].sum().item() for _ in range(2) for batch in loader]


@pytest.mark.parametrize("as_loaders", [False, True])
def test_every_epoch_has_new_data(as_loaders, unbroken):
    assert seen(trainer(max_epochs=2), as_loaders) == unbroken
    assert len(set(unbroken)) == 8


@pytest.mark.slow
@pytest.mark.parametrize("as_loaders", [False, True])
def test_a_training_resumes_from_any_step(as_loaders, unbroken):
    saver = ModelCheckpoint(".", "{step}", every_n_train_steps=1, save_top_k=-1)
    seen(trainer(max_epochs=2, enable_checkpointing=True, callbacks=[saver]), as_loaders)
    for step in 1, 3, 4, 6:
        assert seen(trainer(max_epochs=2), as_loaders, ckpt_path=f"step={step}.ckpt") == unbroken[step:]


@pytest.mark.slow
@pytest.mark.parametrize("as_loaders", [False, True])
@pytest.mark.parametrize("step", [3, 4, 5])
def test_a_training_resumes_after_its_last_step_or_an_error(as_loaders, step, unbroken):
    seen(stopped := trainer(max_epochs=2, max_steps=step), as_loaders)
    with pytest.raises(InterruptedError):
        seen(failed := trainer(max_epochs=2), as_loaders, Recording(stop_at=step))
    for run in stopped, failed:
        run.save_checkpoint("run.ckpt")
        assert seen(trainer(max_epochs=-1, max_steps=8), as_loaders, ckpt_path="run.ckpt") == unbroken[step:]


def users_in(loader):
    return {user.item() for batch in loader for user in batch["h"][..., 0].flatten()}


@pytest.mark.parametrize(
    ("shape", "num_users", "counts"),
    [((20, 2, 4), 2, [24, 8, 8]), ((1, 20, 4), 2, [12, 4, 4]), ((10, 3, 4), 2, [18, 6, 6])],
    ids=["realisations", "one pool", "small pools"],
)
def test_a_split_has_no_user_in_two_parts(shape, num_users, counts):
    scenario = {"h": torch.randn(shape, dtype=torch.complex64), "num_users": num_users, "power_db": 5}
    data = ChannelData(
        scenario, scenario | {"num_users": 1}, split=(0.6, 0.2, 0.2), steps_per_epoch=40, num_vectors=16
    )
    parts = [
        users_in(loader()) for loader in (data.train_dataloader, data.val_dataloader, data.test_dataloader)
    ]
    assert len(set.union(*parts)) == sum(map(len, parts))
    assert len(parts[0]) == counts[0]
    assert all(count / 2 < len(part) <= count for part, count in zip(parts, counts, strict=True))
    other_seed = ChannelData(scenario, split=(0.6, 0.2, 0.2), seed=1)
    assert not users_in(other_seed.test_dataloader()) & parts[0]


def test_separate_channels_are_all_used_with_the_first_scenarios_settings():
    training, validation, test = tp.Rayleigh(2, 4)(25).split([10, 11, 4])
    scenario = {"h": training, "power_db": [0, 8], "constellation": "4qam"}
    data = ChannelData(scenario, validation={"h": validation}, test={"h": test, "power_db": 20})
    assert torch.equal(data.channels("validation"), validation)
    assert len(data.val_dataloader()) == 9 * 2
    (batch,) = data.test_dataloader()
    assert torch.equal(batch["h"], test)
    assert torch.equal(tp.QAM(4).points[batch["labels"]], batch["s"])
    assert batch["power"].tolist() == [100] * 4


def test_a_model_gives_each_part_its_own_channels():
    data = small_data()
    parts = [
        users_in(loader()) for loader in (data.train_dataloader, data.val_dataloader, data.test_dataloader)
    ]
    assert len(set.union(*parts)) == 2 * (6 + 8 + 64)


STORED = {"h": torch.ones(4, 2, 4), "power_db": 5}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ChannelData(STORED, split=(0.8, 0.1)), "sum to 1"),
        (lambda: ChannelData(STORED, split=0.8), "such as (0.8, 0.1, 0.1)"),
        (lambda: ChannelData(STORED, split=(0.95, 0.05)), "a realisation for the validation"),
        (lambda: ChannelData(STORED | {"h": torch.ones(2, 4)}, split=(0.5, 0.5)), "at least num_users=2"),
        (lambda: ChannelData(SMALL, split=(0.5, 0.5)), "the first scenario has no channel_file or h"),
        (lambda: ChannelData(STORED, split=(0.5, 0.5), validation=STORED), "got both"),
        (lambda: ChannelData(STORED).test_dataloader(), "test channels that the training does not use"),
        (lambda: ChannelData(STORED, split=(0.5, 0.5), validation_channels=3), "at most the 2"),
        (lambda: ChannelData(STORED, validation=STORED["h"]), "expected a dict of settings"),
        (lambda: ChannelData(STORED | {"h_estimate": STORED["h"]}, test=STORED), "expected the estimates"),
        (lambda: ChannelData(SMALL, batchsize=3), "unexpected keyword argument 'batchsize'"),
    ],
)
def test_bad_parts(call, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        call()


@pytest.mark.parametrize("scenario", [SMALL, WIDEBAND], ids=["flat", "wideband"])
def test_a_plain_loader_gives_what_the_same_batch_gives(scenario):
    data = small_data(scenario)
    (batch,) = data.val_dataloader()
    names = {"constellation": "16qam", "waveform": scenario.get("waveform", "none")}
    samples = [
        {"s": s.numpy(), "h": h, "power": 10.0, **names} for s, h in zip(batch["s"], batch["h"], strict=True)
    ]
    module = module_of(loss={"mse": 1, "mine": lambda m: m.x.abs().mean()}, baselines=["wf"])
    expected = trainer().validate(module, data, verbose=False)[0]
    assert trainer().validate(module, DataLoader(samples, 8), verbose=False)[0] == pytest.approx(expected)
    trainer().fit(module, DataLoader(samples, 3, shuffle=True))
    assert module.network.gain != 1


def samples_with(gain_db, power_db):
    h = 10 ** (gain_db / 20) * tp.Rayleigh(2, 8)(4)
    return DataLoader([(tp.QAM(4).sample((8, 2)), each, 10 ** (power_db / 10)) for each in h], 2)


@pytest.mark.parametrize(("stage", "gain_db"), [("fit", -100), ("fit", 60), ("validate", -100)])
def test_path_loss_in_the_users_samples_warns_once(stage, gain_db):
    with pytest.warns(tp.ChannelGainWarning, match="if h includes path loss") as caught:
        getattr(trainer(max_epochs=2), stage)(module_of(), samples_with(gain_db, power_db=10))
    assert [each.category for each in caught].count(tp.ChannelGainWarning) == 1


@pytest.mark.filterwarnings("error::torchprecode.ChannelGainWarning")
@pytest.mark.parametrize(("gain_db", "power_db"), [(-100, 110), (0, -20)])
def test_a_power_that_makes_up_for_path_loss_and_a_low_power_pass(gain_db, power_db):
    trainer().fit(module_of(), samples_with(gain_db, power_db))


def test_tuples_with_a_power_for_each_channel():
    s, h = torch.randn(40, 16, 2, dtype=torch.complex64), tp.Rayleigh(2, 8)(40)
    loader = DataLoader(TensorDataset(s, h, torch.logspace(0, 2, 40)), 16, shuffle=True)
    (run := trainer(max_epochs=2)).fit(module_of(baselines=["wf"], lr=1e-9), loader, loader)
    assert run.callback_metrics["val/sum_rate_ratio/wf"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sample, _: {"h": sample["h"]}, "the keys s, h and power"),
        (lambda sample, _: sample | {"s": sample["s"].T}, "s of the batch: expected the shape (2, L, 2)"),
        (lambda sample, _: sample | {"h": sample["h"][None]}, "needs a waveform"),
        (lambda sample, _: sample | {"power": -3.0}, "powers are linear"),
        (lambda sample, _: sample | {"error_var": torch.ones(3)}, "error_var of the batch"),
        (lambda sample, _: sample | {"error_var": -1.0}, "error_var of the batch"),
        (lambda sample, i: sample | {"constellation": f"{4 ** (i + 1)}qam"}, "the same name in all samples"),
    ],
)
def test_bad_samples(change, message):
    sample = {"s": tp.QAM(4).sample((8, 2)), "h": tp.Rayleigh(2, 4)(), "power": 3.0}
    with pytest.raises(ValueError, match=re.escape(message)):
        trainer().fit(module_of(), DataLoader([change(sample, index) for index in range(2)], 2))


@pytest.mark.slow
def test_scenarios_in_one_sector_share_their_users():
    pytest.importorskip("sionna")
    cell = SMALL | {"channel_model": "umi"}
    batches = list(
        ChannelData(cell, cell | {"num_users": 3}, steps_per_epoch=8, num_vectors=16).train_dataloader()
    )
    two, three = (users_in(batch for batch in batches if batch["h"].shape[1] == size) for size in (2, 3))
    assert two & three


def test_a_limit_on_the_batches_skips_the_rest_of_each_epoch(unbroken):
    first = seen(run := trainer(limit_train_batches=2), as_loaders=True)
    run.save_checkpoint("run.ckpt")
    second = seen(trainer(limit_train_batches=2, max_epochs=2), as_loaders=True, ckpt_path="run.ckpt")
    assert first + second == unbroken[:2] + unbroken[4:6]


def test_the_parts_may_be_variables_of_one_file():
    training, test = tp.Rayleigh(2, 4)(20).split(10)
    np.savez("h.npz", training=training, test=test)
    data = ChannelData({"channel_file": "h.npz", "key": "training", "power_db": 5}, test={"key": "test"})
    assert torch.equal(data.channels("test"), test)


def test_a_split_without_a_validation_part_trains_without_validation():
    (run := trainer()).fit(module_of(), small_data(STORED, split=np.array([0.5, 0, 0.5])))
    assert (run.global_step, "val/loss" in run.callback_metrics) == (3, False)


def test_overfitting_repeats_the_first_batches(unbroken):
    assert seen(trainer(overfit_batches=2, max_epochs=2), as_loaders=False) == 2 * unbroken[:2]


def test_the_data_gives_way_to_a_module_with_a_hyperparameter_of_the_same_name():
    module = module_of()
    module.save_hyperparameters({"seed": 7})
    (run := trainer(logger=CSVLogger("logs"))).fit(module, small_data())
    assert "seed: 7" in Path(run.logger.log_dir, "hparams.yaml").read_text()


def test_a_loader_that_another_data_module_reloads_has_new_data():
    class Mine(LightningDataModule):
        def train_dataloader(self):
            return small_data().train_dataloader()

    seen = []

    def loss(measured):
        seen.append(measured.h.sum().item())
        return tp.losses.ber(measured)

    run = trainer(max_epochs=2, reload_dataloaders_every_n_epochs=1, limit_val_batches=0)
    run.fit(module_of(loss=loss), Mine())
    assert len(set(seen)) == 6
