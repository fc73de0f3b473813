"""One differentiable transmission of a `Transceiver`, for a training."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchprecode._real import complex_normal
from torchprecode._warnings import ConvergenceWarning
from torchprecode.learned._transceiver import Transceiver
from torchprecode.link.metrics._rates import achievable_rate, equivalent_channel
from torchprecode.link.modulation._constellation import balanced_labels, bits_of_labels
from torchprecode.precoders._scheme import PerChannel, Scheme
from torchprecode.precoders.linear._base import LinearFilter
from torchprecode.precoders.linear._fitted import FittedLinear
from torchprecode.study._schemes import SchemeContext, named_scheme


@dataclass(frozen=True)
class Sent:
    """The `labels` and the symbols `s` in the link's `data_shape`, and the precoder's output `x`."""

    labels: Tensor
    s: Tensor
    x: Tensor


@dataclass(frozen=True)
class Received:
    """What the users receive on one draw of the noise.

    Attributes:
        estimate: The received signal after each user's true gain, `(B, symbols, M)`.
        soft_bits: The receiver's LLRs, `(B, symbols, M, bits_per_symbol)`.
        bits: The transmitted bits, in the shape of `soft_bits`.
        bitwise_rate: Each user's `achievable_rate` in bits per symbol, `(B, M)`.
        mse: The variance of the error in each user's `estimate`, `(B, M)`.
        ber: Each user's fraction of LLRs with the wrong sign, `(B, M)`. It has no gradient.
    """

    estimate: Tensor
    soft_bits: Tensor
    bits: Tensor
    bitwise_rate: Tensor
    mse: Tensor
    ber: Tensor


def transmit(
    transceiver: Transceiver,
    context: SchemeContext,
    shape: Sequence[int],
    estimate: Tensor,
    power: Tensor,
    error_var: Tensor,
    generator: torch.Generator,
) -> Sent:
    """Draw symbols of this `data_shape` from the transceiver's points, and precode them as a sweep does."""
    points = transceiver.points.to(estimate)
    flat_shape = shape[0], math.prod(shape[1:-1]), shape[-1]
    labels = balanced_labels(len(points), flat_shape, generator).view(*shape).to(points.device)
    s = points[labels]
    scheme = named_scheme("network", transceiver, context)
    on_grid = context.link.spread(s.detach() if _is_solver(scheme.scheme) else s)
    outcome = scheme.precode(on_grid, estimate, power, error_var)
    if not outcome.converged.all():
        warnings.warn("precoder: some fits or vectors did not converge", ConvergenceWarning, stacklevel=1)
    return Sent(labels, s, outcome.x)


def receive(transceiver: Transceiver, y: Tensor, sent: Sent, generator: torch.Generator) -> Received:
    """Add noise to `y`, `(B, symbols, M)`, and demap it as users who know their gain and error variance.

    If the precoder gave no gradient, each received point is taken to follow its transmitted point, while the
    distortion stays as it is. This is a straight-through estimator.
    """
    s = sent.s.flatten(1, -2)
    if not sent.x.requires_grad:
        gain, _ = equivalent_channel(y, s.detach())
        y = y + gain * (s - s.detach())
    gain, error_var = equivalent_channel(y, s)
    estimate = (y + complex_normal(y.shape, y, generator)) / gain
    soft_bits = transceiver.soft_bits(estimate, error_var)
    bits = bits_of_labels(sent.labels.flatten(1, -2), soft_bits.shape[-1])
    ber = ((soft_bits > 0) != bits).to(error_var).mean((-3, -1))
    return Received(estimate, soft_bits, bits, achievable_rate(soft_bits, bits), error_var.squeeze(-2), ber)


def _is_solver(precoder: Scheme) -> bool:
    """Whether it solves for each symbol vector or quantises it, and so has no gradient for the symbols."""
    if not isinstance(precoder, PerChannel):
        return False
    is_linear = issubclass(precoder.precoder, LinearFilter | FittedLinear)
    return not is_linear or precoder.options.get("num_phases") is not None
