"""Raw complex64 samples without a header, as GNU Radio's file sink writes them."""

import string
from pathlib import Path

import numpy as np

from torchprecode.io._channels._text import decode
from torchprecode.io._channels._variable import Refusal, check_size

_COMPLEX64 = (".cfile", ".cf32", ".fc32", ".c64", ".complex", ".complex64", ".32fc")
_ANY_CONTENT = (".iq", ".raw", ".bin", "")  # these suffixes, and `.dat`, are also used for other data
RAW_SUFFIXES = (*_COMPLEX64, *filter(None, _ANY_CONTENT))
_SAMPLE = np.dtype("<c8")
_SMALLEST, _LARGEST = 1e-30, 1e12  # of the values that a signal plausibly has


def is_raw(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in (*_COMPLEX64, *_ANY_CONTENT) or (suffix == ".dat" and not _is_text(path))


def read_raw(path: Path, max_bytes: int) -> np.ndarray:
    size = path.stat().st_size
    check_size(size, max_bytes)
    if path.suffix.lower() in _ANY_CONTENT and _is_text(path):
        raise Refusal("expected raw complex64 samples, got text; give a text file the suffix .csv or .txt")
    if not size or size % _SAMPLE.itemsize:
        raise Refusal(
            f"expected raw complex64 samples of 8 bytes each, got {size} bytes; the file is empty, truncated "
            "or of another type"
        )
    samples = np.fromfile(path, _SAMPLE)
    parts = np.abs(samples.view("<f4"))
    num_tiny = np.count_nonzero((parts > 0) & (parts < _SMALLEST))
    if not (parts < _LARGEST).all() or num_tiny > np.count_nonzero(parts) / 4:
        raise Refusal(
            "expected raw little-endian complex64 samples, got values that are not finite or of no plausible "
            "size, as integers, doubles or a header give; describe the data in a .sigmf-meta file, or read "
            "it with numpy.fromfile"
        )
    return samples


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(4096)
    try:
        text = decode(head)
    except Refusal:
        return False
    return sum(character in string.printable for character in text) > 0.8 * len(text)
