"""From the rows above a table to one name for each of its columns."""

import re

from torchprecode.io._channels._text._cells import are_labels, is_complex, is_label
from torchprecode.io._channels._text._rows import Row
from torchprecode.io._channels._text._words import family, is_unit

_RULE = re.compile(r"[-:=+]*")


def column_names(above: list[list[str]], body: list[Row]) -> list[str]:
    """Take the last row of names that is not one of units, and fit it to the columns."""
    first = body[0].cells
    width = len(first)
    rows = [
        [cell.lstrip("#% ") or cell for cell in cells]
        for cells in above
        if not _RULE.fullmatch("".join(cells))
    ]
    while len(rows) > 1 and _annotates(rows[-1], rows[-2]):
        rows.pop()
    names = rows[-1] if rows else []
    if 1 < len(names) < width and _lacks_index_names(names, body):
        names = [""] * (width - len(names)) + names
    if any(names[width:]) or any(cell and not is_label(cell) for cell in first[len(names) :]):
        return [""] * width  # a title
    return (names + [""] * width)[:width]


def _lacks_index_names(names: list[str], body: list[Row]) -> bool:
    """Whether a short header belongs to the last columns, as in the tables of R and the prints of pandas."""
    first = body[0].cells
    index, values = first[: -len(names)], first[-len(names) :]
    if all(map(is_complex, values)):
        return not any(map(is_complex, index))
    if len(index) > 1 or not values[-1] or is_label(values[-1]):
        return False
    counts = index[0] in ("0", "1") and are_labels([row.cells[0] for row in body])
    return counts or is_label(index[0]) or _are_alike(names)


def _are_alike(names: list[str]) -> bool:
    return len(names) > 1 and len(set(map(family, names))) == 1


def _annotates(cells: list[str], names: list[str]) -> bool:
    """Whether a row gives the units of the names above it, or only the name of the index."""
    filled = [cell for cell in cells if cell]
    if sum(map(bool, names)) < max(len(filled), 2):
        return False
    if len(cells) != len(names):
        return (_are_alike(names) or _are_alike(names[1:])) and not _are_alike(cells)
    names_index = not any(cells[len(filled) :]) and len(filled) < len(cells) and all(names[len(filled) :])
    is_repeated = len(set(filled)) < len(filled) and len(set(names)) == len(names)
    return all(map(is_unit, filled)) or names_index or is_repeated
