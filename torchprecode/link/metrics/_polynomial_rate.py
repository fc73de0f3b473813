"""The closed-form Bussgang rate of a linear precoder behind polynomial amplifiers."""

import math
import warnings

import torch
from numpy.polynomial.laguerre import laggauss
from torch import Tensor

from torchprecode._checks import Array, as_complex, brief, broadcast_batches, check_number
from torchprecode._devices import may_read, require, without_reads
from torchprecode._modes import eager_only, full_precision, values_of
from torchprecode._real import abs2, scale, widen
from torchprecode.link._power import Power, antenna_limits
from torchprecode.link.amplifiers._polynomial import PolynomialPA, horner, link_polynomial

_TAIL_NODES, _TAIL_WEIGHTS = laggauss(12)
# The shares of a user's interference, distortion and noise that saturation may change without a warning.
_MEAN_TOLERANCE, _WORST_TOLERANCE = 0.01, 0.5


@full_precision
@without_reads
def polynomial_rate(
    matrix: Array, h: Array, power: Power, pa: PolynomialPA, noise_var: float = 1.0
) -> Tensor:
    """The Bussgang rate of x = Ps behind polynomial amplifiers, in closed form, in bits per channel use.

    This is the limit of `bussgang_rate` for a long block of CN(0, 1) symbols. It holds for any order, and it
    is differentiable in `matrix`, `h` and `power`. Let the amplifier's gain be Σₖ bₖ |x|²ᵏ, let antenna n
    have the input power pₙ, and let ρ be the correlation matrix of the antennas' inputs. Then

        αₙⱼ = Σₖ binomial(k, j) (k + 1)! bₖ pₙᵏ / √(j + 1)
        the users receive H diag(α₀) P s, and distortion that is uncorrelated with s
        the distortion of antennas n and m has the covariance Σⱼ √(pₙ pₘ) αₙⱼ αₘⱼ* ρₙₘ |ρₙₘ|²ʲ, with j ≥ 1

    The closed form follows the polynomial at every amplitude, but a `PolynomialPA` saturates above its
    `max_input`. The function compares an upper bound on the power of this difference with each user's
    interference, distortion and noise. It warns if the ratio exceeds 1% in the mean, or 50% for any user. In
    that case, simulate the link and use `bussgang_rate`.

    Args:
        matrix: The precoding matrix P, `(..., N, M)`.
        h: The true channels, `(..., M, N)`.
        power: The available power, linear, which sets the peak amplitude of the amplifiers.
        pa: The amplifier of every antenna.
        noise_var: The noise variance at each user, linear.

    Returns:
        The rate of each user, `(..., M)`.

    References:
        T. Feys, L. Van der Perre and F. Rottenberg, "Toward Energy-Efficient Massive MIMO: Graph Neural
        Network Precoding for Mitigating Non-Linear PA Distortion", arXiv:2312.04591.

    Example:
        >>> matrix, h, pa = torch.ones(1, 1), torch.ones(1, 1), tp.PolynomialPA.feys()
        >>> tp.polynomial_rate(matrix, h, 2.055, pa, noise_var=0.01).round(decimals=2)
        tensor([4.7900])
    """
    if not isinstance(pa, PolynomialPA):
        raise TypeError(
            f"pa: expected a PolynomialPA, got {brief(pa)}; for other amplifiers, use bussgang_rate"
        )
    noise_var = check_number("noise_var", noise_var, "(0, inf)")
    matrix, h, limits = _checked_inputs(matrix, h, power)

    input_power = abs2(matrix).sum(-1)
    drive = widen(input_power / limits).real  # in double precision, since the terms of αₙⱼ nearly cancel
    linear_gain, *distortion_gains = _bussgang_gains(pa, drive).to(h.dtype).unsqueeze(-3).unbind(-1)
    received = abs2((h * linear_gain) @ matrix)
    signal = received.diagonal(dim1=-2, dim2=-1)
    other_users = 1 - torch.eye(h.shape[-2], dtype=signal.dtype, device=h.device)
    disturbance = (received * other_users).sum(-1) + noise_var

    amplitude = input_power.clamp(min=1e-24).sqrt()
    directions = scale(matrix, 1 / amplitude.unsqueeze(-1))
    correlation = directions @ directions.mH
    squared = abs2(correlation)
    for gain in distortion_gains:
        correlation = correlation * squared
        paths = h * gain * amplitude.unsqueeze(-2)
        disturbance = disturbance + ((paths @ correlation) * paths.conj()).real.sum(-1).clamp(min=0)

    rates = torch.log1p(signal / disturbance) / math.log(2)
    _check_validity(rates, pa, drive, scale(h, limits.sqrt().unsqueeze(-2)), disturbance)
    return rates


