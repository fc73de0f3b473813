"""A memoryless amplifier that interpolates a measured AM/AM and AM/PM table."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchprecode._checks import Array, as_tensor, check_count, check_finite, check_no_grad
from torchprecode._registry import register
from torchprecode.link.amplifiers._base import Amplifier
from torchprecode.link.amplifiers._table_points import Points, curve_points

_MAX_ROWS = 10**6
_MAX_DBM = 300.0
_CELLS = 2**13  # The curve is stored on an even grid, so that finding a sample's cell needs no search.
_NEPERS_PER_DB = math.log(10) / 20


@register()
class TablePA(Amplifier):
    """An amplifier that interpolates a measured table of output power and phase against input power.

    The output power in dBm and the phase are interpolated linearly against the input power in dBm. Below the
    table, the amplifier is linear. Above the table, the output power and the phase keep their last values.

    Calling the module uses the units of the link: the complex small-signal gain is divided out, and the
    largest output of the table becomes the peak amplitude a = √(power / N). An input x therefore stands for
    `peak_dbm − gain_db + 10 log₁₀(|x|² / a²)` dBm.

    The rows may be in any order, and repeated rows are averaged. A noisy low end is left out, and dips of the
    output below its peak are levelled, so that the amplifier can be predistorted. `load_table` reads a table
    from a file.

    Args:
        input_dbm: The input powers of one sweep, in dBm.
        output_dbm: The output power at each input power, in dBm.
        phase_degrees: The phase shift at each input power, in degrees. It may be wrapped. The default is an
            amplifier without AM/PM conversion.

    Attributes:
        gain_db: The measured small-signal gain, in dB.
        peak_dbm: The largest measured output power, in dBm.

    Raises:
        ValueError: If the rows are not one curve, for example because they hold several sweeps.

    Example:
        >>> pa = tp.TablePA([-20, -10, 0, 10], [0, 10, 18, 20], phase_degrees=[5, 5, 10, 35])
        >>> pa
        TablePA(4 rows, gain_db=20.00, peak_dbm=20.00)
        >>> pa(torch.tensor([[0.1], [10.0]]), power=1.0)
        tensor([[0.1000+0.0000j],
                [0.8660+0.5000j]])
    """

    levels: Tensor  # ln(|x| / a) at the two ends of the grid
    log_gains: Tensor  # ln(y / x) on the grid, (cells + 1, 2): the gain in nepers and the phase in radians

    def __init__(
        self,
        input_dbm: Sequence[float] | Array,
        output_dbm: Sequence[float] | Array,
        phase_degrees: Sequence[float] | Array | None = None,
    ) -> None:
        super().__init__()
        inputs = _as_powers("input_dbm", input_dbm)
        outputs = _as_powers("output_dbm", output_dbm)
        phases = (
            np.zeros_like(inputs) if phase_degrees is None else _as_column("phase_degrees", phase_degrees)
        )
        for name, column in ("output_dbm", outputs), ("phase_degrees", phases):
            if len(column) != len(inputs):
                raise ValueError(f"{name}: expected {len(inputs)} values, as in input_dbm, got {len(column)}")
        self.input_dbm, self.output_dbm = inputs.tolist(), outputs.tolist()
        self.phase_degrees = None if phase_degrees is None else phases.tolist()

        curve = curve_points(Points(inputs, outputs, phases))
        self.gain_db = float(curve.output_dbm[0] - curve.input_dbm[0])
        self.peak_dbm = float(curve.output_dbm.max())
        grid_dbm = np.linspace(curve.input_dbm[0], curve.input_dbm[-1], _CELLS + 1)
        gains_db = np.interp(grid_dbm, curve.input_dbm, curve.output_dbm) - grid_dbm - self.gain_db
        shifts = np.interp(grid_dbm, curve.input_dbm, curve.phase_degrees - curve.phase_degrees[0])
        levels_db = grid_dbm[[0, -1]] - (grid_dbm + gains_db).max()
        log_gains = np.stack([_NEPERS_PER_DB * gains_db, np.radians(shifts)], -1)
        self.register_buffer("levels", torch.from_numpy(_NEPERS_PER_DB * levels_db))
        self.register_buffer("log_gains", torch.from_numpy(log_gains))

    def gain(self, drive: Tensor) -> Tensor:
        lowest, highest = self.levels.to(drive).unbind()
        log_gains = self.log_gains.to(drive)
        level = drive.clamp(min=1e-30).log() / 2
        position = ((level - lowest) * (_CELLS / (highest - lowest))).clamp(0, _CELLS)
        cell = position.detach().floor().clamp(max=_CELLS - 1)
        index, fraction = cell.long(), position - cell

        def interpolate(values: Tensor) -> Tensor:
            return values[index] + fraction * (values[1:] - values[:-1])[index]

        overdrive = (level - highest).clamp(min=0)
        magnitude = torch.exp(interpolate(log_gains[:, 0]) - overdrive)
        if self.phase_degrees is None:
            return magnitude
        phase = interpolate(log_gains[:, 1])
        return torch.complex(magnitude * phase.cos(), magnitude * phase.sin())

    def extra_repr(self) -> str:
        return f"{len(self.input_dbm)} rows, gain_db={self.gain_db:.2f}, peak_dbm={self.peak_dbm:.2f}"


def _as_column(name: str, values: Sequence[float] | Array) -> np.ndarray:
    """Check a column of the table. MATLAB's row and column vectors are accepted."""
    column = as_tensor(name, values)
    check_no_grad("the amplifier stores constants", **{name: column})
    if column.is_complex() or column.dtype == torch.bool:
        raise TypeError(f"{name}: expected real values, got {column.dtype}")
    if column.squeeze().ndim != 1 or not column.numel():
        raise ValueError(
            f"{name}: expected one sweep, as a vector of at least 2 values, got shape {tuple(column.shape)}"
        )
    check_count(f"number of rows of {name}", column.numel(), maximum=_MAX_ROWS)
    column = column.flatten().cpu().double()
    check_finite(name, column)
    return column.numpy(force=True)


def _as_powers(name: str, values: Sequence[float] | Array) -> np.ndarray:
    powers = _as_column(name, values)
    row = np.abs(powers).argmax()
    if abs(powers[row]) > _MAX_DBM:
        raise ValueError(
            f"{name}: expected powers within ±{_MAX_DBM:g} dBm, got {powers[row]:g} in row {row}"
        )
    return powers
