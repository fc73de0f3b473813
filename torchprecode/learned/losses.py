"""The named loss terms of `TrainModule`. Each term maps a `Measurement` to a scalar that is minimised.

The terms are logarithmic, so that all system sizes and powers count alike, and a weight trades decibels of
one term against decibels of another.

Example:
    >>> def my_loss(measured):
    ...     return tp.losses.ber(measured) + tp.losses.radiated(measured).square()
    >>> module = TrainModule(tp.UnfoldedNet(num_layers=2), loss=my_loss)
"""

from collections.abc import Callable
from typing import cast

from torch import Tensor, nn

from torchprecode.learned._measurement import Measurement
from torchprecode.link.amplifiers._polynomial import PolynomialPA
from torchprecode.link.metrics._polynomial_rate import polynomial_rate as closed_form_rate

__all__ = [
    "Measurement",
    "aclr",
    "ber",
    "bitwise_rate",
    "channel_aclr",
    "consumed",
    "fair_rate",
    "mse",
    "polynomial_rate",
    "radiated",
    "rate",
]

_TINY = 1e-30  # keeps a logarithm finite
_RATE_FLOOR = 1e-4  # bits per channel use; it bounds the gradient for a user whose rate is close to 0
_KNEE_PER_DB = 4


def ber(measured: Measurement) -> Tensor:
    """−log(−log BER) for the mean BER. It falls by about 0.17 per dB of signal power."""
    return -(-(measured.ber.mean() + _TINY).log()).log()


def mse(measured: Measurement) -> Tensor:
    """The log of the mean squared error after the blind gain, including the noise."""
    return measured.mse.mean().log()


def rate(measured: Measurement) -> Tensor:
    """−log of the mean Bussgang rate. Minimising it maximises the sum rate."""
    return -(measured.rates.mean() + _TINY).log()


def fair_rate(measured: Measurement) -> Tensor:
    """−log of each channel's fair rate, averaged over the channels.

    The fair rate is the geometric mean of the users' Bussgang rates. Each rate is raised by 10⁻⁴ bits per
    channel use, so that the gradient stays finite if a user receives nothing.
    """
    return -(measured.rates + _RATE_FLOOR).log().mean()


def polynomial_rate(measured: Measurement) -> Tensor:
    """−log of the mean closed-form rate of a linear network behind a `PolynomialPA`, for Gaussian symbols."""
    if measured.matrix is None:
        raise ValueError("loss: expected polynomial_rate among the terms, as in {'polynomial_rate': 1}")
    power = measured.batch["link"].limits(measured.power)
    rates = closed_form_rate(measured.matrix, measured.h, power, cast(PolynomialPA, measured.pa))
    return -(rates.mean() + _TINY).log()


def bitwise_rate(measured: Measurement) -> Tensor:
    """The mean rate of a bitwise decoder, negated and divided by the number of bits per symbol.

    This term has no logarithm, because the rate of an untrained receiver can be negative.
    """
    rates = measured.bitwise_rates
    assert measured.constellation is not None  # Gaussian symbols have no bitwise rates
    return -rates.mean() / measured.constellation.bits_per_symbol


def radiated(measured: Measurement) -> Tensor:
    """The log of the ratio of the radiated power to the available power."""
    return (measured.radiated.mean() / measured.power.mean()).log()


def consumed(measured: Measurement) -> Tensor:
    """The log of the ratio of the consumed power to the available power."""
    return (measured.consumed.mean() / measured.power.mean()).log()


def aclr(measured: Measurement) -> Tensor:
    """The dB by which the ACLR of the whole batch falls short of the limit, with a soft knee."""
    return _shortfall_db(measured.batch_aclr_db, measured.aclr_limit_db)


def channel_aclr(measured: Measurement) -> Tensor:
    """The dB by which each channel's ACLR falls short of the limit, with a soft knee, averaged."""
    return _shortfall_db(measured.aclr_db, measured.aclr_limit_db).mean()


def _shortfall_db(aclr_db: Tensor, limit_db: float) -> Tensor:
    return nn.functional.softplus(limit_db - aclr_db, beta=_KNEE_PER_DB)


TERMS: dict[str, Callable[[Measurement], Tensor]] = {
    term.__name__: term
    for term in (
        polynomial_rate,
        fair_rate,
        bitwise_rate,
        channel_aclr,
        ber,
        mse,
        rate,
        radiated,
        consumed,
        aclr,
    )
}
