"""The regularised least-squares fit of the filters of a memory polynomial."""

from typing import NamedTuple

import torch
from torch import Tensor

_CHUNK = 2**21  # entries of the least-squares matrix per chunk
_MAX_RIDGE = 1e-2
# A stronger regularisation may raise the held-out error by 0.05 dB, or 2.5 dB to stop ringing.
_SMALL_COST, _RINGING_COST = 10**0.005, 10**0.25
_RINGING_GAIN = 2.0  # the largest gain of the linear term at any frequency, over its gain on the recording


def held_out_blocks(length: int) -> Tensor:
    """A mask of a fifth of the samples, in four blocks, since neighbouring samples are correlated."""
    return torch.arange(length) * 20 // length % 5 == 2


class Taps(NamedTuple):
    """Filters `(terms, memory)` with `lead` taps before the tap with zero delay, and their NMSE, linear."""

    taps: Tensor
    lead: int
    error: float


class _Moments(NamedTuple):
    """The sums AᴴA, Aᴴy and yᴴy over some rows of the least-squares problem."""

    gram: Tensor
    along: Tensor
    energy: Tensor

    def error(self, used: Tensor, taps: Tensor) -> float:
        explained = torch.vdot(taps, 2 * self.along[used] - self.gram[used][:, used] @ taps).real
        return max(1 - (explained / self.energy).item(), 1e-30)


class TapProblem:
    """The problem of finding one filter per term, so that the sum of the filtered terms is closest to `y`.

    The samples at both ends, whose history is unknown, are not used.

    Args:
        terms: The signals to filter.
        y: The wanted sum.
        memory: The number of taps per filter.
        leads: The numbers of taps before the tap with zero delay that are tried.
    """

    def __init__(self, terms: list[Tensor], y: Tensor, memory: int, leads: range) -> None:
        self._memory, self._leads, self._span = memory, leads, memory + leads[-1] - leads[0]
        signals = torch.stack(terms)
        self._levels = signals.abs().square().mean(-1, keepdim=True).sqrt().clamp(min=1e-150)
        windows = (signals / self._levels).unfold(-1, self._span, 1).transpose(0, 1)
        wanted = y[self._span - 1 - leads[-1] :][: len(windows)]
        is_held_out = held_out_blocks(len(wanted))
        self._training, self._held_out = (
            _moments(windows, wanted, rows) for rows in (~is_held_out, is_held_out)
        )
        self._all = _Moments(*map(torch.add, self._training, self._held_out))

    def fit(self, ridge: float) -> Taps:
        """The filters with the best lead.

        The regularisation `ridge` is a fraction of each term's power. It is 1,000 times weaker on the tap
        with zero delay, so the frequency response stays flat where the signal has no power.
        """
        fits = []
        for lead in self._leads:
            taps = self._solve(self._all, lead, self._penalty(lead, ridge))
            cost = 1 - torch.vdot(self._all.along[self._used(lead)], taps).real / self._all.energy
            fits.append(Taps(self._as_filters(taps), lead, max(cost.item(), 1e-30)))
        return min(fits, key=lambda fit: fit.error)

    def smoothest_fit(self, lead: int, ridge: float) -> Taps:
        """The most strongly regularised filters whose held-out error hardly grows, with that error.

        A recording says little about frequencies beside its band and about the rare peaks. A weakly
        regularised model rings there, and then has no good inverse. The regularisation grows from `ridge` in
        steps of 5 dB, and is 10 dB stronger on the nonlinear terms.
        """

        used, penalty = self._used(lead), self._penalty(lead, ridge)
        taps = self._solve(self._training, lead, penalty)
        error = least_error = self._held_out.error(used, taps)
        while (ridge := ridge * 10**0.5) < _MAX_RIDGE:
            accepted = least_error * (_RINGING_COST if self._rings(taps) else _SMALL_COST)
            stronger = penalty.new_full(penalty.shape, 10 * ridge)
            stronger[0], stronger[:, lead] = ridge, penalty[:, lead]
            taps = self._solve(self._training, lead, stronger)
            if (new_error := self._held_out.error(used, taps)) > accepted:
                break
            penalty, error, least_error = stronger, new_error, min(least_error, new_error)
        return Taps(self._as_filters(self._solve(self._all, lead, penalty)), lead, error)

    def _rings(self, taps: Tensor) -> bool:
        """Whether the linear term has a far higher gain at some frequency than on the signal."""
        linear, gram = taps[: self._memory], self._all.gram[: self._memory, : self._memory]
        gain = torch.vdot(linear, gram @ linear).real.sqrt()
        return bool(torch.fft.fft(linear, 8 * self._memory).abs().max() > _RINGING_GAIN * gain)

    def _penalty(self, lead: int, ridge: float) -> Tensor:
        penalty = self._levels.new_full((len(self._levels), self._memory), ridge)
        penalty[:, lead] *= 1e-3
        return penalty

    def _used(self, lead: int) -> Tensor:
        """The columns of the problem that belong to filters with this lead."""
        first = torch.arange(len(self._levels)).unsqueeze(-1) * self._span + self._leads[-1] - lead
        return (first + torch.arange(self._memory)).flatten()

    def _solve(self, moments: _Moments, lead: int, penalty: Tensor) -> Tensor:
        used = self._used(lead)
        return torch.linalg.solve(moments.gram[used][:, used] + penalty.flatten().diag(), moments.along[used])

    def _as_filters(self, taps: Tensor) -> Tensor:
        return taps.view(-1, self._memory) / self._levels


def _moments(windows: Tensor, wanted: Tensor, selected: Tensor) -> _Moments:
    """The moments of the selected rows, divided by the number of all rows."""
    size = windows[0].numel()
    gram, along = wanted.new_zeros(size, size), wanted.new_zeros(size)
    for rows in selected.nonzero().flatten().split(max(1, _CHUNK // size)):
        matrix = windows[rows].flip(-1).flatten(1)
        gram, along = gram + matrix.mH @ matrix, along + matrix.mH @ wanted[rows]
    energy = wanted[selected].abs().square().sum().clamp(min=1e-300)
    return _Moments(gram / len(wanted), along / len(wanted), energy / len(wanted))
