"""Compiling kernels, and running them on torch's number of threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

_compile: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
# A part of a kernel. It is compiled into the kernels that call it, so Python needs no way to call it.
part: Any = _compile(no_cpython_wrapper=True)


def kernel(function: Callable[..., None]) -> Any:
    """Compile a function on its first call, and keep the result on disk if any cache folder is writable."""
    dispatcher = _compile(nogil=True)(function)
    with suppress(RuntimeError):
        dispatcher.enable_caching()
    return dispatcher


def array(tensor: Tensor) -> np.ndarray:
    """A contiguous array of a tensor's values, which shares its memory where it can."""
    return np.ascontiguousarray(tensor.numpy(force=True))


def launch(function: Callable[..., None], channels: int, items: int, grain: int, *arguments: Any) -> None:
    """Call `function(first, last, start, stop, *arguments)` on pieces that cover channels × items.

    Each item is a problem of its own, so the pieces change no result. A piece has about `grain` items at
    least, which must pay for a call. Between calls, Python can act on Ctrl-C.
    """
    threads = torch.get_num_threads()
    size = max(grain, min(-(-channels * items // (2 * threads)), 64 * grain))
    pieces = list(_pieces(channels, items, size))
    waiting = pieces[::-1]

    def work() -> None:
        with suppress(IndexError):  # none is left
            while True:
                function(*waiting.pop(), *arguments)

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(threads, len(pieces)) - 1)]
    try:
        work()
    finally:
        waiting.clear()
        for helper in helpers:
            helper.cancel() or helper.result()


def _pieces(channels: int, items: int, size: int) -> Iterator[tuple[int, int, int, int]]:
    rows, columns = max(1, size // items), -(-items // -(-items // size))
    for first in range(0, channels, rows):
        for start in range(0, items, columns):
            yield first, min(first + rows, channels), start, min(start + columns, items)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 2), "torchprecode")
