"""Checks of users' input. Each error names the argument, what was expected and what was given."""

import math
import os
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchprecode._check_once import remembered
from torchprecode._devices import may_read, require
from torchprecode._modes import eager_only, is_differentiated, values_of
from torchprecode._spelling import did_you_mean

Array: TypeAlias = Tensor | np.ndarray

_MAX_LISTED_CHOICES = 30


def brief(value: Any) -> str:
    """Describe a value for an error message. An array is described by its shape, and long text is cut."""
    if isinstance(value, Array) and value.ndim:
        return f"an array of shape {tuple(value.shape)}"
    text = repr(value)
    return text if len(text) <= 200 else f"{text[:200]}…"


def as_tensor(name: str, value: Any) -> Tensor:
    """Convert a number or an array to a tensor. A tensor is returned as it is, with its autograd graph."""
    if isinstance(value, Tensor):
        return value
    if torch.compiler.is_compiling():  # a graph cannot contain NumPy's conversions
        return torch.as_tensor(value, dtype=torch.float64 if isinstance(value, float) else None)
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name}: expected numbers, got {type(value).__name__}")
    # The copy also converts arrays that torch refuses: negative strides, read-only data and big-endian data.
    return torch.from_numpy(np.array(array, dtype=array.dtype.newbyteorder("="), order="C"))


def as_complex(name: str, value: Array, *axes: str) -> Tensor:
    """Return a finite complex64 or complex128 tensor that ends in the named, non-empty axes."""
    tensor = as_tensor(name, value)
    if tensor.ndim < len(axes) or tensor.numel() == 0:
        expected = ", ".join(["...", *axes])
        raise ValueError(f"{name}: expected a non-empty shape ({expected}), got {tuple(tensor.shape)}")
    if tensor.dtype in (torch.float16, torch.bfloat16, torch.complex32):
        raise TypeError(f"{name}: expected single or double precision, got {tensor.dtype}")
    if not tensor.is_complex():
        tensor = tensor.to(torch.promote_types(tensor.dtype, torch.complex64))
    tensor = tensor.resolve_conj()
    check_finite(name, tensor)
    return tensor


def as_symbols(value: Array, *axes: str) -> Tensor:
    """Convert symbols as `as_complex` does, and catch the common mistake of passing bits or labels."""
    s = as_tensor("s", value)
    if not (s.is_floating_point() or s.is_complex()) and s.numel():
        _check_integer_symbols(s)
    return as_complex("s", s, *(axes or ("num_vectors", "num_users")))


@eager_only
def _check_integer_symbols(s: Tensor) -> None:
    found = f"s: expected complex symbols, got {s.dtype}"
    message = (
        f"{found}; the values are integers, as bits or labels are, "
        "so map them to symbols first, as in QAM(16)(bits)"
    )
    if s.dtype.is_signed and not may_read(s):
        require(values_of(s).min() < 0, message)
    elif not s.dtype.is_signed or values_of(s).min() >= 0:
        raise TypeError(message)
    warnings.warn(f"{found}, which are taken as real symbols", stacklevel=8)


def as_positive(name: str, value: Any, like: Tensor | None = None) -> Tensor:
    """Return a real tensor of finite values above 0, in the precision and on the device of `like`."""
    tensor = as_tensor(name, value)
    if tensor.is_complex() or tensor.dtype == torch.bool:
        raise TypeError(f"{name}: expected real values, got {tensor.dtype}")
    if like is not None:
        tensor = tensor.to(like.device, like.real.dtype)
    elif not tensor.is_floating_point():
        tensor = tensor.double()
    if isinstance(value, int | float) and not 0 < value < math.inf:  # a number is checked in a graph too
        raise _not_positive(name, value)
    _check_positive(name, tensor)
    return tensor


@eager_only
@remembered
def _check_positive(name: str, tensor: Tensor) -> None:
    values = values_of(tensor)
    if not may_read(values):
        require(values.isfinite() & (values > 0), f"{name}: expected finite values > 0")
    elif values.numel() and not all(0 < end.item() < math.inf for end in values.aminmax()):
        bad = ~(values.isfinite() & (values > 0))
        raise _not_positive(name, values[bad][0].item())


