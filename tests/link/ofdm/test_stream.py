"""The measurements on an NR carrier, against SciPy's Welch estimate of the stream."""

import copy

import numpy as np
import pytest
import torch
from scipy.signal import welch
from torch.testing import assert_close

import torchprecode as tp
from experiments.nr_carriers import channel_powers, occupied_hz, ratio_db, streams
from torchprecode.lightning import sweep

NR, CLIPPER, QAM = tp.OFDM.nr(5, 30), tp.ClippingPA(), tp.QAM(16)
NARROWEST = [NR, tp.OFDM.nr(10, 60)]


def by_welch(x, power, nr):
    """The five channels' powers `(5, N)`, if the symbols are amplified first and if the stream is."""
    both, rate = streams(x, power, nr)
    return [channel_powers(each, rate, nr, [occupied_hz(nr)])[0] for each in both]


def independent_antennas(nr, num_symbols, num_antennas):
    torch.manual_seed(0)
    return nr.modulate(QAM.sample((num_symbols, nr.num_subcarriers, num_antennas)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nr", "power"),
    [(NR, 100.0), (NR, 8.0), (tp.OFDM.nr(10, 60, ramp=20), 100.0), (tp.OFDM.nr(5, 30, unused="0-40"), 100.0)],
)
def test_the_aclr_is_that_of_the_stream(nr, power):
    x = independent_antennas(nr, 200, 4)
    own = tp.aclr_db(nr.amplify(x, power, CLIPPER), nr).item()
    for powers in by_welch(x, power, nr):
        assert own == pytest.approx(ratio_db(powers.sum(-1)), abs=0.3)


@pytest.mark.parametrize("frequency", [-333, -167, 167, 333])
def test_each_adjacent_channel_counts_at_each_antenna(frequency):
    phases = 2j * torch.pi * torch.arange(2560).double().unsqueeze(-1) / 2560
    x = 1 + torch.tensor([0.1, 0.01]) * torch.exp(frequency * phases).unsqueeze(0)
    assert_close(tp.aclr_db(x, NR, per_antenna=True).float(), torch.tensor([20.0, 40.0]), atol=0.02, rtol=0)
    assert tp.aclr_db(x, NR).item() == pytest.approx(10 * np.log10(2 / 0.0101), abs=0.02)


def test_the_aclr_is_differentiable_after_a_call_in_inference_mode():
    nr = tp.OFDM.nr(5, 30, ramp=11)
    x = independent_antennas(nr, 1, 2)
    with torch.inference_mode():
        tp.aclr_db(nr.amplify(x, 4.0, CLIPPER), nr)
    tp.aclr_db(nr.amplify(x.requires_grad_(), 4.0, CLIPPER), nr).backward()
    assert x.grad.abs().sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("precoder", "options", "nr"),
    [
        *((tp.WidebandNLRCE, {}, nr) for nr in NARROWEST),
        (tp.WidebandNLRCE, {"objective": "fair"}, NR),
        *((precoder, {}, NR) for precoder in (tp.WidebandLinear, tp.ClipFilter, tp.NullSpaceClipping)),
    ],
)
def test_the_limit_holds_on_the_stream(precoder, options, nr):
    torch.manual_seed(0)
    h, s = tp.Multipath(4, 8, nr)(), QAM.sample((28, 132, 4))
    fitted = precoder(h, 30.0, nr, aclr_db=45, **options)
    fitted.fit()
    for powers in by_welch(fitted(s), 30.0, nr):
        assert 45 <= ratio_db(powers.sum(-1)) < 49

    limited = precoder(h, 30.0, nr, aclr_db=45, aclr_per_antenna=True, **options)
    limited.load_state_dict(fitted.state_dict())
    x = limited(s)
    for powers in by_welch(x, 30.0, nr):
        assert ratio_db(powers).min() >= 45
    if precoder is tp.WidebandNLRCE:
        assert x.abs().square().max() <= 30 / 8 * (1 + 1e-5)


@pytest.mark.slow
def test_the_limit_holds_where_a_few_symbols_cause_most_of_the_leakage():
    torch.manual_seed(1)
    qam, power = tp.QAM(256), 10**2.7
    h, s = tp.Multipath(4, 16, NR)(), qam.sample((14, 132, 4))
    precoder = tp.WidebandNLRCE(h, power, NR, aclr_db=45, constellation=qam)
    precoder.fit()
    assert tp.aclr_db(NR.amplify(precoder(s), power, CLIPPER).unsqueeze(1), NR).min() >= 45


