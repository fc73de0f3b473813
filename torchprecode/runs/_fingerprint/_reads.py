"""Finds the places where a user's function reads files or the environment, which no fingerprint can see."""

import dis
import os
import sys
from collections.abc import Collection, Iterator
from inspect import isroutine
from types import FunctionType, ModuleType
from typing import Any

from torchprecode.runs._fingerprint._code import closure, nested_code, variables
from torchprecode.runs._fingerprint._origin import is_users

# The libraries' names for whatever gives data from outside the program's objects.
READERS = {
    *("open", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "loadmat", "File", "read_text"),
    *("read_bytes", "read_csv", "read_table", "read_excel", "read_pickle", "read_json", "read_hdf"),
    *("read_parquet", "load_file", "load_npz", "netcdf_file", "open_dataset", "listdir", "glob"),
    *("ConfigParser", "RawConfigParser", "FileIO", "ZipFile", "GzipFile", "scandir", "iterdir", "imread"),
    *("load_channels", "load_recording", "load_checkpoint", "load_from_checkpoint"),
    *("load_table", "load_sample_rate"),
    *("environ", "getenv", "argv", "import_module"),
}
_BUILTIN_READERS = {"open", "eval", "exec", "globals", "input", "__import__"}
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")


def is_reading_function(thing: Any) -> bool:
    """Whether this is a library's function that reads a file, under whatever name the user holds it."""
    return isroutine(thing) and thing.__name__ in READERS and not is_users(thing.__module__)


def reader_name(thing: Any) -> str | None:
    """The library's name for this object, if the object gives outside data."""
    if thing is os.environ or thing is sys.argv:
        return "environ" if thing is os.environ else "argv"
    is_reading_class = (
        isinstance(thing, type) and thing.__name__ in READERS and not is_users(thing.__module__)
    )
    return thing.__name__ if is_reading_class or is_reading_function(thing) else None


def assigned_attributes(function: FunctionType) -> set[str]:
    return {step.argval for step in _instructions(function) if step.opname == "STORE_ATTR"}


def outside_reads(function: FunctionType, users_attributes: Collection[str]) -> list[str]:
    """The names by which a function reads files or the environment.

    A name that the user has given to something of their own is harmless. `users_attributes` lists such names
    among the attributes, as `load` is in `self.load = 0.5`.
    """
    held = [*variables(function).values(), *(function.__defaults__ or ())]
    held += (function.__kwdefaults__ or {}).values()
    held += [member for each in held if type(each) is dict for member in each.values()]  # local imports
    reads = {name for name in map(reader_name, held) if name}

    libraries = _library_variables(function)
    may_be_librarys = False  # whether the object whose attribute is loaded next may be a library's
    for step in _instructions(function):
        name = step.argval
        if step.opname in _ATTRIBUTE_LOADS:
            if name in READERS and (may_be_librarys or name not in users_attributes):
                reads.add(name)
            continue
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name not in function.__globals__:
            reads |= {name} & (_BUILTIN_READERS | READERS)
        elif step.opname == "IMPORT_FROM" and name in libraries:
            reads |= {name} & READERS
        variable = name[-1] if isinstance(name, tuple) and "FAST" in step.opname else name  # two at once
        is_library = "LOAD" in step.opname and isinstance(variable, str) and variable in libraries
        may_be_librarys = is_library or step.opname.startswith("CALL")
    return sorted(reads)


def _library_variables(function: FunctionType) -> set[str]:
    """The names that stand for a library's module or class, or for what is imported from a library."""
    names = set()
    for name, value in (function.__globals__ | closure(function)).items():
        if isinstance(value, ModuleType | type):
            module = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if not is_users(module):
                names.add(name)
    steps = list(_instructions(function))
    from_library = False
    for index, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            is_relative = steps[index - 2].argval
            from_library = not is_relative and not is_users(step.argval)
        elif from_library and step.opname == "IMPORT_FROM":
            names.add(step.argval)
        elif from_library and step.opname.startswith("STORE") and "IMPORT" in steps[index - 1].opname:
            names.add(step.argval[0] if isinstance(step.argval, tuple) else step.argval)
    return names


def _instructions(function: FunctionType) -> Iterator[dis.Instruction]:
    for code in nested_code(function.__code__):
        yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
