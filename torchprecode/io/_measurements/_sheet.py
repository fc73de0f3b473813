"""The named columns of a delimited text, as an instrument or a spreadsheet writes it."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from torchprecode.io._channels._text._cells import is_complex, parse_number
from torchprecode.io._channels._text._rows import Row, decode, is_comment, split_lines, split_rows
from torchprecode.io._channels._variable import Refusal, check_size
from torchprecode.io._measurements._quantities import quantity_of, unit_of, words_of

_HEAD_BYTES = 2**15
_SETTING_VALUE = re.compile(r"[-+]?[\d.,]+ ?[a-zA-Z]*")  # as in the preamble `Level,-10 dBm`
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")


@dataclass(frozen=True)
class Sheet:
    """A table of cells.

    Attributes:
        names: A distinct name for each column, with its unit. A column without a header is named by its
            number, counted from 0.
        rows: The rows below the header, each with one cell per name.
    """

    names: list[str]
    rows: list[Row]

    def cells(self, name: str) -> list[str]:
        column = self.names.index(name)
        return [row.cells[column] for row in self.rows]

    def numbers(self, name: str) -> np.ndarray:
        """The real numbers of a column. An empty cell is NaN."""
        numbers = []
        for row, cell in zip(self.rows, self.cells(name), strict=True):
            number = parse_number(cell)
            if not isinstance(number, float):
                raise Refusal(
                    f"line {row.line}: expected a real number for {name!r}, got {cell[:40]!r}; correct the "
                    "cell or delete the row"
                )
            numbers.append(number)
        return np.array(numbers)


def read_sheet(path: Path, max_bytes: int) -> Sheet:
    """Find the rows of numbers and their header. Preambles, comments and rows of words are left out."""
    check_size(path.stat().st_size, max_bytes)
    return _parse(_lines(path.read_bytes()))


def header_names(path: Path) -> list[str]:
    """The column names of a table of real numbers, from the start of its file. Other text gives `[]`."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    try:
        lines = _lines(head)
        sheet = _parse(lines[:-1] if len(head) == _HEAD_BYTES else lines)
    except Refusal:
        return []
    return [] if any(map(is_complex, sheet.rows[0].cells)) else sheet.names


def _lines(data: bytes) -> list[str]:
    text = decode(data)
    if "\ufffd" in text and b"\0" not in data:  # not Unicode: the ° and µ of units are in Windows' code page
        text = data.decode("cp1252", errors="replace")
    return split_lines(text)


def _parse(lines: list[str]) -> Sheet:
    rows = split_rows(lines)
    start = _first_row_of_values(rows)
    body = [row for row in rows[start:] if _has_values(row)]
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    names = _names(rows[:start], width)
    for row in body:
        if any(row.cells[width:]) or len(row.cells) < width:
            raise Refusal(
                f"line {row.line}: expected {width} cells, as in the other rows, got {len(row.cells)}; "
                "correct or delete the row"
            )
    return Sheet(names, [Row(row.line, row.cells[:width]) for row in body])


def _is_number(cell: str) -> bool:
    number = parse_number(cell)
    return isinstance(number, complex) or (number is not None and not math.isnan(number))


def _has_values(row: Row) -> bool:
    return any(map(_is_number, row.cells)) and not is_comment(row.cells[0])


def _first_row_of_values(rows: list[Row]) -> int:
    """A preamble may contain numbers too, so the table is where most rows have numbers in the same cells."""
    layouts = [tuple(map(_is_number, row.cells)) if _has_values(row) else () for row in rows]
    counts = Counter(layout for layout in reversed(layouts) if sum(layout) >= 2)
    if not counts:
        raise Refusal("expected a table with at least two columns of numbers, got none")
    usual = counts.most_common(1)[0][0]
    start = layouts.index(usual)
    while start and len(layouts[start - 1]) == len(usual):  # the first rows may have gaps or typing errors
        start -= 1
    return start


def _names(above: list[Row], width: int) -> list[str]:
    """The names in the last row that fits the table. A row of units is joined to the names above it."""
    fitting = [cells for row in above if (cells := _header_cells(row.cells, width))]
    names = fitting[-1] if fitting else [""] * width
    if len(fitting) > 1 and _are_units(names):
        names = [
            f"{name} ({unit.strip('()[]')})" if unit else name
            for name, unit in zip(fitting[-2], names, strict=True)
        ]
    return [
        name if name and names.count(name) == 1 else f"{name} {column}".strip()
        for column, name in enumerate(names)
    ]


def _header_cells(cells: list[str], width: int) -> list[str]:
    """One cell per column, or `[]` if the row cannot be a header."""
    cells = [cells[0].lstrip("#%! "), *cells[1:]]
    if len(cells) > width and any(
        cells[width:]
    ):  # spaces separate the columns, and also a name from its unit
        joined: list[str] = []
        for cell in filter(None, cells):
            if joined and _BRACKETED.fullmatch(cell) and not joined[-1].endswith((")", "]")):
                joined[-1] += f" {cell}"
            else:
                joined.append(cell)
        cells = joined
    num_names = sum(bool(words_of(cell)) and not _SETTING_VALUE.fullmatch(cell) for cell in cells)
    if num_names < 2 or any(cells[width:]):
        return []
    padded = (cells + [""] * width)[:width]
    return padded if len(cells) >= width or any(map(quantity_of, cells)) else []


def _are_units(cells: list[str]) -> bool:
    return any(unit_of(cell) and len(words_of(cell)) == 1 for cell in cells) and not any(
        quantity_of(cell) in ("input", "output", "gain", "magnitude") for cell in cells
    )
