"""Sets of subcarrier indices, as users give them and as messages and configs show them."""

import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any, TypeAlias

from torchprecode._checks import brief

Indices: TypeAlias = Iterable[int] | int | str | None

_RANGE = re.compile(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?")


def as_unused(unused: Indices, count: int) -> tuple[int, ...]:
    """Check the unused subcarriers among `count`, and return their indices in rising order."""
    indices: set[int] = set()
    for first, last in _ranges(unused):
        if not 0 <= first <= last < count:
            found = first if first == last else f"{first}-{last}"
            raise ValueError(
                f"unused: expected indices from 0 to {count - 1}, where DC is {count // 2}, got {found}"
            )
        indices.update(range(first, last + 1))
    if len(indices) == count:
        raise ValueError(f"unused: expected some subcarriers to remain for the data, got all {count}")
    return tuple(sorted(indices))


def format_indices(indices: Iterable[int]) -> str:
    """Write rising indices as a text such as `0-4,32,58-63`, which `as_unused` reads."""
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs_of(indices))


def runs_of(indices: Iterable[int]) -> list[range]:
    """Split rising indices into runs of consecutive indices."""
    runs: list[range] = []
    for index in indices:
        start = runs.pop().start if runs and runs[-1].stop == index else index
        runs.append(range(start, index + 1))
    return runs


def _ranges(unused: Any) -> Iterable[tuple[int, int]]:
    """The first and the last index of each entry."""
    if hasattr(unused, "tolist"):
        unused = unused.tolist()
    if unused is None:
        return
    if isinstance(unused, str):
        unused = unused.strip().removeprefix("[").removesuffix("]").split(",")
    for given in unused if isinstance(unused, Iterable) else [unused]:
        entry = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(entry, Integral) and not isinstance(entry, bool):
            yield int(entry), int(entry)
        elif isinstance(entry, str) and (match := _RANGE.fullmatch(entry)):
            yield int(match[1]), int(match[2] or match[1])
        else:
            raise TypeError(
                "unused: expected the indices of subcarriers, such as [0, 1, 32] or '0-4,32', got "
                f"{brief(entry)}"
            )
