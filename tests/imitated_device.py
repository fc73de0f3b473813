"""A device for tests: its tensors compute on the CPU, but they refuse to mix with the CPU's tensors.

The tensors report the device "meta", which every build of PyTorch knows. Each operation that would make the
host wait for a GPU is counted.
"""

import traceback
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing

import torchprecode

_PACKAGE = torchprecode.__path__[0]
DEVICE = torch.device("meta")
aten = torch.ops.aten
_INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
_READING = (
    *(aten._local_scalar_dense, aten.equal, aten.nonzero, aten.masked_select, aten.unique_consecutive),
    *(aten._unique2, aten._linalg_check_errors, aten._linalg_eigh, aten._linalg_svd),
    *(aten.unique_dim, aten.bincount),
)
reads = []


class DeviceAssertionError(RuntimeError):
    pass


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        with torch.inference_mode(held.is_inference()):
            tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=DEVICE, **layout)
        torch._C._set_conj(tensor, held.is_conj())
        torch._C._set_neg(tensor, held.is_neg())
        tensor.held = held
        return tensor

    def __repr__(self):
        return f"OnDevice({self.held})"

    def __format__(self, style):
        return format(self.cpu(), style)

    def __deepcopy__(self, memo):
        copy = self.detach().clone().requires_grad_(self.requires_grad)
        return torch.nn.Parameter(copy, self.requires_grad) if isinstance(self, torch.nn.Parameter) else copy

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, *, force=False):
        assert force, "a tensor on a device cannot be converted to NumPy"
        return self.cpu().numpy(force=True)

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(func, args, kwargs or {})


def _tensors_in(values):
    for value in values:
        if isinstance(value, torch.Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors_in(value)


def _mapped(function, kind, value):
    """Apply a function to all tensors of one kind. This is several times as fast as torch's `tree_map`."""
    if isinstance(value, list | tuple):
        return type(value)([_mapped(function, kind, part) for part in value])
    return function(value) if isinstance(value, kind) else value


def _run(func, args, kwargs):
    tensors = list(_tensors_in([*args, *kwargs.values()]))
    comes_from_device = any(isinstance(each, OnDevice) for each in tensors)
    target = kwargs.get("device")
    stays_on_device = comes_from_device if target is None else target == DEVICE
    if not (comes_from_device or stays_on_device):
        return func(*args, **kwargs)

    kind = func.overloadpacket
    if kind is aten.copy_:
        stays_on_device = isinstance(args[0], OnDevice)
    elif comes_from_device:
        _refuse_a_mix(func, args, tensors)
    has_mask = kind in _INDEXING and any(each is not None and each.dtype == torch.bool for each in args[1])
    if kind in _READING or has_mask or not stays_on_device:
        callers = (frame.f_code for frame, _ in traceback.walk_stack(None))
        reads.append(next((code.co_name for code in callers if code.co_filename.startswith(_PACKAGE)), ""))
    if kind is aten._assert_async and not args[0].held:
        raise DeviceAssertionError(args[1])

    held_args, held_values = _mapped(lambda each: each.held, OnDevice, (args, list(kwargs.values())))
    held_kwargs = dict(zip(kwargs, held_values, strict=True))
    keys, exclude = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard
    with exclude(keys.Conjugate, False), exclude(keys.Negative, False), exclude(keys.ADInplaceOrView, False):
        result = func(*held_args, **held_kwargs | ({} if target is None else {"device": "cpu"}))
    if not stays_on_device:
        return result
    result = _mapped(OnDevice, torch.Tensor, result)
    has_alias = func.is_view or func._schema.is_mutable
    return return_and_correct_aliasing(func, args, kwargs, result) if has_alias else result


def _refuse_a_mix(func, args, tensors):
    """As on a GPU, only single numbers and indices may come from the CPU."""
    if func.overloadpacket in _INDEXING:
        assert isinstance(args[0], OnDevice), f"{func} got indices on the device for a tensor on the CPU"
        tensors = args[2:3]
    assert all(isinstance(each, OnDevice) or each.ndim == 0 for each in tensors), f"{func} mixes devices"


class _Operations(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        with self:  # in inference mode, operations such as `to` and `item` arrive undivided
            result = (
                func.decompose(*args, **kwargs or {}) if torch.is_inference_mode_enabled() else NotImplemented
            )
        return _run(func, args, kwargs or {}) if result is NotImplemented else result


class _Constructors(TorchFunctionMode):
    """These functions build a tensor from Python's data without the dispatcher."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func is torch.Tensor.new_tensor and isinstance(args[0], OnDevice):
            return torch.tensor(args[1], dtype=kwargs.get("dtype", args[0].dtype)).to(DEVICE)
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return func(*args, **kwargs | {"device": None}).to(DEVICE)
        if func in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and isinstance(args[0], OnDevice):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(each) if isinstance(each, list) else each for each in index)
            values = [torch.as_tensor(each) for each in args[2:]]
            return func(args[0], index, *values)
        return func(*args, **kwargs)


@contextmanager
def imitated_device():
    """Inside this block, `.to(DEVICE)` moves tensors and modules. It yields the list of reads to the host."""
    reads.clear()
    # Input checks leave all modes, so that counts of operations miss them. Here the mode is the device.
    with patch("torchprecode._modes._disable_current_modes", nullcontext), _Constructors(), _Operations():
        yield reads
