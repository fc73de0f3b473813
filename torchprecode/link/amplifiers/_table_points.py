"""From the rows of a measured AM/AM and AM/PM table to the points of one curve."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SAME_INPUT_DB = 0.05  # rows whose inputs round to the same multiple of this step are averaged
_LINEAR_BACKOFF_DB = 15.0  # outputs this far below the peak may belong to the noisy low end
_WINDOW, _WINDOW_DB = 5, 4.0  # the smallest number of points, and of dB, over which a gain is judged
_COARSE_WINDOW, _COARSE_STEP_DB = 3, 2.0  # a table with larger steps has too few weak points for that window
_FLAT_DB = 0.001  # a gain with a smaller standard deviation is flat
_EXPANSION = 0.85  # a gain that has a higher correlation with the input is expanding
_MAX_SCATTER_DB = 1.0  # the largest distance of a row from the curve that counts as noise
_SAME_SWEEP_DB = 0.2  # two sweeps that are closer than this are repetitions
_MAX_SLOPE, _MIN_SLOPE = 5.0, -2.0  # in dB of output per dB of input
_DB_PER_DEGREE = np.radians(20 / np.log(10))  # the gain error that distorts as much as a phase error of 1°


class Points(NamedTuple):
    input_dbm: np.ndarray
    output_dbm: np.ndarray
    phase_degrees: np.ndarray


def curve_points(rows: Points) -> Points:
    """Sort the rows, average repeated rows, drop a noisy low end, and remove the dips below the peak."""
    from scipy.optimize import isotonic_regression  # SciPy is slow to import

    _check_is_one_sweep(rows)
    points = _averaged(rows)
    _check_is_amplifier(points)
    first = _first_reliable_point(points)
    inputs, outputs, phases = (column[first:] for column in points)
    peak = outputs.argmax()
    outputs = np.concatenate([isotonic_regression(outputs[:peak]).x, outputs[peak:]])
    curve = Points(inputs, outputs, phases)
    _check_scatter(rows, curve)
    _check_steps(curve)
    return curve


def distinct_sweeps(input_dbm: np.ndarray, output_dbm: np.ndarray) -> list[range]:
    """The rows of each sweep, if the input is swept several times with different results. Otherwise `[]`."""
    sweeps = _interleaved_runs(input_dbm) or _monotone_runs(input_dbm)
    if len(sweeps) < 2 or min(map(len, sweeps)) < 3:  # short runs are rows in no order
        return []
    by_step = sorted(sweeps, key=lambda sweep: np.ptp(input_dbm[sweep]) / len(sweep))
    finest, *others = ((input_dbm[sweep], output_dbm[sweep]) for sweep in by_step)
    return sweeps if any(_sweeps_differ(*finest, *other) for other in others) else []


def _interleaved_runs(inputs: np.ndarray) -> list[range]:
    """The rows of each sweep, if each input is repeated equally often before the next input follows."""
    repeats = int(np.argmax(np.abs(inputs - inputs[0]) >= _SAME_INPUT_DB))
    if repeats < 2 or len(inputs) % repeats or np.ptp(inputs.reshape(-1, repeats), 1).max() >= _SAME_INPUT_DB:
        return []
    return [range(first, len(inputs), repeats) for first in range(repeats)]


def _monotone_runs(inputs: np.ndarray) -> list[range]:
    starts, direction = [0], 0.0
    for row, step in enumerate(np.diff(inputs), start=1):
        if abs(step) < _SAME_INPUT_DB:
            continue
        if step * direction < 0:
            starts.append(row)
            direction = 0.0
        else:
            direction = step
    return [range(start, stop) for start, stop in pairwise([*starts, len(inputs)])]


def _sweeps_differ(
    inputs: np.ndarray, outputs: np.ndarray, other_inputs: np.ndarray, other_outputs: np.ndarray
) -> bool:
    """Whether the mean difference over a few neighbouring points is too large for noise."""
    order = inputs.argsort()
    differences = other_outputs - np.interp(other_inputs, inputs[order], outputs[order], np.nan, np.nan)
    is_strong = other_outputs >= other_outputs.max() - _LINEAR_BACKOFF_DB
    differences = differences[is_strong & np.isfinite(differences)]
    if len(differences) < 2:
        return False
    width = min(_WINDOW, len(differences))
    noise_db = np.median(np.abs(np.diff(differences)))  # about one standard deviation
    largest_db = np.abs(sliding_window_view(differences, width).mean(-1)).max()
    return bool(largest_db > _SAME_SWEEP_DB + 3 * noise_db / np.sqrt(width))


def _check_is_one_sweep(rows: Points) -> None:
    if sweeps := distinct_sweeps(rows.input_dbm, rows.output_dbm):
        listed = ", ".join(f"[{sweep.start}:{sweep.stop}:{sweep.step}]" for sweep in sweeps[:20])
        raise ValueError(
            f"input_dbm: expected one sweep of the input power, got {len(sweeps)} sweeps with different "
            f"outputs; select the rows of one sweep: {listed}"
        )


def _averaged(rows: Points) -> Points:
    order = rows.input_dbm.argsort(kind="stable")
    inputs, outputs, phases = (column[order] for column in rows)
    _, groups, counts = np.unique(np.round(inputs / _SAME_INPUT_DB), return_inverse=True, return_counts=True)
    columns = inputs, outputs, np.unwrap(phases, period=360)
    return Points(*(np.bincount(groups, column) / counts for column in columns))


def _check_is_amplifier(points: Points) -> None:
    inputs, outputs, _ = points
    if len(inputs) < 2:
        raise ValueError(
            f"input_dbm: expected at least 2 powers in dBm that are {_SAME_INPUT_DB} dB apart, got only "
            f"{inputs[0]:g}"
        )
    peak = outputs.argmax()
    rise_db, span_db = outputs[peak] - outputs[0], inputs[peak] - inputs[0]
    if not span_db / _MAX_SLOPE < rise_db < span_db * _MAX_SLOPE:
        raise ValueError(
            f"output_dbm: expected an output power that follows the input power, got a rise of {rise_db:.3g} "
            f"dB for {span_db:.3g} dB more input; give both powers in dBm, and not as gains, watts or volts"
        )


def _first_reliable_point(points: Points) -> int:
    """The point that gives the small-signal gain. The points below it show only the instrument's noise.

    An amplifier becomes more linear as its input falls, so its gain is flattest at the low end of a table
    unless noise takes over there. The point is taken from the lowest window of neighbouring points whose gain
    is about as flat as in the flattest window. A gain that rises steadily up to that window is not noise but
    gain expansion, so it is kept.
    """
    inputs, outputs, phases = points
    num_weak = np.argmax(outputs > outputs.max() - _LINEAR_BACKOFF_DB)
    is_coarse = np.median(np.diff(inputs)) > _COARSE_STEP_DB
    width = _COARSE_WINDOW if is_coarse else max(_WINDOW, int(np.sum(inputs <= inputs[0] + _WINDOW_DB)))
    if num_weak < width:
        return 0
    gains_db = outputs - inputs
    windows = sliding_window_view((gains_db + 1j * _DB_PER_DEGREE * phases)[:num_weak], width)
    spreads_db = windows.std(-1)
    start = int(np.argmax(spreads_db <= max(2 * spreads_db.min(), _FLAT_DB)))
    if start and _rises_steadily(inputs[: start + width], gains_db[: start + width]):
        return 0
    window = gains_db[start : start + width]
    steps = np.diff(window)
    if (steps >= 0).all() or (steps <= 0).all():  # a trend, and not noise
        return start
    return start + int(window.argsort(kind="stable")[width // 2])


def _rises_steadily(inputs: np.ndarray, gains_db: np.ndarray) -> bool:
    covariance = np.cov(inputs, gains_db, bias=True)[0, 1]
    return bool(covariance > _EXPANSION * inputs.std() * gains_db.std())


def _check_scatter(rows: Points, curve: Points) -> None:
    """Refuse rows that lie on no single curve, as the rows of several sweeps do after they are sorted."""
    expected = np.interp(rows.input_dbm, curve.input_dbm, curve.output_dbm)
    is_strong = expected > curve.output_dbm.max() - _LINEAR_BACKOFF_DB
    distances = np.abs(rows.output_dbm - expected) * (is_strong & (rows.input_dbm >= curve.input_dbm[0]))
    if distances.max() > _MAX_SCATTER_DB:
        row = distances.argmax()
        raise ValueError(
            f"output_dbm: expected one curve, with at most {_MAX_SCATTER_DB:g} dB of noise, got "
            f"{rows.output_dbm[row]:.2f} dBm at an input of {rows.input_dbm[row]:.2f} dBm, which is "
            f"{distances[row]:.1f} dB off the curve; if the table holds several sweeps, select one, and "
            "otherwise delete the faulty rows"
        )


def _check_steps(curve: Points) -> None:
    """Refuse a jump that no amplifier has, as a mistyped or truncated number causes."""
    spans_db, steps_db = np.diff(curve.input_dbm), np.diff(curve.output_dbm)
    jumps_db = np.abs(steps_db - steps_db.clip(_MIN_SLOPE * spans_db, _MAX_SLOPE * spans_db))
    if jumps_db.max() > _MAX_SCATTER_DB:
        point = jumps_db.argmax()
        raise ValueError(
            f"output_dbm: expected a smooth curve, got a jump of {steps_db[point]:.1f} dB between the inputs "
            f"{curve.input_dbm[point]:.2f} and {curve.input_dbm[point + 1]:.2f} dBm; if the table holds "
            "several sweeps, select one, and otherwise delete the faulty rows"
        )
