"""Describing a module in plain values, so that it can be rebuilt without unpickling or importing."""

import inspect
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchprecode._checks import check_memory
from torchprecode._real import Source
from torchprecode._registry import is_own, options_of, own_classes
from torchprecode._warnings import needless_options_allowed
from torchprecode.io._wrappers import unwrapped
from torchprecode.link.modulation._constellation import Constellation, name_of
from torchprecode.link.modulation._custom import CustomConstellation
from torchprecode.link.modulation._names import GAUSSIAN, constellation_named
from torchprecode.link.ofdm._waveform import OFDM, implied_bandwidth_mhz
from torchprecode.precoders._base import Precoder, given_channel_shape
from torchprecode.precoders._scheme import PerChannel
from torchprecode.precoders.nonlinear._symbol_batch import SymbolBatch

FORMAT_VERSION = 1


def describe(module: nn.Module, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The class and the arguments of a module.

    For a user's class, the arguments are `options` together with the arguments that it keeps as attributes.
    For a class of the library, `options` may hold the options of each part whose class is the user's.
    """
    module = unwrapped(module)
    if is_own(module):
        parts = _described_parts(module, options or {})
        options = (
            {"points": module} if isinstance(module, CustomConstellation) else options_of(module) | parts
        )
        kept = {}
    else:
        kept = _kept_arguments(module)
        options = {**kept, **(options or {})}
    arguments = {str(name): _argument(name, value, is_own(module)) for name, value in options.items()}
    description = {
        "version": FORMAT_VERSION,
        "class": type(module).__name__,
        "options": arguments,
        "kept": kept,
    }
    if isinstance(module, Precoder):
        description["h_shape"] = given_channel_shape(module)
    if isinstance(module, SymbolBatch):
        description["h_shape"] = list(module.h.shape)
        description["s_shape"] = list(module.s.shape)
    floats = [tensor for tensor in (*module.parameters(), *module.buffers()) if tensor.is_floating_point()]
    return description | {"double": bool(floats) and all(t.dtype == torch.float64 for t in floats)}


def warn_of_unknown_arguments(module: nn.Module, argument: str) -> None:
    """Warn if a user's class has arguments that the module does not keep as attributes."""
    module = unwrapped(module)
    for name, part in _users_parts(module).items():
        warn_of_unknown_arguments(part, f"{argument}[{name!r}]")
    named = inspect.signature(type(module)).parameters.values()
    kept = _kept_arguments(module)
    unknown = [
        p.name for p in named if p.name not in kept and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    if unknown and not is_own(module):
        warnings.warn(
            f"{type(module).__name__} does not keep {', '.join(unknown)} as attributes that are numbers or "
            f"text, so its checkpoint would load with the defaults; give {argument}={{...}}, or "
            f"{argument}={{}} if those are right",
            stacklevel=3,
        )


def rebuild(
    description: Mapping[str, Any],
    classes: Iterable[type[nn.Module]] = (),
    overrides: Mapping[str, Any] | None = None,
) -> nn.Module:
    """Build the described module, ready to load its state. The global random state is not changed."""
    if description["version"] != FORMAT_VERSION:
        raise ValueError(
            f"expected format version {FORMAT_VERSION}, got {description['version']!r}; upgrade torchprecode"
        )
    classes = list(classes)
    cls = _class_of(description, classes)
    options = _rebuilt_options(description, classes, overrides or {})
    placeholders = (_placeholder(description["h_shape"]), 1.0) if "h_shape" in description else ()
    if "s_shape" in description:
        options["s"] = _placeholder(description["s_shape"])
    with torch.random.fork_rng(devices=[]), needless_options_allowed():
        module = cls(*placeholders, **options)
    if isinstance(module, OFDM) and "bandwidth_mhz" not in options and is_own(module):
        module.bandwidth_mhz = implied_bandwidth_mhz(module)
    kept = _kept_arguments(module)
    for name, value in description["kept"].items():
        if (found := kept.get(name)) != value:
            raise ValueError(
                f"expected {cls.__name__}.{name} to be {value!r}, got {found!r}; give its options"
            )
    if isinstance(module, Source):  # it has no state to take its precision from
        module.float()
    return module.double() if description["double"] else module


def _class_of(description: Mapping[str, Any], classes: list[type[nn.Module]]) -> type[Any]:
    known = {**own_classes(), **{cls.__name__: cls for cls in classes}}
    if description["class"] not in known:
        raise ValueError(
            f"it holds a {description['class']}, which is not the library's; name that class, as in "
            f"classes=[{description['class']}] or FILE:class=my_module.{description['class']}"
        )
    return known[description["class"]]


def _rebuilt_options(
    description: Mapping[str, Any], classes: list[type[nn.Module]], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of the described class. An override that is a dict goes to the part of that name."""
    saved = description["options"]
    options = {**saved, **overrides}
    for name, value in options.items():
        if _is_description(value):
            options[name] = _rebuilt_part(value, classes, {})
        elif _is_description(saved.get(name)) and isinstance(value, Mapping):
            options[name] = _rebuilt_part(saved[name], classes, value)
        elif isinstance(value, list) and all(map(_is_description, value)):
            options[name] = [rebuild(item, classes) for item in value]
    named = options.get("constellation")
    takes_object = description.get("per_channel") or _class_of(description, classes) in own_classes().values()
    if takes_object and isinstance(named, str) and named != GAUSSIAN:
        options["constellation"] = constellation_named(named)
    return options


def _rebuilt_part(
    description: Mapping[str, Any], classes: list[type[nn.Module]], overrides: Mapping[str, Any]
) -> nn.Module | PerChannel:
    if description.get("per_channel"):
        return PerChannel(
            _class_of(description, classes), **_rebuilt_options(description, classes, overrides)
        )
    part = rebuild(description, classes, overrides)
    return part.requires_grad_(False) if description.get("frozen") else part


def _describe_part(part: nn.Module, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A part that is frozen stays frozen, so that a loaded module trains the same parameters."""
    is_trained = [parameter.requires_grad for parameter in part.parameters()]
    return describe(part, options) | ({"frozen": True} if is_trained and not any(is_trained) else {})


def _described_parts(module: nn.Module, options: Mapping[str, Any]) -> dict[str, Any]:
    """The parts of one of the library's modules for which the user has given options."""
    parts = _users_parts(module)
    if not all(name in parts and isinstance(each, Mapping) for name, each in options.items()):
        expected = f"only a dict for each of its parts {', '.join(parts)}" if parts else "none"
        raise ValueError(
            f"options: expected {expected}, as {type(module).__name__} saves its own arguments, got {options}"
        )
    return {name: _describe_part(parts[name], each) for name, each in options.items()}


def _users_parts(module: nn.Module) -> dict[str, nn.Module]:
    """The arguments of one of the library's modules that are modules of the user's own classes."""
    parts = options_of(module).items() if is_own(module) else ()
    return {
        name: part
        for name, part in parts
        if isinstance(part, nn.Module)
        and not is_own(part)
        and not isinstance(part, Constellation | nn.ModuleList)
    }


def users_classes(value: Any) -> Iterator[str]:
    """The names of the classes in a description, or in its parts, that are not the library's."""
    if _is_description(value):
        if value["class"] not in own_classes():
            yield value["class"]
        value = list(value["options"].values())
    if isinstance(value, list):
        for part in value:
            yield from users_classes(part)


def _is_description(value: Any) -> bool:
    return isinstance(value, Mapping) and {"version", "class", "options"} <= value.keys()


def _placeholder(shape: list[int]) -> Tensor:
    check_memory(f"a tensor of shape {tuple(shape)}", 32 * math.prod(shape))
    return torch.ones(shape, dtype=torch.complex64)


def _kept_arguments(module: nn.Module) -> dict[str, Any]:
    """The numbers and text that a module holds under the names of its arguments."""
    options = {name: _from_numpy(value) for name, value in options_of(module).items()}
    return {name: value for name, value in options.items() if type(value) in (bool, int, float, str)}


def _from_numpy(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _argument(name: str, value: Any, own: bool) -> Any:
    if own and isinstance(value, Constellation):
        return name_of(value)
    if own and isinstance(value, nn.ModuleList):
        return [describe(item) for item in value]
    if isinstance(value, nn.Module):
        return _describe_part(value)
    if type(value) is PerChannel:
        arguments = {key: _argument(key, each, own=True) for key, each in value.options.items()}
        return {
            "version": FORMAT_VERSION,
            "class": value.precoder.__name__,
            "options": arguments,
            "per_channel": True,
        }
    if own and callable(value):
        raise TypeError(f"{name}: expected a module, as a checkpoint cannot hold a function, got {value!r}")
    return primitive(name, value)


def primitive(name: str, value: Any) -> Any:
    value = _from_numpy(value)
    if type(value) in (list, tuple):
        return type(value)(primitive(name, item) for item in value)
    if type(value) is dict:
        return {primitive(name, key): primitive(name, item) for key, item in value.items()}
    if value is not None and type(value) not in (bool, int, float, complex, str):
        raise TypeError(f"option {name}: expected numbers, text, or lists or dicts of them, got {value!r}")
    return value
