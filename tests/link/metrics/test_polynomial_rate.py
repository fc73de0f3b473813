"""The closed-form Bussgang rate, against a simulation and against formulas that are written out plainly."""

import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp

pytestmark = pytest.mark.filterwarnings("error:polynomial_rate")
FEYS = tp.PolynomialPA.feys()


def link(*batch, users=2, antennas=5):
    h = torch.randn(*batch, users, antennas, dtype=torch.complex128)
    return (h.mH + 0.3 * torch.randn_like(h.mH)).sgn() / users**0.5, h


def rate_by_wick(matrix, h, coefficients, noise_var):
    """E[xᵢ |xᵢ|²ᵏ (xⱼ |xⱼ|²ˡ)*] is a permanent, summed here over the number n of pairs from xᵢ to xⱼ*."""
    matrix, h = matrix.numpy(), h.numpy()
    c = matrix @ matrix.conj().T
    p = c.diagonal().real
    output = np.zeros_like(c)
    for k, a in enumerate(coefficients):
        for m, b in enumerate(coefficients):
            for n in range(min(k, m) + 1):
                ways = math.comb(k + 1, n + 1) * math.comb(m, n) * math.factorial(k) * math.factorial(m + 1)
                output += a * np.conj(b) * ways * c * abs(c) ** (2 * n) * np.outer(p ** (k - n), p ** (m - n))
    gains = sum(a * math.factorial(k + 1) * p**k for k, a in enumerate(coefficients))
    signal = abs(((h * gains) @ matrix).diagonal()) ** 2
    total = (h @ output @ h.conj().T).diagonal().real
    return torch.from_numpy(np.log2(1 + signal / (total - signal + noise_var)))


@pytest.mark.parametrize("terms", [1, 2, 3, 6, 9])
def test_it_agrees_with_wicks_theorem_at_any_order(terms):
    coefficients = [(-0.1 - 0.05j) ** k / math.factorial(k) for k in range(terms)]
    pa, (matrix, h) = tp.PolynomialPA(coefficients=coefficients, max_input=6.0), link()
    peak = pa.predict(torch.linspace(0, 6, 1025, dtype=torch.float64)).abs().max()
    expected = rate_by_wick(matrix, h, coefficients, 0.01)
    assert_close(tp.polynomial_rate(matrix, h, 5 * peak**2, pa, 0.01), expected)


@pytest.mark.slow
def test_it_agrees_with_a_simulation_for_unequal_limits_and_a_complex_gain():
    pa = tp.PolynomialPA(coefficients=[2j * 3**k * (-0.1 - 0.1j) ** k / math.factorial(k) for k in range(9)])
    (matrix, h), power = link(), tp.PerAntenna([20.0, 10.0, 15.0, 30.0, 12.0])
    for amplifier, drive in (pa, 1.0), (FEYS, 3.0):
        s = torch.randn(200_000, 2, dtype=torch.complex128)
        y = amplifier(s @ (drive * matrix).mT, power) @ h.mT
        closed_form = tp.polynomial_rate(drive * matrix, h, power, amplifier, 0.5)
        assert_close(closed_form, tp.bussgang_rate(y, s, 0.5), atol=0.03, rtol=0)


def test_zero_forcing_has_its_known_sum_rates_in_the_setting_of_feys():
    for users, expected in (2, 11.02), (4, 24.71):
        h = tp.Rayleigh(users, 64)(64)
        matrix = torch.linalg.pinv(h)
        matrix = 10 * matrix / matrix.norm(dim=(-2, -1), keepdim=True)
        assert tp.polynomial_rate(matrix, h, 205.5, FEYS).sum(-1).mean() == pytest.approx(expected, abs=0.25)


def test_batches_broadcast_and_precision_follows_the_inputs():
    (matrix, h), power = link(2, 1), torch.tensor([10.0, 20.0, 40.0])
    rates = tp.polynomial_rate(matrix, h, power, FEYS)
    assert_close(rates[1, 2], tp.polynomial_rate(matrix[1, 0].numpy(), h[1, 0].numpy(), 40.0, FEYS))
    assert_close(
        tp.polynomial_rate(matrix.cfloat(), h.cfloat(), power, FEYS), rates.float(), atol=1e-4, rtol=0
    )
    assert_close(torch.vmap(lambda *pair: tp.polynomial_rate(*pair, power, FEYS))(matrix, h), rates)


def test_the_gradient_is_right_and_is_finite_for_a_silent_antenna_and_user():
    inputs = [tensor.requires_grad_() for tensor in (*link(antennas=3), torch.tensor(9.0).double())]
    assert torch.autograd.gradcheck(lambda *args: tp.polynomial_rate(*args, FEYS), inputs, fast_mode=True)
    matrix, h = (tensor.cfloat() for tensor in link())
    matrix[0], matrix[:, 1] = 0, 0
    rates = tp.polynomial_rate(matrix.requires_grad_(), h, 10.0, FEYS)
    assert rates[1] == 0
    assert torch.autograd.grad(rates.sum(), matrix)[0].isfinite().all()


@pytest.mark.parametrize(("pa", "power"), [(FEYS, 1.0), (tp.PolynomialPA(coefficients=[1, -0.1]), 7.0)])
def test_it_warns_where_the_simulation_differs(pa, power):
    (matrix, h), s = link(), torch.randn(20_000, 2, dtype=torch.complex128)
    with pytest.warns(UserWarning, match="above the amplifier's max_input") as caught:
        closed_form = tp.polynomial_rate(matrix, h, power, pa, 1e-3)
    assert caught[0].filename == __file__
    assert (closed_form - tp.bussgang_rate(pa(s @ matrix.mT, power) @ h.mT, s, 1e-3)).abs().max() > 0.1


def test_bad_input():
    matrix, h = link()
    with pytest.raises(TypeError, match="pa: expected a PolynomialPA"):
        tp.polynomial_rate(matrix, h, 10.0, tp.RappPA())
    with pytest.raises(ValueError, match=r"matrix: expected shape \(..., 5 antennas, 2 users\)"):
        tp.polynomial_rate(matrix.mT, h, 10.0, FEYS)
    with pytest.raises(ValueError, match="noise_var"):
        tp.polynomial_rate(matrix, h, 10.0, FEYS, 0.0)
    with pytest.raises(ValueError, match="matrix: expected a drive at which the moments"):
        tp.polynomial_rate(matrix, h, 1e-80, FEYS)
