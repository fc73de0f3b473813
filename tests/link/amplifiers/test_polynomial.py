"""A polynomial amplifier with given coefficients."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp
from torchprecode.config._objects import amplifier_named

FEYS = [
    1,
    -1.11143930e-1 - 6.30816977e-2j,
    6.60156653e-3 + 5.47141526e-3j,
    -1.91451680e-4 - 1.86610370e-4j,
    2.62822435e-6 + 2.80380833e-6j,
    -1.36811147e-8 - 1.54579691e-8j,
]
X = torch.linspace(0, 7.7, 40, dtype=torch.float64).view(5, 8) * (0.6 + 0.8j)


def polynomial(coefficients, x):
    return sum(c * x * x.abs() ** (2 * k) for k, c in enumerate(coefficients))


@pytest.mark.parametrize(
    "pa",
    [
        tp.PolynomialPA.feys(),
        tp.PolynomialPA(coefficients=FEYS),
        tp.PolynomialPA(11, coefficients=np.array(FEYS)),
        tp.PolynomialPA(coefficients=torch.tensor(FEYS, dtype=torch.complex128)),
        tp.PolynomialPA(coefficients=[f"{c.real} {c.imag:+}j" for c in FEYS]),
        amplifier_named("feys"),
        amplifier_named(f"polynomial:coefficients={FEYS},max_input=8"),
    ],
)
def test_the_amplifier_of_feys_is_reproduced_in_both_units(pa):
    tp.save_checkpoint(pa, "pa.pt")
    for module in pa, tp.load_checkpoint("pa.pt"):
        assert module.order == 11
        assert_close(module.predict(X), polynomial(FEYS, X))
        assert_close(module(X, 8 * 2.0555), polynomial(FEYS, X), atol=1e-4, rtol=0)


def test_it_saturates_at_the_peak_or_at_max_input():
    x = torch.tensor([0.5, 1.0, 5.0], dtype=torch.complex128)
    assert_close(tp.PolynomialPA(coefficients=[3j, -1j]).predict(x), 1j * x.new_tensor([1.375, 2, 2]))
    early = tp.PolynomialPA(coefficients=[3, -1], max_input=0.5)
    assert_close(early.predict(x), x.new_tensor([1.375] * 3))
    assert_close(early(100 * x.view(3, 1), 4.0), x.new_full((3, 1), 2))


def test_a_deep_dip_ends_the_polynomial_at_its_first_peak():
    coefficients = [1, -0.5, 0.1]  # the slope 1 − 1.5 x² + 0.5 x⁴ is 0 at 1 and at √2
    assert tp.PolynomialPA(coefficients=[*coefficients, -1e-9]).max_input == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": [1, -0.1]}, r"write coefficients=\["),
        ({"order": 7, "coefficients": [1, -0.1]}, "order: expected 3 for 2 coefficients"),
        ({"max_input": 2.0}, "max_input: expected coefficients"),
        ({"coefficients": [1, 0.1]}, "max_input: .* has no peak"),
        ({"coefficients": [1]}, "max_input: .* has no peak"),
        ({"coefficients": [1, -0.1], "max_input": 0}, "max_input: expected a number"),
        ({"coefficients": [1, -0.1], "max_input": 1e200}, "max_input: .* finite output"),
        ({"coefficients": [0, 1]}, "small-signal gain other than 0"),
        ({"coefficients": [1, float("nan")]}, "coefficients: expected finite"),
        ({"coefficients": torch.ones(2, requires_grad=True)}, "requires a gradient"),
        *(({"coefficients": bad}, "expected a list of numbers") for bad in ([], 1, "12", [[1, 0]], [1, "a"])),
    ],
)
def test_bad_coefficients(options, message):
    with pytest.raises(ValueError, match=message):
        tp.PolynomialPA(**options)
