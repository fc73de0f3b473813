"""MATLAB files before v7.3, which SciPy reads whole."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from torchprecode.io._channels._matlab_headers import Header, read_headers
from torchprecode.io._channels._variable import (
    SPARSE,
    Listing,
    Refusal,
    check_size,
    elements,
    field_name,
    loaded,
    unreadable,
)


@contextmanager
def open_matlab(path: Path, max_bytes: int) -> Iterator[Listing]:
    with path.open("rb") as file:
        yield _list(file, path.stat().st_size, max_bytes)


def _list(file: IO[bytes], file_size: int, max_bytes: int) -> Listing:
    from scipy.io import matlab

    headers: list[Header] = []
    try:
        if matlab.matfile_version(file)[0] == 0:
            headers = [Header(name, shape, kind, 0) for name, shape, kind in matlab.whosmat(file)]
            check_size(file_size, max_bytes)
        else:
            for header in read_headers(file, file_size):
                headers.append(header)
        arrays = [header for header in headers if not header.is_object]
        check_size(sum(header.num_bytes for header in arrays), max_bytes)
        # Whole numbers may be packed into single bytes, so the shapes are a second bound.
        check_size(sum(4 * math.prod(x.shape) for x in arrays if x.kind != "sparse"), max_bytes)
    except Refusal:
        yield from ((x.name, unreadable(x.kind, x.shape)) for x in headers)  # for the message
        raise
    for name, value in matlab.loadmat(file, variable_names=[header.name for header in arrays]).items():
        if not name.startswith("__"):
            yield from _walk(name, value)
    yield from ((header.name, unreadable(header.kind)) for header in headers if header.is_object)


def _walk(name: str, node: Any) -> Listing:
    if hasattr(node, "toarray"):
        yield name, unreadable(SPARSE, node.shape)
    elif type(node) is not np.ndarray:  # an object or a function handle
        yield name, unreadable(type(node).__name__)
    elif node.size == 0:
        yield name, unreadable("empty", node.shape)
    elif node.dtype.names:
        records: Any = [(name, node.flat[0])] if node.size == 1 else elements(name, node, "()")
        for record_name, record in records:
            for field in node.dtype.names:
                yield from _walk(field_name(record_name, field), record[field])
    elif node.dtype == object:
        for cell_name, cell in elements(name, node):
            yield from _walk(cell_name, cell)
    else:
        yield name, loaded(node)
