"""The pretrained wideband networks on waveforms for which they were not trained."""

import warnings

import pytest
import torch

import torchprecode as tp
from experiments.nr_networks import readings_db
from torchprecode.lightning import sweep
from torchprecode.precoders.wideband._leakage import _sidelobe_aclr_db

NAMES = ["unfolded-ofdm", "unfolded-cell"]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("carrier", [(5, 30), (5, 15)], ids=str)
def test_the_stream_meets_the_limit(name, carrier):
    assert min(readings_db(tp.pretrained(name), tp.OFDM.nr(*carrier))) > 45


def test_the_sidelobes_are_computed_once_for_each_carrier():
    network, nr = tp.UnfoldedOFDMNet(1, 2), tp.OFDM.nr(5, 30)
    s, h = tp.QAM(4).sample((1, nr.num_subcarriers, 1)), tp.Multipath(1, 2, nr, num_taps=1)()
    _sidelobe_aclr_db.cache_clear()
    for _ in range(3):
        network(s, h, 1.0, ofdm=nr)
    assert _sidelobe_aclr_db.cache_info().misses == 1
    with pytest.raises(ValueError, match="sidelobes"):
        network(s, h, 1.0, ofdm=tp.OFDM.nr(5, 30, ramp=0))


@pytest.mark.parametrize("name", NAMES)
def test_naming_its_own_waveform_changes_nothing(name):
    ofdm, network = tp.OFDM(16), tp.pretrained(name)
    s, h = tp.QAM(16).sample((2, 16, 4)), tp.Multipath(4, 32, ofdm)()
    assert torch.equal(network(s, h, 1.0, ofdm=ofdm), network(s, h, 1.0))


@pytest.mark.parametrize("name", NAMES)
def test_unused_subcarriers_do_not_count_in_the_training_range(name):
    ofdm = tp.OFDM(64, unused="0-15,32,48-63")
    s, h = tp.QAM(16).sample((2, 64, 4)), tp.Multipath(4, 32, ofdm)()
    h[list(ofdm.unused), 0] = 1e6
    with warnings.catch_warnings(action="error"):
        tp.pretrained(name)(s, h, 10.0, ofdm=ofdm)


@pytest.mark.slow
def test_a_sweep_gives_them_the_carrier():
    settings = {"num_users": 4, "num_antennas": 32, "channels": 1, "num_vectors": 512}
    rows = sweep(NAMES, [14], waveform="nr:bandwidth_mhz=5,spacing_khz=30,unused=24-35", **settings).rows
    assert all(row["aclr_db"] > 45 and row["ber"] < 1e-3 for row in rows)
