"""Finding the sweeps that one table holds, and selecting one of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchprecode._checks import brief
from torchprecode.io._channels._variable import Refusal
from torchprecode.io._measurements._quantities import names_like, words_of
from torchprecode.link.amplifiers._table_points import distinct_sweeps

_MOST_LISTED = 40
_MIN_ROWS = 2  # of a sweep


@dataclass(frozen=True)
class _Sweep:
    description: str
    rows: np.ndarray


def selected_rows(
    input_dbm: np.ndarray,
    output_dbm: np.ndarray,
    others: Mapping[str, np.ndarray],
    selection: int | Mapping[str, Any] | None,
) -> np.ndarray:
    """The indices of the rows of one sweep. `others` are the columns that may tell the sweeps apart."""
    rows = np.arange(len(input_dbm))
    others = dict(others)
    if isinstance(selection, Mapping):
        names = {_column_named(key, others): wanted for key, wanted in selection.items()}
        for name, wanted in names.items():
            rows = rows[_matches(name, others.pop(name)[rows], wanted)]
    sweeps = _labelled_sweeps(rows, input_dbm, others) or _unlabelled_sweeps(rows, input_dbm, output_dbm)
    if isinstance(selection, int) and selection < len(sweeps):
        return sweeps[selection].rows
    if len(sweeps) == 1 and not isinstance(selection, int):
        return rows
    if isinstance(selection, Mapping):  # the numbers would count only the remaining sweeps
        choices = [sweep.description for sweep in sweeps]
        advice = "add to `sweep` the values of one of them"
    else:
        choices = [f"sweep={number} ({sweep.description})" for number, sweep in enumerate(sweeps)]
        advice = "select one of them"
    more = f"; and {len(choices) - _MOST_LISTED} more" if len(choices) > _MOST_LISTED else ""
    raise Refusal(
        f"sweep: expected one sweep of the input power, got {brief(selection)} for a table of {len(sweeps)}; "
        f"{advice}: {'; '.join(choices[:_MOST_LISTED])}{more}"
    )


def _labelled_sweeps(
    rows: np.ndarray, input_dbm: np.ndarray, others: Mapping[str, np.ndarray]
) -> list[_Sweep]:
    """Group the rows by the columns that hold settings, such as the frequency or the bias."""
    labels = {name: _as_labels(column[rows]) for name, column in others.items()}
    settings = [name for name in labels if _is_setting(name, labels[name], input_dbm[rows])]
    groups: dict[str, list[int]] = {}
    for place, row in enumerate(rows if settings else ()):
        description = ", ".join(f"{name} = {labels[name][place]}" for name in settings)
        groups.setdefault(description, []).append(row)
    return [_Sweep(description, np.array(members)) for description, members in groups.items()]


def _unlabelled_sweeps(rows: np.ndarray, input_dbm: np.ndarray, output_dbm: np.ndarray) -> list[_Sweep]:
    parts = [rows[run] for run in distinct_sweeps(input_dbm[rows], output_dbm[rows])] or [rows]
    return [_Sweep(f"{len(part)} rows, from row {part[0] + 1} to row {part[-1] + 1}", part) for part in parts]


def _as_labels(column: np.ndarray) -> np.ndarray:
    return column if column.dtype.kind == "U" else np.char.mod("%.12g", column)


def _is_setting(name: str, labels: np.ndarray, inputs: np.ndarray) -> bool:
    """Whether the input is swept once more for each value of a column.

    A measured quantity, such as the supply current, changes along a sweep instead. If the inputs are in
    strict order, the table is one sweep, unless it was sorted. Only a frequency then counts as a setting.
    """
    steps = np.diff(inputs)
    is_frequency = bool({"f", "freq", "frequency"} & set(words_of(name)))
    if ((steps > 0).all() or (steps < 0).all()) and not is_frequency:
        return False
    values, groups = np.unique(labels, return_inverse=True)
    if not 1 < len(values) <= len(labels) / _MIN_ROWS:
        return False
    lowest, highest = np.full(len(values), np.inf), np.full(len(values), -np.inf)
    np.minimum.at(lowest, groups, inputs)
    np.maximum.at(highest, groups, inputs)
    is_swept = highest - lowest >= np.ptp(inputs) / 2
    return bool(is_swept.sum() >= 2 and is_swept[groups].mean() >= 0.75)


def _column_named(key: str, others: Mapping[str, np.ndarray]) -> str:
    found = names_like(str(key), others)
    if len(found) != 1:
        choices = ", ".join(map(repr, found or others)) or "the table has no further columns"
        raise Refusal(f"sweep: expected the name of one column ({choices}), got {key!r}")
    return found[0]


def _matches(name: str, column: np.ndarray, wanted: Any) -> np.ndarray:
    """Which rows have the wanted value, or one of a list of wanted values."""
    matches = np.zeros(len(column), bool)
    for value in wanted if isinstance(wanted, list | tuple) and wanted else [wanted]:
        if column.dtype.kind == "U" or not isinstance(value, int | float | np.number):
            is_equal = _as_labels(column) == str(value)
        else:
            is_equal = np.isclose(column, value, rtol=1e-7, atol=0)  # the file may have single precision
        if not is_equal.any():
            choices = list(dict.fromkeys(_as_labels(column)))[:_MOST_LISTED]
            raise Refusal(f"sweep: expected one of {', '.join(choices)} for {name!r}, got {brief(value)}")
        matches |= is_equal
    return matches
