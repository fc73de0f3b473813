"""The networks on the edges between users and antennas."""

import pytest
import torch
from lightning.pytorch import Trainer
from torch.testing import assert_close

import torchprecode as tp
from torchprecode.learned._distortion_aware import _distortion_gradient
from torchprecode.lightning import ChannelData, TrainModule, sweep

from helpers import problem

each = pytest.mark.parametrize("cls", [tp.EdgeGNN, tp.DistortionAwareNet])


def randomised(cls, **options):
    network = cls(num_layers=2, width=6, **options).double()
    for parameter in network.parameters():
        parameter.data.normal_(std=0.3)
    return network


def test_the_layer_adds_the_edge_and_the_means_of_its_antenna_and_its_user():
    layer, z = tp.EdgeLayer(3, 4), torch.randn(2, 5, 7, 3)
    expected = (
        layer.edge.weight @ z[1, 2, 6]
        + layer.antenna.weight @ z[1, :, 6].mean(0)
        + layer.user.weight @ z[1, 2].mean(0)
    )
    assert_close(layer(z)[1, 2, 6], expected)


def test_the_layer_refuses_other_inputs():
    layer, h = tp.EdgeLayer(2, 4), tp.Rayleigh(3, 5)()
    with pytest.raises(TypeError, match="view_as_real"):
        layer(h)
    with pytest.raises(ValueError, match="num_users, num_antennas, 2"):
        layer(h.real)
    with pytest.raises(ValueError, match="2 features on the last axis"):
        layer(h.real[None])


def test_the_default_size_is_the_papers():
    assert sum(parameter.numel() for parameter in tp.EdgeGNN().parameters()) == 296_448


@each
def test_equivariance_and_batch_independence(cls):
    network, (s, h) = randomised(cls), problem(2, users=4)
    users, antennas, limits = torch.randperm(4), torch.randperm(12), 0.5 + torch.rand(12)
    x = network(s, h, tp.PerAntenna(limits))
    shuffled = network(s[1][:, users], h[1][users][:, antennas], tp.PerAntenna(limits[antennas]))
    assert_close(shuffled, x[1][:, antennas])


@each
def test_it_is_linear_at_its_backoff_whatever_the_snr(cls):
    network, (s, h) = randomised(cls, backoff_db=10), problem(2)
    matrix = network.matrix(h, 50.0)
    assert_close(network(s, h, 50.0), s @ matrix.mT)
    assert_close(matrix.abs().square().sum((-2, -1)), torch.full((2,), 5.0).double())
    assert_close(network.matrix(1e-25 * h.cfloat(), 5000.0), 10 * matrix.cfloat(), atol=1e-3, rtol=0)


@each
@pytest.mark.parametrize("users", [1, 3, 9])
def test_awkward_channels_give_finite_outputs_and_gradients(cls, users):
    network, (s, h) = randomised(cls).float(), problem(3, users=users, antennas=4, dtype=torch.complex64)
    h[0, -1], h[1, 1:2], h[2, :, 0] = h[0, 0], 0, 0
    x = network(s, h, 10.0)
    x.real.sum().backward()
    assert x.isfinite().all()
    assert all(parameter.grad.isfinite().all() for parameter in network.parameters())


def test_the_unfolded_network_follows_the_phases_of_users_and_antennas():
    network, (_, h) = randomised(tp.DistortionAwareNet), problem()
    users, antennas = torch.randn_like(h[:, :1]).sgn(), torch.randn_like(h[:1]).sgn()
    assert_close(network.matrix(users * h * antennas, 5.0), (users * antennas).mH * network.matrix(h, 5.0))


def test_the_distortion_gradient_is_autograds():
    beams, v = torch.randn(2, 3, 5, dtype=torch.complex128)
    covariance = beams.requires_grad_().mT @ beams.conj()
    distortion = torch.trace(v @ (covariance * covariance.abs().square()) @ v.mH).real
    (expected,) = torch.autograd.grad(distortion, beams)  # autograd gives twice ∂D/∂P*
    assert_close(2 * 3**2 * 5 * _distortion_gradient(beams, v), expected)


@pytest.mark.slow
def test_the_closed_form_loss_trains_a_network_and_is_the_simulated_rate():
    scenario = {"num_users": 2, "num_antennas": 16, "power_db": [22, 23], "constellation": "gaussian"}
    data = ChannelData(scenario | {"antenna_limits": [1, 2] * 8}, steps_per_epoch=10, num_vectors=1000)
    network, loss = tp.DistortionAwareNet(num_layers=1, width=4), {"polynomial_rate": 1}
    module = TrainModule(network, pa="feys", loss=loss, lr=0.03, baselines=[])
    trainer = Trainer(max_epochs=1, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    (before,) = trainer.validate(module, data, verbose=False)
    trainer.fit(module, data)
    (after,) = trainer.validate(module, data, verbose=False)
    assert after["val/loss"] < before["val/loss"] - 0.02
    assert after["val/polynomial_rate"] == pytest.approx(after["val/rate"], abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:the pretrained network", "ignore:polynomial_rate")
@pytest.mark.parametrize(
    ("name", "users", "gain"),
    [("distortion-aware", 2, 8.6), ("distortion-aware", 4, 9.5), ("edge-gnn", 2, 7)],
)
def test_the_shipped_weights_keep_their_gains_over_zero_forcing_at_30_db(name, users, gain):
    pa, network, h = tp.PolynomialPA.feys(), tp.pretrained(name), tp.Rayleigh(users, 64)(32)
    matrices = torch.stack([network.matrix(h, 200.0), tp.ZeroForcing(h, 200.0, backoff_db=3.129).P])
    learned, zero_forcing = tp.polynomial_rate(matrices, h, 200.0, pa, noise_var=0.1).sum(-1).mean(-1)
    assert learned - zero_forcing >= gain

    settings = {"num_users": users, "num_antennas": 64, "constellation": "gaussian", "num_vectors": 500}
    schemes = [name, "zf:backoff_db=3.129,label=zf"]
    results = sweep(schemes, [33], pa="feys", channels=32, **settings)
    assert results.curve(name, "sum_rate")[0] - results.curve("zf", "sum_rate")[0] >= gain
