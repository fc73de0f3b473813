"""Keeping results independent of torch's global modes and function transforms."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.overrides import _get_current_function_mode_stack
from torch.utils._device import DeviceContext
from torch.utils._python_dispatch import _disable_current_modes

P = ParamSpec("P")
T = TypeVar("T")

_AUTOCAST_DEVICES = ("cpu", "cuda", "mps", "xpu")
_PRODUCTS: tuple[Any, ...] = (torch.backends.cuda.matmul, getattr(torch.backends.mkldnn, "matmul"))  # noqa: B009


def full_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function without autocast, and without TF32 or bfloat16 rounding in matrix products."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        with ExitStack() as stack:
            for device in _AUTOCAST_DEVICES:
                if torch.is_autocast_enabled(device):
                    stack.enter_context(torch.autocast(device, enabled=False))
            if not torch.compiler.is_compiling() and _rounds_products():
                stack.enter_context(_exact_products())
            return function(*args, **kwargs)

    # `torch.compile` allows eight graphs per code object, so the decorated functions must not share theirs.
    run.__code__ = run.__code__.replace(co_name=function.__qualname__)  # type: ignore[attr-defined]
    return run


def _rounds_products() -> bool:
    return any(backend.fp32_precision in ("tf32", "bf16") for backend in _PRODUCTS)


@contextmanager
def _exact_products() -> Iterator[None]:
    """Set both of torch's interfaces, since torch refuses to report a precision on which they disagree."""
    by_backend = [backend.fp32_precision for backend in _PRODUCTS]
    for backend in _PRODUCTS:
        backend.fp32_precision = "ieee"
    overall = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(overall)
        for backend, precision in zip(_PRODUCTS, by_backend, strict=True):
            backend.fp32_precision = "none"  # a backend that followed `torch.backends` keeps following it
            if backend.fp32_precision != precision:
                backend.fp32_precision = precision


def eager_only(check: Callable[P, None]) -> Callable[P, None]:
    """Leave a check that reads the values of tensors out of graphs, and out of the count of operations."""

    @wraps(check)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        if torch.compiler.is_compiling():
            return
        with unrecorded():
            check(*args, **kwargs)

    return run


def unrecorded() -> AbstractContextManager[Any]:
    """Hide a block from `make_fx` and from modes such as `FlopCounterMode`. The compiler still sees it."""
    if torch.compiler.is_compiling() or not (torch._C._len_torch_dispatch_stack() or _is_in_make_fx()):
        return nullcontext()
    return _disable_current_modes()


