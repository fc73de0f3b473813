"""Loading an instrument's I/Q samples from a file."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchprecode._checks import check_count
from torchprecode.io._channels._formats import SUFFIXES, TEXT_SUFFIXES, open_variables, reporting
from torchprecode.io._channels._keys import names_in, numeric_dtype, select
from torchprecode.io._channels._variable import Refusal, Variable, check_size, complex_dtype, join_parts
from torchprecode.io._measurements._polar import from_polar, shows_other_quantity
from torchprecode.io._measurements._power_sweep import is_power_sweep
from torchprecode.io._measurements._quantities import (
    DECIBEL_UNITS,
    PHASE_UNITS,
    names_like,
    unit_named,
    unit_of,
)
from torchprecode.io._measurements._raw import RAW_SUFFIXES, is_raw, read_raw
from torchprecode.io._measurements._sheet import header_names, read_sheet
from torchprecode.io._measurements._sigmf import SIGMF_SUFFIXES, read_sigmf, sigmf_source

_PARTS = [
    re.compile(rf"(?<![a-z])(?:{words})(?![a-z])", re.IGNORECASE)
    for words in ("i|re|real|in[-_ ]?phase", "q|im|imag|imaginary|quadrature")
]


def load_recording(
    path: str | os.PathLike[str],
    *,
    key: str | None = None,
    capture: int | None = None,
    phase_unit: str | None = None,
    max_bytes: int = 2**31,
) -> Tensor:
    """Load complex samples from SigMF, from raw complex64, or from any format that `load_channels` reads.

    A text or a file of arrays may hold complex numbers, two columns or variables named like `I` and `Q`, or
    two that are named like `Magnitude (dBm)` and `Phase (deg)`. If two columns or rows have no such names,
    the first is I and the second is Q, unless they look like an AM/AM table in dB, which is refused. Nothing
    is unpickled. SigMF needs the extra `sigmf`.

    Args:
        path: The file. For SigMF, it is the archive or one of the two files.
        key: The variable, or its two parts as in `"I_out,Q_out"`, if the file holds several recordings.
        capture: The capture to load, counted from 0, if a SigMF recording has several captures.
        phase_unit: The unit of a column of phases, `deg` or `rad`, if the column's name does not show it.
        max_bytes: The size limit in bytes. Data with a larger declared size is refused before it is read.

    Returns:
        The samples, `(samples,)`. A SigMF recording with several channels gives `(samples, channels)`.

    Example:
        >>> import pathlib
        >>> _ = pathlib.Path("capture.csv").write_text("Q;I\\n0,5;1,5\\n-0,25;2,5\\n")
        >>> tp.load_recording("capture.csv").tolist()
        [(1.5+0.5j), (2.5-0.25j)]
    """
    if not isinstance(key, str | None):
        raise TypeError(f"key: expected a string, got {key!r}")
    if capture is not None:
        capture = check_count("capture", capture, minimum=0)
    if phase_unit is not None:
        phase_unit = unit_named("phase_unit", phase_unit, PHASE_UNITS)
    max_bytes = check_count("max_bytes", max_bytes)
    path = Path(path).expanduser()

    if (source := sigmf_source(path)) is not None:
        with reporting(source):
            _check_unused("a SigMF recording", key=key, phase_unit=phase_unit)
            return _as_tensor(read_sigmf(source, capture, max_bytes))
    with reporting(path):
        _check_unused("a file that is not SigMF", capture=capture)
        if is_raw(path):
            _check_unused("raw samples", key=key, phase_unit=phase_unit)
            return _as_tensor(read_raw(path, max_bytes))
        if path.suffix.lower() not in SUFFIXES:
            known = ", ".join([*SIGMF_SUFFIXES, *RAW_SUFFIXES, *SUFFIXES])
            raise Refusal(f"expected a name that ends in one of {known}, got {path.suffix!r}")
        if path.suffix.lower() in TEXT_SUFFIXES and (names := _polar_columns(path, key)):
            return _as_tensor(from_polar(names, read_sheet(path, max_bytes).numbers, phase_unit))
    with open_variables(path, max_bytes) as variables:
        if names := _polar_variables(variables, key):
            check_size(16 * max(variables[name].size for name in names), max_bytes)
            values = from_polar(names, lambda name: variables[name].read(), phase_unit)
        else:
            _check_unused("a file without a column of phases", phase_unit=phase_unit)
            values = _read_cartesian(variables, key, max_bytes)
        if values.dtype.kind != "c" or values.ndim != 1 or not values.size:
            raise Refusal(
                f"expected complex samples, or I and Q, got {values.dtype} of shape {values.shape}; "
                "name the two parts as in key='I,Q'"
            )
        return _as_tensor(values)


def _check_unused(content: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise Refusal(f"{name}: expected None for {content}, got {value!r}")


def _as_tensor(values: np.ndarray) -> Tensor:
    if not (finite := np.isfinite(values)).all():
        place = np.unravel_index(finite.argmin(), values.shape)
        raise Refusal(f"expected finite values, got {values[place]} in sample {place[0]}")
    return torch.from_numpy(np.array(values, complex_dtype(values.dtype)))


def _read_cartesian(variables: Mapping[str, Variable], key: str | None, max_bytes: int) -> np.ndarray:
    variable = select(variables, _named_parts(variables) if key is None else key)
    check_size(variable.size * complex_dtype(numeric_dtype(variable)).itemsize, max_bytes)
    values = variable.read().squeeze()
    if values.dtype.kind != "c" and values.ndim == 2 and 2 in values.shape:
        first, second = values.T if values.shape[1] == 2 else values
        if is_power_sweep(first, second) or is_power_sweep(second, first):
            raise Refusal(
                "expected I and Q, got two unnamed columns that look like an AM/AM table in dB; load the "
                "table as in load_table(path, input=0, output=1), or name the columns I and Q if they are "
                "samples"
            )
        return join_parts(first, second)
    return values


def _polar_columns(path: Path, key: str | None) -> list[str]:
    """The columns of a text that the recording consists of, if they are not I and Q. Otherwise `[]`."""
    names = header_names(path)
    if key is not None:
        named = [names_like(part, names) for part in ([key] if key in names else names_in(key))]
        names = [found[0] for found in named if len(found) == 1]
    return _unless_cartesian(names)


def _polar_variables(variables: Mapping[str, Variable], key: str | None) -> list[str]:
    """The variables that the recording consists of, if they are not I and Q. Otherwise `[]`."""
    arrays = [name for name, each in variables.items() if name and each.dtype is not None and each.size > 1]
    if key is not None:
        wanted = [part.strip("/").replace("/", ".") for part in names_in(key)]
        arrays = [name for name in arrays if name in wanted]
    if any(numeric_dtype(variables[name]).kind == "c" for name in arrays):
        return []
    return _unless_cartesian(arrays)


def _unless_cartesian(names: list[str]) -> list[str]:
    parts = [name for name in names if any(part.search(name) for part in _PARTS)]
    has_parts = len(parts) >= 2 and not any(unit_of(name) in DECIBEL_UNITS for name in parts)
    return names if not has_parts and shows_other_quantity(names) else []


def _named_parts(variables: Mapping[str, Variable]) -> str | None:
    """The key for I and Q, if the names show which they are."""
    arrays = [name for name, variable in variables.items() if name and variable.size > 1]
    real, imag = (
        [name for name in arrays if part.search(name) and not other.search(name)]
        for part, other in (_PARTS, _PARTS[::-1])
    )
    if max(len(real), len(imag)) > 1:
        raise Refusal(
            f"key: expected the two parts of one recording among {', '.join(real + imag)}, got None"
        )
    if len(real) != len(imag) and "" in variables and variables[""].kind[0] != "c":
        raise Refusal(f"expected a column for I and one for Q, got only {(real + imag)[0]!r}; give a key")
    return f"{real[0]},{imag[0]}" if real and imag else None
