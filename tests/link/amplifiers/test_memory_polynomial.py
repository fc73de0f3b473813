"""The memory polynomial, against its formula written out and against public measurements."""

from functools import cache

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp
from torchprecode.lightning import sweep

OFDM = tp.OFDM(64, spacing_khz=1000)


def signal(seed, size=4096):
    rng = np.random.default_rng(seed)
    x = np.fft.ifft(
        (rng.normal(size=size) + 1j * rng.normal(size=size)) * (abs(np.fft.fftfreq(size)) < 0.125)
    )
    return x / abs(x).max()


def amplifier(x, cross=0.0):
    def late(values, lag):
        return np.pad(values, (lag, 0))[: len(values)]

    y = 2 * x + 0.3j * late(x, 1) - 0.5 * x * abs(x) ** 2 + 0.05 * late(x * abs(x), 2)
    return y + cross * x * late(abs(x), 1) ** 2


def delayed(y, delay):
    """With silence before and after it, so that its end does not wrap round to its start."""
    turns = np.exp(-2j * np.pi * delay * np.fft.fftfreq(2 * len(y)))
    return np.fft.ifft(np.fft.fft(y, 2 * len(y)) * turns)[: len(y)]


def nmse_db(predicted, y):
    return 20 * np.log10(np.linalg.norm(predicted.numpy() - y) / np.linalg.norm(y))


@cache
def fitted():
    return tp.MemoryPolynomialPA(3, 4, sample_rate=256e6).fit(signal(0), amplifier(signal(0)))


def test_it_recovers_the_formula_and_its_cross_terms():
    x, other = signal(0), signal(1)
    assert nmse_db(fitted().predict(other), amplifier(other)) < -70
    for cross_terms, low, high in (0, -60, -30), (1, -200, -70):
        pa = tp.MemoryPolynomialPA(3, 4, cross_terms=cross_terms).fit(x, amplifier(x, 0.2))
        assert low < nmse_db(pa.predict(other), amplifier(other, 0.2)) < high


@pytest.mark.parametrize("delay", [0.4, -3.3, 500.75])
def test_recordings_need_no_alignment(delay):
    x, other = signal(0), signal(1)
    pa = tp.MemoryPolynomialPA(3, 4).fit(1e-3 * x[:-200], 40j * delayed(amplifier(x), delay))
    assert pa.nmse_db(1e-3 * other, -delayed(amplifier(other), 17.2)) < -50
    assert nmse_db(pa.predict(1e-3 * other)[600:-50], 40j * delayed(amplifier(other), delay)[600:-50]) < -50


@pytest.mark.parametrize(("delay", "gain"), [(0, 1), (0.37, 0.5 * np.exp(2j))])
@pytest.mark.slow
def test_public_recordings(public_data, delay, gain):
    names = "train_input", "train_output", "test_input", "test_output"
    x, y, test_x, test_y = (
        tp.load_recording(public_data / "opendpd-dpa200" / f"{n}.csv").numpy() for n in names
    )
    pa = tp.MemoryPolynomialPA(order=5, memory=20).fit(x, gain * delayed(y, delay))
    assert nmse_db(pa.predict(test_x), gain * delayed(test_y, delay)) <= -34.8
    step = np.repeat([0, 0.9], 100)
    assert pa.predict(step).abs().max() < 1.3 * abs(gain * y).max()


def test_on_the_link_its_delays_are_those_of_its_own_rate():
    x = 0.2 * OFDM.modulate(tp.QAM(16).double().sample((1, 64, 1)))
    sent, fine = OFDM.amplify(x, 1.0, fitted()), OFDM.amplify(x, 1.0, None)
    for phase in range(4):
        assert_close(sent[:, phase::4], fitted()(fine[:, phase::4], 1.0))
    assert (sent - fine).norm() < 0.06 * fine.norm()  # the linear response is divided out
    assert 0.95 < fitted()(torch.linspace(0, 1.2, 50)[:, None, None], 1.0).abs().max().item() <= 1


@pytest.mark.slow
def test_it_saves_and_takes_a_predistorter():
    tp.save_checkpoint(fitted(), "pa.pt")
    assert torch.equal(tp.load_checkpoint("pa.pt").predict(signal(1)), fitted().predict(signal(1)))
    options = {"waveform": OFDM, "num_users": 2, "num_antennas": 8, "channels": 1, "num_vectors": 256}
    plain, mended = (
        sweep(["nlrce:leakage_price=1000,num_samples=64"], [10], pa="pa.pt", predistort=on, **options).rows[0]
        for on in (False, True)
    )
    assert plain["aclr_db"] < 40 < 46 < mended["aclr_db"]


def noise():
    return np.random.default_rng(5).normal(size=4096) + 0j


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda pa, x: pa.fit(x[:500], x[:500]), "at least 1040 samples in common"),
        (lambda pa, x: pa.fit(x, 0 * x), "got only zeros"),
        (lambda pa, x: pa.fit(x, 1e-3 * x + noise()), "lost in noise"),
        (lambda pa, x: pa.fit(x, x + 0.2 * noise()), "too weak compared with its noise"),
        (lambda pa, x: pa.fit(x, 1j * x.conj()), "I and Q are swapped"),
        (lambda pa, x: pa.fit(np.stack([x.real, x.imag], -1), x), "load_recording joins I and Q"),
        (lambda pa, x: fitted().predict(1.5 * x), "within the fitted range.*1.5 times"),
        (lambda pa, x: sweep(["wf"], [5], pa=fitted()), "flat link, which has no time"),
        (
            lambda pa, x: sweep(["wf"], [5], pa=fitted(), waveform=tp.OFDM(64, 2, spacing_khz=2000)),
            "recorded band",
        ),
        (
            lambda pa, x: sweep(["wf"], [5], pa=pa, waveform=OFDM),
            "sample_rate: expected the recordings' sample rate",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(tp.MemoryPolynomialPA(), signal(0))


def test_warnings_of_a_drive_too_weak_or_too_strong():
    with pytest.warns(UserWarning, match="shows no compression"):
        tp.MemoryPolynomialPA(3, 4).fit(signal(0), 2 * signal(0) + 1e-3 * noise())
    with pytest.warns(UserWarning, match="exceeds the amplifier's fitted range"):
        fitted()(torch.full((8, 1), 3.0), 1.0)