def test_each_antenna_meets_the_limit_in_each_symbol_of_any_waveform():
    torch.manual_seed(0)
    ofdm, pa = tp.OFDM(16), tp.RappPA()
    h, s = tp.Multipath(2, 6, ofdm)(2), QAM.sample((3, 1, 5, 16, 2)).requires_grad_()
    power = tp.PerAntenna(torch.linspace(1, 4, 6))
    precoder = tp.WidebandLinear(h, power, ofdm, aclr_db=40, aclr_per_antenna=True, pa=pa)
    precoder.drive.fill_(0.3)
    x = precoder(s)
    assert x.shape == (3, 2, 5, 64, 6)
    assert tp.aclr_db(ofdm.amplify(x.unsqueeze(-3), power, pa), ofdm, per_antenna=True).min() >= 40
    x.abs().sum().backward()
    assert s.grad.isfinite().all()


@pytest.mark.slow
@pytest.mark.parametrize("network", [tp.UnfoldedOFDMNet, tp.UnfoldedCellNet])
def test_a_network_holds_each_antenna_to_the_limit(network):
    torch.manual_seed(0)
    h, s = tp.Multipath(4, 8, NR)(), QAM.sample((28, 132, 4))
    scheme = network(num_layers=4, aclr_per_antenna=True).requires_grad_(False)
    for powers in by_welch(scheme(s, h, 30.0, ofdm=NR), 30.0, NR):
        assert ratio_db(powers).min() >= 45
    with pytest.raises(ValueError, match="sidelobes"):
        scheme(s, h, 30.0, ofdm=tp.OFDM.nr(5, 30, ramp=0))


@pytest.mark.slow
def test_a_network_on_a_carrier_is_one_graph():
    h, s = tp.Multipath(2, 4, NR)(), QAM.sample((2, 132, 2))
    network, power = tp.UnfoldedOFDMNet(num_layers=1).requires_grad_(False), torch.tensor(10.0)
    compiled = torch.compile(network, fullgraph=True, backend="eager")
    assert_close(compiled(s, h, power, ofdm=NR), network(s, h, power, ofdm=NR), atol=1e-4, rtol=0)


@pytest.mark.parametrize("precoder", [tp.WidebandNLRCE, tp.WidebandLinear, tp.ClipFilter])
def test_a_limit_below_the_sidelobes_is_refused_with_a_ramp_that_serves(precoder):
    h = tp.Multipath(2, 4, NR)()
    with pytest.raises(ValueError, match=r"sidelobes .* 34\.\d dB, got 45; give the waveform ramp=9"):
        precoder(h, 10.0, tp.OFDM.nr(5, 30, ramp=0), aclr_db=45)
    with pytest.raises(ValueError, match="aclr_per_antenna: expected an ACLR limit"):
        precoder(h, 10.0, NR, aclr_per_antenna=True)


@pytest.mark.parametrize(("category", "far_dbm"), [("A", -13), ("B", -15)])
@pytest.mark.parametrize("power", [4.0, 1000.0])
def test_the_mask_margin_is_that_of_the_stream(category, far_dbm, power):
    x = independent_antennas(NR, 60, 4)
    sent = NR.amplify(x, power, CLIPPER)
    stream = NR(sent).numpy()
    hertz, density = welch(
        stream, 5 * NR.sample_rate, nperseg=15360, return_onesided=False, detrend=False, axis=0
    )
    milliwatts, beyond_edge = 10**4.6 * density.sum(-1) / density.sum(), np.abs(hertz) / 1e6 - 2.5 + 1e-9
    filters = [(start, 0.1, max(-7 - 1.4 * start, -14)) for start in np.arange(0, 10, 0.1)]
    filters += [(start, 1, far_dbm) for start in range(10, 30)]
    margins = [
        limit - 10 * np.log10(milliwatts[side & (start <= beyond_edge) & (beyond_edge < start + width)].sum())
        for start, width, limit in filters
        for side in (hertz > 0, hertz < 0)
    ]
    assert tp.mask_margin_db(sent, NR, 46, category=category).item() == pytest.approx(min(margins), abs=0.5)