def _checked_inputs(matrix: Array, h: Array, power: Power) -> tuple[Tensor, Tensor, Tensor]:
    matrix = as_complex("matrix", matrix, "num_antennas", "num_users")
    h = as_complex("h", h, "num_users", "num_antennas")
    if matrix.shape[-2:] != h.mT.shape[-2:]:
        raise ValueError(
            f"matrix: expected shape (..., {h.shape[-1]} antennas, {h.shape[-2]} users), got "
            f"{tuple(matrix.shape)}; h is {tuple(h.shape)}, read as (..., users, antennas)"
        )
    dtype = torch.promote_types(matrix.dtype, h.dtype)
    matrix, h = matrix.to(dtype), h.to(dtype)
    limits = antenna_limits(power, h, "h")
    broadcast_batches(matrix=matrix.shape[:-2], h=h.shape[:-2], power=limits.shape[:-1])
    return matrix, h, limits


def _bussgang_gains(pa: PolynomialPA, drive: Tensor) -> Tensor:
    """αₙⱼ, `(..., N, terms)`, for each antenna's mean input power over its peak power, `(..., N)`."""
    coefficients, _ = link_polynomial(pa, drive)
    terms = range(coefficients.shape[0])
    moments = [torch.ones_like(drive)]  # (k + 1)! pᵏ
    for k in terms[1:]:
        moments.append(moments[-1] * (k + 1) * drive)
    mixing = drive.new_tensor([[math.comb(k, j) / math.sqrt(j + 1) for j in terms] for k in terms])
    return torch.stack(moments, -1).to(coefficients.dtype) @ (coefficients.unsqueeze(-1) * mixing)


@eager_only
@torch.no_grad()
def _check_validity(rates: Tensor, pa: PolynomialPA, drive: Tensor, g: Tensor, disturbance: Tensor) -> None:
    """Refuse a rate that overflowed, and warn if the saturation of the amplifier would change a rate."""
    expected = "matrix: expected a drive at which the moments of the polynomial are finite"
    if not may_read(rates):
        require(rates.isfinite(), expected)
        return
    if not values_of(rates).isfinite().all():
        raise ValueError(
            f"{expected}, got a mean input "
            f"power of {values_of(drive).max().item():.3g} times the peak power of an antenna"
        )
    # This is an upper bound, in which the errors of all antennas add up in phase at the user.
    error = (g.abs() * _saturation_error(pa, drive).sqrt().unsqueeze(-2)).sum(-1).square()
    shares = values_of(error / disturbance)
    if not (shares.mean() <= _MEAN_TOLERANCE and shares.max() <= _WORST_TOLERANCE):
        warnings.warn(
            "polynomial_rate: some antennas are often driven above the amplifier's max_input, where the "
            "amplifier saturates but the closed form follows the polynomial, so a simulation may give other "
            "rates; back off, raise max_input, or use bussgang_rate",
            stacklevel=7,
        )


def _saturation_error(pa: PolynomialPA, drive: Tensor) -> Tensor:
    """The mean power of the difference between the polynomial and the amplifier, over the peak power.

    A Gaussian input has an exponentially distributed power, so Gauss-Laguerre quadrature integrates the tail.
    """
    coefficients, max_drive = link_polynomial(pa, drive)
    tail = max_drive + drive.unsqueeze(-1) * drive.new_tensor(_TAIL_NODES)
    saturated = pa.gain(max_drive) * (max_drive / tail).sqrt()
    errors = tail * abs2(horner(coefficients, tail) - saturated)
    return (-max_drive / drive).exp() * (errors @ drive.new_tensor(_TAIL_WEIGHTS))
