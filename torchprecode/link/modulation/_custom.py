"""A constellation of the user's own points."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, as_tensor, brief, check_no_grad
from torchprecode._real import abs2
from torchprecode._registry import register
from torchprecode.link.modulation._constellation import Constellation, bit_errors, check_points
from torchprecode.link.modulation._gaussian_tails import NUM_NODES, behind_ray

MAX_ORDER = 256
_FAR = 1e3  # the distance at which an unbounded decision boundary is cut off


@register()
class CustomConstellation(Constellation):
    """A constellation of any points, such as APSK or learned points, scaled to unit mean energy.

    Its expected error rate is exact: the noise is integrated over the decision regions by Craig's formula.

    Args:
        points: 2, 4, … or 256 distinct complex numbers, in the order of their labels. They may also be given
            as text, as in `"[1, 1j, -1j, -1]"`.

    References:
        J. W. Craig, "A New, Simple and Exact Result for Calculating the Probability of Error for
        Two-Dimensional Signal Constellations", Proc. IEEE MILCOM, pp. 571-575, 1991,
        doi:10.1109/MILCOM.1991.258319.

    Example:
        >>> tp.CustomConstellation([3, 3j, -3j, -3])(torch.tensor([0, 1]))
        tensor(0.+1.j)
    """

    _min_distance = 1e-3

    def __init__(self, points: Array | Sequence[complex] | str) -> None:
        values = as_tensor("points", _parse(points) if isinstance(points, str) else points)
        check_no_grad("a constellation is constant", points=values)
        check_points("points", values, MAX_ORDER)
        values = as_complex("points", values).detach().to("cpu", torch.complex128, copy=True)
        size = values.abs().square().mean().sqrt()
        if (same := ((values - values.unsqueeze(-1)).abs() <= self._min_distance * size).triu(1)).any():
            first, second = same.nonzero()[0].tolist()
            raise ValueError(f"points: expected distinct ones, got {values[first]:g} at {first} and {second}")
        super().__init__(values if abs(size - 1) < 1e-12 else values / size)  # normalised points stay exact
        self._integration_terms = 4 * NUM_NODES

    def _name(self) -> str:
        return str(self._points.tolist())

    def _nearest(self, r: Tensor) -> Tensor:
        labels, least = torch.zeros_like(r, dtype=torch.long), torch.full_like(r.real, torch.inf)
        for label, point in enumerate(self._points.tolist()):
            distance = abs2(r - point)
            labels, least = torch.where(distance < least, label, labels), torch.minimum(distance, least)
        return labels

    def _expected_errors(self, y: Tensor, sent: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
        # Start from the errors without noise. Each decision boundary that the noise crosses adds or removes
        # errors. The tiny offset moves a point that lies exactly on a boundary to one side of it.
        y = y + 8 * torch.finfo(y.real.dtype).eps * complex(3, 1.234567)
        start, labels = bit_errors(self, sent, self._nearest(y.detach())), torch.arange(self.order)
        bits, symbols = start.to(y.real), start.sign().to(y.real)
        wrong = bit_errors(self, labels.unsqueeze(-1), labels).to(bits)
        for first, second, middle, normal, ends in _boundaries(self._points):
            seen = (middle - y) * normal.conjugate()  # its real part is positive on the side of `first`
            distance, along = seen.real.abs().unsqueeze(-1), seen.imag.unsqueeze(-1) + bits.new_tensor(ends)
            shadows = behind_ray(distance / deviation.unsqueeze(-1), torch.atan2(distance, -along))
            crossing = (shadows[..., 0] - shadows[..., 1]) * seen.real.sign()
            bits = bits + (wrong[second] - wrong[first])[sent] * crossing
            symbols = symbols + (wrong[second].sign() - wrong[first].sign())[sent] * crossing
        return bits, symbols


class TrainedPoints(CustomConstellation):
    """The points of a training, which may nearly merge: at a low SNR, that maximises the bitwise rate."""

    _min_distance = 0.0


def _boundaries(points: Tensor) -> list[tuple[int, int, complex, complex, list[float]]]:
    """The decision boundaries.

    Each entry holds the labels of two neighbouring points, their midpoint, the unit vector from the first
    point to the second, and the positions of the two ends along the boundary, measured from the midpoint.
    """
    found = []
    for first, point in enumerate(points[:-1]):
        middles, normals = (points[first + 1 :] + point) / 2, (points[first + 1 :] - point).sgn()
        # middle + j t normal is nearer to `point` than to a third point while slope · t ≤ room.
        others = (points - point).conj()
        slope = (others * 1j * normals.unsqueeze(-1)).real
        room = (others * ((points + point) / 2 - middles.unsqueeze(-1))).real
        lows = torch.where(slope < -1e-9, room / slope, -_FAR).amax(-1)
        highs = torch.where(slope > 1e-9, room / slope, _FAR).amin(-1)
        hidden = ((slope.abs() <= 1e-9) & (room < -1e-9)).any(-1)
        for index in ((highs > lows + 1e-9) & ~hidden).nonzero().flatten().tolist():
            ends = [lows[index].item(), highs[index].item()]
            found.append((first, first + 1 + index, complex(middles[index]), complex(normals[index]), ends))
    return found


def _parse(text: str) -> list[complex]:
    try:
        return [complex(item.replace(" ", "").replace("i", "j")) for item in text.strip("[] ").split(",")]
    except ValueError:
        raise ValueError(f"points: expected numbers as in [1+1j, -1-1j], got {brief(text)}") from None
