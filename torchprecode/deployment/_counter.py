"""Watching the operators that PyTorch runs, and adding up their operations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any
from weakref import WeakSet

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torchprecode.deployment._conventions import FREE, KINDS, RULES, Call


class OperationCounter(TorchDispatchMode):
    """Counts the operations inside a `with` block, and separates those that depend on the symbols.

    A result depends on the symbols if any input of its operator does. This is recorded for each storage, so
    that it also holds for views and for changes in place.

    Attributes:
        on_symbols: The operations of each kind that depend on the symbols.
        on_channels: All other operations of each kind.
        uncounted: The names of the operators for which there is no rule.
    """

    def __init__(self, symbols: Tensor) -> None:
        super().__init__()
        self.on_symbols, self.on_channels = dict.fromkeys(KINDS, 0.0), dict.fromkeys(KINDS, 0.0)
        self.uncounted: set[str] = set()
        self._from_symbols = WeakSet([symbols.untyped_storage()])

    def __torch_dispatch__(
        self, operator: Any, types: Any, args: Sequence[Any] = (), kwargs: Mapping[str, Any] | None = None
    ) -> Any:
        kwargs = kwargs or {}
        name = operator.overloadpacket.__name__.removesuffix("_")
        if operator.namespace != "aten":
            name = f"{operator.namespace}.{name}"
        if name not in RULES and name not in FREE:
            with self:  # in inference mode, operators such as `matmul` arrive before they are taken apart
                result = operator.decompose(*args, **kwargs)
            if result is not NotImplemented:
                return result

        result = operator(*args, **kwargs)
        inputs, outputs = _tensors_in((args, kwargs)), _tensors_in(result)
        is_on_symbols = any(storage in self._from_symbols for storage in _storages_of(inputs))
        if is_on_symbols:
            self._from_symbols.update(_storages_of(outputs))
        has_floats = any(tensor.is_floating_point() or tensor.is_complex() for tensor in inputs + outputs)
        if operator.is_view or name in FREE or not has_floats:
            return result
        if name in RULES:
            kind, rule = RULES[name]
            tally = self.on_symbols if is_on_symbols else self.on_channels
            tally[kind] += rule(Call(_named_arguments(operator, args, kwargs), outputs[0]))
        else:
            self.uncounted.add(name)
        return result


class NumPyWatch(TorchFunctionMode):
    """Notes whether floating-point values are handed to NumPy, where no operation can be counted."""

    is_used = False

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        if function in (Tensor.numpy, Tensor.__array__):
            self.is_used |= args[0].is_floating_point() or args[0].is_complex()
        return function(*args, **(kwargs or {}))


def _tensors_in(values: Any) -> list[Tensor]:
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Tensor)]


def _storages_of(tensors: list[Tensor]) -> list[torch.UntypedStorage]:
    return [tensor.untyped_storage() for tensor in tensors if tensor.layout == torch.strided]


def _named_arguments(operator: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> dict[str, Any]:
    """All arguments of a call by name, with the defaults of those that were left out."""
    defaults = {argument.name: argument.default_value for argument in operator._schema.arguments}
    return defaults | dict(zip(defaults, args, strict=False)) | dict(kwargs)
