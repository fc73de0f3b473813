"""Choosing the reader for a file, and giving all errors about a file the same form."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from torchprecode.io._channels._csv import open_csv
from torchprecode.io._channels._matlab import open_matlab
from torchprecode.io._channels._netcdf import open_netcdf3
from torchprecode.io._channels._numpy import open_numpy
from torchprecode.io._channels._torch import open_torch
from torchprecode.io._channels._variable import Listing, Refusal, Variable, describe

_NUMPY = (".npy", ".npz")
_TORCH = (".pt", ".pth")
_HDF5 = (".h5", ".hdf5")
_NETCDF = (".nc", ".nc4", ".cdf")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
PYTHON_SUFFIXES = _NUMPY + _TORCH
SUFFIXES = (*PYTHON_SUFFIXES, ".mat", *_HDF5, *_NETCDF, *TEXT_SUFFIXES)


@contextmanager
def open_variables(path: Path, max_bytes: int) -> Iterator[dict[str, Variable]]:
    """List a file's variables. A failure here or in the block becomes a `ValueError` of one line."""
    variables: dict[str, Variable] = {}
    with reporting(path, variables), _open(path, max_bytes) as listing:
        for name, variable in listing:
            if name in variables:
                raise Refusal(f"expected distinct names, got {name!r} twice")
            variables[name] = variable
        yield variables


@contextmanager
def reporting(path: Path, variables: Mapping[str, Variable] | None = None) -> Iterator[None]:
    """Turn a failure in the block into a `ValueError` of one line, which names the file and its variables."""
    path.open("rb").close()  # a missing or forbidden file keeps its OSError
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Refusal as refusal:
        raise ValueError(_message(path, str(refusal), variables)) from refusal.__cause__
    except Exception as error:  # a damaged file can raise many types of exception
        cause = f"the file is truncated, damaged or of another format ({type(error).__name__}: {error})"
        raise ValueError(_message(path, cause, variables)) from error


def _open(path: Path, max_bytes: int) -> AbstractContextManager[Listing]:
    suffix = path.suffix.lower()
    if suffix in _NUMPY:
        return open_numpy(path)
    if suffix in _TORCH:
        return open_torch(path, max_bytes)
    if suffix in TEXT_SUFFIXES:
        return open_csv(path, max_bytes)
    if suffix not in SUFFIXES:
        raise Refusal(f"expected a name that ends in one of {', '.join(SUFFIXES)}, got {suffix!r}")

    from torchprecode.io._channels._hdf5 import is_hdf5, open_hdf5  # h5py is slow to import

    if suffix in _HDF5 or is_hdf5(path):
        return open_hdf5(path, max_bytes, is_netcdf=suffix in _NETCDF)
    return open_netcdf3(path, max_bytes) if suffix in _NETCDF else open_matlab(path, max_bytes)


def _message(path: Path, cause: str, variables: Mapping[str, Variable] | None) -> str:
    contents = f". The file holds: {describe(variables)}" if variables else ""
    return " ".join(f"{path}: {cause}{contents}".splitlines())