def _not_positive(name: str, value: float) -> ValueError:
    unit = "; powers are linear, not in dB" if name == "power" else ""
    return ValueError(f"{name}: expected finite values > 0, got {value:g}{unit}")


@eager_only
@remembered
def check_finite(name: str, tensor: Tensor) -> None:
    values = values_of(tensor).resolve_conj()
    if not may_read(values):
        require(values.isfinite(), f"{name}: expected finite values")
        return
    parts = torch.view_as_real(values) if values.is_complex() else values
    if math.isfinite(parts.sum().item()):  # This takes one pass and allocates no temporary tensor.
        return
    bad = (~values.isfinite()).nonzero()
    if len(bad):
        index = tuple(bad[0].tolist())
        raise ValueError(f"{name}: expected finite values, got {values[index].item()} at index {index}")


def check_number(name: str, value: Any, interval: str) -> float:
    """Check a number against an interval written as in a textbook, such as `"[0, 1)"` or `"(0, inf)"`."""
    low, high = (float(end) for end in interval[1:-1].split(","))
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    above = number >= low if interval[0] == "[" else number > low
    below = number <= high if interval[-1] == "]" else number < high
    if not (above and below):
        raise ValueError(f"{name}: expected a number in {interval}, got {brief(value)}")
    return number


def check_count(name: str, value: Any, minimum: int = 1, maximum: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name}: expected an integer >= {minimum}, got {brief(value)}")
    if int(value) > maximum:
        raise ValueError(f"{name}: expected at most {maximum:,}, got {brief(value)}")
    return int(value)


def check_memory(what: str, needed: int) -> None:
    """Refuse a size that needs more memory than the machine has. If that is unknown, 64 GiB is assumed."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**36
    if needed > memory:
        raise ValueError(
            f"{what}: expected a size that fits the machine's {memory >> 30} GiB, got one that needs "
            f"{brief(needed >> 30)} GiB"
        )


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices, and suggest the closest name.

    The message lists the choices, unless the list is long and there is a suggestion.
    """
    is_array = getattr(value, "ndim", 0) > 0
    if not is_array and value in list(choices):
        return
    suggestion = did_you_mean(value, choices)
    if suggestion and len(choices) > _MAX_LISTED_CHOICES:
        expected = f"{len(choices)} known names"
    else:
        expected = ", ".join(map(str, choices))
    raise ValueError(f"{name}: expected one of {expected}, got {brief(value)}{suggestion}")


def check_last_axis(name: str, tensor: Tensor, size: int, what: str, hint: str = "") -> None:
    if tensor.shape[-1] != size:
        raise ValueError(
            f"{name}: expected {size} {what} on the last axis, got shape {tuple(tensor.shape)}{hint}"
        )


def check_users(s: Tensor, h: Tensor, wideband: bool = False) -> None:
    if wideband and s.shape[-2] != h.shape[-3]:
        raise ValueError(
            f"s: expected the {h.shape[-3]} subcarriers of h on axis -2, got shape {tuple(s.shape)}"
        )
    if s.shape[-1] != h.shape[-2]:  # a graph cannot build the hint from symbolic sizes
        hint = f"; h is {tuple(h.shape)}, read as (..., users, antennas)"
        check_last_axis("s", s, h.shape[-2], "users", hint)


def check_no_grad(reason: str, **inputs: Tensor) -> None:
    """Refuse inputs that ask for a gradient which the caller cannot give."""
    for name, tensor in inputs.items():
        if is_differentiated(tensor):
            raise ValueError(f"{name} requires a gradient, but {reason}; detach it if none is needed")


def broadcast_batches(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Broadcast the batch shapes. If they do not broadcast, the error names every shape."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        # Only this function keeps the sizes symbolic, but it is slow.
        return tuple(torch.broadcast_shapes(*shapes.values()))
    if len(distinct := set(map(tuple, shapes.values()))) == 1:
        return distinct.pop()
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{tuple(shape)} for {name}" for name, shape in shapes.items())
        raise ValueError(f"expected batch shapes that broadcast, got {found}") from None
