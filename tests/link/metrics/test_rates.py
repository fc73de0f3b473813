"""Achievable rates, against closed forms."""

import math

import numpy as np
import pytest
import torch
from scipy.integrate import quad
from scipy.stats import norm

import torchprecode as tp
from torchprecode.lightning import sweep

AWGN = {"h": torch.ones(20, 1, 1), "num_vectors": 5000}


def binary_capacity(snr):
    loss, _ = quad(lambda z: norm.pdf(z) * np.logaddexp(0, -2 * snr - 2 * snr**0.5 * z), -9, 9)
    return 1 - loss / math.log(2)


def test_the_rate_of_soft_bits_is_the_capacity_of_a_binary_input():
    qpsk, bits = tp.QAM(4), torch.randint(2, (50_000, 2, 2))
    r = qpsk(bits) + torch.randn(50_000, 2, dtype=torch.complex64)
    rates = tp.achievable_rate(tp.SoftBits(qpsk)(r, 1.0), bits)
    assert rates.tolist() == pytest.approx([2 * binary_capacity(1)] * 2, abs=0.015)


@pytest.mark.parametrize("estimator", ["monte-carlo", "semi-analytic"])
def test_a_sweeps_measures_on_gaussian_noise(estimator):
    for row in sweep(["wf"], [-3, 5], constellation="qpsk", estimator=estimator, **AWGN).rows:
        snr = 10 ** (row["available_db"] / 10)
        assert row["sum_rate"] == row["min_rate"] == pytest.approx(2 * binary_capacity(snr), abs=0.01)
        assert row["sum_rate_bussgang"] == pytest.approx(math.log2(1 + snr), rel=1e-5)
        assert row["ser"] == pytest.approx(1 - norm.cdf(snr**0.5) ** 2, rel=0.03)
        assert 10 ** (row["energy_per_bit_db"] / 10) == pytest.approx(snr / row["sum_rate"], rel=1e-5)


def test_gaussian_inputs_give_bussgangs_rate_of_a_clipper():
    (row,) = sweep(["wf"], [20], gaussian_inputs=True, **AWGN).rows
    gain, sent = 1 - math.exp(-1) + math.sqrt(math.pi) / 2 * math.erfc(1), 1 - math.exp(-1)
    assert row["sum_rate_bussgang"] == pytest.approx(
        math.log2(1 + gain**2 / (sent - gain**2 + 0.01)), abs=0.03
    )
    assert row["bit_errors"] == sweep(["wf"], [20], **AWGN).rows[0]["bit_errors"]


@pytest.mark.parametrize("amplitude", [2e-12, 1e-11, 1e-9, 1e-6, 1.0])
def test_the_gradient_of_the_bussgang_rate_is_right_for_a_weak_user(amplitude):
    s, gain = tp.QAM(4).sample((16, 1)), torch.tensor(amplitude, requires_grad=True)
    tp.bussgang_rate(gain * s, s).sum().backward()
    assert gain.grad.item() == pytest.approx(
        2 * amplitude / (1 + amplitude**2) / math.log(2), rel=1e-4, abs=0
    )
