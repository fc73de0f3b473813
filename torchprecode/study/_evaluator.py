"""From the users' noiseless signal to errors and rates: the noise, the receiver and the decisions."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchprecode._checks import brief, check_choice, check_count, check_finite
from torchprecode._devices import chunk_size
from torchprecode._real import abs2
from torchprecode._registry import named
from torchprecode.config._objects import build, import_class
from torchprecode.config._options import parse_spec
from torchprecode.config._settings import SweepSettings
from torchprecode.learned._transceiver import Transceiver
from torchprecode.link._receivers import blind_estimate, expected_gain, linear_gain
from torchprecode.link.metrics._rates import achievable_rate, equivalent_channel, rate_at_true_gain
from torchprecode.link.modulation._constellation import (
    Constellation,
    bit_errors,
    bits_of_labels,
    expected_errors,
    labels_of_bits,
    nearest_labels,
)
from torchprecode.study._receiver_call import NOISE_VAR, ReceiverCall

_SCALINGS = ("blind", "true-gain")  # the receivers whose gain is known without drawing the noise
_CHUNK = 2**20  # pairs of a symbol and a constellation point per chunk


class Evaluator:
    """A sweep's receiver, and its estimator of the error rates.

    Signals are `(B, symbols, M)`, with all symbols of a user on one axis. The batch axis B runs over the
    channels and, within each channel, over the powers. The noise is `(channels, draws, symbols, M)`, so all
    powers of a channel get the same noise.

    The sweep's receiver finds each user's gain. If a `transceiver` has its own receiver, the soft bits of
    that receiver give the decisions and the rates.

    Attributes:
        receiver: `"blind"`, `"true-gain"`, or a callable whose arguments `ReceiverCall` fills.
        num_pilots: The number of symbols at the start of a block on which no errors are counted.
    """

    def __init__(
        self,
        settings: SweepSettings,
        constellation: Constellation,
        num_vectors: int,
        transceiver: Transceiver | None = None,
    ) -> None:
        self.receiver = _receiver_named(settings.receiver)
        self._constellation = constellation
        self._semi_analytic = settings.estimator == "semi-analytic"
        if self._semi_analytic and callable(self.receiver):
            raise ValueError(
                f"receiver: expected {' or '.join(_SCALINGS)}, as semi-analytic draws no noise to receive, "
                f"got {brief(settings.receiver)}"
            )
        self._demap = None if transceiver is None or transceiver.receiver is None else transceiver.soft_bits
        if self._semi_analytic and self._demap is not None:
            raise ValueError(
                "estimator: expected monte-carlo, as a Transceiver has its own receiver, and semi-analytic "
                "draws no noise to receive"
            )
        pilots = getattr(self.receiver, "num_pilots", 0)
        self.num_pilots = check_count("num_pilots", pilots, minimum=0, maximum=num_vectors - 1)
        self._call_receiver = None
        if callable(self.receiver):
            has_waveform = settings.waveform not in (None, "none")
            self._call_receiver = ReceiverCall(self.receiver, constellation, has_waveform)

    @property
    def doubts(self) -> list[str]:
        """The mistakes that the calls of the user's receiver have shown so far."""
        return [] if self._call_receiver is None else sorted(self._call_receiver.doubts)

    def errors(self, y: Tensor, s: Tensor, labels: Tensor, noise: Tensor) -> tuple[dict[str, Tensor], Tensor]:
        """The error sums over all draws of the noise, and one estimate of `s` for the figures."""
        if self._semi_analytic:
            return self._expected_errors(y, s, labels)
        return self._counted_errors(y, s, labels, noise)

    def rates(self, y: Tensor, s: Tensor, labels: Tensor, noise: Tensor) -> Tensor:
        """Each user's rate, from the soft bits on the first draw of the noise, at the user's true gain."""
        return self._in_chunks(self._rates, _add_noise(y, noise[:, 0]), y, s, labels)

    def _rates(self, r: Tensor, y: Tensor, s: Tensor, labels: Tensor) -> Tensor:
        if self._demap is None:
            return rate_at_true_gain(self._constellation, r, y, s, labels)
        gain, error_var = equivalent_channel(y, s)
        bits = bits_of_labels(labels, self._constellation.bits_per_symbol)
        return achievable_rate(self._demap(r / gain, error_var), bits)

    def _decide(self, estimate: Tensor, y: Tensor, s: Tensor) -> Tensor:
        """The labels of the nearest points, or the labels that the signs of the soft bits give."""
        if self._demap is None:
            return nearest_labels(self._constellation, estimate)
        _, error_var = equivalent_channel(y, s)
        soft_bits = self._in_chunks(self._demap, estimate, error_var)
        return labels_of_bits(soft_bits > 0, self._constellation.bits_per_symbol)

    def _in_chunks(self, function: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        """Call a function that compares each symbol with each point, on a few blocks at a time."""
        size = max(1, chunk_size(_CHUNK, inputs[0]) // (inputs[0][0].numel() * self._constellation.order))
        chunks = zip(*(each.split(size) for each in inputs), strict=True)
        return torch.cat([function(*chunk) for chunk in chunks])

    def _expected_errors(self, y: Tensor, s: Tensor, labels: Tensor) -> tuple[dict[str, Tensor], Tensor]:
        """The semi-analytic estimator, which averages over the noise analytically."""
        if self.receiver == "blind":
            gain = expected_gain(y, self._constellation, NOISE_VAR)
        else:
            gain = 1 / linear_gain(y, s)
        estimate = y * gain
        bits, symbols = expected_errors(self._constellation, estimate, labels, gain.abs() * 0.5**0.5)
        energy = (abs2(estimate - s) + gain.abs().square()).mean((-2, -1))
        return _error_sums(bits.sum(-2).clamp(min=0), symbols.sum(-2).clamp(min=0), energy), estimate

    def _counted_errors(
        self, y: Tensor, s: Tensor, labels: Tensor, noise: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        """The Monte Carlo estimator, which counts the errors on each draw of the noise."""
        data = slice(self.num_pilots, None)
        counts = []
        for draw in noise.unbind(1):
            estimate = self._receive(_add_noise(y, draw), y, s)[:, data]
            decided = self._decide(estimate, y, s)
            wrong = bit_errors(self._constellation, labels[:, data], decided)
            error_energy = abs2(estimate - s[:, data]).mean((-2, -1))
            counts.append((wrong.sum(-2), wrong.count_nonzero(-2), error_energy))
        bits, symbols, energy = (torch.stack(each).sum(0) for each in zip(*counts, strict=True))
        return _error_sums(bits, symbols, energy / len(counts)), estimate

    def _receive(self, r: Tensor, y: Tensor, s: Tensor) -> Tensor:
        if self._call_receiver is None:
            return (
                blind_estimate(r, self._constellation) if self.receiver == "blind" else r / linear_gain(y, s)
            )
        estimate = self._call_receiver(r, s)
        if not isinstance(estimate, Tensor) or estimate.shape != s.shape:
            raise ValueError(f"receiver: expected a tensor of shape {tuple(s.shape)}, got {brief(estimate)}")
        check_finite("the receiver's output", estimate)
        return estimate.to(s.dtype).resolve_conj()


class GaussianEvaluator:
    """Takes the place of the `Evaluator` for Gaussian symbols, which carry no bits and need no receiver."""

    receiver = "true-gain"
    num_pilots = 0
    doubts = ()

    def __init__(self, settings: SweepSettings) -> None:
        is_refused = {
            "target_ber": settings.target_ber is not None,
            "target_errors": settings.target_errors is not None,
            "target_precision": settings.target_precision is not None,
            "estimator": settings.estimator != "monte-carlo",
            "noise_draws": settings.noise_draws != 1,
            "receiver": settings.receiver not in _SCALINGS,
        }
        for name, refused in is_refused.items():
            if refused:
                raise ValueError(
                    f"{name}: expected it not to be set, as Gaussian symbols have rates and no BER, got "
                    f"{brief(getattr(settings, name))}; remove it, or use a constellation such as 16qam"
                )


def _add_noise(y: Tensor, noise: Tensor) -> Tensor:
    return (y.unflatten(0, (len(noise), -1)) + noise.unsqueeze(1)).flatten(0, 1)


def _error_sums(bits: Tensor, symbols: Tensor, energy: Tensor) -> dict[str, Tensor]:
    return {"bit_errors": bits, "symbol_errors": symbols.sum(-1), "error_energy": energy}


def _receiver_named(receiver: str | Callable[..., Tensor]) -> str | Callable[..., Tensor]:
    if not isinstance(receiver, str):
        if not callable(receiver) or isinstance(receiver, type):
            raise TypeError(f"receiver: expected a name, or a callable (r) or (r, s), got {brief(receiver)}")
        return receiver
    name, options = parse_spec(receiver)
    if "." in name:
        return build(name, import_class(name), options)
    check_choice("receiver", name, [*_SCALINGS, *named("receiver"), "my_module.MyReceiver"])
    if name in _SCALINGS:
        return build(name, lambda: name, options)  # so that any option is refused
    return build(name, named("receiver")[name].build, options)
