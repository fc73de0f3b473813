"""Compiling kernels, and running them on torch's number of threads."""

import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from torchprecode.kernels._cache import KernelCache
from torchprecode.kernels._threads import run_on_threads

_compile: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
# A helper of kernels. It is compiled into the kernels that call it, and cannot be called from Python. It does
# not count references, which would cost an atomic operation for each array that it receives.
part: Any = _compile(no_cpython_wrapper=True, _nrt=False)
# A helper that creates or returns a row or an array, and therefore must count references.
owning_part: Any = _compile(no_cpython_wrapper=True, _nrt=True)


def kernel(function: Callable[..., None]) -> Any:
    """Compile a function on its first call, and keep the result on disk if any cache folder is writable."""
    # Numba watches only the kernel's own file, and names its cache after the function.
    function.__qualname__ += f"_{_sources_digest():08x}"
    dispatcher = _compile(nogil=True)(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = KernelCache(function)  # noqa: SLF001
    return dispatcher


@cache
def _sources_digest() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def array(tensor: Tensor) -> np.ndarray:
    """A contiguous array of a tensor's values, which shares its memory where it can."""
    return np.ascontiguousarray(
        tensor.numpy(force=tensor.requires_grad or tensor.is_conj() or tensor.is_neg())
    )


def launch(function: Callable[..., None], channels: int, items: int, grain: int, *arguments: Any) -> None:
    """Call `function(first, last, start, stop, *arguments)` on pieces that cover channels × items.

    The items are independent problems, so the division into pieces changes no result. A piece has at least
    about `grain` items, which must be enough to outweigh the overhead of a call. Python can react to Ctrl-C
    between calls.
    """
    if channels * items <= grain:
        function(0, channels, 0, items, *arguments)
        return
    threads = torch.get_num_threads()
    size = max(grain, min(-(-channels * items // (4 * threads)), 64 * grain))
    pieces = list(_pieces(channels, items, size))
    waiting, errors = deque(pieces), list[BaseException]()

    def work() -> None:
        try:
            while (piece := _next(waiting)) is not None:
                function(*piece, *arguments)
        except BaseException as error:  # Ctrl-C too, which cannot pass through OpenMP
            waiting.clear()
            errors.append(error)

    run_on_threads(work, min(threads, len(pieces)))
    if errors:
        raise errors[0]


def _next(waiting: deque[Any]) -> Any:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _pieces(channels: int, items: int, size: int) -> Iterator[tuple[int, int, int, int]]:
    rows, columns = max(1, size // items), -(-items // -(-items // size))
    for first in range(0, channels, rows):
        for start in range(0, items, columns):
            yield first, min(first + rows, channels), start, min(start + columns, items)
