"""Loading an amplifier's table."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import torchprecode as tp
from torchprecode.config._objects import amplifier_named
from torchprecode.lightning import sweep

PIN = np.arange(-20.0, 6.0, 2.5)
POUT = PIN + 30 - 10 * np.log10(1 + 10 ** (PIN / 10))
PHASE = 20 / (1 + 10 ** (-PIN / 10))
PIN_W, POUT_W = 10 ** (PIN / 10 - 3), 10 ** (POUT / 10 - 3)


def write(header, *columns, delimiter=",", footer="", encoding="utf-8"):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    rows = [row.replace(".", ",") for row in rows] if delimiter == ";" else rows
    Path("pa.csv").write_text("\n".join([header, *rows, footer]), encoding)
    return "pa.csv"


def write_stacked():
    """Four sweeps, whose outputs are 0, 1, 2 and 3 dB above `POUT`."""
    frequency, bias, offset = (np.repeat(each, len(PIN)) for each in ([2, 2, 3, 3], ["A", "B"] * 2, range(4)))
    inputs, outputs = np.tile(PIN, 4), np.tile(POUT, 4) + offset
    header = "Frequency (GHz),Class,Pin (dBm),Pout (dBm),Idc (A)"
    return write(header, frequency, bias, inputs, outputs, np.round(0.5 + 10 ** (outputs / 10 - 3), 1))


def check(pa, phase=None, offset_db=0):
    assert_allclose(pa.input_dbm, PIN, atol=1e-9)
    assert_allclose(pa.output_dbm, POUT + offset_db)
    assert pa.phase_degrees is None if phase is None else np.allclose(pa.phase_degrees, phase)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Pin (dBm),Pout (dBm),Phase (deg)", (PIN, POUT, PHASE)),
        ("AM/PM [°],Output power in dBm,Input power in dBm", (PHASE, POUT, PIN)),
        ("pin_dbw,pout_w,phase_rad", (PIN - 30, POUT_W, np.radians(PHASE))),
        ("PinmW,PoutdBm,phaseDeg", (1e3 * PIN_W, POUT, PHASE)),
        ("P_in [µW],S21 (dB),S21 (deg)", (1e6 * PIN_W, POUT - PIN, PHASE)),
        ("Vin (V),Vout (Vpp),Output phase (degrees)", (np.sqrt(50 * PIN_W), np.sqrt(400 * POUT_W), PHASE)),
        ("Pin (W),Gain (V/V),Phase (deg),Temp (°C)", (PIN_W, np.sqrt(POUT_W / PIN_W), PHASE, 25 + PHASE)),
        ("Pin,Pout,Phase", (PIN, POUT, PHASE)),
        ("Pin1,Pout1,Phase error (deg)", (PIN, POUT, PHASE)),
        ("pin_w,pout_d_bm,phase_deg", (PIN_W, POUT, PHASE)),
        ("Pin,Pout,Phase\nW,W,rad", (PIN_W, POUT_W, np.radians(PHASE))),
        ("Pin (dBm),Pout (W),Pout (dBm),Gain,Phase (deg)", (PIN, POUT_W, POUT, POUT - PIN, PHASE)),
        (
            "!Analyser\nDate,1 May\nRange,-20,5\n\nBEGIN DATA\nPin(dBm),Pout(dBm),Phase(DEG)",
            (PIN, POUT, PHASE),
        ),
    ],
)
def test_columns_are_found_by_name_and_unit(header, columns):
    check(tp.load_table(write(header, *columns, footer="END")), PHASE)


@pytest.mark.parametrize("delimiter", [";", "\t", "  "])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_delimiters_and_encodings(delimiter, encoding):
    header = delimiter.join(["# Pin (dBm)", "Pout (dBm)", "Phase (°)"])
    check(
        tp.load_table(write(header, PIN, POUT, PHASE / 10, delimiter=delimiter, encoding=encoding)),
        PHASE / 10,
    )


def test_columns_and_units_can_be_given():
    check(tp.load_table(write("", POUT_W, PIN_W), input=1, output=0, input_unit="W", output_unit="w"))
    path = write("a,b,c,Phase", PIN, POUT - PIN, np.radians(PHASE), 0 * PIN)
    check(tp.load_table(path, input="a", gain="b", gain_unit="dB", phase="c", phase_unit="radians"), PHASE)
    check(amplifier_named(f"{path}:input=a,gain=1,gain_unit=dB,phase=none"))


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        ("a,b", (PIN, POUT), {}, "input=0, output=1"),
        ("Pin,Pout", (PIN_W, POUT_W), {}, "input_unit: expected one of"),
        ("Pin (dBm),Pout", (PIN, POUT), {}, "output_unit: expected one of"),
        ("Pin (dBm),Gain", (PIN, POUT - PIN), {}, "gain_unit"),
        ("Pin,Pout,Phase", (PIN, POUT, PHASE / 10), {}, "phase_unit"),
        ("Pin (W),Pout (W)", (PIN, POUT), {}, "no negative values"),
        ("Pin,Pout 2GHz,Pout 3GHz", (PIN, POUT, POUT), {}, "'Pout 2GHz', 'Pout 3GHz'"),
        ("Pin,Pout", (PIN, ["1O.5", *POUT[1:]]), {}, "line 2: expected a real number for 'Pout'"),
        ("Pin,Pout", (PIN, POUT), {"output": "Puot"}, "Pout"),
        ("Pin,Pout", (PIN, POUT), {"input": 0, "output": 0}, "a different column"),
        ("Pin,Pout", (PIN, POUT), {"input": 2}, "at most 1"),
        ("Pin,Pout", (PIN, POUT), {"phase_unit": "deg"}, "no phase column"),
        ("Pin,Pout", (PIN, POUT), {"input_unit": "deg"}, "input_unit: expected one of"),
        ("Pin,Pout", (PIN, POUT), {"sweep": 1}, "a table of 1"),
        ("Pin,Pout", (PIN, POUT), {"max_bytes": 100}, "max_bytes=100"),
        ("Pin,Pout", ([], []), {}, "two columns of numbers"),
    ],
)
def test_unclear_tables_are_refused(header, columns, options, message):
    with pytest.raises(ValueError, match=message):
        tp.load_table(write(header, *columns), **options)


def test_incomplete_rows_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="2 of 13 rows are left out"):
        check(tp.load_table(write("Pin (W),Pout (W)", [0, *PIN_W, 1], [0, *POUT_W, ""])))


def test_one_of_several_sweeps_is_selected():
    path = write_stacked()
    check(tp.load_table(path, sweep=2), offset_db=2)
    check(tp.load_table(path, sweep={"freq": 3, "class": "B"}), offset_db=3)
    check(amplifier_named(f"{path}:frequency=2,class=B"), offset_db=1)
    for selection, message in (
        (
            None,
            r"sweep=0 \(Frequency \(GHz\) = 2, Class = A\); .* sweep=3 \(Frequency \(GHz\) = 3, Class = B\)$",
        ),
        ({"frequency": 2}, "Class = A; Class = B"),
        ({"frequency": 2.5}, "one of 2, 3 for"),
        ({"voltage": 2}, "name of one column"),
    ):
        with pytest.raises(ValueError, match=message):
            tp.load_table(path, sweep=selection)


def test_sweeps_that_hardly_differ_are_merged_only_on_request():
    rows = np.repeat(PIN, 2), np.repeat(POUT, 2) + np.tile([0.02, -0.02], len(PIN)), [25, 85] * len(PIN)
    path = write("Pin,Pout,Temperature", *rows)
    with pytest.raises(ValueError, match="Temperature = 85"):
        tp.load_table(path)
    assert tp.load_table(path, sweep={"temperature": [25, 85]}).peak_dbm == pytest.approx(POUT[-1])


def test_sweeps_without_labels_are_told_apart():
    path = write("Pin,Pout", np.tile(PIN, 2), np.r_[POUT, POUT + 1])
    with pytest.raises(ValueError, match=r"sweep=1 \(11 rows, from row 12 to row 22\)"):
        tp.load_table(path)
    check(tp.load_table(path, sweep=1), offset_db=1)


@pytest.mark.slow
def test_the_measured_table_has_ten_sweeps(public_data):
    path = public_data / "zve-table/ZVE-3W-83+.csv"
    outputs = np.loadtxt(path, delimiter=",", skiprows=1, usecols=4).reshape(10, 41)
    assert_allclose([tp.load_table(path, sweep=number).output_dbm for number in range(10)], outputs)
    assert_allclose(
        tp.load_table(path, sweep={"frequency": 3000, "channel 1 volt": 15}).output_dbm, outputs[6]
    )
    with pytest.raises(ValueError, match="table of 10"):
        tp.load_table(path)
    with pytest.raises(ValueError, match="load_table"):
        tp.load_recording(path)


def test_matlab_files():
    fields = {"Pin_dBm": PIN, "Pout_W": POUT_W[:, None], "phase_deg": PHASE, "f0": 2e9, "note": "class AB"}
    scipy.io.savemat("vectors.mat", fields)
    scipy.io.savemat("struct.mat", {"output": fields})
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        file.create_group("pa").attrs["MATLAB_class"] = b"struct"
        for name in "Pin_dBm", "Pout_W", "phase_deg":
            file[f"pa/{name}"] = fields[name].reshape(1, -1)
    for name in "vectors.mat", "struct.mat", "v73.mat":
        check(tp.load_table(name), PHASE)
    scipy.io.savemat("matrix.mat", {"table": np.c_[PIN, POUT]})
    check(tp.load_table("matrix.mat", input=0, output=1))


def test_matlab_files_with_several_sweeps():
    outputs, frequencies = POUT + np.arange(3)[:, None], [1e9, 2e9, 3e9]
    scipy.io.savemat("rows.mat", {"Pin": PIN, "Pout": outputs, "freq": frequencies})
    scipy.io.savemat("columns.mat", {"Pin": np.c_[PIN, PIN, PIN], "Pout": outputs.T, "freq": frequencies})
    records = [(PIN[:5], POUT[:5], 1e9), (PIN, outputs[1], 2e9), (PIN, outputs[2], 3e9)]
    scipy.io.savemat("records.mat", {"m": np.array(records, [("Pin", "O"), ("Pout", "O"), ("freq", "O")])})
    for name in "rows.mat", "columns.mat", "records.mat":
        with pytest.raises(ValueError, match="freq = 3000000000"):
            tp.load_table(name)
        check(tp.load_table(name, sweep=1), offset_db=1)
        check(tp.load_table(name, sweep={"freq": 3e9}), offset_db=2)


@pytest.mark.slow
def test_a_sweep_takes_a_table_file_and_notices_when_it_changes():
    settings = {"num_users": 2, "num_antennas": 4, "channels": 2, "num_vectors": 50}
    path = write("Pin,Pout,Phase", PIN, POUT, PHASE)
    from_file = sweep(["wf"], [10], pa=path, out="run", **settings)
    from_arrays = sweep(["wf"], [10], pa=tp.TablePA(PIN, POUT, PHASE), **settings)
    assert from_file.rows == from_arrays.rows
    write("Pin,Pout,Phase", PIN, POUT, 2 * PHASE)
    with pytest.raises(ValueError, match="its amplifier differs"):
        sweep(["wf"], [10], pa=path, out="run", **settings)
