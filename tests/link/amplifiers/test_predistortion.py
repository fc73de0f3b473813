"""Predistorters, and arrays of amplifiers that differ."""

import math
import warnings
from functools import cache

import numpy as np
import pytest
import torch
from recordings import noise, rapp, signal, turned
from torch import nn
from torch.testing import assert_close

import torchprecode as tp
from torchprecode import cli
from torchprecode.lightning import sweep

from helpers import table

RAMP = torch.linspace(0, 1, 200, dtype=torch.float64)


class Curve(nn.Module):
    """A user's amplifier, which is no `tp.Amplifier`."""

    def __init__(self, curve):
        super().__init__()
        self.curve = curve

    def forward(self, x, power):
        peak = (torch.as_tensor(power)[..., None, None] / x.shape[-1]).sqrt()
        return x.sgn() * self.curve(x.abs() / peak) * peak


WEAK = Curve(lambda r: 0.8 * (3 * r).tanh() * torch.exp(0.3j * r.clamp(max=2)))
CUBIC = tp.PolynomialPA(3).fit(RAMP, (2 + 1j) * RAMP - 0.5 * RAMP**3)


@pytest.mark.parametrize(
    ("pa", "peak"),
    [(tp.RappPA(3.0), 1), (tp.RappPA(0.5), 10 / 11), (tp.SalehPA(), 1), (CUBIC, 1), (WEAK, 0.8)],
)
def test_any_memoryless_amplifier_becomes_a_clipper(pa, peak):
    x, mended = torch.randn(3, 500, 4, dtype=torch.complex128), tp.Predistorted(pa)
    power = torch.tensor([1.0, 4.0, 40.0], dtype=torch.float64)
    assert_close(mended(x, power), tp.ClippingPA()(x, power * peak**2), atol=1e-3, rtol=0)
    assert_close(mended.reachable(power), power * peak**2, atol=0, rtol=1e-4)


def test_each_antenna_gets_its_own_inverse():
    pa = tp.AmplifierArray([tp.RappPA(), tp.SalehPA()], gain_db=1, phase_degrees=10, peak_db=1)
    x, mended = torch.randn(500, 5, dtype=torch.complex128), tp.Predistorted(pa)
    largest = pa(10 * torch.linspace(0, 1, 5000)[:, None].expand(-1, 5), 5.0).abs().amax(0).double()
    assert_close(mended.reachable(5.0, 5).limits, largest.square(), atol=1e-3, rtol=0)
    assert_close(mended(x, 5.0), tp.ClippingPA()(x, tp.PerAntenna(largest.square())), atol=1e-3, rtol=0)
    with pytest.raises(ValueError, match="num_antennas: expected a number"):
        mended.reachable(5.0)


def test_an_array_has_its_spread():
    gain = tp.AmplifierArray(gain_db=1, phase_degrees=5)(torch.full((1, 4000), 0.1), 4000.0)[0] / 0.1
    assert (20 * gain.abs().log10()).std().item() == pytest.approx(1, rel=0.05)
    assert gain.angle().rad2deg().std().item() == pytest.approx(5, rel=0.05)


def test_the_wrong_inverse_leaves_the_ratio_of_the_two_curves():
    x = 0.9 * RAMP[:, None]
    drive = x / (1 - x**6) ** (1 / 6)
    assert_close(
        tp.Predistorted(tp.RappPA(1.0), model=tp.RappPA(3.0))(x, 1.0).real, drive / (1 + drive**2).sqrt()
    )


@pytest.mark.parametrize("waveform", [None, "ofdm:num_subcarriers=16"])
def test_precoders_work_to_the_reachable_peak_and_the_powers_stay_honest(waveform):
    options = {"num_users": 2, "num_antennas": 16, "channels": 2, "num_vectors": 128, "waveform": waveform}
    schemes = ["wf", "nlrce:aclr_db=40,num_samples=64" if waveform else "nlrce:solver=accelerated"]
    lost = -20 * math.log10(0.8)
    mended = sweep(schemes, [8 + lost], pa=WEAK, predistort=True, estimator="semi-analytic", **options)
    ideal = sweep(schemes, [8], estimator="semi-analytic", **options)
    for ours, clipper in zip(mended.rows, ideal.rows, strict=True):
        assert ours["ber"] == pytest.approx(clipper["ber"], rel=0.01)
        assert ours["radiated_db"] == pytest.approx(clipper["radiated_db"], abs=0.01)
        assert ours["consumed_db"] == pytest.approx(clipper["consumed_db"] + lost / 2, abs=0.01)


@pytest.mark.slow
def test_the_flags():
    rates, line = [], "sweep --schemes unfolded --power-db 9 --channels 1 --pa rapp:smoothness=1 --out"
    extras = (
        [],
        ["--predistort-for", "rapp:smoothness=3"],
        ["--predistort"],
        ["--pa", "array:amplifiers=['saleh']", "--predistort"],
    )
    for index, extra in enumerate(extras):
        assert cli.main([*line.split(), str(index), *extra]) == 0
        rates.append(float(table(f"{index}/results.csv")[0]["ber"]))
    assert rates[0] > rates[1] > rates[2]  # no inverse, the wrong one, and the right one
    assert rates[3] == pytest.approx(rates[2], rel=0.2)


