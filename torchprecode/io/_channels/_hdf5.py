"""HDF5 files, among them MATLAB's v7.3 and NetCDF 4. Nothing outside the file itself is ever opened."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from torchprecode.io._channels._netcdf import unpacked
from torchprecode.io._channels._variable import (
    SPARSE,
    Listing,
    Variable,
    check_size,
    declared,
    elements,
    field_name,
    unreadable,
)

_MATLAB_INTERNALS = ("#refs#", "#subsystem#")
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def is_hdf5(path: Path) -> bool:
    return bool(h5py.is_hdf5(path))


@contextmanager
def open_hdf5(path: Path, max_bytes: int, *, is_netcdf: bool) -> Iterator[Listing]:
    with path.open("rb") as raw:
        from_matlab = raw.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"
    with h5py.File(path, "r") as file:
        yield _Walker(file, from_matlab, is_netcdf or "_NCProperties" in file.attrs, max_bytes).walk("", file)


@dataclass(frozen=True)
class _Walker:
    file: h5py.File
    from_matlab: bool  # MATLAB stores its axes in reverse
    is_netcdf: bool
    max_bytes: int

    def walk(self, name: str, node: Any) -> Listing:
        if "MATLAB_sparse" in node.attrs:
            yield name, unreadable(SPARSE)
        elif "MATLAB_object_decode" in node.attrs:
            yield name, unreadable(_matlab_class(node))
        elif isinstance(node, h5py.Group):
            yield from self._group(name, node)
        elif not isinstance(node, h5py.Dataset) or _BARE_DIMENSION in str(node.attrs.get("NAME")):
            return
        elif node.external or node.is_virtual:
            yield name, unreadable("external storage (never followed)")
        elif node.shape is None or node.attrs.get("MATLAB_empty"):
            yield name, unreadable("empty")
        elif _holds_references(node):
            for cell_name, reference in elements(name, self._references(node)):
                yield from self._follow(cell_name, reference)
        else:
            yield name, self._dataset(node)

    def _group(self, name: str, group: h5py.Group) -> Listing:
        for field in group:
            if field in _MATLAB_INTERNALS:
                continue
            # A soft link may lead through an external one. Its target is listed under its own name.
            if not isinstance(group.get(field, getlink=True), h5py.HardLink):
                yield field_name(name, field), unreadable("link (never followed)")
                continue
            child = group[field]
            if _matlab_class(group) == "struct" and _holds_references(child) and not _matlab_class(child):
                # A struct array is stored field by field, each as an array of references.
                for record_name, reference in elements(name, self._references(child), "()"):
                    yield from self._follow(field_name(record_name, field), reference)
            else:
                yield from self.walk(field_name(name, field), child)

    def _follow(self, name: str, reference: object) -> Listing:
        if reference:
            yield from self.walk(name, self.file[reference])
        else:
            yield name, unreadable("empty")

    def _references(self, dataset: h5py.Dataset) -> np.ndarray:
        check_size(dataset.nbytes, self.max_bytes)
        return self._read(dataset)

    def _dataset(self, dataset: h5py.Dataset) -> Variable:
        shape = dataset.shape + dataset.dtype.shape
        shape = shape[::-1] if self.from_matlab else shape
        kind = _matlab_class(dataset)
        if kind and not kind.startswith(_MATLAB_NUMBERS):
            return unreadable(kind, shape)
        if self.is_netcdf:
            variable = unpacked(shape, dataset.dtype.base, lambda: self._read(dataset), dataset.attrs)
            return replace(variable, is_coordinate=dataset.is_scale)
        return declared(shape, dataset.dtype.base, lambda: self._read(dataset))

    def _read(self, dataset: h5py.Dataset) -> np.ndarray:
        array = np.asarray(dataset[()])
        return array.T if self.from_matlab else array


def _holds_references(node: Any) -> bool:
    is_local = isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual)
    return is_local and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)
