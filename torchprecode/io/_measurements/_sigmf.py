"""SigMF recordings, read and written through the `sigmf` package."""

import importlib.util
import io
import json
import os
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchprecode._checks import Array, as_complex, brief, check_choice, check_count, check_number
from torchprecode._version import __version__
from torchprecode.io._channels._formats import reporting
from torchprecode.io._channels._variable import Refusal, check_size

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
SIGMF_SUFFIXES = (_META, _DATA, *_ARCHIVES)
_MAX_META_BYTES = 2**26
_MOST_LISTED = 20


def save_recording(
    x: Array,
    path: str | os.PathLike[str],
    *,
    sample_rate: float,
    carrier_frequency: float | None = None,
    description: str | None = None,
    overwrite: bool = False,
    max_bytes: int = 2**31,
) -> None:
    """Save a stream of samples as a SigMF recording, for example for a signal generator.

    The samples are stored as they are, in single precision (`cf32_le`), with one SigMF channel per antenna.
    This function needs the extra `sigmf`.

    Args:
        x: The stream, `(samples,)` or `(samples, N)`. `ofdm(x)` joins OFDM symbols into such a stream.
        path: The file. A name that ends in `.sigmf`, `.sigmf.gz`, `.sigmf.xz` or `.sigmf.zip` gives one
            archive. Any other name gives the two files `NAME.sigmf-meta` and `NAME.sigmf-data`.
        sample_rate: The sample rate in Hz, such as `ofdm.sample_rate`.
        carrier_frequency: The carrier frequency in Hz.
        description: A text that is stored with the recording.
        overwrite: Whether existing files may be replaced.
        max_bytes: The size limit of the samples, in bytes.

    Raises:
        FileExistsError: If one of the files exists, and `overwrite` is False.

    Example:
        >>> tp.save_recording(torch.ones(100, 4), "stream.sigmf", sample_rate=30.72e6)  # doctest: +SKIP
    """
    sigmf = _import_sigmf()
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path: expected a file name after the samples, got {brief(path)}")
    if not isinstance(description, str | None):
        raise TypeError(f"description: expected text, got {brief(description)}")
    check_choice("overwrite", overwrite, (False, True))
    samples = _as_stream(x, check_count("max_bytes", max_bytes))
    fields = {
        "core:datatype": "cf32_le",
        "core:num_channels": samples.shape[1],
        "core:sample_rate": check_number("sample_rate", sample_rate, "[1, 1e12]"),
        "core:recorder": f"torchprecode {__version__}",
    }
    if description is not None:
        fields["core:description"] = description
    capture = {}
    if carrier_frequency is not None:
        capture["core:frequency"] = check_number("carrier_frequency", carrier_frequency, "[0, 1e12]")

    targets = _files_to_write(Path(path).expanduser())
    for target in targets:
        if target.exists() and not overwrite:
            raise FileExistsError(f"{target} exists; choose another name, or give overwrite=True")
    recording = sigmf.SigMFFile(global_info=fields)
    recording.set_data_file(data_buffer=io.BytesIO(samples.tobytes()))
    recording.add_capture(0, capture)
    targets[0].parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=targets[0].parent) as folder:  # a failure leaves old files intact
        recording.tofile(Path(folder, targets[-1].name))  # this also validates the metadata
        for target in targets:
            Path(folder, target.name).replace(target)


def _as_stream(x: Array, max_bytes: int) -> np.ndarray:
    """The samples as little-endian complex64, `(samples, N)`."""
    shape = tuple(np.shape(x))
    if len(shape) not in (1, 2) or (len(shape) == 2 and shape[0] < shape[1]):
        raise ValueError(
            f"x: expected one stream, (samples,) or (samples, antennas), got shape {shape}; join OFDM "
            "symbols with ofdm(x), and select one stream of a batch"
        )
    if (size := 8 * int(np.prod(shape))) > max_bytes:
        raise ValueError(
            f"x: expected at most max_bytes={max_bytes} bytes, got {size}; raise it to save them"
        )
    single = as_complex("x", as_complex("x", x).to(torch.complex64))  # a double may overflow in the cast
    return single.numpy(force=True).astype("<c8", copy=False).reshape(shape[0], -1)


def _files_to_write(path: Path) -> list[Path]:
    if path.name.endswith(_ARCHIVES):
        return [path]
    stem = path.name.removesuffix(_META).removesuffix(_DATA)
    return [path.with_name(stem + _DATA), path.with_name(stem + _META)]


def load_sample_rate(path: str | os.PathLike[str], *, max_bytes: int = 2**31) -> float:
    """Read the sample rate in Hz of a SigMF recording, as `MemoryPolynomialPA` needs it.

    Args:
        path: The recording's archive, or one of its two files.
        max_bytes: The size limit in bytes. A larger recording is refused.

    Raises:
        ValueError: If the file is of another format, or states no sample rate.

    Example:
        >>> pa = tp.MemoryPolynomialPA(sample_rate=tp.load_sample_rate("input.sigmf-meta"))  # doctest: +SKIP
    """
    path = Path(path).expanduser()
    max_bytes = check_count("max_bytes", max_bytes)
    if (source := sigmf_source(path)) is None:
        path.open("rb").close()  # a missing file keeps its OSError
        raise ValueError(f"{path}: expected a SigMF recording, since no other format states its sample rate")
    with reporting(source):
        rate = _open(source, max_bytes, verify=False).get_global_field("core:sample_rate")
        if isinstance(rate, bool) or not isinstance(rate, int | float) or not 0 < rate < np.inf:
            raise Refusal(f"core:sample_rate: expected a rate in Hz, got {brief(rate)}")
        return float(rate)


