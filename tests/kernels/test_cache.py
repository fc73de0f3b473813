"""The cache of compiled kernels, tried on a tiny kernel that is imported afresh for each run."""

import errno
import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

pytestmark = pytest.mark.slow

KERNEL = """
from tiny_options import OFFSET
from torchprecode.kernels._launch import kernel, part

@part
def shifted(value):
    return value + OFFSET

@kernel
def subtract(nested, out):
    out[0] = shifted(nested[0].first - nested[0].second)
"""
OPTIONS = """
from collections import namedtuple
Options, OFFSET = namedtuple("Options", {fields!r}), {offset}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Returns 5 − 3 + offset as the kernel computes it, and whether the kernel came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("tiny_kernel.py").write_text(KERNEL)

    def run(fields="first second", offset=0):
        Path("tiny_options.py").write_text(OPTIONS.format(fields=fields, offset=offset))
        importlib.invalidate_caches()
        subtract, out = importlib.import_module("tiny_kernel").subtract, np.zeros(1)
        subtract((sys.modules["tiny_options"].Options(first=5.0, second=3.0),), out)
        del sys.modules["tiny_kernel"], sys.modules["tiny_options"]
        return out[0], bool(subtract.stats.cache_hits)

    return run


def test_the_key_covers_fields_constants_and_versions(run, monkeypatch):
    assert [run(), run()] == [(2, False), (2, True)]
    assert run(fields="second first") == (2, False)
    assert run(offset=10) == (12, False)
    assert run() == (2, True)
    monkeypatch.setattr("torchprecode.kernels._cache._VERSIONS", ("another release",))
    assert run() == (2, False)


def flip_a_bit(content):
    middle = len(content) // 4
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(run, suffix):
    run()
    for damage in (lambda _: b"", lambda content: content[: len(content) // 2], flip_a_bit):
        (path,) = Path("cache").rglob(f"*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert [run(), run()] == [(2, False), (2, True)]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_kernel_runs_although_it_cannot_be_saved(run, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "cannot write")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert [run(), run()] == [(2, False), (2, False)]


def test_an_index_that_points_to_the_code_of_another_entry_is_not_trusted(run):
    run(), run(offset=10)
    first, second = Path("cache").rglob("*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    assert [run(), run(offset=10)] == [(2, False), (12, False)]