def test_a_checkpoint_inverts_the_fitted_amplifier():
    tp.save_checkpoint(mended := tp.Predistorted(CUBIC), "pa.pt")
    assert_close(tp.load_checkpoint("pa.pt")(RAMP[:, None], 1.0), mended(RAMP[:, None], 1.0))


class Echo(nn.Module):
    def forward(self, x, power):
        return x + 0.1 * x.roll(1, -2)


class Fixed(nn.Module):
    def forward(self, x, power):
        return x / x.abs().clamp(min=1)


@pytest.mark.parametrize(
    ("pa", "message"),
    [
        (Curve(lambda r: 0 * r), "no output"),
        (Curve(lambda r: r.sign()), "jumps at"),
        (Curve(lambda r: 0.1 * r + 0.3 * (3 * r).sin().abs()), "falls at .* and then rises"),
        (Curve(lambda r: r / (r < 2)), "not finite"),
        (Echo(), "depends on other samples"),
        (Fixed(), "depends on more than x / a"),
    ],
)
def test_an_amplifier_with_no_inverse(pa, message):
    with pytest.raises(ValueError, match=f"has an inverse, but .*{message}"):
        tp.Predistorted(pa)


def test_a_polynomial_with_ripple_becomes_a_clipper():
    with pytest.warns(UserWarning, match="TablePA"):
        pa = tp.PolynomialPA(7).fit(4 * RAMP, rapp(4 * RAMP))
    amplitudes = pa(4 * RAMP[:, None], 1.0).abs().flatten()
    assert (amplitudes.cummax(0).values - amplitudes)[: amplitudes.argmax()].max() > 0.05
    x = torch.randn(5000, 1, dtype=torch.complex128)
    assert (tp.Predistorted(pa)(x, 1.0) - tp.ClippingPA()(x, 1.0)).norm() < 2e-3 * x.norm()


def test_the_loss_of_peak_power_is_reported_and_printed():
    with pytest.warns(UserWarning, match="gives up 3.0 dB of peak power.*max_drive_db=0"):
        pa = tp.Predistorted(tp.RappPA(1.0), max_drive_db=0)
    assert pa.peak_loss_db == pytest.approx(10 * math.log10(2))
    options = {"num_users": 2, "num_antennas": 4, "channels": 1, "num_vectors": 16}
    assert "Predistortion: it gives up 3.01 dB" in str(sweep(["wf"], [9], pa=pa, **options))
    assert "Predistortion" not in str(sweep(["wf"], [9], **options))


def test_the_loss_of_an_array_is_that_of_its_worst_antenna():
    pa = tp.Predistorted(tp.AmplifierArray([tp.ClippingPA(), tp.RappPA(0.5)]))
    with pytest.raises(ValueError, match="expected a number of antennas"):
        _ = pa.peak_loss_db
    pa.reachable(1.0, 2)
    assert pa.peak_loss_db == pytest.approx(20 * math.log10(1.1))


@cache
def predistorted_with_memory():
    x = signal(rms=0.6)
    y = rapp(x + 0.3j * np.roll(x, 1)) + 0.01 * noise()
    return tp.Predistorted(tp.MemoryPolynomialPA(5, 8).fit(x, y + 0.2 * np.roll(y, 2)))


@pytest.mark.slow
def test_direct_learning_makes_an_amplifier_with_memory_linear():
    pa, x = predistorted_with_memory(), torch.from_numpy(signal(1, rms=0.4))[:, None]
    assert pa.peak_loss_db <= 0.5
    with warnings.catch_warnings(action="error"):
        error = pa(x, 1.0) - tp.ClippingPA()(x, pa.reachable(1.0))
    assert error.norm() < 0.015 * x.norm()


@pytest.mark.slow
def test_a_checkpoint_keeps_the_predistorter_that_it_had():
    pa, x = predistorted_with_memory(), torch.from_numpy(signal(1))[:, None]
    tp.save_checkpoint(pa, "pa.pt")
    loaded = tp.load_checkpoint("pa.pt")
    assert torch.equal(loaded(x, 1.0), pa(x, 1.0))
    as_in_release_2 = {name: value for name, value in pa.state_dict().items() if name.startswith("pa.")}
    with warnings.catch_warnings(action="ignore"):
        loaded.load_state_dict(as_in_release_2)
    assert loaded.peak_loss_db > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rate"), [("opendpd-dpa200", 800e6), ("opendpd-apa200b", 983.04e6)])
def test_public_recordings_need_no_tuning(public_data, name, rate):
    x, y = (
        tp.load_recording(public_data / name / f"train_{side}.csv").numpy() for side in ("input", "output")
    )
    y = turned(y, 5e3 / rate)
    pa = tp.Predistorted(tp.MemoryPolynomialPA(sample_rate=rate).fit(x, y + 0.05 * y.conj() + 0.03))
    assert pa.peak_loss_db <= 0.5
    ofdm, power = tp.OFDM(64, spacing_khz=3000), 10.0
    nlrce = tp.WidebandNLRCE(tp.Multipath(2, 8, ofdm)(), power, ofdm=ofdm, pa=pa, aclr_db=45, num_samples=256)
    nlrce.fit()
    assert tp.aclr_db(ofdm.amplify(nlrce(tp.QAM(16).sample((16, 64, 2))), power, pa), ofdm) >= 45
