"""Every wideband precoder and network keeps the unused subcarriers out of band."""

import runpy
import sys
from functools import partial

import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp
from experiments import reference

QAM = tp.QAM(16)
OFDM = tp.OFDM(16, unused=[0, 1, 5, 8, 15])
FAIR = {"objective": "fair", "aclr_db": 45, "num_samples": 64}
PRECODERS = {
    "wf": (tp.WidebandLinear, {"backoff_db": 8}),
    "wmmse": (tp.WidebandLinear, {"filter": "wmmse", "backoff_db": 8}),
    "clip-filter": (tp.ClipFilter, {"backoff_db": 3, "user_gains": 0.5}),
    "null-space": (tp.NullSpaceClipping, {"backoff_db": 3}),
    "lrce": (tp.WidebandLRCE, {}),
    "nlrce": (tp.WidebandNLRCE, {"aclr_db": 45, "num_samples": 64}),
    "nlrce-fair": (tp.WidebandNLRCE, FAIR),
}
NETWORKS = {"unfolded-ofdm": tp.UnfoldedOFDMNet, "unfolded-cell": tp.UnfoldedCellNet}


def scheme_for(name, ofdm):
    if name in NETWORKS:
        torch.manual_seed(1)
        return partial(NETWORKS[name]().requires_grad_(False), ofdm=ofdm)
    precoder, options = PRECODERS[name]
    return tp.PerChannel(precoder, ofdm=ofdm, **options)


def inputs_for(ofdm, symbols=4):
    return QAM.sample((symbols, ofdm.num_subcarriers, 2)), tp.Multipath(2, 12, ofdm, num_taps=3)()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PRECODERS, *NETWORKS])
def test_unused_entries_change_nothing_and_unused_bins_stay_empty(name):
    (s, h), scheme, unused = inputs_for(OFDM), scheme_for(name, OFDM), torch.tensor(OFDM.unused)
    x = scheme(s, h, 10.0)
    assert torch.equal(scheme(s.index_fill(1, unused, torch.nan), h.index_fill(0, unused, 1e9), 10.0), x)
    powers = torch.fft.fft(x, dim=1).abs().square().sum((0, 2)).roll(8)
    assert powers[unused].max() < 1e-3 * powers[OFDM.used].mean()
    y = tp.Downlink(tp.ClippingPA(), 0.0, ofdm=OFDM)(x, h, 10.0)
    assert tp.bussgang_rate(y, s, ofdm=OFDM).min() > 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wf", "wmmse", "clip-filter", "null-space", "lrce"])
def test_guard_carriers_give_the_signal_of_a_narrower_waveform(name):
    guarded, narrow = tp.OFDM(16, 3, unused="0-1,14-15"), tp.OFDM(12, 4)
    s, h = inputs_for(guarded)
    x = scheme_for(name, guarded)(s, h, 10.0)
    assert_close(x, scheme_for(name, narrow)(s[:, 2:14], h[2:14], 10.0), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("network", "backoff"),
    [(tp.UnfoldedOFDMNet(aclr_db=None), 1), (tp.UnfoldedCellNet(aclr_db=1), 0.99)],
    ids=list(NETWORKS),
)
@torch.no_grad()
def test_guard_carriers_give_the_layers_of_a_narrower_waveform(network, backoff):
    guarded = tp.OFDM(16, 3, unused="0-1,14-15")
    s, h = inputs_for(guarded)
    x, expected = network(s, h, 10.0, ofdm=guarded), backoff * network(s[:, 2:14], h[2:14], 10.0)
    assert_close(x, expected, atol=1e-3, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [True, False], ids=["kernel", "torch"])
def test_the_gap_holds_against_cvxpy(compiled):
    ofdm, f = tp.OFDM(7, 2, unused=[0, 3, 4]), 0.35
    s, h = QAM.sample((1, 7, 2)), tp.Multipath(2, 4, ofdm, num_taps=3)()
    with tp.use_kernels(compiled):
        found = tp.WidebandNLRCE(h, 4.0, ofdm, f=f, leakage_price=50, radiated_price=1).solve(s)
    arrays = f * h.cdouble().numpy(), s[0].cdouble().numpy()
    convex, x = reference.wideband_problem(*arrays, 1.0, 14, 50 * f**2, f**2, unused=ofdm.unused)
    best = convex.solve(solver="CLARABEL") + 2 * f**2
    x.value = found.x[0].cdouble().numpy()
    assert -1e-6 <= (convex.objective.value + 2 * f**2) / best - 1 <= found.gap.item() <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_the_kernel_and_the_graph_of_a_network_agree(name):
    (s, h), network = inputs_for(OFDM), NETWORKS[name](2).requires_grad_(False)
    torch.compiler.reset()
    traced = torch.compile(network, fullgraph=True, backend="eager")
    assert_close(traced(s, h, 10.0, ofdm=OFDM), network(s, h, 10.0, ofdm=OFDM), atol=1e-4, rtol=0)


def test_a_checkpoint_keeps_the_unused_subcarriers():
    s, h = inputs_for(OFDM)
    precoder = tp.ClipFilter(h, 10.0, OFDM, backoff_db=3)
    tp.save_checkpoint(precoder, "precoder.pt")
    assert torch.equal(tp.load_checkpoint("precoder.pt")(s), precoder(s))


@pytest.mark.slow
def test_inside_the_chain_of_sionna(root, capsys, monkeypatch):
    pytest.importorskip("sionna.phy")
    flags = ["--slots", "2", "--powers-db", "20", "--schemes", "nlrce", "unfolded-ofdm"]
    monkeypatch.setattr(sys, "argv", ["sionna_resource_grid.py", *flags])
    runpy.run_path(str(root / "experiments" / "sionna_resource_grid.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(rows) == 2
    for _, _, ber, aclr_db, unused_db in rows:
        assert float(ber) == 0
        assert float(aclr_db) >= 44.8
        assert float(unused_db) <= -30