def run_while_tracing(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function of constants at once, even while a graph is traced. The graph holds its result."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        if not torch.compiler.is_compiling():
            return function(*args, **kwargs)
        with _disable_current_modes(), torch._C.DisableTorchFunction():
            return function(*args, **kwargs)

    # This is `torch.compiler.assume_constant_result`, which would spend a second on importing the compiler.
    vars(run)["_dynamo_marked_constant"] = True
    return run


def fixed_size(size: int) -> int:
    """The size of an axis as a plain number. A graph that is being traced then holds only for this size."""
    return len(range(size))


def with_fixed_axes(tensor: Tensor, *axes: int) -> Tensor:
    """The same tensor. A graph from `torch.jit.trace`, which has no guards, then refuses other sizes here."""
    if torch.jit.is_tracing():
        for axis in axes:
            tensor = tensor.unflatten(axis, (fixed_size(tensor.shape[axis]),))
    return tensor


def is_recorded() -> bool:
    """Whether a tracer or a mode, such as `FlopCounterMode`, must see every torch operation."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing() or torch._C._len_torch_dispatch_stack():
        return True
    # `torch.set_default_device` is a mode too, but it records nothing.
    return any(not isinstance(mode, DeviceContext) for mode in _get_current_function_mode_stack())


def check_not_traced(*inputs: Tensor, what: str = "an iterative solver or fit") -> None:
    """Refuse to record an iteration, whose graph would hold only the steps taken for one input.

    The iteration also needs the values of its `inputs`.
    """
    if torch.compiler.is_exporting() or torch.jit.is_tracing() or _is_in_make_fx():
        raise RuntimeError(
            f"{what} cannot be traced or exported, since its steps depend on the values of its inputs; "
            'use a network with a fixed number of steps, such as pretrained("unfolded")'
        )
    if not torch.compiler.is_compiling() and not all(map(has_values, inputs)):
        raise RuntimeError(
            f"{what} cannot run on fake or meta tensors, since its steps depend on the values of its inputs"
        )


def _is_in_make_fx() -> bool:
    if torch.compiler.is_compiling():
        return False
    key = torch._C._TorchDispatchModeKey.PROXY
    return bool(torch._C._get_dispatch_mode(key) or torch._ops._get_dispatch_mode_pre_dispatch(key))


def values_of(tensor: Tensor) -> Tensor:
    """The values of a tensor, for input checks. Under `vmap`, these are the values of the whole batch."""
    return (tensor if torch.compiler.is_compiling() else torch.func.debug_unwrap(tensor)).detach()


def is_fake(tensor: Tensor) -> bool:
    """Whether this is a tracer's placeholder, which has a shape but no values."""
    return isinstance(tensor, torch._subclasses.FakeTensor)


def has_values(tensor: Tensor) -> bool:
    """Whether this tensor has values, unlike a fake tensor or a plain tensor on the meta device."""
    tensor = torch.func.debug_unwrap(tensor)
    return not (is_fake(tensor) or (tensor.is_meta and type(tensor) in (Tensor, torch.nn.Parameter)))


def is_transformed(tensor: Tensor) -> bool:
    """Whether this tensor is wrapped by a transform of `torch.func`."""
    return not torch.compiler.is_compiling() and torch.func.debug_unwrap(tensor) is not tensor


def is_mapped(tensor: Tensor) -> bool:
    """Whether `vmap` hides an axis of this tensor."""
    return values_of(tensor).ndim > tensor.ndim


def is_differentiated(tensor: Tensor) -> bool:
    """Whether a derivative is being taken through this tensor, in either mode and under any transform."""
    while True:
        if tensor.requires_grad and torch.is_grad_enabled():
            return True
        if not is_mapped(tensor) and forward_ad.unpack_dual(tensor).tangent is not None:
            return True
        if not is_transformed(tensor):
            return False
        tensor = torch.func.debug_unwrap(tensor, recurse=False)


def is_bare(tensor: Tensor) -> bool:
    """Whether this is a plain tensor that autograd does not track."""
    return not (tensor.requires_grad and torch.is_grad_enabled()) and is_plain(tensor)


def is_plain(tensor: Tensor) -> bool:
    """Whether this tensor is no subclass, and no transform or forward-mode derivative tracks it."""
    if type(tensor) not in (Tensor, torch.nn.Parameter):
        return False
    if torch._C._functorch.is_legacy_batchedtensor(tensor) or is_transformed(tensor):
        return False
    return forward_ad.unpack_dual(tensor).tangent is None


def version_of(tensor: Tensor) -> int:
    """A number that grows with each change in place of this tensor, or of any of its views."""
    return tensor._version


def viewed_tensor(tensor: Tensor) -> Tensor:
    """The tensor of which this tensor is a view, or else the tensor itself."""
    return tensor if tensor._base is None else tensor._base


def has_hooks(module: torch.nn.Module) -> bool:
    return bool(module._forward_hooks or module._forward_pre_hooks or module._backward_hooks)


@contextmanager
def outside_transforms() -> Iterator[None]:
    """Leave autograd, inference mode and `torch.func`, to compute a constant that will be cached."""
    with torch._C._DisableFuncTorch(), torch.inference_mode(False), torch.no_grad():
        yield


def forward_depth() -> int:
    """How many of `torch.func`'s forward-mode transforms are nested here."""
    return sum(level.key().name == "Jvp" for level in torch._C._functorch.get_interpreter_stack() or ())


def opaque(function: Callable[..., tuple[Tensor, ...]], *inputs: Tensor) -> tuple[Tensor, ...]:
    """Run a function outside autograd and `torch.func`, so that it may branch on the values of its inputs.

    The first axis of all inputs and outputs runs over independent problems.
    """
    inputs = tuple(tensor.detach() for tensor in inputs)
    if any(map(is_transformed, inputs)):
        return _Opaque.apply(function, *inputs)
    with torch.no_grad():
        return function(*inputs)


class _Opaque(torch.autograd.Function):
    @staticmethod
    def forward(function: Callable[..., tuple[Tensor, ...]], *inputs: Tensor) -> tuple[Tensor, ...]:
        return function(*inputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: tuple[Tensor, ...]) -> None:
        ctx.mark_non_differentiable(*output)

    @staticmethod
    def vmap(info: Any, in_dims: Any, function: Any, *inputs: Tensor) -> tuple[tuple[Tensor, ...], int]:
        """Merge the mapped axis into the first axis, which runs over the problems."""
        stacked = (
            tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
            for tensor, axis in zip(inputs, in_dims[1:], strict=True)
        )
        outputs = opaque(function, *(tensor.flatten(0, 1) for tensor in stacked))
        return tuple(tensor.unflatten(0, (info.batch_size, -1)) for tensor in outputs), 0
