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
from torchprecode._registry import named
from torchprecode.learned._shipped import SHIPPED
from torchprecode.learned._training_range import TrainingRangeWarning
from torchprecode.lightning import ChannelData, SweepModule, TrainModule, sweep

pytestmark = pytest.mark.filterwarnings(
    "ignore:(the drive exceeds|the pretrained|the loss has no|a loss of rates)"
)
SIZES, WIDEBAND = {"num_users": 2, "num_antennas": 8}, {"waveform": "ofdm:num_subcarriers=16"}
NR = {"waveform": "nr:bandwidth_mhz=10,spacing_khz=30"}
NOTCHED = {"waveform": "ofdm:num_subcarriers=16,unused=[0,8]"}


def exhaustive(*cases):
    return [pytest.param(*case, marks=pytest.mark.exhaustive) for case in cases]


def amplifier_with_memory(sample_rate=30.72e6):
    x = tp.OFDM(128, 2).modulate(tp.QAM(16).sample((1, 128, 1)))[0]
    pa = tp.MemoryPolynomialPA(order=3, memory=2, cross_terms=0, sample_rate=sample_rate)
    return pa.fit(x, tp.RappPA()(x + 0.1 * x.roll(1, 0), power=8.0))


AMPLIFIERS = {
    "memory": amplifier_with_memory,
    "resampled memory": lambda: amplifier_with_memory(25e6),
    "predistorted memory": lambda: tp.Predistorted(amplifier_with_memory(25e6)),
    "table": DEPLOYABLE["TablePA"],
    "predistorted array": lambda: tp.Predistorted(DEPLOYABLE["AmplifierArray"]()),
}


def with_amplifier(options):
    return options | ({"pa": AMPLIFIERS[options["pa"]]()} if options.get("pa") in AMPLIFIERS else {})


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
        *exhaustive(
            ("UnfoldedOFDMNet", NR, {"pa": "resampled memory"}),
            ("LinearNet", {"antenna_limits": [1, 2], "constellation": "8psk"}, {"pa": "table"}),
            ("DistortionAwareNet", {"constellation": "gaussian"}, {"pa": "predistorted array"}),
            ("UnfoldedOFDMNet", NOTCHED, {}),
            *[("UnfoldedCellNet", NR, {"pa": pa}) for pa in AMPLIFIERS],
        ),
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
    module = TrainModule(DEPLOYABLE[name](), **with_amplifier(options))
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


# The imitation takes about 0.2 ms per operation, so the solvers get loose tolerances and few samples.
QUICK = {"nlrce": "nlrce:tol=0.03,num_samples=16", "nlce": "nlce:tol=0.03,num_samples=16"}
FLAT_SWEEPS = [
    *[QUICK.get(name, name) for name in named("scheme", False) if name not in ("z3ro", "edge-gnn")],
    "nlrce:solver=accelerated,num_samples=16",
    "nlrce:objective=fair,num_samples=16,tol=0.01",
    "nlce:num_phases=4,num_samples=16",
]
WIDEBAND_SWEEPS = [
    *named("scheme", True),
    "nlrce:aclr_db=45,tol=0.03",
    "nlrce:aclr_db=45,objective=fair,tol=0.03,num_samples=32",
    "null-space:aclr_db=45,objective=sum-rate",
    "wf:aclr_db=45,aclr_per_antenna=true",
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "settings"),
    [
        ("null-space:rounds=2", NR | {"pa": "memory"}),
        *exhaustive(
            ("wf:objective=fair", {"pa": "table"}),
            ("z3ro", {"num_users": 1}),
            ("edge-gnn", {"pa": "feys"}),
            *[(scheme, {}) for scheme in FLAT_SWEEPS],
            *[(scheme, NOTCHED) for scheme in WIDEBAND_SWEEPS],
            *[("clip-filter:aclr_db=35", NR | {"pa": pa}) for pa in AMPLIFIERS],
        ),
    ],
    ids=str,
)
def test_a_sweep_gives_what_it_gives_on_the_cpu(scheme, settings):
    settings = SIZES | {"channels": 2, "num_vectors": 32} | with_amplifier(settings)
    with tp.use_kernels(False):
        expected = sweep({"scheme": scheme}, [3], **settings)
    with imitated_device():
        module = SweepModule({"scheme": scheme}, [3], **settings)
        trainer_on_device().test(module, verbose=False)
    for column in "ber", "radiated_db":
        assert module.results.curve("scheme", column) == pytest.approx(expected.curve("scheme", column), 1e-3)


def test_a_step_of_the_halving_rule_reads_nothing():
    with imitated_device() as reads:
        x, target = on_device(torch.zeros(2, 3), torch.tensor([[0.5], [4.0]]))
        optimizer = tp.StepHalving([x], lr=torch.tensor([0.25, 2.0]).to(DEVICE))

        def closure():
            x.grad = 2 * (x - target)
            return (x - target).square().sum(-1)

        optimizer.step(closure)
        reads.clear()
        optimizer.step(closure)
        assert reads == []
        assert x[:, 0].tolist() == [0.375, 0.0]  # both steps of the second problem were undone


@pytest.mark.slow
def test_a_training_step_checks_the_recorded_band_with_its_other_conditions():
    module, data = TrainModule(tp.UnfoldedOFDMNet(1, 2), pa=amplifier_with_memory(5e6)), SIZES | NR
    batch = next(iter(ChannelData(data | {"power_db": 5}, batch_size=1, num_vectors=8).train_dataloader()))
    with imitated_device() as reads:
        batch = {name: part.to(DEVICE) if torch.is_tensor(part) else part for name, part in batch.items()}
        with pytest.raises(ValueError, match="within the recorded band"):
            module.to(DEVICE).training_step(batch, 0)
    assert reads == ["checks_together"]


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
