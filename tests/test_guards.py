"""Settings that must survive, sizes that must be refused at once, and machines that are only imitated."""

import pytest
import torch
from lightning.pytorch.accelerators import MPSAccelerator
from torch.testing import assert_close

import torchprecode as tp
from torchprecode import cli
from torchprecode.lightning import ChannelData, FitModule, TrainModule, sweep

from helpers import problem, trainer

SMALL = {"num_users": 2, "num_antennas": 8, "power_db": [5]}


class OwnPA(tp.Amplifier):
    def gain(self, drive):
        return (1 + drive).rsqrt()


def trained(**options):
    module = TrainModule(tp.UnfoldedNet(num_layers=2), baselines=(), **options)
    (run := trainer(limit_val_batches=0)).fit(module, ChannelData(SMALL, steps_per_epoch=1))
    run.save_checkpoint("trained.ckpt")
    return module


@pytest.mark.parametrize(
    "pa", ["rapp:smoothness=1", None, tp.PolynomialPA(3).fit(x := torch.rand(20), x - x**3 / 4)]
)
def test_a_training_comes_back_with_its_settings(pa):
    module = trained(pa=pa, loss={"mse": 2}, lr=0.1)
    loaded = TrainModule.load_from_checkpoint("trained.ckpt", weights_only=True)
    assert (repr(loaded), loaded.hparams) == (repr(module), module.hparams)
    assert_close(loaded.state_dict(), module.state_dict())


def test_an_amplifier_of_your_own_is_asked_for():
    trained(pa=OwnPA())
    with pytest.raises(ValueError, match=r"pa=OwnPA\(\.\.\.\)"):
        TrainModule.load_from_checkpoint("trained.ckpt", weights_only=True)
    assert isinstance(
        TrainModule.load_from_checkpoint("trained.ckpt", pa=OwnPA(), weights_only=True).pa, OwnPA
    )


def test_a_first_release_checkpoint_says_that_it_lacks_the_amplifier(root):
    path = root / "tests/releases/0.1.0/train/last.ckpt"
    with pytest.warns(UserWarning, match="did not save pa"):
        TrainModule.load_from_checkpoint(path, network=tp.load_checkpoint(path), weights_only=True)


def test_a_resumed_optimizer_follows_its_parameters_to_their_device():
    x = torch.ones(2, 3, requires_grad=True)
    optimizer = tp.StepHalving([x], lr=torch.ones(2))
    optimizer.step(lambda: (cost := x.square().sum(-1), cost.sum().backward())[0])
    resumed = tp.StepHalving([torch.ones(2, 3, device="meta", requires_grad=True)], lr=1.0)  # for a GPU
    resumed.load_state_dict(optimizer.state_dict())
    assert {resumed.step_size.device.type, resumed.finished.device.type} == {"meta"}
    assert resumed.finished.dtype == torch.bool


def test_a_trainer_that_picks_apples_gpu_runs_on_the_cpu(monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr("lightning.fabric.accelerators.mps.MPSAccelerator.is_available", lambda: True)
    fit, train = FitModule(tp.LRCE(problem()[1], 10.0, tol=1e-2)), TrainModule(tp.UnfoldedNet(num_layers=1))
    for module, data in (fit, None), (train, ChannelData(SMALL, steps_per_epoch=1)):
        run = trainer(accelerator="auto")
        assert run.strategy.root_device.type == "mps"
        with pytest.warns(UserWarning, match="runs on the CPU"):
            run.fit(module, datamodule=data)
        assert run.global_step > 0


def test_training_data_is_in_the_channels_precision():
    batch = next(iter(ChannelData(SMALL).train_dataloader()))
    assert {batch[name].dtype for name in ("s", "h", "power")} == {torch.complex64, torch.float32}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("train --network UnfoldedNet --scenarios {num_antennas:_1000000,_power_db:_5}", "max_bytes"),
        ("train --network UnfoldedNet --scenarios {num_users:_1000000,_power_db:_5}", "max_bytes"),
        ("train --network UnfoldedNet --scenarios {power_db:_5} --batch-size 1e9", "max_bytes"),
        ("train --network UnfoldedNet:num_layers=1000000000 --scenarios {power_db:_5}", "at most 10,000"),
        ("train --network LinearNet:width=1e9 --scenarios {power_db:_5}", "at most 16,384"),
        ("train --network LinearNet:width=1e4,num_layers=1e4 --scenarios {power_db:_5}", "fits the machine"),
        ("sweep --power-db 5 --schemes lrce:num_samples=1e11", "fits the machine"),
        ("sweep --power-db 5 --schemes nlrce:num_samples=1e11", "fits the machine"),
    ],
)
def test_sizes_out_of_reach_are_refused_at_once(flags, message, capsys):
    assert cli.main([word.replace(":_", ": ").replace(",_", ", ") for word in flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_callable_model_with_path_loss_is_pointed_out():
    model = tp.Rayleigh(2, 8)
    with pytest.warns(tp.ChannelGainWarning, match="channel_model"):
        sweep(["wf"], [5], channel_model=lambda generator: 1e-4 * model(generator=generator), channels=1)


@pytest.mark.parametrize("dtype", [torch.long, torch.uint8, torch.bool])
def test_bits_and_labels_are_no_symbols(dtype):
    h, labels = problem()[1], torch.randint(2, (8, 3)).to(dtype)
    for use in tp.Wiener(h, 1.0), lambda s: tp.UnfoldedNet()(s, h, 1.0), lambda s: tp.mse(h[:, :8].mT, s):
        with pytest.raises(TypeError, match="as bits or labels are"):
            use(labels)
    with pytest.warns(UserWarning, match="taken as real symbols"):
        tp.Wiener(h, 1.0)(2 * labels.long() - 1)


@pytest.mark.filterwarnings("error:constellation")
def test_a_constellation_without_effect_is_pointed_out_only_if_you_gave_it():
    h = problem()[1]
    with pytest.warns(UserWarning, match="constellation: it has no effect"):
        tp.LRCE(h, 1.0, penalty="gaussian", constellation=tp.QAM(4))
    with pytest.warns(UserWarning, match="constellation: it has no effect"):
        sweep(["lrce:penalty=gaussian,constellation=4qam"], [5], h=h, num_vectors=16)
    sweep(["lrce:penalty=gaussian"], [5], h=h, num_vectors=16)
    tp.save_checkpoint(tp.LRCE(h, 1.0, penalty="gaussian"), "lrce.pt")
    tp.load_checkpoint("lrce.pt")
