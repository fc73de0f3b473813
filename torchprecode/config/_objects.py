"""Building the objects that a text names, such as the amplifier `rapp:smoothness=3`."""

import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from torch import nn

from torchprecode._checks import check_choice
from torchprecode._registry import named
from torchprecode._spelling import did_you_mean
from torchprecode.config._options import parse_spec, with_integers
from torchprecode.io._channels._formats import SUFFIXES
from torchprecode.io._checkpoint import load_checkpoint
from torchprecode.io._measurements._recordings import load_recording
from torchprecode.io._measurements._tables import load_table
from torchprecode.link._link import Link
from torchprecode.link.amplifiers._predistorted import Predistorted
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.link.modulation._custom import CustomConstellation
from torchprecode.link.modulation._names import GAUSSIAN, as_constellation, constellation_named
from torchprecode.link.ofdm._link import OFDMLink
from torchprecode.link.ofdm._waveform import OFDM

T = TypeVar("T")

_COMMON_CONSTELLATIONS = (
    "bpsk",
    "qpsk",
    "8psk",
    "16psk",
    "4qam",
    "16qam",
    "64qam",
    "256qam",
    "1024qam",
    "4096qam",
    GAUSSIAN,
)


def build(name: str, factory: Callable[..., T], options: Mapping[str, Any], *args: Any) -> T:
    """Call `factory` with the options. An unknown option is an error that lists the valid options."""
    parameters = list(inspect.signature(factory).parameters.values())[len(args) :]
    if options and not parameters:
        raise ValueError(f"{name}: expected no options, got {', '.join(options)}")
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
        for option in options:
            check_choice(f"option of {name}", option, [parameter.name for parameter in parameters])
    return factory(*args, **with_integers(factory, options))


def _build_or_none(kind: str, name: str, options: Mapping[str, Any]) -> Any:
    """Build the object that is registered under this name. The name `none` gives `None`."""
    if name == "none":
        return build(name, lambda: None, options)
    return build(name, named(kind)[name].build, options)


def is_checkpoint(name: str) -> bool:
    return name.lower().endswith((".pt", ".pth", ".ckpt"))


def checkpoint_named(path: str, options: Mapping[str, Any]) -> nn.Module:
    """Load the module that is named as `FILE` or as `FILE:class=my_module.MyNet,my_module.MyReceiver`."""
    for option in options:
        check_choice(f"option of {path}", option, ["class"])
    names = [name.strip() for listed in options.values() for name in str(listed).split(",")]
    return load_checkpoint(path, [import_class(name) for name in names])


def import_class(path: str) -> type[nn.Module]:
    """Import a class that is named as `my_module.MyNet`."""
    found = import_named(path, "a class to import, as in my_module.MyNet")
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise ValueError(f"{path}: expected a subclass of nn.Module, got {found!r}")
    return found


def import_named(path: str, expected: str) -> Any:
    """Import what is named as `my_module.name`. The working directory is searched last."""
    module, _, name = str(path).rpartition(".")
    working_directory = str(Path.cwd())
    sys.path.append(working_directory)
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"expected {expected}, got {path!r} ({error})") from error
    finally:
        # The directory may have been on the path already, so only its last occurrence is removed.
        del sys.path[-1 - sys.path[::-1].index(working_directory)]


def amplifier_named(pa: str | nn.Module | None) -> nn.Module | None:
    """Build an amplifier such as `rapp:smoothness=3`, `none` or a file. A module is kept as it is."""
    if pa is None or isinstance(pa, nn.Module):
        return pa
    if not isinstance(pa, str):
        raise TypeError(
            f"pa: expected a name, or a torch.nn.Module whose forward takes (x, power), got {pa!r}"
        )
    name, options = parse_spec(pa)
    if is_checkpoint(name):
        return check_role(checkpoint_named(name, options), name, "an amplifier", "x", "power")
    if name.lower().endswith(SUFFIXES):
        return _table_named(name, options)
    check_choice("pa", name, [*named("pa"), "none", "FILE.pt", "FILE.csv", "FILE.mat"])
    members = options.get("amplifiers")  # of an amplifier array
    if isinstance(members, str):
        members = [members]
    if isinstance(members, list):
        options["amplifiers"] = [amplifier_named(member) for member in members]
    return _build_or_none("pa", name, options)


def _table_named(path: str, options: Mapping[str, Any]) -> nn.Module:
    """Load `FILE:sweep=3`. An option that `load_table` lacks selects by a column: `FILE:frequency=2000`."""
    parameters = inspect.signature(load_table).parameters
    arguments = {name: value for name, value in options.items() if name in parameters}
    if "phase" in arguments and arguments["phase"] is None:  # the text `none` was read as None
        arguments["phase"] = "none"
    if conditions := {name: value for name, value in options.items() if name not in parameters}:
        if "sweep" in arguments:
            raise ValueError(f"{path}: expected either sweep or the values of columns, got both in {options}")
        arguments["sweep"] = conditions
    return build(path, load_table, arguments, path)


def amplifier_of(settings: Any) -> nn.Module | None:
    """Build the amplifier of a sweep or a training, including its predistorter if it has one."""
    pa = amplifier_named(settings.pa)
    model = amplifier_named(settings.predistort_for)
    check_choice("predistort", settings.predistort, (False, True))
    if not settings.predistort and settings.predistort_for is None:
        return pa
    if pa is None or (model is None and settings.predistort_for is not None):
        raise ValueError("predistort: expected an amplifier to invert, got none")
    return Predistorted(pa, model=model)


def constellation_of(value: Any) -> Constellation | str:
    """Build a constellation from a name, a list of points or a file. A constellation is returned as it is.

    Gaussian symbols have no points, so their name stands for them.
    """
    if isinstance(value, str) and value.lower() == GAUSSIAN:
        return GAUSSIAN
    if isinstance(value, list | tuple):
        return CustomConstellation(value)
    if isinstance(value, os.PathLike) or (isinstance(value, str) and re.search(r"\.[a-zA-Z]\w*$", value)):
        return CustomConstellation(load_recording(value))
    if not isinstance(value, str):
        return as_constellation(value)
    try:
        return constellation_named(value)
    except ValueError as error:
        raise ValueError(f"{error}{did_you_mean(value, _COMMON_CONSTELLATIONS)}") from None


def check_role(module: nn.Module, name: str, role: str, *arguments: str) -> nn.Module:
    """Return the module if its `forward` takes these arguments, and otherwise raise an error."""
    try:
        inspect.signature(module.forward).bind(*arguments)
    except TypeError:
        expected = f"{role} ({', '.join(arguments)}) -> x"
        raise ValueError(f"{name}: expected {expected}, got a {type(module).__name__}") from None
    return module


def link_named(waveform: str | OFDM | None) -> Link:
    """Build the link for `ofdm:num_subcarriers=64`, `nr:bandwidth_mhz=20`, an `OFDM` or no waveform."""
    if isinstance(waveform, str):
        name, options = parse_spec(waveform)
        check_choice("waveform", name, [*named("waveform"), "none"])
        waveform = _build_or_none("waveform", name, options)
    if not isinstance(waveform, OFDM | None):
        raise TypeError(f"waveform: expected a name or an OFDM, got {waveform!r:.80}")
    return Link() if waveform is None else OFDMLink(waveform)
