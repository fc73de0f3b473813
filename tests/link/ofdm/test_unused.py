"""Unused subcarriers in the waveform, the receivers and the metrics, and empty ones that are not marked."""

import pickle
import warnings

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp

QAM = tp.QAM(16)
UNUSED, USED = [0, 1, 8, 15], [2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13, 14]
OFDM = tp.OFDM(16, unused=UNUSED)


def spoiled(values, axis=-2, garbage=torch.nan):
    return values.index_fill(axis, torch.tensor(UNUSED), garbage)


@pytest.mark.parametrize(
    "given",
    [[15, 8, 0, 1, 1], {*UNUSED}, np.array(UNUSED), torch.tensor(UNUSED), "0-1, 8,15", ["0-1", 8, 15]],
    ids=lambda given: type(given).__name__,
)
def test_indices_in_any_form(given):
    ofdm = tp.OFDM(16, unused=given)
    assert (list(ofdm.unused), ofdm.used) == (UNUSED, USED)
    assert pickle.loads(pickle.dumps(ofdm)).unused == ofdm.unused


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([16], "from 0 to 15"),
        ([-1], "DC is 8"),
        ("9-3", "got 9-3"),
        (range(16), "remain"),
        ([1.5], "indices of subcarriers"),
        (np.arange(16) < 2, "indices of subcarriers"),
        ([[0, 1]], "indices of subcarriers"),
        ("guards", "indices of subcarriers"),
    ],
)
def test_bad_indices(given, message):
    with pytest.raises((ValueError, TypeError), match=f"unused: .*{message}"):
        tp.OFDM(16, unused=given)


def test_a_notch_in_an_nr_carrier():
    assert len(tp.OFDM.nr(5, 30, unused="12-23").used) == 132 - 12


def test_only_the_used_subcarriers_are_sent_and_they_have_all_the_power():
    values = tp.QAM(4).sample((3, 16, 2))
    x = OFDM.modulate(spoiled(values))
    bins = np.fft.fftshift(np.fft.fft(x.numpy(), axis=1), 1)[:, 24:40] * 12**0.5 / 64
    assert_close(torch.tensor(bins).cfloat(), spoiled(values, garbage=0))
    assert_close(OFDM.demodulate(x), spoiled(values, garbage=0))
    assert x.abs().square().mean().item() == pytest.approx(1)


def test_the_aclr_is_taken_around_the_occupied_band():
    sent = OFDM.amplify(OFDM.modulate(QAM.sample((20, 16, 2))), 2.0, tp.ClippingPA())
    powers = (np.abs(np.fft.fft(sent.numpy(), axis=1)) ** 2).sum((0, 2))
    adjacent = max(powers[np.arange(-19, -6)].sum(), powers[7:20].sum())
    expected = 10 * np.log10(powers[np.arange(-6, 7)].sum() / adjacent)
    assert tp.aclr_db(sent, OFDM).item() == pytest.approx(expected, abs=0.02)


def test_receivers_and_metrics_see_only_the_used_subcarriers():
    bits = torch.randint(2, (10, 16, 2, 4))
    s = QAM(bits)
    r = s + 0.2 * torch.randn_like(s)
    r_used, s_used, bits_used = (each[:, USED].flatten(0, 1) for each in (r, s, bits))
    for metric in tp.mse, tp.evm, tp.bussgang_rate:
        assert_close(metric(spoiled(r), spoiled(s), ofdm=OFDM), metric(r_used, s_used))
    assert_close(
        tp.expected_ber(spoiled(r), spoiled(s, garbage=0), QAM, ofdm=OFDM),
        tp.expected_ber(r_used, s_used, QAM),
    )
    assert_close(
        tp.ber(QAM.decide(r), spoiled(bits, -3, 7), ofdm=OFDM), tp.ber(QAM.decide(r_used), bits_used)
    )
    blind = tp.BlindGain(QAM, ofdm=OFDM)(spoiled(r))
    assert_close(blind[:, USED].flatten(0, 1), tp.BlindGain(QAM)(r_used))
    from_pilots = tp.PilotGain(14, ofdm=OFDM)(spoiled(r), spoiled(s))
    assert_close(from_pilots[:, USED].flatten(0, 1), tp.PilotGain(14)(r_used, s_used))


def test_a_file_is_normalised_on_the_used_subcarriers():
    h = tp.Multipath(2, 4, OFDM, num_taps=2)(3)
    np.save("h.npy", spoiled(5 * h, -3).numpy())
    with warnings.catch_warnings(action="error"):
        loaded = tp.load_channels("h.npy", axes="bkmn", normalize="global", ofdm=OFDM)
    assert_close(loaded, spoiled(h, -3, 0) / h[:, USED].abs().square().mean().sqrt())


@pytest.mark.parametrize("name", ["s", "h"])
def test_empty_subcarriers_that_are_not_marked_are_named(name):
    plain = tp.OFDM(16)
    inputs = {"s": QAM.sample((3, 16, 2)), "h": tp.Multipath(2, 4, plain)()}
    by_user = inputs[name].movedim(-2, 0) if name == "s" else inputs[name]
    schemes = tp.PerChannel(tp.WidebandLinear, ofdm=plain), tp.UnfoldedOFDMNet(1)

    by_user[2:6].select(-1 if name == "s" else -2, 1).zero_()
    for scheme in schemes:
        with pytest.warns(UserWarning, match=f"{name}: user 1 has only zeros on the subcarriers 2-5,"):
            scheme(**inputs, power=1.0)

    by_user[2:6], by_user[UNUSED] = 1, 0
    for scheme in schemes:
        with pytest.warns(UserWarning, match=rf"{name}: .* 0-1,8,15, .*OFDM\(16, unused='0-1,8,15'\)"):
            scheme(**inputs, power=1.0)
    with warnings.catch_warnings(action="error"):
        tp.WidebandLinear(inputs["h"], 1.0, OFDM)(inputs["s"])


def test_a_signal_with_unmarked_guards_is_named_but_a_tone_is_not():
    with pytest.warns(UserWarning, match="0-1,8,15"):
        tp.OFDM(16).modulate(spoiled(QAM.sample((3, 16, 2)), garbage=0))
    with warnings.catch_warnings(action="error"):
        tp.OFDM(16).modulate(torch.eye(16)[None, :, :1])


@pytest.mark.slow
def test_the_waveform_of_a_sionna_grid_matches_its_modulator():
    sionna = pytest.importorskip("sionna.phy.ofdm")
    grid = sionna.ResourceGrid(2, 64, 30e3, cyclic_prefix_length=6, num_guard_carriers=(5, 6), dc_null=True)
    ofdm = tp.OFDM.from_sionna(grid)
    assert (ofdm.unused, ofdm.prefix, ofdm.spacing_khz) == ((*range(5), 32, *range(58, 64)), 24, 30)

    values = sionna.ResourceGridMapper(grid)(QAM.sample((1, 1, 1, 2 * 52)))[0, 0, 0]
    critical = tp.OFDM.from_sionna(grid, 1, ramp=0)
    stream = critical(critical.modulate(values.unsqueeze(-1)))[:, 0]
    assert_close(stream * (52 / 64) ** 0.5, sionna.OFDMModulator(6)(values))
    with pytest.raises(TypeError, match="expected a ResourceGrid"):
        tp.OFDM.from_sionna(ofdm)
