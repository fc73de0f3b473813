"""The two kinds of predistorter, and the inversion of a memoryless amplifier from its measured curves.

Signals are `(..., samples, N)`, in units of the peak amplitude a.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from torchprecode._real import clip, magnitude, scale
from torchprecode.link.amplifiers._memory_terms import (
    delay_response,
    filtered_sum,
    frequencies_of,
    response,
    terms_of,
)

# For a memoryless amplifier:
_PROBES = 2**14  # input amplitudes at which it is measured
_CELLS = 2**12  # intervals of the look-up table
_RIPPLE = 0.2  # the deepest dip of the AM/AM curve that the table skips, as a fraction of the peak
# For an amplifier with memory:
ORDER, CROSS_TERMS = 6, 1  # of the predistorter


class ProbeError(ValueError):
    """The amplifier does not run on this many antennas."""


@dataclass(frozen=True)
class Table:
    """A memoryless predistorter, as a look-up table with linear interpolation.

    `gains`, `(cells + 1, N or 1)`, is the ratio of the amplifier's input to its output, at output amplitudes
    that are evenly spaced from 0 to `peaks`.
    """

    peaks: Tensor
    gains: Tensor

    def __call__(self, x: Tensor) -> Tensor:
        position = (magnitude(x) * (_CELLS / self.peaks).to(x.real)).clamp(max=_CELLS)
        cell, columns = position.detach().floor().clamp(max=_CELLS - 1), self.gains.shape[1]
        index = cell.long()
        if columns > 1:
            index = index * columns + torch.arange(columns, device=x.device)
        gains, slopes = (values.flatten().to(x) for values in (self.gains, self.gains.diff(dim=0)))
        return x * (gains[index] + scale(slopes[index], position - cell))


@dataclass(frozen=True)
class Filters:
    """A memory-polynomial predistorter. The first `lead` of its `taps` have negative delays.

    Its output is clipped at the amplitude `max_drive`, if it has one.
    """

    peaks: Tensor
    taps: Tensor
    lead: int
    max_drive: float | None = None

    def __call__(self, x: Tensor, tap_spacing: float = 1.0) -> Tensor:
        frequencies = frequencies_of(rows := x.mT, tap_spacing)
        gains = response(self.taps, frequencies) * delay_response(frequencies, -self.lead)
        drive = filtered_sum(terms_of(rows, ORDER, CROSS_TERMS, tap_spacing), gains.to(x)).mT
        return drive if self.max_drive is None else clip(drive, self.max_drive**2)


def invert_curve(pa: nn.Module, num_antennas: int, max_drive_db: float) -> Table:
    """Measure the AM/AM and AM/PM curves of a memoryless amplifier on each antenna, and invert them."""
    drive = torch.logspace(-5, max_drive_db / 20, _PROBES, dtype=torch.float64)
    outputs = _probe(pa, drive + 0j, num_antennas, 1.0)
    order = torch.arange(0, 7919 * 256, 7919) % _PROBES
    turns = torch.exp(1j * order.double())
    if not outputs.isfinite().all():
        raise no_inverse("its output is not finite")
    for what, x, level in (
        ("other samples or on the phase", drive[order] * turns, 1.0),
        ("more than x / a", 2 * drive[order] * turns, 2.0),
    ):
        again = _probe(pa, x, num_antennas, level) / (level * turns.unsqueeze(-1))
        if not torch.allclose(again, outputs[order], rtol=1e-3, atol=1e-5):
            raise no_inverse(f"its gain depends on {what}")
    columns = outputs[:, :1] if (outputs == outputs[:, :1]).all() else outputs
    peaks, gains = zip(
        *(_invert_column(drive.numpy(), column.numpy()) for column in columns.unbind(-1)), strict=True
    )
    return Table(torch.tensor(peaks, dtype=torch.float64), torch.from_numpy(np.stack(gains, -1)))


def _probe(pa: nn.Module, x: Tensor, num_antennas: int, peak: float) -> Tensor:
    like = next((state for state in (*pa.parameters(), *pa.buffers()) if state.is_floating_point()), x.real)
    try:
        inputs = x.unsqueeze(-1).repeat(1, num_antennas).to(like.device, like.dtype.to_complex())
        outputs = pa(inputs, like.new_tensor(num_antennas * peak**2))
        return outputs.expand(len(x), num_antennas).to("cpu", torch.complex128)
    except (RuntimeError, ValueError, IndexError) as error:
        raise ProbeError(
            f"pa: expected an amplifier that runs on {num_antennas} antennas, got the error: {error}"
        ) from error


def _invert_column(drive: np.ndarray, output: np.ndarray) -> tuple[float, np.ndarray]:
    """The peak, and the gains that give each output amplitude with the lowest drive that reaches it."""
    amplitude = np.abs(output)
    peak = min(amplitude.max(), 1.0)
    if peak < 1e-3:
        raise no_inverse("it has no output")
    rising = amplitude[: np.argmax(amplitude >= peak * (1 - 1e-7)) + 1]
    highest = np.maximum.accumulate(rising)
    if (highest - rising).max() > _RIPPLE * peak:
        start = drive[np.argmax(highest - rising > 1e-3 * peak)]
        raise no_inverse(f"its output falls at {start:.3g} a, and then rises again")
    if (steps := np.diff(rising, prepend=0)).max() > 0.02 * peak:
        raise no_inverse(
            f"its output jumps at {drive[steps.argmax()]:.3g} a, so some amplitudes cannot be reached"
        )
    _, kept = np.unique(highest, return_index=True)
    # The last half cell is left out: it can span so much drive that its phase cannot be interpolated.
    wanted = np.linspace(0, peak, _CELLS + 1).clip(max(rising[0], 1e-9), peak * (1 - 0.5 / _CELLS))
    inputs, phases = (np.interp(wanted, highest[kept], y[kept]) for y in (drive, np.unwrap(np.angle(output))))
    return peak, inputs / np.append(wanted[:-1], peak) * np.exp(-1j * phases)


def no_inverse(reason: str) -> ValueError:
    return ValueError(f"pa: expected an amplifier that has an inverse, but {reason}")
