import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp
from torchprecode.learned._fair_filter import FairFilterNet, cell_users
from torchprecode.learned._leakage_guard import limit_leakage
from torchprecode.link.ofdm._bands import Bands
from torchprecode.link.ofdm._subcarriers import Subcarriers

OFDM = tp.OFDM(16)


def cell(users=3, antennas=12, batch=2, symbols=2, dtype=torch.complex128):
    generator = torch.Generator().manual_seed(users)
    h = tp.Multipath(users, antennas, OFDM, num_taps=3)(batch, generator=generator).to(dtype)
    s = torch.randn(batch, symbols, 16, users, dtype=dtype, generator=generator)
    return s, h * torch.logspace(-0.5, 0.5, users)[:, None]


def perturbed(spread, **options):
    network = tp.UnfoldedCellNet(width=8, **options).double().requires_grad_(False)
    generator = torch.Generator().manual_seed(1)
    for parameter in network.parameters():
        parameter += spread * torch.randn(parameter.shape, generator=generator)
    return network


def aclr_on_the_samples(x, count):
    spectrum = np.fft.fftshift((abs(np.fft.fft(x.numpy(), axis=-2)) ** 2).sum(-1), -1)
    start = x.shape[-2] // 2 - count // 2 - count
    below, within, above = (spectrum[..., start + i * count :][..., :count].sum(-1) for i in range(3))
    return 10 * np.log10(within / np.maximum(below, above))


def test_the_linear_start_has_the_sinr_that_it_predicts():
    _, h = cell()
    users = cell_users(h, torch.full((2, 12), 0.5).double(), torch.full((2, 3), 0.02).double())
    design = FairFilterNet(4).double()(users)
    g = users.g
    matrix = g.mH @ torch.linalg.inv(g @ g.mH + torch.diag_embed(design.ridge)[:, None])
    matrix = matrix * design.amplitudes[:, None, None]
    assert_close(matrix.abs().square().sum(-2).mean(1), design.powers)
    # Each user sends one impulse, so that the means over the block are the exact expectations.
    s = 3**0.5 * torch.eye(3).cdouble()[:, None].expand(2, 3, 16, 3)
    y = torch.einsum("bkmn,bknj,blkj->blkm", g, matrix, s) * users.snr.sqrt()[:, None, None]
    assert_close(tp.bussgang_rate(y, s, ofdm=OFDM), (1 + design.sinr).log2())


def test_the_untrained_start_is_close_to_wmmse():
    _, h = cell(4, 8)
    users = cell_users(h, torch.full((2, 8), 10 / 8).double(), torch.zeros(2, 4).double())
    rates = (1 + FairFilterNet(4).double()(users).sinr).log2()
    wmmse = tp.WidebandLinear(h, 5.5, OFDM, filter="wmmse", objective="fair", pa=None)
    s = 2 * torch.eye(4).cdouble()[:, None].expand(2, 4, 16, 4)
    y = torch.einsum("bkmn,blkn->blkm", h, OFDM.demodulate(wmmse(s)))
    best = tp.bussgang_rate(y, s, ofdm=OFDM)
    assert_close(rates.log().mean(-1).exp(), best.log().mean(-1).exp(), rtol=0.005, atol=0)


