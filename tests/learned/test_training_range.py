"""A pretrained network warns of channels that are unlike its training data, and of no others."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import torchprecode as tp
from torchprecode.learned._shipped import SHIPPED
from torchprecode.learned._training_range import (
    TrainingRangeWarning,
    warn_of_other_amplifier,
    warn_outside_training_range,
)
from torchprecode.lightning import sweep

pytestmark = pytest.mark.filterwarnings("error:the pretrained network")
OFDM = tp.OFDM(16)
CHECKPOINTS = Path(__file__).parents[2] / "checkpoints"


@pytest.fixture(autouse=True)
def _without_kernels():
    with tp.use_kernels(False):
        yield


def multipath(num_antennas, num_users, **options):
    return tp.Multipath(num_users, num_antennas, OFDM, **options)(4)


def unequal(h, spread_db):
    return h * torch.logspace(spread_db / 40, -spread_db / 40, h.shape[-2]).unsqueeze(-1)


def line_of_sight(num_antennas, num_users):
    angles = torch.linspace(-2.5, 2.5, num_users).unsqueeze(-1)
    return torch.exp(1j * angles * torch.arange(num_antennas)).expand(16, -1, -1)


def precode(network, h, power_db=10):
    return network(tp.QAM(16).sample((4, *h.shape[-3:-1])), h, 10 ** (power_db / 10))


@pytest.mark.parametrize(
    ("size", "options", "power_db"),
    [
        ((100, 10), {}, 22),
        ((100, 10), {"num_taps": 1}, 9.5),
        ((128, 4), {"num_taps": 2}, -2),
        ((64, 16), {"num_taps": 4}, 20),
        ((16, 2), {}, 4),
        ((16, 1), {}, 7.5),
    ],
)
def test_the_wideband_network_is_silent_where_it_holds(size, options, power_db):
    precode(tp.pretrained("unfolded-ofdm"), multipath(*size, **options), power_db)


@pytest.mark.parametrize(
    ("channel", "power_db", "cause"),
    [
        (lambda: multipath(32, 16), 21, "users per antenna"),
        (lambda: multipath(16, 2, num_taps=1), 11, "spatial directions"),
        (lambda: line_of_sight(64, 8), 13, "do not fade independently"),
        (lambda: multipath(100, 10), -20, "SNR per user"),
    ],
)
def test_the_wideband_network_warns_where_it_misses_the_limit(channel, power_db, cause):
    with pytest.warns(UserWarning, match=f"unfolded-ofdm is outside the range.*{cause}") as caught:
        x = precode(tp.pretrained("unfolded-ofdm"), channel(), power_db)
    assert caught[0].filename == __file__
    assert tp.aclr_db(OFDM.amplify(x, 10 ** (power_db / 10), tp.ClippingPA()), OFDM).mean() < 44


def test_every_draw_of_four_munich_users_gets_the_warning(public_data):
    pool = torch.from_numpy(np.load(public_data / "munich-rt" / "positions.npy"))
    pool = pool / pool.abs().square().mean((1, 2), keepdim=True).sqrt()
    network = tp.pretrained("unfolded-ofdm")
    for users in torch.randperm(len(pool))[:32].split(4):
        with pytest.warns(UserWarning, match="outside the range"):
            precode(network, pool[users].transpose(0, 1), 13)


@pytest.mark.parametrize(
    ("name", "holds_db", "fails_db"),
    [("unfolded-ofdm", 5, 12), ("unfolded-16qam", 10, 20), ("unfolded", 30, 45), ("linear", 30, 45)],
)
def test_unequal_users(name, holds_db, fails_db):
    network, h = tp.pretrained(name), multipath(100, 10)[0]
    symbols = tp.QAM(16).sample((2, 16, 10))
    if name != "unfolded-ofdm":
        h = h[0]
    network(symbols, unequal(h, holds_db), 10.0)
    with pytest.warns(UserWarning, match=f"{name} is outside the range.*gains differ"):
        network(symbols, unequal(h, fails_db), 10.0)


def test_the_warning_follows_the_weights():
    h, network = unequal(multipath(32, 4), 20), tp.pretrained("unfolded-ofdm")
    tp.save_checkpoint(network, "copy.pt")
    with pytest.warns(UserWarning, match="outside the range"), torch.no_grad():
        precode(tp.load_checkpoint("copy.pt").double(), h)
    network.out.bias += 1e-3
    precode(network, h)
    precode(tp.UnfoldedOFDMNet().requires_grad_(False), h)


@pytest.mark.slow
def test_a_sweep_warns_only_outside_the_range():
    settings = {"waveform": OFDM, "num_users": 4, "num_antennas": 32, "channels": 2, "num_vectors": 64}
    sweep(["unfolded-ofdm"], [10], **settings)
    with pytest.warns(UserWarning, match="gains differ"):
        sweep(["unfolded-ofdm"], [10], path_loss_db=[0, 20], **settings)


@pytest.mark.parametrize(
    ("name", "size", "power_db", "cause"),
    [
        ("unfolded", (512, 4), 0, "antennas is 512 instead of 8 to 256"),
        ("linear", (4, 2), 10, "antennas is 4 instead of 8 to 256"),
        ("linear", (128, 40), 15, "users is 40 instead of 1 to 32"),
        ("unfolded", (32, 4), 40, "SNR per user"),
        ("unfolded", (32, 4), -15, "SNR per user"),
        ("distortion-aware", (32, 4), 26, "antennas is 32 instead of 64;"),
        ("distortion-aware", (64, 4), 10, "SNR per user"),
        ("edge-gnn", (64, 4), 30, "users is 4 instead of 2;"),
        ("unfolded-16qam", (100, 10), 20, "SNR per user"),
    ],
)
def test_other_sizes_and_powers(name, size, power_db, cause):
    with pytest.warns(TrainingRangeWarning, match=f"{name} is outside the range.*{cause}"):
        tp.pretrained(name)(
            tp.QAM(16).sample((2, size[1])), tp.Rayleigh(*size[::-1])(), 10 ** (power_db / 10)
        )


@pytest.mark.parametrize("name", [name for name, shipped in SHIPPED.items() if not shipped.wideband])
def test_no_scenario_of_the_training_warns(name):
    network, config = tp.pretrained(name), yaml.safe_load((CHECKPOINTS / f"{name}.yaml").read_text())
    for scenario in config["scenarios"]:
        h = tp.Rayleigh(scenario["num_users"], scenario["num_antennas"])(4, 1)
        ends = torch.tensor(scenario["power_db"])
        network(tp.QAM(16).sample((1, scenario["num_users"])), h, 10 ** (ends / 10))


def test_the_error_of_the_estimate(monkeypatch):
    shipped = SHIPPED["linear"]
    limited = replace(shipped, trained_on=replace(shipped.trained_on, max_error=0.2))
    monkeypatch.setitem(SHIPPED, "linear", limited)
    inputs = tp.pretrained("linear"), torch.full((1, 2, 16), 2 + 0j), torch.ones(16) / 16
    warn_outside_training_range(*inputs, torch.tensor([0.0, 0.9]))  # an NMSE of 0.9 / 4.9
    with pytest.warns(TrainingRangeWarning, match="NMSE of a user's channel estimate is above 0.2"):
        warn_outside_training_range(*inputs, torch.tensor([0.0, 1.1]))


@pytest.mark.parametrize("pa", [tp.RappPA(), tp.SalehPA(), tp.AmplifierArray(gain_db=1), None])
def test_another_amplifier(pa):
    with pytest.warns(TrainingRangeWarning, match="linear is outside.*differs from the ClippingPA"):
        warn_of_other_amplifier(tp.pretrained("linear").requires_grad_(), pa)
    warn_of_other_amplifier(tp.LinearNet(), pa)


@pytest.mark.parametrize("pa", [tp.ClippingPA(), tp.PolynomialPA(), tp.Predistorted(tp.RappPA())])
def test_amplifiers_that_act_as_the_clipper(pa):
    warn_of_other_amplifier(tp.pretrained("linear"), pa)


def test_the_amplifier_of_feys_is_recognised_by_its_curves():
    network, ramp = tp.pretrained("distortion-aware"), torch.linspace(0, 7, 100)
    warn_of_other_amplifier(network, tp.PolynomialPA(11).fit(ramp, 2j * tp.PolynomialPA.feys().predict(ramp)))
    for pa in (
        tp.ClippingPA(),
        tp.Predistorted(tp.PolynomialPA.feys()),
        tp.PolynomialPA(coefficients=[1, -0.1]),
    ):
        with pytest.warns(TrainingRangeWarning, match="differs from the PolynomialPA"):
            warn_of_other_amplifier(network, pa)


@pytest.mark.slow
def test_a_sweep_of_a_copy_warns_of_another_amplifier():
    tp.save_checkpoint(tp.pretrained("linear"), "copy.pt")
    settings = {"num_users": 4, "num_antennas": 32, "channels": 1, "num_vectors": 64}
    sweep(["copy.pt"], [10], pa="rapp", predistort=True, **settings)
    with pytest.warns(TrainingRangeWarning, match="linear is outside.*amplifier differs"):
        sweep(["copy.pt"], [10], pa="rapp", **settings)
