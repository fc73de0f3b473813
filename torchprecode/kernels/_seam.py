"""The choice between a torch function and its compiled kernel."""

import importlib
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from torch import Tensor

from torchprecode._checks import check_choice
from torchprecode._modes import is_bare, is_plain, is_recorded
from torchprecode.kernels._gradients import with_backward

P = ParamSpec("P")
T = TypeVar("T")

_SWITCH = "TORCHPRECODE_KERNELS"
_choice: ContextVar[bool | None] = ContextVar("use_kernels", default=None)


@contextmanager
def use_kernels(enabled: bool) -> Iterator[None]:
    """Switch the compiled kernels off or on for a block of code, in the calling thread.

    The kernels are on unless the environment variable `TORCHPRECODE_KERNELS` is 0. Without the kernels, the
    same algorithms run as torch operations. They always run as torch operations on a GPU, under
    `torch.compile` and `torch.func`, and while operations are traced or counted. Under autograd, only the
    wideband networks and the wideband link use kernels.

    Args:
        enabled: Whether the kernels may run.

    Example:
        >>> nl = tp.NLRCE(tp.Rayleigh(4, 32)(), power=10.0, f=0.15, solver="accelerated")
        >>> with tp.use_kernels(False):
        ...     x = nl(tp.QAM(16).sample((10, 4)))
    """
    check_choice("enabled", enabled, (False, True))
    token = _choice.set(enabled)
    try:
        yield
    finally:
        _choice.reset(token)


def compiled(module: str, backward: str | None = None) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate a torch function so that its kernel runs instead, whenever the kernel can run.

    The kernel is the function of the same name in `module` of this package. It takes the same arguments, and
    it returns `NotImplemented` for arguments that the torch function must handle.

    With a `backward` module, the kernel also runs under autograd. The first argument must then be a named
    tuple of all tensors that may need a gradient. `_gradients.py` describes the backward kernel.
    """

    def decorate(definition: Callable[P, T]) -> Callable[P, T]:
        @wraps(definition)
        def choose(*args: P.args, **kwargs: P.kwargs) -> T:
            if is_recorded() or not (_suits(args, backward is not None) and _enabled() and _has_compiler()):
                return definition(*args, **kwargs)
            result = _kernel(module, definition.__name__)(*args, **kwargs)
            if result is NotImplemented:
                return definition(*args, **kwargs)
            if backward is None or _suits(args, with_gradients=False):
                return result
            twin = _kernel(backward, f"{definition.__name__}_backward")
            return with_backward(result, definition, twin, *args)

        return choose

    return decorate


def _kernel(module: str, name: str) -> Callable[..., Any]:
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def _suits(value: Any, with_gradients: bool) -> bool:
    if isinstance(value, Tensor):
        return value.is_cpu and (is_plain(value) if with_gradients else is_bare(value))
    return not isinstance(value, tuple) or all(
        _suits(part, with_gradients) for part in value if isinstance(part, Tensor | tuple)
    )


def _enabled() -> bool:
    if (choice := _choice.get()) is not None:
        return choice
    check_choice(_SWITCH, setting := os.environ.get(_SWITCH) or "1", ("0", "1"))
    return setting == "1"


@cache
def _has_compiler() -> bool:
    try:
        if importlib.import_module("numba").config.DISABLE_JIT:
            raise ImportError("NUMBA_DISABLE_JIT is set")
        importlib.import_module(f"{__package__}._lanes")
    except Exception as error:  # a broken install raises more than ImportError
        warnings.warn(f"Numba cannot be used ({error}), so the solvers run in torch, slowly", stacklevel=3)
        return False
    return True
