"""Reads to the host and mixed devices on an imitated device, tracers, and the precision of products."""

import copy

import pytest
import torch
from deployable import DEPLOYABLE, inputs_for
from imitated_device import DEVICE, DeviceAssertionError, imitated_device
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch._subclasses import FakeTensorMode
from torch.fx.experimental.proxy_tensor import make_fx
from torch.overrides import TorchFunctionMode
from torch.testing import assert_close

import torchprecode as tp
from torchprecode._modes import is_recorded
from torchprecode.learned._shipped import SHIPPED
from torchprecode.learned._training_range import TrainingRangeWarning
from torchprecode.lightning import ChannelData, SweepModule, TrainModule, sweep

pytestmark = pytest.mark.filterwarnings(
    "ignore:(the drive exceeds|the pretrained|the loss has no|a loss of rates)"
)
SIZES, WIDEBAND = {"num_users": 2, "num_antennas": 8}, {"waveform": "ofdm:num_subcarriers=16"}


def on_device(*things):
    return [copy.deepcopy(thing).to(DEVICE) for thing in things]


def trainer_on_device(**options):
    class Accelerator(CPUAccelerator):
        def setup_device(self, device):
            pass

    quiet = dict.fromkeys(
        ["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False
    )
    return Trainer(
        strategy=SingleDeviceStrategy(DEVICE, Accelerator()), inference_mode=False, **quiet, **options
    )


@pytest.mark.parametrize("name", [*DEPLOYABLE, *SHIPPED])
def test_a_forward_pass_reads_nothing(name):
    module = tp.pretrained(name) if name in SHIPPED else DEPLOYABLE[name]()
    inputs = inputs_for(module, 2)
    with tp.use_kernels(False):
        expected = module(*inputs)
    with imitated_device() as reads:
        moved, *arguments = on_device(module, *inputs)
        x = moved(*arguments)
        assert reads == []
        assert_close(x.cpu(), expected, atol=1e-3, rtol=1e-3)
    assert module.to("meta")(*(each.to("meta") for each in inputs)).shape == expected.shape


@pytest.mark.parametrize(
    ("index", "factor", "message"),
    [(0, torch.nan, "s: .*finite"), (0, 1.1, "s: .*points"), (1, 0, "h: .*path"), (2, -1, "power: .*> 0")],
)
def test_the_device_asserts_the_inputs_of_a_network(index, factor, message):
    network = DEPLOYABLE["UnfoldedNet"]()
    inputs = inputs_for(network, 2)
    inputs[index][1] *= factor
    with imitated_device():
        moved, *arguments = on_device(network, *inputs)
        with pytest.raises(DeviceAssertionError, match=message):
            moved(*arguments)


def test_a_training_step_and_a_precoder_raise_ordinary_errors():
    network = DEPLOYABLE["LinearNet"]()
    s, h, power = inputs_for(network, 2)
    h[1, 0, 0] = torch.inf
    with imitated_device():
        module, batch = TrainModule(network).to(DEVICE), on_device(s.repeat(1, 2, 1), h, power)
        with pytest.raises(ValueError, match="h: expected finite"):
            module.training_step(batch, 0)
        with pytest.raises(ValueError, match=r"at index \(1, 0, 0\)"):
            tp.Wiener(*batch[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scenario", "options"),
    [
        ("UnfoldedNet", {}, {"loss": {"ber": 1, "mse": 1, "bitwise_rate": 1}, "baselines": ["wf", "linear"]}),
        ("UnfoldedOFDMNet", WIDEBAND, {"loss": {"ber": 1, "aclr": 1}}),
        ("UnfoldedCellNet", WIDEBAND | {"csi_error": 0.1}, {"loss": "fair_rate", "pa": "rapp"}),
        ("EdgeGNN", {}, {"loss": "polynomial_rate", "pa": "feys"}),
    ],
)
def test_a_training_step_reads_twice(name, scenario, options):
    counts = []

    class Counter(Callback):
        def on_train_batch_start(self, *_):
            reads.clear()

        def on_train_batch_end(self, *_):
            counts.append(list(reads))

    data = ChannelData(
        SIZES | {"power_db": [5, 20]} | scenario, steps_per_epoch=2, batch_size=2, num_vectors=32
    )
    module = TrainModule(DEPLOYABLE[name](), **options)
    trainer = trainer_on_device(
        max_epochs=1, callbacks=Counter(), num_sanity_val_steps=0, limit_val_batches=1
    )
    with imitated_device() as reads:
        trainer.fit(module, data)
    assert counts[-1] == ["checks_together", "on_before_optimizer_step"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "settings"), [("unfolded", {}), ("unfolded-ofdm", WIDEBAND)])
def test_a_sweep_takes_modules_that_are_on_the_device_already(name, settings):
    settings = SIZES | settings | {"channels": 2, "num_vectors": 64}
    network, pa = tp.pretrained(name), tp.RappPA()
    with tp.use_kernels(False):
        expected = sweep({"mine": network}, [-10], pa=pa, **settings).curve("mine", "ber")
    with imitated_device():
        network, pa = on_device(network, pa)
        module = SweepModule({"mine": network}, [-10], pa=pa, **settings)
        with pytest.warns(TrainingRangeWarning, match="SNR per user"):
            trainer_on_device().test(module, verbose=False)
    assert module.results.curve("mine", "ber") == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_tracers_see_the_wideband_network():
    network = DEPLOYABLE["UnfoldedOFDMNet"]().requires_grad_(False)
    graph, inputs = make_fx(network)(*inputs_for(network, 2)), inputs_for(network, 2)
    with tp.use_kernels(False):
        assert_close(graph(*inputs), network(*inputs))
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        assert network(*map(mode.from_tensor, inputs)).shape[:2] == (2, 5)


def test_make_fx_refuses_a_solver_and_a_function_mode_counts_as_a_tracer():
    nl = tp.NLRCE(tp.Rayleigh(2, 8)(), 5.0, f=0.3)
    with pytest.raises(RuntimeError, match="cannot be traced"):
        make_fx(nl)(tp.QAM(4).sample((3, 2)))
    with torch.device("cpu"):
        assert not is_recorded()
    with type("Mode", (TorchFunctionMode,), {"__torch_function__": lambda *_: None})():
        assert is_recorded()


def precisions():
    """What each of torch's interfaces reports. The older two refuse after a setting through the newest."""
    backends = torch.backends
    found = [backends.cuda.matmul.fp32_precision, backends.mkldnn.matmul.fp32_precision]
    for read in (lambda: backends.cuda.matmul.allow_tf32, torch.get_float32_matmul_precision):
        try:
            found.append(read())
        except RuntimeError:
            found.append("refused")
    return found


@pytest.mark.parametrize(
    "choose",
    [
        lambda: torch.set_float32_matmul_precision("high"),
        lambda: torch.set_float32_matmul_precision("medium"),
        lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", True),
        lambda: setattr(torch.backends.cuda.matmul, "fp32_precision", "tf32"),
        lambda: setattr(torch.backends, "fp32_precision", "tf32"),
    ],
)
def test_an_amplifier_may_read_the_precision_of_products(choose):
    class Curious(tp.Amplifier):
        def gain(self, drive):
            assert precisions() == ["ieee", "ieee", False, "highest"]
            return torch.ones_like(drive)

    try:
        choose()
        before = precisions()
        Curious()(torch.ones(1, 2), 1.0)
        assert precisions() == before
    finally:
        torch.set_float32_matmul_precision("highest")
        for backend in torch.backends, torch.backends.cuda.matmul, torch.backends.mkldnn.matmul:
            backend.fp32_precision = "none"
