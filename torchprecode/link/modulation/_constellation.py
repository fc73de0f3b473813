"""The base class of constellations: bit mapping, hard decisions and random symbols."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, as_tensor
from torchprecode._devices import may_read, require, without_reads
from torchprecode._modes import eager_only, values_of
from torchprecode._real import Source, abs2


class Constellation(Source, ABC):
    """The base class of `QAM`, `PSK` and `CustomConstellation`: labelled points of unit mean energy.

    Calling a constellation maps bits `(..., bits_per_symbol)` to symbols `(...)`. The symbols are complex64
    until the module is cast with `.to()`. This class is not meant to be subclassed: use `CustomConstellation`
    for your own points.

    Attributes:
        order: The number of points.
        bits_per_symbol: The number of bits per symbol, log₂(`order`).

    Example:
        >>> qam = tp.QAM(16)
        >>> qam.decide(qam(torch.tensor([0, 1, 1, 0])))
        tensor([0, 1, 1, 0])
    """

    _integration_terms: int  # the memory that `_expected_errors` needs, in complex values per symbol

    def __init__(self, points: Tensor) -> None:
        super().__init__()
        self.order = len(points)
        self.bits_per_symbol = self.order.bit_length() - 1
        # Plain attributes, not buffers: a cast to single precision and back must not round the points.
        self._points = points
        self._bits = label_bits(self.bits_per_symbol)

    @property
    def points(self) -> Tensor:
        """The points, `(order,)`, indexed by their label read as a binary number."""
        return self._cast(self._points).clone()

    @without_reads
    def forward(self, bits: Array) -> Tensor:
        """Map bits `(..., bits_per_symbol)` to symbols `(...)`."""
        labels = labels_of_bits(bits, self.bits_per_symbol)
        return self.points.to(labels.device)[labels]

    def decide(self, r: Array) -> Tensor:
        """Hard decisions: the bits `(..., bits_per_symbol)` of the point nearest to each of `r`, `(...)`."""
        labels = self._nearest(as_complex("r", r).detach())
        return torch.nn.functional.embedding(labels, self._bits.to(labels.device))

    def sample(self, shape: tuple[int, ...], generator: torch.Generator | None = None) -> Tensor:
        """Draw independent, uniform symbols of this shape."""
        if not isinstance(shape, tuple | list):
            raise TypeError(f"shape: expected a tuple such as (1000, 4), got {shape!r}")
        device = self._like.device if generator is None else generator.device
        labels = torch.randint(self.order, shape, generator=generator, device=device)
        return self.points[labels.to(self._like.device)]

    def extra_repr(self) -> str:
        return str(self.order)

    @abstractmethod
    def _nearest(self, r: Tensor) -> Tensor:
        """The label of the nearest point."""

    @abstractmethod
    def _expected_errors(self, y: Tensor, sent: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
        """The expected numbers of bit errors and of symbol errors on `y` plus Gaussian noise.

        `sent` holds the transmitted labels. `deviation` is the standard deviation of the noise per real
        dimension.
        """

    def _soft_bits(self, r: Tensor, noise_var: Tensor) -> Tensor:
        points = self._points.to(r).view(-1, *[1] * r.ndim)
        return log_ratios(-abs2(r - points) / noise_var, self._bits).movedim(0, -1)

    def _name(self) -> str:
        return f"{self.order}{type(self).__name__.lower()}"


def name_of(constellation: Constellation) -> str:
    return constellation._name()


def exact_points(constellation: Constellation) -> Tensor:
    """The points in double precision on the CPU, however the module has been cast."""
    return constellation._points


def nearest_labels(constellation: Constellation, r: Tensor) -> Tensor:
    return constellation._nearest(r.detach())


def labels_of(constellation: Constellation, s: Tensor) -> Tensor:
    """The labels of symbols, which must be points of the constellation."""
    labels = nearest_labels(constellation, s)
    distances = values_of(abs2(s - constellation._points.to(s)[labels]))
    if not may_read(s) or distances.max() > 1e-6:
        require(distances <= 1e-6, f"s: expected points of {constellation}, got other values")
    return labels


def labels_of_bits(bits: Array, width: int) -> Tensor:
    """The labels `(...)` of the bits `(..., width)`, most significant bit first."""
    bits = as_tensor("bits", bits)
    if bits.shape[-1:] != (width,):
        raise ValueError(f"bits: expected shape (..., {width}), got {tuple(bits.shape)}")
    if bits.requires_grad and torch.is_grad_enabled():
        raise ValueError("bits requires a gradient, but mapping is a table look-up and has none")
    _check_binary(bits)
    labels, *later_bits = bits.long().unbind(-1)
    for bit in later_bits:
        labels = torch.add(bit, labels, alpha=2)
    return labels


@eager_only
def _check_binary(bits: Tensor) -> None:
    seen = values_of(bits)
    if not may_read(seen):
        require((seen == 0) | (seen == 1), "bits: expected 0 or 1")
    elif seen.numel() and (seen.min() < 0 or seen.max() > 1 or not torch.equal(seen.long().to(seen), seen)):
        raise ValueError(f"bits: expected 0 or 1, got {seen[(seen != 0) & (seen != 1)][0].item()}")


def bits_of_labels(labels: Tensor, width: int) -> Tensor:
    """The bits `(..., width)` of the labels `(...)`, most significant bit first."""
    return (labels.unsqueeze(-1) >> torch.arange(width - 1, -1, -1, device=labels.device)) & 1


def check_points(name: str, points: Tensor, max_order: int = 4096) -> None:
    """Refuse a tensor that is not one row with a point for each label of some bits."""
    orders = [2**width for width in range(1, max_order.bit_length())]
    if points.ndim != 1 or points.shape[0] not in orders:
        raise ValueError(
            f"{name}: expected a row of 2, 4, … or {max_order}, got the shape {tuple(points.shape)}"
        )


def bit_errors(constellation: Constellation, sent: Tensor, decided: Tensor) -> Tensor:
    """The number of bits in which two labels differ."""
    return constellation._bits.sum(-1).to(sent.device)[sent ^ decided]


def expected_errors(
    constellation: Constellation, y: Tensor, sent: Tensor, deviation: Tensor
) -> tuple[Tensor, Tensor]:
    return constellation._expected_errors(y, sent, deviation)


def soft_bits(constellation: Constellation, r: Tensor, noise_var: Tensor) -> Tensor:
    return constellation._soft_bits(r, noise_var)


def log_ratios(logits: Tensor, bits: Tensor) -> Tensor:
    """The LLRs log P(1) / P(0), `(width, ...)`, from logits `(points, ...)` and bits `(points, width)`."""
    halves = bits.T.argsort(stable=True).unflatten(1, (2, -1)).to(logits.device)
    return torch.cat([logits[zeros_and_ones].logsumexp(1).diff(dim=0) for zeros_and_ones in halves])


def integration_terms(constellation: Constellation) -> int:
    return constellation._integration_terms


def label_bits(width: int) -> Tensor:
    """The bits of every label, most significant first: `(2**width, width)`."""
    return bits_of_labels(torch.arange(2**width), width)


def balanced_labels(order: int, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
    """Uniform labels `(..., L, M)` in which each user sends every point equally often, as far as L allows.

    The energy of such a block is nearly constant, which lowers the variance of averages over the block.
    """
    shift = torch.randint(order, (*shape[:-2], 1, shape[-1]), generator=generator)
    return (torch.rand(shape, generator=generator, dtype=torch.float32).argsort(-2) + shift) % order


def sample_block(constellation: Constellation, shape: tuple[int, ...], seed: int) -> Tensor:
    """Symbols `(..., M)` in double precision, balanced over all the leading axes together."""
    labels = balanced_labels(
        constellation.order, (math.prod(shape[:-1]), shape[-1]), torch.Generator().manual_seed(seed)
    )
    return constellation._points[labels].view(shape)