@pytest.mark.parametrize(
    ("beyond_edge_mhz", "category", "limit_dbm"),
    [(2.45, "B", -7 - 1.4 * 2.4), (7.55, "B", -14), (12.5, "A", -13), (12.5, "B", -15)],
)
def test_the_mask_margin_of_a_tone(beyond_edge_mhz, category, limit_dbm):
    nr = tp.OFDM.nr(5, 15)
    frequency = -round((2.5 + beyond_edge_mhz) / 0.015)
    tone = torch.exp(2j * torch.pi * frequency * torch.arange(5120).double() / 5120)[None, :, None]
    x = tone.expand(1, -1, 2)
    margins = tp.mask_margin_db(x, nr, torch.tensor([0.0, 10.0]), category=category)
    assert margins.tolist() == pytest.approx([limit_dbm, limit_dbm - 10], abs=0.2)
    each = tp.mask_margin_db(x, nr, 0, category=category, per_antenna=True)
    assert each.tolist() == pytest.approx([limit_dbm + 3] * 2, abs=0.2)


def test_the_evm_limits():
    limits = [tp.evm_limit(tp.QAM(order)) for order in (4, 16, 64, 256, 1024)]
    assert limits == [0.175, 0.125, 0.08, 0.035, 0.025]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: tp.mask_margin_db(x, tp.OFDM(132), 46), "expected an NR carrier"),
        (lambda x: tp.mask_margin_db(x, NR, float("nan")), "power_dbm"),
        (lambda x: tp.mask_margin_db(x, NR, 46, category="C"), "category"),
        (lambda x: tp.mask_margin_db(0 * x, NR, 46), "some power"),
        (lambda x: tp.aclr_db(0 * x, NR, per_antenna=True), "some power"),
        (lambda x: tp.evm_limit(tp.PSK(8)), "only these have a limit"),
        (lambda x: tp.OFDM(132, bandwidth_mhz=5), "spacing_khz"),
        (lambda x: tp.OFDM(132, spacing_khz=30, bandwidth_mhz=3), "3.96 to 7.92"),
        (lambda x: tp.OFDM(132, spacing_khz=30, bandwidth_mhz=5e6), "3.96 to 7.92"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(torch.ones(1, 2560, 1) + 0j)


def test_a_carrier_keeps_its_bandwidth(tmp_path):
    tp.save_checkpoint(tp.WidebandLinear(tp.Multipath(2, 4, NR)(), 1.0, NR), tmp_path / "nr.pt")
    assert tp.load_checkpoint(tmp_path / "nr.pt").ofdm.bandwidth_mhz == copy.deepcopy(NR).bandwidth_mhz == 5
    alike = tp.OFDM(132, NR.oversampling, prefix=NR.prefix, spacing_khz=30)
    tp.save_checkpoint(alike, tmp_path / "alike.pt")
    assert (
        tp.load_checkpoint(tmp_path / "alike.pt").bandwidth_mhz is copy.deepcopy(alike).bandwidth_mhz is None
    )


@pytest.mark.slow
def test_a_sweep_reports_what_the_functions_give():
    seen = {}

    def recorded(s, h, power):
        seen.update(s=s, h=h, power=power, x=tp.WidebandLinear(h, power, NR, backoff_db=6)(s))
        return seen["x"]

    h = 1e-6 * tp.Multipath(2, 4, NR)(1)
    results = sweep({"mine": recorded}, power_dbm=[40], h=h, noise_figure_db=7, waveform=NR, channels=1)
    (row,), (s, h, power, x) = results.rows, seen.values()
    sent, y = NR.amplify(x, power, CLIPPER), tp.Downlink(CLIPPER, 0.0, ofdm=NR)(x, h, power)
    expected = {
        "aclr_db": tp.aclr_db(sent, NR),
        "antenna_aclr_db": tp.aclr_db(sent, NR, per_antenna=True).min(),
        "mask_margin_db": tp.mask_margin_db(sent, NR, row["radiated_dbm"]),
        "noiseless_evm": tp.noiseless_evm(y, s, ofdm=NR).square().mean().sqrt(),
    }
    assert {name: row[name] for name in expected} == pytest.approx(
        {name: value.item() for name, value in expected.items()}, rel=1e-3
    )
    assert row["evm_limit"] == 0.125
    assert np.mean(row["spectrum_db"][35:45]) == pytest.approx(0, abs=1)
    assert "mask margin" in str(results)
    assert "measured on the stream" in str(results)
