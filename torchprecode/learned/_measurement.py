"""What the link measured on one batch of a training. Every loss term is a function of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._real import abs2, scale
from torchprecode.link._receivers import expected_ber, expected_gain
from torchprecode.link.metrics._rates import bussgang_rate, rate_at_true_gain
from torchprecode.link.metrics._spectrum import ACLR_LIMIT_DB, leakage_ratio_db
from torchprecode.link.modulation._constellation import Constellation, labels_of
from torchprecode.link.ofdm._waveform import OFDM


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Measurement:
    """The signals and the measurements of B channels, each with M users and N antennas.

    `TrainModule` passes it to every loss term. The tensors are differentiable with respect to the network's
    parameters. The noise variance is 1, and all powers are linear. The properties are computed when they are
    first read.

    Attributes:
        s: The transmitted symbols, with all symbols of a user on one axis: `(B, symbols, M)`.
        y: The received signal without noise, `(B, symbols, M)`.
        x: The network's output, before the amplifiers: `(B, L, N)`, or `(B, L, T, N)` on a wideband link.
        h: The true channel: `(B, M, N)`, or `(B, K, M, N)` on a wideband link.
        power: The available power, `(B,)`.
        radiated: The radiated power, `(B,)`.
        consumed: The power that the amplifiers consume, `(B,)`.
        constellation: The constellation of the symbols, or `None` for Gaussian symbols.
        pa: The amplifier, or `None` if the link has no amplifier.
        ofdm: The waveform, or `None` on a flat link.
        band_powers: On a wideband link, the powers in the lower adjacent channel, in the band and in the
            upper adjacent channel, `(B, 3)`. On an NR carrier they are measured on the stream, and the worse
            of the two adjacent channels on each side counts.
        spectrum: On a wideband link, the power in 80 cells that span five bandwidths, `(B, 80)`. It has no
            gradient.
        aclr_limit_db: The ACLR limit in dB.
        network: The network, for example for a penalty on its parameters.
        matrix: If the loss has the term `polynomial_rate`, the network's precoding matrix, `(B, N, M)`.
        received: For a `Transceiver`, the output of its receiver. It has the attributes `soft_bits` and
            `bits`, each `(B, symbols, M, bits_per_symbol)`.
        batch: The batch, with the channel `estimate`, its `error_var`, and any further keys of your own.
        seed: The seed of the noise from which `bitwise_rates` is computed.

    Example:
        >>> def weakest_rate(measured):
        ...     return -measured.rates.amin(-1).mean()
        >>> module = TrainModule(tp.UnfoldedNet(num_layers=2), loss={weakest_rate: 1, "mse": 0.5})
    """

    s: Tensor
    y: Tensor
    x: Tensor
    h: Tensor
    power: Tensor
    radiated: Tensor
    consumed: Tensor
    constellation: Constellation | None = None
    pa: nn.Module | None = None
    ofdm: OFDM | None = None
    band_powers: Tensor | None = None
    spectrum: Tensor | None = None
    aclr_limit_db: float = ACLR_LIMIT_DB
    network: nn.Module | None = None
    matrix: Tensor | None = None
    received: Any = None
    batch: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    @cached_property
    def rates(self) -> Tensor:
        """The Bussgang rate of each user in bits per channel use, `(B, M)`."""
        return bussgang_rate(self.y, self.s)

    @cached_property
    def bitwise_rates(self) -> Tensor:
        """The rate that a bitwise decoder achieves for each user, in bits per channel use, `(B, M)`."""
        if self.received is not None:
            return self.received.bitwise_rate
        constellation = self._constellation_for("bitwise_rate")
        generator = torch.Generator().manual_seed(self.seed)
        noise = torch.randn(self.y.shape, dtype=torch.complex64, generator=generator).to(self.y)
        labels = labels_of(constellation, self.s)
        return rate_at_true_gain(constellation, self.y + noise, self.y, self.s, labels)

    @cached_property
    def ber(self) -> Tensor:
        """The BER of each user, `(B, M)`. The BER of a `Transceiver` is counted, and has no gradient."""
        if self.received is not None:
            return self.received.ber
        return expected_ber(self.y, self.s, self._constellation_for("ber"))

    @cached_property
    def mse(self) -> Tensor:
        """The mean squared error of each user after the blind gain, including the noise, `(B, M)`."""
        if self.received is not None:
            return self.received.mse
        return (abs2(scale(self.y, self.blind_gain) - self.s) + self.blind_gain.square()).mean(-2)

    @cached_property
    def blind_gain(self) -> Tensor:
        """The real gain by which each user's blind receiver scales its signal, `(B, 1, M)`."""
        if self.constellation is None:
            return (abs2(self.y).mean(-2, keepdim=True) + 1).rsqrt()
        return expected_gain(self.y, self.constellation, 1.0)

    @cached_property
    def aclr_db(self) -> Tensor:
        """The ACLR of each channel in dB, `(B,)`."""
        return leakage_ratio_db(*self._bands().unbind(-1))

    @cached_property
    def batch_aclr_db(self) -> Tensor:
        """The ACLR in dB of the whole batch, whose powers are summed over the channels."""
        return leakage_ratio_db(*(band.mean() for band in self._bands().unbind(-1)))

    def _bands(self) -> Tensor:
        if self.band_powers is None:
            raise ValueError(
                "loss: expected no term aclr, as a flat link has no leakage; give the scenarios a waveform"
            )
        return self.band_powers

    def _constellation_for(self, term: str) -> Constellation:
        if self.constellation is None:
            raise ValueError(
                f"loss: expected no term {term}, as Gaussian symbols carry no bits; use rate or fair_rate, "
                "or name a constellation such as 16qam in the scenario or in the batch"
            )
        return self.constellation
