"""The state of one of the library's objects that neither its options nor its checkpoint show."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from torch import nn

from torchprecode._registry import options_of
from torchprecode.link._power import PerAntenna
from torchprecode.link.modulation._constellation import exact_points
from torchprecode.link.modulation._custom import CustomConstellation
from torchprecode.precoders._base import Precoder
from torchprecode.precoders._scheme import PerChannel
from torchprecode.runs._fingerprint._parts import MODULE_BOOKKEEPING, Parts

# A predistorter's cache and the way to fill it, the report of a fit, and the buffer that marks a precision.
_NO_STATE = {"_inverses", "_may_learn_directly", "_report", "_like"}


def further_state(thing: Any, are_equal: Callable[[Any, Any], bool]) -> Parts:
    """The attributes in which an object differs from a new object with the same options.

    These are attributes that the user has changed or added, and values that a fit has left. An attribute
    that a later release adds is the same in both objects, so it does not change the fingerprint.
    """
    if isinstance(thing, PerChannel):
        added = vars(thing).keys() - vars(PerChannel(thing.precoder)).keys()
        return {f".{name}": getattr(thing, name) for name in sorted(added)}
    if not isinstance(thing, nn.Module):
        return {}
    parts: Parts = {}
    options = options_of(thing)
    if isinstance(thing, CustomConstellation):
        parts[".points"] = options["points"] = exact_points(thing)
    return parts | _differences(thing, _new_module(thing, options), are_equal)


def _new_module(module: nn.Module, options: dict[str, Any]) -> nn.Module:
    try:
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings(action="ignore"):
            inputs = (module.h, PerAntenna(module.limits)) if isinstance(module, Precoder) else ()
            return type(module)(*inputs, **options)
    except (TypeError, ValueError):  # an option was changed to a value that the constructor refuses
        return nn.Module()


def _differences(module: nn.Module, new: nn.Module, are_equal: Callable[[Any, Any], bool]) -> Parts:
    parts: Parts = {}
    new_attributes = _attributes(new)
    for name, value in _attributes(module).items():
        if name not in new_attributes:
            parts[f".{name}"] = value
        elif value is (new_value := new_attributes[name]):
            continue
        elif isinstance(value, nn.Module) and type(value) is type(new_value):
            parts |= {
                f".{name}{step}": part for step, part in _differences(value, new_value, are_equal).items()
            }
        elif not are_equal(value, new_value):
            parts[f".{name}"] = value
    return parts


def _attributes(module: nn.Module) -> dict[str, Any]:
    """The attributes and child modules, and the buffers that a checkpoint leaves out."""
    state = vars(module)
    attributes = {name: value for name, value in state.items() if name not in MODULE_BOOKKEEPING}
    attributes |= state["_modules"]
    attributes |= {name: state["_buffers"].get(name) for name in state["_non_persistent_buffers_set"]}
    return {
        name: attributes[name]
        for name in sorted(attributes.keys() - _NO_STATE)
        if not isinstance(getattr(type(module), name, None), cached_property)
    }
