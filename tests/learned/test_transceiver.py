"""The transceiver and its learned receiver: their soft bits, their gradients and their checkpoint."""

import math

import pytest
import torch
from torch import nn
from torch.testing import assert_close
from users_parts import Mapper, Rescaled, TableReceiver

import torchprecode as tp
from torchprecode.link._link import Link
from torchprecode.study._end_to_end import receive, transmit
from torchprecode.study._schemes import SchemeContext

WIENER = tp.PerChannel(tp.Wiener)


def soft_bits_by_formula(r, means, variances):
    density = torch.exp(-(r.unsqueeze(-1) - means).abs().square() / variances) / variances
    width, labels = int(math.log2(len(means))), torch.arange(len(means))
    is_one = [labels // 2 ** (width - 1 - bit) % 2 == 1 for bit in range(width)]
    return torch.stack([(density[..., one].sum(-1) / density[..., ~one].sum(-1)).log() for one in is_one], -1)


@pytest.mark.parametrize("order", [2, 8, 32, 256])
@pytest.mark.parametrize("receiver", [None, tp.LearnedSoftBits()], ids=["exact", "untrained"])
def test_the_soft_bits_follow_the_formula(order, receiver):
    transceiver = tp.Transceiver(Mapper(order), WIENER, receiver).double()
    r, noise_var = torch.randn(5, 3, dtype=torch.complex128), torch.tensor([0.2, 0.5, 2.0]).double()
    points = torch.view_as_complex(transceiver.constellation.points)
    points = points / points.abs().square().mean().sqrt()
    assert_close(transceiver.soft_bits(r, noise_var), soft_bits_by_formula(r, points, noise_var[:, None]))


def test_the_learned_receiver_learns_a_compression_that_the_exact_demapper_misses():
    qam, bits = tp.QAM(16), torch.randint(2, (2000, 1, 4))
    arrived = qam.points / qam.points.abs().clamp(min=0.7) * 0.7
    labels = (bits * torch.tensor([8, 4, 2, 1])).sum(-1)
    r = arrived[labels] + 0.05**0.5 * torch.randn(2000, 1, dtype=torch.complex64)
    receiver = tp.LearnedSoftBits(16)
    optimizer = torch.optim.Adam(receiver.parameters(), 0.03)
    for _ in range(80):
        optimizer.zero_grad()
        rate = tp.achievable_rate(receiver(r, 0.05, qam.points), bits)
        (-rate).backward()
        optimizer.step()
    best = tp.achievable_rate(soft_bits_by_formula(r, arrived, 0.05), bits)
    assert tp.achievable_rate(tp.SoftBits(qam)(r, 0.05), bits) < best - 0.5
    assert rate.item() == pytest.approx(best.item(), abs=0.03)


def rate_of(transceiver):
    generator = torch.Generator().manual_seed(0)
    h = tp.Rayleigh(2, 8).double()(2, generator=generator)
    power, pa = torch.full((2,), 10.0).double(), tp.ClippingPA()
    context = SchemeContext(Link(), tp.QAM(4), pa, 2, 8)
    sent = transmit(transceiver, context, (2, 64, 2), h, power, torch.zeros(2, 2), generator)
    return receive(transceiver, Link().carry(sent.x, h, power, pa).y, sent, generator).bitwise_rate.mean()


def gradient_of_the_points(precoder):
    transceiver = tp.Transceiver(tp.LearnedConstellation(tp.QAM(16)), precoder).double()
    return transceiver, torch.autograd.grad(rate_of(transceiver), transceiver.constellation.coordinates)[0]


@pytest.mark.parametrize("precoder", [WIENER, tp.UnfoldedNet(2).requires_grad_(False)], ids=["wf", "network"])
def test_the_gradient_of_the_points_passes_through_a_fixed_precoder(precoder):
    transceiver, gradient = gradient_of_the_points(precoder)
    direction, start = torch.randn_like(gradient), transceiver.constellation.coordinates.data
    rates = []
    for step in 1e-6, -1e-6:
        transceiver.constellation.coordinates.data = start + step * direction
        rates.append(rate_of(transceiver).item())
    assert (gradient * direction).sum().item() == pytest.approx((rates[0] - rates[1]) / 2e-6, rel=1e-3)


def test_a_precoder_without_a_gradient_gets_the_exact_one_if_it_adds_no_distortion():
    def zero_forcing(s, h, power):
        return s @ torch.linalg.pinv(h).mT

    _, exact = gradient_of_the_points(zero_forcing)
    _, estimated = gradient_of_the_points(lambda s, h, power: zero_forcing(s, h, power).detach())
    assert exact.norm() > 0.01
    assert_close(estimated, exact)


@pytest.mark.slow
def test_a_solver_gives_a_gradient_close_to_the_gradient_of_its_differentiable_form():
    _, estimated = gradient_of_the_points(
        tp.PerChannel(tp.NLRCE, solver="accelerated", radiated_price=0.1, f=0.25)
    )
    _, exact = gradient_of_the_points(
        lambda s, h, power: tp.NLRCELayer(radiated_price=0.1)(s, h, power, 0.25)
    )
    assert torch.cosine_similarity(estimated.flatten(), exact.flatten(), dim=0) > 0.8


def assert_same_link(loaded, saved):
    s, h = saved.points[torch.randint(saved.order, (32, 2))].detach(), tp.Rayleigh(2, 8)()
    assert torch.equal(loaded.points, saved.points)
    assert torch.equal(loaded(s, h, 10.0), saved(s, h, 10.0))
    assert torch.equal(loaded.soft_bits(s, 0.3), saved.soft_bits(s, 0.3))


@pytest.mark.parametrize(
    "precoder",
    [
        tp.PerChannel(tp.LRCE, lam=0.2, num_samples=16, tol=1e-2, constellation=tp.PSK(8)),
        tp.pretrained("linear"),
    ],
    ids=["solver", "frozen"],
)
def test_a_checkpoint_holds_a_fixed_precoder(precoder):
    saved = tp.Transceiver(tp.CustomConstellation([1, 2j, -1, -2j]), precoder, tp.LearnedSoftBits(4))
    tp.save_checkpoint(saved, "three.pt")
    loaded = tp.load_checkpoint("three.pt")
    assert_same_link(loaded, saved)
    assert [p.requires_grad for p in loaded.parameters()] == [p.requires_grad for p in saved.parameters()]


def test_a_checkpoint_holds_the_users_own_parts():
    saved, classes = (
        tp.Transceiver(Mapper(8), Rescaled(), TableReceiver([5, 3])),
        [Mapper, Rescaled, TableReceiver],
    )
    with pytest.warns(UserWarning, match=r"TableReceiver does not keep sizes.*options\['receiver'\]"):
        tp.save_checkpoint(saved, "bare.pt")
    assert_same_link(tp.load_checkpoint("bare.pt", classes, {"receiver": {"sizes": [5, 3]}}), saved)
    tp.save_checkpoint(saved, "own.pt", {"receiver": {"sizes": [5, 3]}})
    assert_same_link(tp.load_checkpoint("own.pt", classes), saved)
    with pytest.raises(ValueError, match="holds a Rescaled, which is not the library's"):
        tp.load_checkpoint("own.pt", [Mapper])
    with pytest.raises(
        ValueError, match="only a dict for each of its parts constellation, precoder, receiver"
    ):
        tp.save_checkpoint(saved, "own.pt", {"sizes": [5, 3]})
    with pytest.raises(
        TypeError, match="precoder: expected a module, as a checkpoint cannot hold a function"
    ):
        tp.save_checkpoint(tp.Transceiver(tp.QAM(4), lambda s, h, power: s @ h.conj()), "own.pt")


def test_points_may_nearly_merge():
    learned = tp.LearnedConstellation(tp.QAM(4))
    learned.coordinates.data[1] = learned.coordinates.data[0] + 1e-5
    transceiver = tp.Transceiver(learned, WIENER)
    assert_close(transceiver.fixed_constellation().points, learned.points)


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        (("64qam", WIENER), TypeError, "constellation: expected QAM"),
        ((nn.Linear(2, 2), WIENER), TypeError, "attribute `points`"),
        ((Mapper(6), WIENER), ValueError, r"constellation.points: expected a row of 2, 4, … or 256.*\(6,\)"),
        ((tp.QAM(4), "wf"), TypeError, r"precoder: expected a scheme.*PerChannel\(Wiener\)"),
        ((tp.QAM(4), tp.Wiener), TypeError, "precoder: expected a scheme"),
        ((tp.QAM(4), tp.Transceiver(tp.QAM(4), WIENER)), TypeError, "precoder: expected a scheme"),
        ((tp.QAM(4), WIENER, tp.LearnedSoftBits), TypeError, "receiver: expected a module"),
        ((tp.QAM(4), WIENER, tp.BlindGain(tp.QAM(4))), TypeError, r"got a BlindGain that takes \(r\)"),
        ((tp.QAM(4), WIENER, tp.PilotGain(4)), TypeError, "never the symbols"),
    ],
)
def test_wrong_parts_are_refused(parts, error, message):
    with pytest.raises(error, match=message):
        tp.Transceiver(*parts)


@pytest.mark.parametrize(
    ("receiver", "message"),
    [
        (tp.SoftBits(tp.QAM(16)), r"expected real soft bits of shape \(3, 2\), got torch.float32 \(3, 4\)"),
        (lambda r, noise_var: torch.stack([r, r], -1), "got torch.complex64"),
        (lambda r, noise_var: torch.full((3, 2), math.nan), "soft bits: expected finite values"),
    ],
)
def test_wrong_soft_bits_are_refused(receiver, message):
    with pytest.raises(ValueError, match=message):
        tp.Transceiver(tp.QAM(4), WIENER, receiver).soft_bits(torch.ones(3), 1.0)
