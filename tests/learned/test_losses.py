"""The loss terms, against their formulas written out."""

import math

import pytest
import torch
from torchprecode.losses import Measurement

import torchprecode as tp


def measurement(gains, s=None, **fields):
    """Each user receives its symbols times a gain, so its rate is log₂(1 + gain²)."""
    size, num_users = gains.shape
    s = tp.QAM(4).sample((size, 64, num_users)) if s is None else s
    y = gains.unsqueeze(-2) * s
    ones = torch.ones(size)
    return Measurement(s=s, y=y, x=y, h=y, power=4 * ones, radiated=ones, consumed=2 * ones, **fields)


def test_the_rates_and_the_powers():
    measured = measurement(torch.tensor([[1.0, 15.0], [3.0, 3.0]]).sqrt())  # the rates are 1, 4 and 2, 2
    assert tp.losses.rate(measured) == pytest.approx(-math.log(2.25), abs=1e-5)
    assert tp.losses.fair_rate(measured) == pytest.approx(-math.log(2), abs=1e-4)
    assert tp.losses.radiated(measured) == pytest.approx(math.log(1 / 4))
    assert tp.losses.consumed(measured) == pytest.approx(math.log(1 / 2))


@pytest.mark.parametrize("gain", [0.0, 1e-20, 1e-11, 1e-6, 1e-2])
def test_the_fair_rate_has_a_bounded_gradient_for_a_user_who_receives_nothing(gain):
    gains = torch.tensor([[gain, 3.0]], requires_grad=True)
    tp.losses.fair_rate(measurement(gains)).backward()
    assert gains.grad.abs().max() < 100


def test_one_leaking_channel_counts_only_for_the_term_of_each_channel():
    bands = torch.tensor([[1e-4, 1.0, 1e-5], [1e-4, 1e3, 1e-4]])  # 40 dB and 70 dB
    measured = measurement(torch.ones(2, 1), band_powers=bands)
    assert tp.losses.channel_aclr(measured) == pytest.approx(5 / 2, abs=1e-4)
    assert tp.losses.aclr(measured) == pytest.approx(0, abs=1e-4)


def test_the_error_of_gaussian_symbols_after_the_blind_gain():
    s = torch.randn(1, 100_000, 1, dtype=torch.complex64)
    measured = measurement(torch.tensor([[3.0]]).sqrt(), s)
    assert measured.mse.item() == pytest.approx((math.sqrt(3) / 2 - 1) ** 2 + 1 / 4, rel=0.02)
    with pytest.raises(ValueError, match="Gaussian symbols carry no bits"):
        tp.losses.ber(measured)


def test_the_bitwise_rate_of_qpsk_at_0_db():
    s = tp.QAM(4).sample((1, 50_000, 1))
    measured = measurement(torch.ones(1, 1), s, constellation=tp.QAM(4))
    noise = torch.randn(10**6)  # each bit is BPSK, with the LLR 2 (1 + noise)
    capacity = 1 - torch.log2(1 + torch.exp(-2 * (1 + noise))).mean().item()
    assert tp.losses.bitwise_rate(measured) == pytest.approx(-capacity, abs=0.01)
