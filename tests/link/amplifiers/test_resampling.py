"""An amplifier with memory on a waveform of another sample rate, against plain resampling."""

import numpy as np
import pytest
import torch
from recordings import signal
from scipy.signal import resample
from torch.testing import assert_close

import torchprecode as tp

NR = tp.OFDM.nr(5, 30)


def fitted(rate):
    x = signal(rms=0.3, edge=0.06)
    y = x + 0.2j * np.roll(x, 1) - 0.2 * np.roll(x * abs(x) ** 2, 2) + 0.1j * x * np.roll(abs(x), 1) ** 2
    return tp.MemoryPolynomialPA(3, 4, cross_terms=1, sample_rate=rate).fit(x, y)


def symbols():
    return 0.3 * NR.modulate(tp.QAM(16).double().sample((2, NR.num_subcarriers, 2)))


def plainly_resampled(pa, x, rate, size):
    """One OFDM symbol has a whole number of samples at this rate, so the module can run on them directly."""
    at_its_rate = torch.from_numpy(resample(x, round(rate / 30e3), axis=-2))
    return torch.from_numpy(resample(pa(at_its_rate, 2.0), size, axis=-2))


@pytest.mark.parametrize("rate", [42e6, 99e6, 900e6])
@pytest.mark.parametrize("wrap", [lambda pa: pa, pytest.param(tp.Predistorted, marks=pytest.mark.slow)])
def test_the_delays_stay_the_same_in_seconds(rate, wrap):
    pa, x = wrap(fitted(rate)), symbols()
    sent, linear = NR.amplify(x, 2.0, pa), NR.amplify(x, 2.0, None)
    assert sent.shape == linear.shape
    assert (sent - plainly_resampled(pa, x, rate, sent.shape[-2])).norm() < 5e-4 * sent.norm()


def test_the_rate_matters_and_the_module_is_not_changed():
    pa, x = fitted(42e6), symbols()
    before, sent = pa(x, 2.0), NR.amplify(x, 2.0, pa)
    assert (sent - pa(NR.amplify(x, 2.0, None), 2.0)).norm() > 5e-3 * sent.norm()
    assert torch.equal(pa(x, 2.0), before)


def test_an_array_may_mix_sample_rates():
    amplifiers, x = [fitted(42e6), fitted(4 * NR.sample_rate)], symbols()
    sent = NR.amplify(x, 2.0, tp.AmplifierArray(amplifiers))
    for antenna, pa in enumerate(amplifiers):
        expected = plainly_resampled(pa, x, pa.sample_rate, sent.shape[-2])
        assert_close(sent[..., antenna], expected[..., antenna], atol=2e-3, rtol=0)
