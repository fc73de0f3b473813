"""Times tasks alternately, so that a change in the load of the machine affects all of them equally."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

import torchprecode as tp


def take_turns(
    *tasks: Callable[[], Any], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> tuple[np.ndarray, list[Any]]:
    """Return the times in seconds, `(tasks, rounds)`, and each task's answer from a first, untimed run."""
    answers = [task() for task in tasks]
    seconds = np.empty((len(tasks), rounds))
    for turn in range(rounds):
        for index, task in enumerate(tasks):
            start = clock()
            task()
            seconds[index, turn] = clock() - start
    return seconds, answers


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Limit PyTorch, the kernels and every BLAS library that is loaded to one thread."""
    from threadpoolctl import threadpool_limits

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def in_torch(task: Callable[[], Any]) -> Callable[[], Any]:
    return tp.use_kernels(False)(task)


def spread(values: np.ndarray) -> str:
    """The median, with the quartiles in parentheses if there are several values."""
    low, median, high = (f"{float(f'{value:.3g}'):g}" for value in np.percentile(values, [25, 50, 75]))
    return f"{median} ({low}–{high})" if len(values) > 1 else median


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
