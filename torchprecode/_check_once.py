"""Checking each tensor once, although a training step hands it to the network, the link and the metrics."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import TypeAlias

from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from torchprecode._modes import is_transformed, version_of, viewed_tensor

Check: TypeAlias = Callable[[str, Tensor], None]

# For each tensor, the version at which it passed each check.
_passed: ContextVar[WeakIdKeyDictionary | None] = ContextVar("passed_checks", default=None)


@contextmanager
def checking_once() -> Iterator[None]:
    """In this block, a tensor that has passed a check is checked again only if it has changed."""
    token = _passed.set(WeakIdKeyDictionary())
    try:
        yield
    finally:
        _passed.reset(token)


def remembered(check: Check) -> Check:
    """Let `checking_once` skip this check. It must test each entry alone, so that it holds for views too."""

    @wraps(check)
    def run(name: str, tensor: Tensor) -> None:
        passed = _passed.get()
        if passed is None or tensor.is_inference() or is_transformed(tensor):
            check(name, tensor)
            return
        version = version_of(tensor)
        if all(passed.get(each, {}).get(check) != version for each in (tensor, viewed_tensor(tensor))):
            check(name, tensor)
            passed.setdefault(tensor, {})[check] = version

    return run
