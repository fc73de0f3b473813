"""Running on a device other than the CPU, where each read of a value makes the host wait for the device.

A check that reads values first asks `may_read`. If the answer is no, the check passes its condition to
`require`, and a warning is left out. The outermost of these three decides what happens to the condition:

- `without_reads`, around a forward pass: the device asserts the condition by itself.
- `checks_together`, around a training step: all conditions are read at once at the end.
- `checks_at_once`, around a sweep or a validation: every check reads its values, as it does on the CPU.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeAlias, TypeVar

import torch
from torch import Tensor, nn

from torchprecode._modes import eager_only, has_values, values_of

P = ParamSpec("P")
T = TypeVar("T")
Handler: TypeAlias = Callable[[Tensor, str], None]

_DEVICE_CHUNK = 2**25
_handler: ContextVar[Handler | None] = ContextVar("handler_of_checks", default=None)


def chunk_size(on_cpu: int, like: Tensor) -> int:
    """The entries per chunk. A CPU's chunk fits its cache, while a device must hide the cost of a launch."""
    return on_cpu if like.is_cpu else max(on_cpu, _DEVICE_CHUNK)


def device_of(module: object) -> torch.device:
    """The device of a module's state. It is the CPU for anything that has no state."""
    state = [*module.parameters(), *module.buffers()] if isinstance(module, nn.Module) else []
    return state[0].device if state else torch.device("cpu")


def invert(matrix: Tensor) -> Tensor:
    """The inverse of a positive definite matrix. Off the CPU, `torch.linalg.inv` would read a status."""
    return torch.linalg.inv(matrix) if matrix.is_cpu else torch.linalg.inv_ex(matrix)[0]


def solve(matrix: Tensor, right: Tensor) -> Tensor:
    """`torch.linalg.solve` for a positive definite matrix, without reading a status off the CPU."""
    return torch.linalg.solve(matrix, right) if matrix.is_cpu else torch.linalg.solve_ex(matrix, right)[0]


def may_read(tensor: Tensor) -> bool:
    """Whether a check may read the values of this tensor now."""
    return has_values(tensor) and (tensor.is_cpu or _handler.get() in (None, _raise_unless))


@eager_only
def require(condition: Tensor, message: str) -> None:
    """Fail with this message unless all entries of `condition` are true, as soon as that is cheap."""
    handle = _handler.get() or _raise_unless
    if has_values(condition):
        (_raise_unless if condition.is_cpu else handle)(values_of(condition).all(), message)


def without_reads(function: Callable[P, T]) -> Callable[P, T]:
    """Let the device assert the checks of this function, unless a caller has chosen otherwise."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        if torch.compiler.is_compiling():
            return function(*args, **kwargs)
        with _handled_by(torch._assert_async):  # noqa: SLF001
            return function(*args, **kwargs)

    return run


@contextmanager
def checks_at_once() -> Iterator[None]:
    with _handled_by(_raise_unless):
        yield


@contextmanager
def checks_together() -> Iterator[None]:
    """Read all conditions of the block at its end. A failed condition also explains any later error."""
    conditions: list[Tensor] = []
    messages: list[str] = []

    def note(condition: Tensor, message: str) -> None:
        conditions.append(condition.to(conditions[0].device) if conditions else condition)
        messages.append(message)

    try:
        with _handled_by(note):
            yield
    finally:
        passed = torch.stack(conditions).tolist() if conditions else []
        if not all(passed):
            raise ValueError(messages[passed.index(False)])


@contextmanager
def _handled_by(handler: Handler) -> Iterator[None]:
    token = _handler.set(_handler.get() or handler)
    try:
        yield
    finally:
        _handler.reset(token)


def _raise_unless(condition: Tensor, message: str) -> None:
    if not condition:
        raise ValueError(message)
