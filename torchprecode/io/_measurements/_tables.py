"""Loading an amplifier's AM/AM and AM/PM table from a file."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from torchprecode._checks import check_count
from torchprecode._spelling import did_you_mean
from torchprecode.io._channels._formats import TEXT_SUFFIXES, open_variables, reporting
from torchprecode.io._channels._variable import Refusal, refusing
from torchprecode.io._measurements._quantities import (
    DECIBEL_UNITS,
    GAIN_UNITS,
    PHASE_UNITS,
    POWER_UNITS,
    names_like,
    quantity_of,
    to_decibels,
    unit_named,
    unit_of,
)
from torchprecode.io._measurements._sheet import read_sheet
from torchprecode.io._measurements._sweeps import selected_rows
from torchprecode.io._measurements._table_columns import Columns, TextColumns, VariableColumns
from torchprecode.link.amplifiers._table import TablePA

_UNITS = {"input": POWER_UNITS, "output": POWER_UNITS, "gain": GAIN_UNITS, "phase": PHASE_UNITS}
_MOST_LISTED = 30


def load_table(
    path: str | os.PathLike[str],
    *,
    sweep: int | Mapping[str, Any] | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    gain: str | int | None = None,
    phase: str | int | None = None,
    input_unit: str | None = None,
    output_unit: str | None = None,
    gain_unit: str | None = None,
    phase_unit: str | None = None,
    max_bytes: int = 2**24,
) -> TablePA:
    """Load an amplifier from a measured table, in a text file, a `.mat` file or another file of arrays.

    The columns are found by names such as `Pin (dBm)`, `pout_w`, `Gain [dB]` and `AM/PM (deg)`. The table
    needs the input power, and either the output power or the gain. The phase is optional. A column or a unit
    that the names do not settle is an error, which says which argument to give. Nothing is unpickled.

    Args:
        path: The file.
        sweep: The sweep to load, if the table holds several. It is a number, counted from 0, or the values of
            other columns, as in `{"frequency": 2000, "vdd": 12}`. A list of values averages those sweeps.
        input: The column of the input power: its name, or its number counted from 0.
        output: The column of the output power: its name, or its number counted from 0.
        gain: The column of the gain, to be used instead of the output power: its name or its number.
        phase: The column of the phase shift: its name or its number. `"none"` ignores the phase.
        input_unit: The unit of the input power, such as `dBm`, `dBW`, `W`, `mW` or `V` (RMS, across 50 Ω).
        output_unit: The unit of the output power, such as `dBm`, `dBW`, `W`, `mW` or `V` (RMS, across 50 Ω).
        gain_unit: The unit of the gain: `dB`, `W/W` or `V/V`.
        phase_unit: The unit of the phase shift: `deg` or `rad`.
        max_bytes: The size limit in bytes. A larger table is refused before it is read.

    Returns:
        The amplifier.

    Example:
        >>> import pathlib
        >>> _ = pathlib.Path("pa.csv").write_text("Pin (dBm);Pout (W)\\n-10;0,1\\n0;1\\n10;2\\n")
        >>> tp.load_table("pa.csv")
        TablePA(3 rows, gain_db=30.00, peak_dbm=33.01)
    """
    if not isinstance(sweep, Mapping | None):
        sweep = check_count("sweep", sweep, minimum=0)
    if output is not None and gain is not None:
        raise ValueError(f"output, gain: expected only one of them, got {output!r} and {gain!r}")
    given_names = {"input": input, "output": output, "gain": gain, "phase": phase}
    given_units = {
        quantity: unit_named(f"{quantity}_unit", unit, _UNITS[quantity])
        for quantity, unit in zip(_UNITS, (input_unit, output_unit, gain_unit, phase_unit), strict=True)
        if unit is not None
    }
    path = Path(path).expanduser()
    with _open_columns(path, check_count("max_bytes", max_bytes)) as columns:
        names = _measured_columns(columns.names, given_names)
        arrays, others = columns.read(list(names.values()))
        values = dict(zip(names, arrays, strict=True))
        table = _converted(names, values, _units(names, values, given_units))
        is_complete = np.isfinite(table).all(0)
        if not is_complete.any():
            raise Refusal(
                f"expected rows with finite values in all of {_listed(list(names.values()))}, got none; "
                "phase='none' ignores an empty column of phases"
            )
        complete = table[:, is_complete]
        others = {name: column[is_complete] for name, column in others.items()}
        rows = selected_rows(complete[0], complete[1], others, sweep)
        with refusing():
            pa = TablePA(*complete[:, rows])
    # Rows without any value only pad the shorter sweeps of a matrix.
    if num_incomplete := np.count_nonzero(~is_complete & ~np.isnan(table).all(0)):
        warnings.warn(
            f"{path}: {num_incomplete} of {len(is_complete)} rows are left out, because they have a missing "
            "value or a power of 0",
            stacklevel=2,
        )
    return pa


@contextmanager
def _open_columns(path: Path, max_bytes: int) -> Iterator[Columns]:
    if path.suffix.lower() in TEXT_SUFFIXES:
        with reporting(path):
            yield TextColumns(read_sheet(path, max_bytes))
    else:
        with open_variables(path, max_bytes) as variables:
            yield VariableColumns(variables, max_bytes)


def _measured_columns(names: list[str], given: Mapping[str, str | int | None]) -> dict[str, str]:
    """The names of the columns of the input, of the output or the gain, and of the phase if there is one."""
    named = {
        quantity: _column_named(quantity, key, names)
        for quantity, key in given.items()
        if key is not None and (quantity, key) != ("phase", "none")
    }
    if len(set(named.values())) < len(named):
        raise Refusal(f"expected a different column for each quantity, got {named}")
    free = [name for name in names if name not in named.values()]

    def find(quantity: str) -> str | None:
        return named.get(quantity) or _column_of(quantity, free)

    response = "gain" if "gain" in named or find("output") is None else "output"
    quantities = ["input", response] if given["phase"] == "none" else ["input", response, "phase"]
    found = {quantity: name for quantity in quantities if (name := find(quantity))}
    if "input" not in found or response not in found:
        raise Refusal(
            f"expected a column of input power, and one of output power or gain, got {_listed(names)}; give "
            "their names or numbers, as in input=0, output=1"
        )
    return found


def _column_named(quantity: str, key: str | int, names: list[str]) -> str:
    if not isinstance(key, str):
        with refusing():
            return names[check_count(quantity, key, minimum=0, maximum=len(names) - 1)]
    found = names_like(key, names)
    if len(found) != 1:
        raise Refusal(
            f"{quantity}: expected one of {_listed(found or names)}, got {key!r}{did_you_mean(key, names)}"
        )
    return found[0]


def _column_of(quantity: str, names: list[str]) -> str | None:
    """The column whose name shows this quantity. Of `Pout (W)` and `Pout (dBm)`, the second is taken."""
    found = [name for name in names if quantity_of(name) == quantity]
    in_decibels = [name for name in found if unit_of(name) in DECIBEL_UNITS]
    if len(found) > 1 and len(in_decibels) == 1 and all(map(unit_of, found)):
        return in_decibels[0]
    if len(found) > 1:
        raise Refusal(f"{quantity}: expected the name of one of the columns {_listed(found)}, got None")
    return found[0] if found else None


def _units(
    names: Mapping[str, str], values: Mapping[str, np.ndarray], given: Mapping[str, str]
) -> dict[str, str]:
    """The unit of each measured column: the given unit, the unit in its name, or the only possible unit."""
    if unused := sorted(given.keys() - names.keys()):
        quantity = unused[0]
        raise Refusal(
            f"{quantity}_unit: expected None, as no {quantity} column is used; name it with {quantity}="
        )
    units = {quantity: given.get(quantity) or unit_of(name) for quantity, name in names.items()}
    powers = [quantity for quantity in ("input", "output") if quantity in names]
    if not any(units[each] for each in powers) and any((values[each] < 0).any() for each in powers):
        units |= dict.fromkeys(
            powers, "dBm"
        )  # only a logarithm is negative, and its reference does not matter
    if "phase" in names and units["phase"] is None and (np.abs(values["phase"]) > 2 * np.pi + 0.01).any():
        units["phase"] = "deg"
    for quantity, unit in units.items():
        if unit not in _UNITS[quantity]:
            raise Refusal(
                f"{quantity}_unit: expected one of {', '.join(_UNITS[quantity])}, since the name "
                f"{names[quantity]!r} shows no such unit, got None"
            )
    return {quantity: str(unit) for quantity, unit in units.items()}


def _converted(
    names: Mapping[str, str], values: Mapping[str, np.ndarray], units: Mapping[str, str]
) -> np.ndarray:
    """The rows of the result are the input in dBm, the output in dBm and, if known, the phase in degrees."""
    decibels = {
        each: to_decibels(names[each], values[each], units[each]) for each in names if each != "phase"
    }
    table = [
        decibels["input"],
        decibels["output"] if "output" in names else decibels["input"] + decibels["gain"],
    ]
    if "phase" in names:
        table.append(values["phase"] if units["phase"] == "deg" else np.degrees(values["phase"]))
    return np.stack(table)


def _listed(names: list[str]) -> str:
    more = ", …" if len(names) > _MOST_LISTED else ""
    return (", ".join(repr(name[:60]) for name in names[:_MOST_LISTED]) or "no columns") + more
