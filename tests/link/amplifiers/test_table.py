"""The amplifier that interpolates a measured table."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp

INPUTS = np.arange(-40.0, 11.0)


def rapp(inputs, smoothness=2.0):
    """An amplifier with a gain of 30 dB that saturates at 30 dBm."""
    return inputs + 30 - 10 / smoothness * np.log10(1 + 10 ** (smoothness * inputs / 10))


def am_pm(inputs):
    return 25 / (1 + 10 ** (-inputs / 10))


CURVES = {
    "saturating": rapp(INPUTS),
    "expanding": rapp(INPUTS) + 1.5 * np.exp(-(((INPUTS + 8) / 6) ** 2)),
    "folding back": INPUTS + 30 - 20 * np.log10(1 + 10 ** (INPUTS / 10) / 4),
    "never saturating": rapp(INPUTS - 15) + 15,
}


def signal(backoff_db):
    """Gaussian noise in a quarter of the band, this far below a power of 1."""
    spectrum = np.random.default_rng(0).normal(size=(2**13, 2)) @ [1, 1j]
    x = np.fft.ifft(spectrum * (abs(np.fft.fftfreq(2**13)) < 1 / 8))
    return x / x.std() * 10 ** (-backoff_db / 20)


def aclr_db(y):
    powers, frequencies = abs(np.fft.fft(y)) ** 2, np.fft.fftfreq(len(y))
    lower, own, upper = (powers[abs(frequencies - centre) < 1 / 8].sum() for centre in (-1 / 4, 0, 1 / 4))
    return 10 * np.log10(own / max(lower, upper))


def amplify(pa, x):
    return pa(torch.as_tensor(x).unsqueeze(-1), 1.0).squeeze(-1).numpy()


def interpolate(x, inputs, outputs, phases, gain_db):
    """The table, interpolated by NumPy, in units of its peak output."""
    x_dbm = 20 * np.log10(abs(x)) + outputs.max() - gain_db
    y_dbm = np.interp(x_dbm, inputs, outputs) + np.minimum(x_dbm - inputs[0], 0)
    shift = np.radians(np.interp(x_dbm, inputs, phases - phases[0]))
    return 10 ** ((y_dbm - outputs.max()) / 20) * np.exp(1j * (np.angle(x) + shift))


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("step", [1, 2, 5])
def test_a_clean_table_is_interpolated_as_numpy_does(name, step):
    table = INPUTS[::step], CURVES[name][::step], am_pm(INPUTS[::step])
    pa = tp.TablePA(*table)
    assert (pa.gain_db, pa.peak_dbm) == pytest.approx((30, table[1].max()), abs=1e-3)
    for backoff_db in -20, 0, 6, 12:  # the samples reach beyond both ends of the table
        x = signal(backoff_db)
        y, expected = amplify(pa, x), interpolate(x, *table, gain_db=30)
        np.testing.assert_allclose(y, expected, rtol=1e-3)
        assert aclr_db(y) == pytest.approx(aclr_db(expected), abs=0.05)


@pytest.mark.slow
def test_the_measured_sweeps_give_the_aclr_of_numpy(public_data):
    rows = np.loadtxt(public_data / "zve-table/ZVE-3W-83+.csv", delimiter=",", skiprows=1, usecols=(3, 4))
    for inputs, outputs in rows.reshape(10, 41, 2).transpose(0, 2, 1):
        pa = tp.TablePA(inputs, outputs)
        assert pa.gain_db == pytest.approx(np.median((outputs - inputs)[:15]), abs=0.1)
        for backoff_db in 0, 3, 6, 9, 12:
            x = signal(backoff_db)
            expected = interpolate(x, inputs, outputs, 0 * inputs, pa.gain_db)
            assert aclr_db(amplify(pa, x)) == pytest.approx(aclr_db(expected), abs=0.5)
        assert aclr_db(amplify(tp.Predistorted(pa), signal(12))) > 60
    for stacked in rows, rows.reshape(10, 41, 2)[[0, 5]].reshape(-1, 2), rows[rows[:, 0].argsort()]:
        with pytest.raises(ValueError, match="select"):
            tp.TablePA(*stacked.T)


def test_order_repetitions_and_wrapping_change_nothing():
    outputs, phases = rapp(INPUTS), am_pm(INPUTS)
    order = np.random.default_rng(0).permutation(2 * len(INPUTS))
    table = np.tile(INPUTS, 2), np.r_[outputs + 0.1, outputs - 0.1], (np.tile(phases, 2) + 350) % 360 - 180
    shuffled = tp.TablePA(*(column[order] for column in table))
    x = signal(3)
    np.testing.assert_allclose(amplify(shuffled, x), amplify(tp.TablePA(INPUTS, outputs, phases), x))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("is_averaged", [False, True])
def test_a_noisy_low_end_sets_no_gain_and_adds_no_distortion(seed, is_averaged):
    """The instrument's noise floor is at −30 dBm, where the table begins."""
    inputs = np.arange(-60.0, 11.0)
    noise = np.random.default_rng(seed).normal(size=(len(inputs), 2)) @ [1, 1j] * np.sqrt(1e-3 / 2)
    clean = 10 ** (rapp(inputs) / 20)
    measured = np.sqrt(clean**2 + 1e-3) if is_averaged else clean + noise
    pa = tp.TablePA(inputs, 20 * np.log10(abs(measured)), np.angle(measured, deg=True))
    assert pa.gain_db == pytest.approx(30, abs=0.1)
    assert aclr_db(amplify(pa, signal(45))) > 100


