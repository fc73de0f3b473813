"""Seeing through the wrappers of `torch.compile`, of data parallelism and of weight normalisation."""

from collections.abc import Iterator, Mapping
from typing import Any

from torch import nn

# The keys of a weight's norm g and its direction v, in PyTorch's two forms of `weight_norm`.
_WEIGHT_NORMS = ("parametrizations.{}.original0", "parametrizations.{}.original1"), ("{}_g", "{}_v")


def unwrapped(module: nn.Module) -> nn.Module:
    """The module inside any number of wrappers."""
    while _is_wrapper(module):
        module = next(module.children())
    return module


def without_wrappers(state: Mapping[str, Any], module: nn.Module) -> dict[str, Any]:
    """The module's state under the keys that it would have if none of its parts were wrapped."""
    return _renamed(state, dict(_prefixes(module)))


def with_wrappers(state: Mapping[str, Any], module: nn.Module) -> dict[str, Any]:
    """The inverse of `without_wrappers`: a state under the keys that this module loads."""
    state = _renamed(state, {plain: actual for actual, plain in _prefixes(module)})
    for key in module.state_dict().keys() - state.keys():
        _merge_weight_norm(state, key)
    return state


def _merge_weight_norm(state: dict[str, Any], key: str) -> None:
    """Store the weight g v / ‖v‖ under `key`, if the saved module had `weight_norm` applied to it."""
    name = key.rpartition(".")[2]
    for forms in _WEIGHT_NORMS:
        keys = [key.removesuffix(name) + form.format(name) for form in forms]
        if all(each in state for each in keys):
            g, v = map(state.pop, keys)
            state[key] = v * (g / v.square().sum_to_size(g.shape).sqrt())


def _is_wrapper(module: nn.Module) -> bool:
    is_compiled = type(module).__module__ == "torch._dynamo.eval_frame"
    return is_compiled or isinstance(module, nn.DataParallel | nn.parallel.DistributedDataParallel)


def _prefixes(module: nn.Module, actual: str = "", plain: str = "") -> Iterator[tuple[str, str]]:
    """For each part that is no wrapper, the prefix of its keys with the wrappers and without them."""
    is_wrapper = _is_wrapper(module)
    if not is_wrapper:
        yield actual, plain
    for name, child in module.named_modules(remove_duplicate=False):
        if name and "." not in name:
            yield from _prefixes(child, f"{actual}{name}.", plain if is_wrapper else f"{plain}{name}.")


def _renamed(state: Mapping[str, Any], prefixes: Mapping[str, str]) -> dict[str, Any]:
    renamed = {}
    for key, value in state.items():
        name = key.rpartition(".")[2]
        prefix = key.removesuffix(name)
        renamed[prefixes.get(prefix, prefix) + name] = value
    return renamed
