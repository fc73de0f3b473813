"""The columns of an amplifier's table, in a text or in the variables of a file such as a `.mat` file."""

import re
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from torchprecode.io._channels._keys import select
from torchprecode.io._channels._variable import Refusal, Variable, check_size, loaded
from torchprecode.io._measurements._sheet import Sheet

_RECORD = re.compile(r"(?<=[{(])\d+(?=[})])")


class Columns(Protocol):
    names: list[str]

    def read(self, measured: list[str]) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
        """The values of the measured columns, of which the input is the first, and all the other columns."""


class TextColumns:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self.names = sheet.names

    def read(self, measured: list[str]) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
        others = {name: self._numbers_or_text(name) for name in self.names if name not in measured}
        return [self._sheet.numbers(name) for name in measured], others

    def _numbers_or_text(self, name: str) -> np.ndarray:
        try:
            return self._sheet.numbers(name)
        except Refusal:
            return np.array(self._sheet.cells(name))


class VariableColumns:
    """Vectors, matrices with one sweep per row or column, the fields of a struct array, or one matrix."""

    def __init__(self, variables: Mapping[str, Variable], max_bytes: int) -> None:
        numeric = [name for name, variable in variables.items() if variable.dtype is not None]
        patterns = dict.fromkeys(_RECORD.sub(":", name) for name in numeric)
        self._variables = {name: _stacked(variables, name) for name in patterns}
        check_size(8 * sum(variable.size for variable in self._variables.values()), max_bytes)
        arrays = [variable for variable in self._variables.values() if variable.size > 1]
        if len(arrays) == 1 and len(arrays[0].shape) == 2:  # the columns have numbers, and no names
            matrix = arrays[0].read()
            columns = matrix.T if len(matrix) >= matrix.shape[1] else matrix
            self._variables = {str(number): loaded(column) for number, column in enumerate(columns)}
        self.names = list(self._variables)

    def read(self, measured: list[str]) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
        arrays = {name: variable.read().squeeze() for name, variable in self._variables.items()}
        shape = max((arrays[name].shape for name in measured), key=np.prod)
        fitted = {name: _broadcast(array, shape) for name, array in arrays.items()}
        full = {name: array for name, array in fitted.items() if array is not None}
        for name in measured:
            if name not in full or arrays[name].size < 2:
                raise Refusal(
                    f"expected real values of {name!r} for the shape {shape} of the table, or for exactly "
                    f"one of its axes, got {arrays[name].dtype} of shape {arrays[name].shape}"
                )
        swept_axis = int(np.argmax([_spread(full[measured[0]], axis) for axis in range(len(shape))]))
        for axis, indices in enumerate(np.indices(shape)):
            if axis != swept_axis:
                full[f"index on axis {axis}"] = indices.astype(float)
        flat = {name: np.moveaxis(array, swept_axis, -1).flatten() for name, array in full.items()}
        return [flat[name] for name in measured], {name: flat[name] for name in flat if name not in measured}


def _stacked(variables: Mapping[str, Variable], pattern: str) -> Variable:
    """A variable, or the same field of all records of a struct array, padded with NaN."""
    return variables[pattern] if pattern in variables else select(variables, pattern, pad=True)


def _broadcast(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """Give real values the table's shape. A vector belongs to the only axis that has its length."""
    if array.dtype.kind == "c":
        return None
    if array.ndim == 1 and shape.count(len(array)) == 1:
        array = array.reshape([size if size == len(array) else 1 for size in shape])
    elif array.shape not in (shape, ()):
        return None
    return np.broadcast_to(array.astype(float), shape)


def _spread(array: np.ndarray, axis: int) -> float:
    return float(np.nansum(np.fmax.reduce(array, axis) - np.fmin.reduce(array, axis)) * array.shape[axis])