def test_a_coarse_table_may_have_a_noisy_low_end():
    inputs = INPUTS[::5]
    errors_db = np.r_[3, 1.5, np.zeros(len(inputs) - 2)]
    assert tp.TablePA(inputs, rapp(inputs) + errors_db).gain_db == pytest.approx(30, abs=0.01)


def test_gain_expansion_at_the_low_end_is_not_taken_for_noise():
    outputs = rapp(INPUTS) + np.sin(np.radians(4 * (INPUTS + 40)).clip(max=np.pi / 2))
    x = signal(20)
    expected = interpolate(x, INPUTS, outputs, 0 * INPUTS, gain_db=30)
    np.testing.assert_allclose(amplify(tp.TablePA(INPUTS, outputs), x), expected, rtol=1e-3)


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("step", [1, 0.1])
def test_a_noisy_table_is_predistorted(name, step):
    inputs = np.arange(-40, 10, step)
    noise = np.random.default_rng(1).normal(size=(2, len(inputs)))
    outputs = np.interp(inputs, INPUTS, CURVES[name]) + 0.05 * noise[0]
    pa = tp.Predistorted(tp.TablePA(inputs, outputs, am_pm(inputs) + 0.2 * noise[1]))
    assert pa.reachable(1.0).item() == pytest.approx(1, abs=0.01)
    x = signal(6)
    clipped = x / np.maximum(abs(x), 1)
    assert np.linalg.norm(amplify(pa, x) - clipped) < 10 ** (-45 / 20) * np.linalg.norm(clipped)


def test_the_gradient_is_right_inside_and_beyond_the_table():
    pa = tp.TablePA(INPUTS, rapp(INPUTS), am_pm(INPUTS))
    x = torch.tensor([[0], [1e-4j], [0.3 + 0.2j], [-1.3], [30j]], dtype=torch.complex128, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: pa(x, 1.0), x)


def test_an_array_of_tables_is_saved():
    tables = [tp.TablePA(INPUTS, CURVES["expanding"]), tp.TablePA([0, 10, 20], [5, 15, 18], [0, 0, 9])]
    tp.save_checkpoint(tp.AmplifierArray(tables), "array.pt")
    x = torch.randn(20, 2, dtype=torch.complex64)
    expected = torch.cat([pa(column, 1.0) for pa, column in zip(tables, x.split(1, -1), strict=True)], -1)
    assert_close(tp.load_checkpoint("array.pt")(x, 2.0), expected)


def test_repeated_sweeps_are_averaged_and_different_sweeps_are_refused():
    inputs = np.r_[INPUTS, INPUTS[::-1]]
    outputs = rapp(inputs) + 0.1 * np.random.default_rng(0).normal(size=len(inputs))
    assert tp.TablePA(inputs, outputs).gain_db == pytest.approx(30, abs=0.1)
    sweeps = np.stack([rapp(INPUTS), rapp(INPUTS - 0.5) + 0.5])
    with pytest.raises(ValueError, match=r"2 sweeps .* \[0:51:1\], \[51:102:1\]"):
        tp.TablePA(np.tile(INPUTS, 2), sweeps.flatten())
    with pytest.raises(ValueError, match=r"2 sweeps .* \[0:102:2\], \[1:102:2\]"):
        tp.TablePA(np.repeat(INPUTS, 2), sweeps.T.flatten())


def test_a_coarse_sweep_may_be_followed_by_a_fine_sweep():
    inputs = np.r_[INPUTS[2::6], np.arange(-5, 5, 0.5)]
    assert tp.TablePA(inputs, rapp(inputs, smoothness=5)).gain_db == pytest.approx(30)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (([0, 1, 2], [0, 1]), "output_dbm: expected 3 values"),
        (([0, 1], [0, 1], [0, 1, 2]), "phase_degrees: expected 2 values"),
        (([0], [0]), "at least 2"),
        (([], []), "at least 2"),
        (([3, 3], [5, 5]), "at least 2"),
        (([0, 1], [0, np.nan]), "finite"),
        (([0, 1], [0, 9.9e37]), "within ±300 dBm"),
        (([0, 1], [0, 1j]), "real values"),
        ((["0", "1"], [0, 1]), "numbers"),
        ((INPUTS, np.ones((51, 3))), "one sweep"),
        ((INPUTS, rapp(INPUTS) - INPUTS), "not as gains"),
        ((10 ** (INPUTS / 10), 10 ** (rapp(INPUTS) / 10 - 1)), "watts"),
        ((INPUTS, rapp(INPUTS) - 6 * (INPUTS == -5)), "off the curve"),
        ((INPUTS, rapp(INPUTS) - 27 * (INPUTS == 10)), "jump of -27.0 dB"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tp.TablePA(*table)
