"""Reading and writing SigMF."""

import json
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import torch

import torchprecode as tp

sigmf = pytest.importorskip("sigmf")

SAMPLES = np.array([0.5 - 0.25j, -0.75 + 0.125j, 0.25j, -1, 0.375 + 0.5j, -0.5j], np.complex64)


def write(data=SAMPLES, captures=({"core:sample_start": 0},), name="x", **fields):
    """Write the two files as the specification describes them, without the sigmf package."""
    fields = {"datatype": "cf32_le", "version": "1.0.0", "sample_rate": 2e6} | fields
    described = {f"core:{field}": value for field, value in fields.items() if value is not None}
    meta = Path(f"{name}.sigmf-meta")
    meta.write_text(json.dumps({"global": described, "captures": list(captures), "annotations": []}))
    Path(fields.get("dataset", f"{name}.sigmf-data")).write_bytes(bytes(data))
    return meta


@pytest.mark.parametrize(
    ("datatype", "dtype", "full_scale", "zero"),
    [
        ("cf32_le", "<f4", 1, 0),
        ("cf32_be", ">f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci32_le", "<i4", 2**31, 0),
        ("ci16_le", "<i2", 2**15, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("ci8", "i1", 128, 0),
        ("cu8", "u1", 128, 128),
    ],
)
def test_every_datatype_has_a_full_scale_of_one(datatype, dtype, full_scale, zero):
    write((SAMPLES.view(np.float32) * full_scale + zero).astype(dtype), datatype=datatype, name="x.2GHz")
    for name in "x.2GHz.sigmf-meta", "x.2GHz.sigmf-data", "x.2GHz":
        assert tp.load_recording(name).tolist() == SAMPLES.tolist()
        assert tp.load_sample_rate(name) == 2e6


@pytest.mark.parametrize("offset", [0, 1000])
def test_one_of_several_captures_is_selected(offset):
    captures = [{"core:sample_start": offset}, {"core:sample_start": offset + 1.0, "core:frequency": 3.5e9}]
    path = write(captures=captures, num_channels=2, offset=offset)
    assert tp.load_recording(path, capture=0).tolist() == SAMPLES.reshape(3, 2)[:1].tolist()
    assert tp.load_recording(path, capture=1).tolist() == SAMPLES.reshape(3, 2)[1:].tolist()
    for capture in None, 2:
        with pytest.raises(ValueError, match=r"capture=1 \(from sample [\d.]+, at 3500000000.0 Hz\)"):
            tp.load_recording(path, capture=capture)


@pytest.mark.parametrize("dataset", [{"dataset": "x.dat"}, {}])
def test_a_header_and_a_trailer_are_skipped(dataset):
    captures = [{"core:sample_start": 0, "core:header_bytes": 16}]
    path = write(b"h" * 16 + bytes(SAMPLES) + b"tail", captures, trailing_bytes=4, **dataset)
    if dataset:
        assert tp.load_recording(path).tolist() == SAMPLES.tolist()
    else:
        with pytest.raises(ValueError, match="header_bytes"):
            tp.load_recording(path)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "rf32_le"}, "expected complex samples"),
        ({"datatype": None}, "valid SigMF"),
        ({"sha512": "0" * 128}, "hash does not match"),
        ({"data": bytes(SAMPLES)[:-4]}, "integer number of samples"),
        ({"data": np.full(2, np.nan, np.complex64)}, "finite"),
        ({"captures": [{"core:sample_start": 6}]}, "holds 6 samples"),
        ({"captures": [{"core:sample_start": "0"}]}, "core:sample_start"),
        ({"dataset": "./x.dat"}, "same folder"),
    ],
)
def test_bad_recordings_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        tp.load_recording(write(**fields))


def test_missing_parts_are_named(monkeypatch):
    path = write(sample_rate=None)
    with pytest.raises(ValueError, match="core:sample_rate"):
        tp.load_sample_rate(path)
    Path("x.sigmf-data").rename("x.cfile")
    with pytest.raises(ValueError, match="no other format"):
        tp.load_sample_rate("x.cfile")
    with pytest.raises(ValueError, match=r"x\.sigmf-data in the same folder"):
        tp.load_recording(path)
    monkeypatch.setitem(sys.modules, "sigmf", None)
    with pytest.raises(ImportError, match=r"torchprecode\[sigmf\]"):
        tp.load_recording(path)


def test_large_recordings_and_archives_of_several_are_refused():
    write(np.zeros(10**5, np.complex64), name="a")
    write(name="b")
    with tarfile.open("both.sigmf.gz", "w:gz") as archive:
        for path in sorted(Path().glob("*.sigmf-*")):
            archive.add(path)
    for name in "a.sigmf-meta", "both.sigmf.gz":
        with pytest.raises(ValueError, match="max_bytes=10000"):
            tp.load_recording(name, max_bytes=10**4)
    with pytest.raises(ValueError, match="one recording in the archive, got 2"):
        tp.load_recording("both.sigmf.gz")


@pytest.mark.parametrize("name", ["x.v2", "x.sigmf-meta", "new/x.sigmf", "x.sigmf.gz", "x.sigmf.zip"])
def test_a_saved_stream_is_valid_and_reads_back(name):
    ofdm = tp.OFDM(16, spacing_khz=30)
    stream = ofdm(ofdm.modulate(tp.QAM(16).sample((3, 16, 4))))
    text = '=1+1, "Größe" \\n\n{x}'
    tp.save_recording(stream, name, sample_rate=ofdm.sample_rate, carrier_frequency=3.5e9, description=text)
    recording = sigmf.fromfile(name)
    recording.validate()
    assert np.array_equal(recording.read_samples(), stream.numpy())
    assert (recording.sample_rate, recording.description) == (64 * 30e3, text)
    assert recording.get_captures()[0]["core:frequency"] == 3.5e9
    assert torch.equal(tp.load_recording(name), stream)
    assert tp.load_sample_rate(name) == 64 * 30e3


@pytest.mark.parametrize("existing", ["x.sigmf-data", "x.sigmf-meta"])
def test_no_file_is_replaced_without_consent(existing):
    Path(existing).write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        tp.save_recording(SAMPLES, "x", sample_rate=1e6)
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    tp.save_recording(SAMPLES, "x", sample_rate=1e6, overwrite=True)
    assert Path("x.sigmf-data").read_bytes() == bytes(SAMPLES)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones((3, 64, 2)), {}, "join OFDM symbols"),
        (np.ones((2, 64)), {}, "samples, antennas"),
        (np.array([1, np.nan]), {}, "finite"),
        (np.array([1, 1e300]), {}, "finite"),
        (np.ones(0), {}, "non-empty"),
        (torch.ones(1).expand(10**10), {}, "max_bytes"),
        (SAMPLES, {"sample_rate": 0}, "sample_rate"),
        (SAMPLES, {"carrier_frequency": np.nan}, "carrier_frequency"),
    ],
)
def test_bad_streams_are_not_saved(x, options, message):
    with pytest.raises(ValueError, match=message):
        tp.save_recording(x, "x", **{"sample_rate": 1e6} | options)
    assert not list(Path().iterdir())
