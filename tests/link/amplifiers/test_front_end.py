"""What a fit takes out of a recording, what it reports, and the causes that it names."""

import warnings

import numpy as np
import pytest
from recordings import SIZE, TIME, delayed, noise, rapp, signal, turned

import torchprecode as tp
from torchprecode.runs._fingerprint import fingerprint

X = signal()
Y = rapp(X)
LEVELS_DB = np.linspace(-30, 10, 41)
AMPLITUDES = 10 ** (LEVELS_DB / 20)
both = pytest.mark.parametrize(
    "model", [tp.PolynomialPA, lambda: tp.MemoryPolynomialPA(5, 3)], ids=["polynomial", "memory"]
)


def with_image_and_dc(y):
    return y + 0.1j * y.conj() + 0.1 * Y.std()


def quiet_fit(pa, x, y):
    with warnings.catch_warnings(action="error"):
        return pa.fit(x, y)


@both
@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (Y, {}),
        (np.roll(Y, 3), {"delay": 3}),
        (delayed(Y, -7.375), {"delay": -7.375}),
        (turned(Y, 0.01 / SIZE), {"carrier_offset": 0.01 / SIZE}),
        (turned(np.roll(Y, 40), -0.03), {"carrier_offset": -0.03, "delay": 40}),
        (Y + 10 * Y.std(), {"dc_db": 20}),
        (Y + 0.01 * Y.conj(), {"image_db": -40}),
        (
            with_image_and_dc(turned(delayed(Y, 20.5), 1e-3)),
            {"delay": 20.5, "carrier_offset": 1e-3, "dc_db": -20, "image_db": -20},
        ),
        (turned(with_image_and_dc(Y), 2e-5), {"carrier_offset": 2e-5, "dc_db": -20, "image_db": -20}),
    ],
)
def test_it_removes_and_reports_what_the_instruments_added(model, y, expected):
    pa = quiet_fit(model(), X, 2j * y)
    for name, absent in {"delay": 0, "carrier_offset": 0, "dc_db": None, "image_db": None}.items():
        assert getattr(pa.report, name) == (
            pytest.approx(expected[name], rel=0.01) if name in expected else absent
        )
    assert pa.report.gain_db == pytest.approx(20 * np.log10(2 * abs(np.vdot(X, Y) / np.vdot(X, X))), abs=0.05)
    assert pa.report.nmse_db < -50
    assert abs(pa.predict(np.full(2000, 0.5))[1000].item()) == pytest.approx(2 * rapp(0.5), rel=3e-3)


def test_a_slow_phase_drift_is_removed():
    drift = np.cos(4 * np.pi * TIME / SIZE)
    report = quiet_fit(tp.PolynomialPA(), X, Y * np.exp(1j * drift)).report
    assert report.nmse_db < -50
    assert report.phase_drift_degrees == pytest.approx(np.degrees(drift.std()), rel=0.02)
    assert "a phase drift of 41 degrees" in str(report)


@pytest.mark.parametrize("x", [X, signal(edge=1), abs(X), np.sort(abs(X)), np.linspace(-1, 1, 99)])
def test_clean_samples_give_the_plain_least_squares_fit(x):
    y = rapp(x) * np.exp(0.1j * abs(x) ** 2)
    basis = np.stack([x * abs(x) ** power for power in (0, 2, 4)], -1)
    expected = basis @ np.linalg.lstsq(basis, y)[0]
    np.testing.assert_allclose(quiet_fit(tp.PolynomialPA(), x, y).predict(x), expected, atol=1e-12)


def test_delayed_amplitudes_are_aligned():
    assert quiet_fit(tp.PolynomialPA(), abs(X), np.roll(abs(Y), 3)).report.delay == 3


def test_the_error_is_that_of_samples_which_the_fit_has_not_seen():
    x, y = X[:600], (Y + 0.01 * Y.std() * noise())[:600]
    pa = tp.MemoryPolynomialPA(5, 10).fit(x, y)
    assert pa.nmse_db(x, y) + 0.3 < pa.report.nmse_db < -38
    assert tp.PolynomialPA(3).fit([0.5, 1.0], [0.5, 0.9]).report.nmse_db is None


def polar(values):
    return abs(values) + 1j * np.angle(values, deg=True)


def slow_clock(ppm):
    frequencies = np.fft.fftfreq(SIZE)
    band = abs(frequencies) < 0.125
    x = np.exp(2j * np.pi * np.outer(TIME * (1 - ppm * 1e-6), frequencies[band])) @ np.fft.fft(X)[band]
    return rapp(x / SIZE)


@both
@pytest.mark.parametrize(
    ("recordings", "cause"),
    [
        (lambda: (X, Y + 0.1 * Y.std() * noise()), r"NMSE of -(19|20)\.\d dB: the recording contains noise"),
        (lambda: (X, Y * np.exp(0.1j * noise().real)), "phase noise"),
        (lambda: (X, X / np.maximum(abs(X), 0.2)), "the order is too low[^.]*$"),
        (lambda: (X, Y + 0.2 * np.roll(Y, 30)), "dB: the amplifier has more memory"),
        (lambda: (X, slow_clock(100)), r"clocks of x and y differ by about (9\d|10\d) ppm"),
        (lambda: (Y, X), "seem to be swapped"),
        (lambda: (polar(X), polar(Y)), "a magnitude and a phase"),
        (lambda: (X, X + 1e-3 * noise()), "drive is too weak"),
    ],
)
def test_a_warning_names_the_cause(model, recordings, cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        pa = model().fit(*recordings())
    assert [str(warning.message) for warning in caught] == [pa.report.problem]


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        (3 * AMPLITUDES, rapp(3 * AMPLITUDES), "misses the AM/AM curve by up to 6.0 dB.*TablePA"),
        (LEVELS_DB, 30 + 20 * np.log10(rapp(AMPLITUDES)), "dB or dBm"),
        (LEVELS_DB + 31, 40 + 20 * np.log10(rapp(AMPLITUDES)), "dB or dBm"),
        (AMPLITUDES / 3, rapp(AMPLITUDES / 3) * (1 + 0.2 * noise()[:41].real), "scatter with noise"),
        (X, Y.conj(), "spectrum is mirrored"),
        (X, signal(1), "another signal"),
    ],
)
def test_a_polynomial_warns_of_samples_that_it_cannot_follow(x, y, cause):
    with pytest.warns(UserWarning, match=cause):
        tp.PolynomialPA().fit(x, y)


@both
def test_held_out_recordings_may_peak_higher_and_have_impairments(model):
    pa, other = model().fit(X, Y), signal(1)
    other *= 1.1 * abs(X).max() / abs(other).max()
    assert pa.nmse_db(other, with_image_and_dc(turned(np.roll(rapp(other), 5), 1e-3))) < -45


def test_held_out_samples_in_other_units_cause_a_warning():
    with pytest.warns(UserWarning, match="lie above the fitted range"):
        tp.MemoryPolynomialPA(5, 3).fit(X, Y).nmse_db(3 * X, Y)


@both
def test_the_report_is_no_part_of_the_amplifier(model):
    tp.save_checkpoint(pa := model().fit(X, Y), "pa.pt")
    assert tp.load_checkpoint("pa.pt").report is None
    assert fingerprint(tp.load_checkpoint("pa.pt")) == fingerprint(pa)
