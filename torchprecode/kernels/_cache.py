"""Numba's cache of compiled kernels, with a complete key, and with no failure that could stop a run."""

import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps
from numba.extending import is_jitted

from torchprecode._version import __version__

_VERSIONS = __version__, numba.__version__, llvmlite.__version__, np.__version__


class KernelCache(FunctionCache):
    """The cache of one kernel. An entry that cannot be read is compiled again, and saving may fail."""

    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file can raise any error
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> str:
        """Numba's key holds the processor and the code, but it knows a named tuple only by its class."""
        _, *processor_and_code = super()._index_key(sig, codegen)
        constants = list(_constants(self._py_func, seen=set()))
        return repr([[_layout(kind) for kind in sig], constants, processor_and_code, _VERSIONS])


class _CheckedFiles(IndexDataCacheFile):
    """Stores a checksum of each entry and its key, since damaged machine code would crash the process."""

    def save(self, key: str, data: Any) -> None:
        content = dumps(data)
        super().save(key, (_checksum(key, content), content))

    def load(self, key: str) -> Any:
        checksum, content = super().load(key) or (None, b"")
        return pickle.loads(content) if checksum == _checksum(key, content) else None

    def _load_index(self) -> dict[str, str]:
        with suppress(Exception):  # the next entry that is saved replaces a damaged index
            return super()._load_index()
        return {}


def _checksum(key: str, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(key.encode()))


def _layout(kind: types.Type) -> Any:
    """The type of an argument, with the names of all fields in their order."""
    if isinstance(kind, types.BaseTuple):
        return getattr(kind, "fields", None), [_layout(part) for part in kind]  # type: ignore[attr-defined]
    return str(kind)


def _constants(function: Any, seen: set[str]) -> Iterator[tuple[str, Any]]:
    """The global values that Numba compiles into a function and its helpers, wherever they are defined."""
    for name in function.__code__.co_names:
        value, full_name = function.__globals__.get(name), f"{function.__module__}.{name}"
        if full_name in seen:
            continue
        seen.add(full_name)
        if is_jitted(value):
            yield from _constants(value.py_func, seen)
        elif isinstance(value, type) and issubclass(value, tuple):
            yield name, getattr(value, "_fields", None)
        elif isinstance(value, np.ndarray):
            yield name, value.tolist()
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            yield name, value
