"""Loading I/Q recordings."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import torchprecode as tp

SAMPLES = np.array([0.5 - 1.25j, -2.5 + 0.75j, 1.5 + 3.25j, 0.25 - 0.5j])


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("I,Q", "{i},{q}"),
        ("Q;I", "{q};{i}"),
        ("time (s)\tImag (V)\tReal (V)", "{n}e-9\t{q}\t{i}"),
        ("sample,q_out,i_out", "{n},{q},{i}"),
        ("Quadrature | In-phase", "{q} | {i}"),
        ("# a capture", "{i} {q}"),
        ("", "{i}{q:+}j"),
    ],
)
def test_recordings_as_text(header, line):
    lines = [line.format(n=n, i=z.real, q=z.imag) for n, z in enumerate(SAMPLES)]
    Path("iq.txt").write_text("\n".join([header, *lines, ""]))
    assert tp.load_recording("iq.txt").tolist() == SAMPLES.tolist()


def test_recordings_in_containers():
    scipy.io.savemat("parts.mat", {"Q": SAMPLES.imag, "I": SAMPLES.real, "fs": 1e6})
    np.save("rows.npy", np.stack([SAMPLES.real, SAMPLES.imag]))
    np.savez("two.npz", I_in=SAMPLES.real, Q_in=SAMPLES.imag, I_out=np.ones(4), Q_out=np.full(4, np.nan))
    for name, key in ("parts.mat", None), ("rows.npy", None), ("two.npz", "I_in,Q_in"):
        assert tp.load_recording(name, key=key).tolist() == SAMPLES.tolist()
    for key, message in (
        (None, "two parts of one recording"),
        ("I_out,Q_out", "finite"),
        ("I_in", "or I and Q"),
    ):
        with pytest.raises(ValueError, match=message):
            tp.load_recording("two.npz", key=key)


CIRCLE = np.arange(1, 9) / 4 * np.exp(2.3j * np.arange(8))
DECIBELS, DEGREES = 20 * np.log10(abs(CIRCLE)), np.angle(CIRCLE, deg=True)


def write_columns(header, *columns):
    np.savetxt("recording.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return "recording.csv"


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Magnitude,Phase", (abs(CIRCLE), np.angle(CIRCLE))),
        ("magnitudes,phases", (abs(CIRCLE), DEGREES)),
        ("mag1,phase1", (abs(CIRCLE), DEGREES)),
        ("time (s),Angle (deg),Power (dBm)", (np.arange(8), DEGREES, DECIBELS)),
        ("mag_db,phase_rad", (DECIBELS, np.unwrap(np.angle(CIRCLE)))),
        ("Trace 1,Trace 2\ndBm,deg", (DECIBELS, DEGREES)),
        ("Power (W),Phase (°)", (abs(CIRCLE) ** 2 / 1000, DEGREES)),
        ("Magnitude (dB),In-phase,Quadrature", (DECIBELS, CIRCLE.real, CIRCLE.imag)),
        ("Level,-10 dBm\nI,Q", (CIRCLE.real, CIRCLE.imag)),
    ],
)
def test_polar_columns_are_converted(header, columns):
    assert_allclose(tp.load_recording(write_columns(header, *columns)), CIRCLE)


def test_polar_variables_are_converted():
    scipy.io.savemat("struct.mat", {"trace": {"amplitude": abs(CIRCLE), "phaseDeg": DEGREES}, "fs": 1e6})
    np.savez("two.npz", mag_in=np.ones(8), phase_in=np.zeros(8), mag_out_dB=DECIBELS, phase_out=DEGREES)
    assert_allclose(tp.load_recording("struct.mat"), CIRCLE)
    assert_allclose(tp.load_recording("two.npz", key="phase_out,mag_out_dB"), CIRCLE)
    path = write_columns("Magnitude,Phase", abs(CIRCLE), np.full(8, 0.5))
    assert_allclose(tp.load_recording(path, phase_unit="rad"), abs(CIRCLE) * np.exp(0.5j))


@pytest.mark.parametrize(
    ("names", "columns", "message"),
    [
        ("Pin (dBm),Pout (dBm)", (DECIBELS, DECIBELS + 20), "load_table"),
        ("input_power,gain", (abs(CIRCLE), 9 - abs(CIRCLE)), "load_table"),
        ("x,am_am", (abs(CIRCLE), 9 - abs(CIRCLE)), "load_table"),
        ("I (dBm),Q (dBm)", (DECIBELS, DEGREES), "linear units"),
        ("time,amplitude", (np.arange(8) / 7, abs(CIRCLE)), "one phase"),
        ("Magnitude,Phase", (DECIBELS, DEGREES), "never negative"),
        ("Power,Phase", (abs(CIRCLE), DEGREES), "add the unit"),
        ("Magnitude,Phase", (abs(CIRCLE), DEGREES / 200), "phase_unit"),
    ],
)
def test_other_quantities_are_not_read_as_i_and_q(names, columns, message):
    np.savez("recording.npz", **dict(zip(names.split(","), columns, strict=True)))
    for path in write_columns(names, *columns), "recording.npz":
        for key in None, names:
            with pytest.raises(ValueError, match=message):
                tp.load_recording(path, key=key)


INPUT_DBM = np.linspace(-30, 5, 36) + 0.02 * np.sin(np.arange(36) ** 2)
OUTPUT_DBM = INPUT_DBM + 28 - 5 * np.log10(1 + 10 ** (INPUT_DBM / 5))


@pytest.mark.parametrize(
    "columns",
    [
        (INPUT_DBM, OUTPUT_DBM),
        (OUTPUT_DBM, INPUT_DBM),
        (INPUT_DBM[::-1], OUTPUT_DBM[::-1]),
        (INPUT_DBM, OUTPUT_DBM - INPUT_DBM),
        (np.tile(INPUT_DBM, 2), np.concatenate([OUTPUT_DBM, OUTPUT_DBM - 3])),
        ([-20, -10, 0, 5], [10, 20, 28.5, 30]),
    ],
    ids=["rising", "output first", "falling", "gain", "two sweeps", "coarse"],
)
def test_a_table_without_names_is_not_read_as_i_and_q(columns):
    np.save("rows.npy", np.stack(columns))
    for path in write_columns("", *columns), "rows.npy":
        with pytest.raises(ValueError, match=r"AM/AM table in dB.*load_table"):
            tp.load_recording(path)
    assert_allclose(tp.load_recording(write_columns("I,Q", *columns)).imag, columns[1])


@pytest.mark.parametrize("peak", [1, 30, 30_000])
def test_slow_signals_without_names_are_read_as_i_and_q(peak):
    time = np.linspace(0, 1, 200)
    compressed = np.tanh(2 * time) * np.exp(0.3j * time**2)
    ramps = [ramp * np.exp(1j * phase) for ramp in (time, compressed) for phase in np.arange(16) * np.pi / 8]
    for signal in *ramps, np.exp(2j * np.pi * time), np.exp(20j * time**2):
        np.save("rows.npy", peak * np.stack([signal.real, signal.imag]))
        assert_allclose(tp.load_recording("rows.npy"), peak * signal)


@pytest.mark.parametrize("name", ["x.cfile", "x.CF32", "x.fc32", "x.iq", "x.bin", "x.raw", "x.dat", "x"])
def test_raw_complex64(name):
    SAMPLES.astype("<c8").tofile(name)
    assert tp.load_recording(name).tolist() == SAMPLES.tolist()


def test_a_dat_file_may_still_be_text():
    Path("x.dat").write_text("0.5 -1.25\n-2.5 0.75\n1.5 3.25\n0.25 -0.5\n", "utf-16")
    assert tp.load_recording("x.dat").tolist() == SAMPLES.tolist()


NOISE = np.random.default_rng(0).normal(size=1000)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ((2000 * NOISE).astype("<i2").tobytes(), {}, "integers"),
        (NOISE.tobytes(), {}, "doubles"),
        (NOISE.astype(">f4").tobytes(), {}, "little-endian"),
        (bytes(12), {}, "truncated"),
        (b"", {}, "empty"),
        (b"0.5,1.5\n" * 8, {}, "got text"),
        (bytes(80), {"max_bytes": 79}, "max_bytes=79"),
        (bytes(80), {"key": "I,Q"}, "key: expected None"),
        (bytes(80), {"capture": 0}, "capture: expected None"),
    ],
    ids=range(9),
)
def test_other_raw_data_is_refused(content, options, message):
    Path("x.bin").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        tp.load_recording("x.bin", **options)