def test_the_guard_changes_only_the_symbols_that_leak():
    values = torch.randn(1, 2, 16, 5, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    x = tp.ClippingPA()(OFDM.modulate(values * torch.tensor([0.1, 1.0])[:, None, None]), 5.0)
    guarded = limit_leakage(x, Bands(Subcarriers(16)), 45.0, torch.ones(1, 5))
    assert_close(guarded[0, 0], x[0, 0])
    assert aclr_on_the_samples(x[0, 1], 16) < 25
    assert aclr_on_the_samples(guarded[0, 1], 16) == pytest.approx(45, abs=0.2)
    assert guarded.abs().max() == pytest.approx(1)


@pytest.mark.parametrize("aclr_db", [35, 45])
@pytest.mark.parametrize("power", [0.1, 1e3])
def test_bad_weights_still_meet_the_limits(aclr_db, power):
    s, h = cell()
    x = perturbed(0.3, aclr_db=aclr_db)(3 * s, h, power)
    assert aclr_on_the_samples(x, 16).min() > aclr_db
    assert x.abs().square().max() <= power / 12 * (1 + 1e-9)


def test_equivariance_and_batch_independence():
    network, (s, h) = perturbed(0.05), cell()
    users, antennas, limits = torch.randperm(3), torch.randperm(12), 0.5 + torch.rand(12)
    error_var = torch.tensor([0.0, 0.01, 0.1])
    x = network(s, h, tp.PerAntenna(limits), error_var=error_var)
    shuffled = network(
        s[1, 1:][..., users],
        h[1][:, users][..., antennas],
        tp.PerAntenna(limits[antennas]),
        error_var=error_var[users],
    )
    assert_close(shuffled, x[1, 1:][..., antennas])


def test_the_kernel_agrees_with_torch():
    network, (s, h) = perturbed(0.05), cell()
    with tp.use_kernels(False):
        expected = network(s, h, 10.0)
    assert_close(network(s, h, 10.0), expected)


def test_path_loss_is_the_same_as_less_power():
    network, (s, h) = perturbed(0.05), cell(dtype=torch.complex64)
    far = network(s, 1e-6 * h, 1e13, error_var=1e-14)
    assert_close(1e-6 * far, network(s, h, 10.0, error_var=0.01), atol=1e-3, rtol=0)


@pytest.mark.parametrize("power", [1e-6, 10.0, 1e8])
@pytest.mark.parametrize("users", [1, 3, 9])
def test_awkward_inputs_give_finite_signals_and_gradients(power, users):
    s, h = cell(users, 4, batch=3, dtype=torch.complex64)
    h[0, :, -1], h[1, :, 1:2], h[2, ..., 0], s[2, 0] = h[0, :, 0], 0, 0, 0
    network = tp.UnfoldedCellNet(3, 8)
    x = network(s, h, power)
    assert x.abs().square().max() <= power / 4 * (1 + 1e-5)
    x.real.sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in network.parameters())


def test_the_waveform_sets_the_samples_per_symbol():
    s, h = cell()
    assert tp.UnfoldedCellNet(2)(s, h, 10.0, ofdm=tp.OFDM(16, 3.5)).shape == (2, 2, 56, 12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error_var": -20.0}, "not in dB"),
        ({"error_var": torch.ones(2, 16, 3, 12)}, "a value for each user"),
        ({"error_var": float("nan")}, "finite"),
        ({"ofdm": tp.OFDM(16, 2)}, "oversampling factor of 3 or more"),
        ({"ofdm": tp.OFDM(32)}, "32"),
    ],
)
def test_bad_context_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tp.UnfoldedCellNet(2)(*cell(), 10.0, **options)


def fair_rates_and_aclr(x, s, h, power, ofdm):
    sent = ofdm.amplify(x, power, tp.ClippingPA())
    y = torch.einsum("bkmn,blkn->blkm", h, ofdm.demodulate(sent))
    return tp.bussgang_rate(y, s, ofdm=ofdm).log().mean(-1).exp(), tp.aclr_db(sent, ofdm)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("power", "nmse"), [(1.0, 0.0), (100.0, 0.0), (100.0, 0.05)])
def test_the_pretrained_network_is_close_to_the_solver(power, nmse):
    generator, ofdm = torch.Generator().manual_seed(7), tp.OFDM(48)
    gains = torch.logspace(-2, 1.5, 4)
    fading = tp.Multipath(4, 24, ofdm, num_taps=4)(2, 2, generator=generator) * gains.sqrt()[:, None]
    estimate = (1 - nmse) ** 0.5 * fading[0]
    h = estimate + nmse**0.5 * fading[1]
    s = torch.randn(2, 6, 48, 4, dtype=h.dtype, generator=generator)
    options = {"objective": "fair", "aclr_db": 45, "constellation": "gaussian", "error_var": nmse * gains}
    solved = tp.PerChannel(tp.WidebandNLRCE, ofdm=ofdm, **options)(s, estimate, power)
    learned = tp.pretrained("unfolded-cell")(s, estimate, power, error_var=nmse * gains)
    rates, aclr = fair_rates_and_aclr(learned, s, h, power, ofdm)
    assert (rates > 0.98 * fair_rates_and_aclr(solved, s, h, power, ofdm)[0]).all()
    assert aclr.min() > 44.5


@pytest.mark.parametrize(
    ("sizes", "error_var", "cause"),
    [((3, 4), 0.0, "antennas is 4"), ((9, 12), 0.0, "users per antenna"), ((3, 12), 5.0, "NMSE")],
)
def test_the_pretrained_network_warns_outside_its_range(sizes, error_var, cause):
    with pytest.warns(UserWarning, match=cause):
        tp.pretrained("unfolded-cell")(*cell(*sizes), 10.0, error_var=error_var)