def sigmf_source(path: Path) -> Path | None:
    """The archive or the metadata file that `path` stands for, or None if it is no SigMF recording."""
    if path.name.lower().endswith((_META, *_ARCHIVES)):
        return path
    if path.name.endswith(_DATA):
        return path.with_suffix(_META)
    completed = Path(f"{path}{_META}")
    return completed if completed.is_file() and not path.is_file() else None


def read_sigmf(source: Path, capture: int | None, max_bytes: int) -> np.ndarray:
    """The samples of one capture: `(samples,)`, or `(samples, channels)` if there are several channels."""
    recording = _open(source, max_bytes, verify=True)
    datatype = recording.get_global_field("core:datatype")
    if not datatype.startswith("c"):
        raise Refusal(f"core:datatype: expected complex samples, such as cf32_le or ci16_le, got {datatype}")
    captures = recording.get_captures() or [{"core:sample_start": 0}]
    if any(each.get("core:header_bytes") for each in captures[1:]) or (
        captures[0].get("core:header_bytes") and not recording.data_offset
    ):  # the package would read such headers as samples
        raise Refusal(
            "core:header_bytes: expected a header only before the first capture, and only in a file that "
            "core:dataset names; remove the headers from the data file"
        )
    starts = [_first_sample(each) for each in captures]
    if starts[0] >= recording.offset:  # the file is a part of a longer recording, whose indices it keeps
        starts = [start - recording.offset for start in starts]
    index = _capture_index(captures, capture)
    start, stop = starts[index], [*starts, recording.sample_count][index + 1]
    if not start < stop <= recording.sample_count:
        raise Refusal(
            f"expected samples in capture {index}, from sample {start} on, got a data file that holds "
            f"{recording.sample_count} samples"
        )
    check_size(8 * (stop - start) * recording.num_channels, max_bytes)
    return np.asarray(recording.read_samples(start, stop - start))


def _first_sample(capture: dict[str, Any]) -> int:
    start = capture.get("core:sample_start")
    if not isinstance(start, int | float) or start < 0 or start % 1:  # JSON may write an integer as 0.0
        raise Refusal(f"core:sample_start: expected an integer >= 0 in each capture, got {brief(start)}")
    return int(start)


def _capture_index(captures: list[dict[str, Any]], capture: int | None) -> int:
    if capture is None and len(captures) == 1:
        return 0
    if capture is not None and capture < len(captures):
        return capture
    choices = [
        f"capture={index} (from sample {each['core:sample_start']}"
        + (f", at {each['core:frequency']} Hz)" if "core:frequency" in each else ")")
        for index, each in enumerate(captures[:_MOST_LISTED])
    ]
    raise Refusal(
        f"capture: expected the number of one of the {len(captures)} captures, which need not be continuous "
        f"in time, got {capture}; select one of {', '.join(choices)}"
    )


def _open(source: Path, max_bytes: int, verify: bool) -> Any:
    """Open a recording after checking its size. `verify` compares the data with the stored checksum."""
    sigmf = _import_sigmf()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "error", "Data source"
            )  # the data ends in the middle of a sample, or early
            if source.name.lower().endswith(_ARCHIVES):
                _check_archive(source, max_bytes)
                return sigmf.sigmffile.fromarchive(source, skip_checksum=not verify)
            check_size(source.stat().st_size, _MAX_META_BYTES)
            metadata = json.loads(source.read_bytes())
            data = _data_file(source, metadata["global"].get("core:dataset"))
            check_size(data.stat().st_size, max_bytes)
            return sigmf.SigMFFile(metadata, data, skip_checksum=not verify)
    except json.JSONDecodeError as error:
        raise Refusal(f"expected metadata in JSON, got the error: {error}") from error
    except (sigmf.error.SigMFError, UserWarning) as error:
        raise Refusal(f"expected a complete and valid SigMF recording, got the error: {error}") from error


def _data_file(meta: Path, dataset: str | None) -> Path:
    if dataset is not None and Path(dataset).name != dataset:
        raise Refusal(f"core:dataset: expected the name of a file in the same folder, got {brief(dataset)}")
    data = meta.with_suffix(_DATA) if dataset is None else meta.with_name(dataset)
    if not data.is_file():
        raise Refusal(f"expected the samples in {data.name} in the same folder, got no such file")
    return data


def _check_archive(path: Path, max_bytes: int) -> None:
    total, recordings = 0, []
    for name, size in _members(path):
        total += size
        check_size(total, max_bytes)
        if name.endswith(_META):
            recordings.append(name)
    if len(recordings) != 1:
        raise Refusal(
            f"expected one recording in the archive, got {len(recordings)}: {brief(recordings)}; unpack the "
            f"archive, and load one {_META} file"
        )


def _members(path: Path) -> Iterator[tuple[str, int]]:
    """The name and the unpacked size of each file in an archive."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            yield from ((member.filename, member.file_size) for member in archive.infolist())
    else:
        with tarfile.open(path) as tar:
            yield from ((member.name, member.size) for member in tar)


def _import_sigmf() -> Any:
    if importlib.util.find_spec("sigmf") is None:
        raise ImportError('SigMF recordings need the package sigmf; run pip install "torchprecode[sigmf]"')
    return importlib.import_module("sigmf")
