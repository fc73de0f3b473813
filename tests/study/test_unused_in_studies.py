"""Unused subcarriers in sweeps and trainings."""

from pathlib import Path

import pytest
import torch

import torchprecode as tp
from torchprecode import cli
from torchprecode.lightning import ChannelData, TrainModule, sweep

from helpers import trainer

GUARDED = tp.OFDM(16, 3, spacing_khz=120, unused="0-1,14-15")
NARROW = tp.OFDM(12, 4, spacing_khz=120)
UNUSED = torch.tensor(GUARDED.unused)
SMALL = {"num_users": 2, "num_antennas": 8, "num_vectors": 120}


def channels():
    return tp.Multipath(2, 8, GUARDED, num_taps=2)(2)


@pytest.mark.parametrize(
    "settings",
    [
        {"normalize": "user", "csi_error": 0.05},
        {"channel_estimator": "pilots:snr_db=10", "receiver": "pilots:num_pilots=14"},
        {"constellation": "gaussian", "channel_estimator": lambda h, generator: 0.9 * h},
        {"power_db": None, "power_dbm": [5], "noise_figure_db": 7, "path_loss_db": [100, 101]},
    ],
    ids=["normalize", "pilots", "gaussian", "dBm"],
)
def test_guard_carriers_give_the_sweep_of_a_narrower_waveform(settings):
    h, settings = channels(), SMALL | {"power_db": [6], "channels": 2} | settings
    schemes = ["rzf:backoff_db=3"]
    (guarded,) = sweep(schemes, h=h.index_fill(1, UNUSED, torch.nan), waveform=GUARDED, **settings).rows
    (narrow,) = sweep(schemes, h=h[:, 2:14], waveform=NARROW, **settings).rows
    for column in "bits", "bit_errors", "available_db", "radiated_db", "sum_rate", "aclr_db":
        assert guarded.get(column) == pytest.approx(narrow.get(column), abs=0.1)


def test_a_scheme_and_a_receiver_get_all_subcarriers():
    def mine(s, h, power, ofdm):
        assert not s[:, :, UNUSED].any()
        assert not h[:, UNUSED].any()
        return tp.WidebandLinear(h, power, ofdm, backoff_db=10)(s)

    receiver = tp.BlindGain(tp.QAM(4), ofdm=GUARDED)
    settings = SMALL | {"constellation": "qpsk", "channels": 2}
    (row,) = sweep({"mine": mine}, [30], waveform=GUARDED, receiver=receiver, **settings).rows
    assert (row["bits"], row["bit_errors"]) == (2 * 120 * 2 * 2, 0)


def test_channels_with_unmarked_guards_are_named():
    h = channels().index_fill(1, UNUSED, 0)
    with pytest.warns(UserWarning, match="unused='0-1,14-15'"):
        sweep(["wf"], [6], h=h, waveform=tp.OFDM(16), channels=2, **SMALL)


@pytest.mark.slow
def test_a_folder_records_the_unused_subcarriers():
    sweep(["wf"], [6], waveform=GUARDED, channels=1, out="run", **SMALL)
    assert "0-1,14-15" in Path("run/config.yaml").read_text("utf-8")
    assert cli.main(["sweep", "--config", "run/config.yaml", "--out", "run"]) == 0
    other = ["--waveform", "ofdm:num_subcarriers=16,oversampling=3,unused=[0,1,8]"]
    assert cli.main(["sweep", "--config", "run/config.yaml", *other, "--out", "run"]) != 0
    assert cli.main(["sweep", "--config", "run/config.yaml", *other, "--out", "other"]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("learns_points", [False, True])
def test_a_training_counts_only_the_used_subcarriers(learns_points):
    seen = []

    def loss(measured):
        seen.append(measured)
        return measured.mse.mean()

    network = tp.UnfoldedOFDMNet(2)
    if learns_points:
        network = tp.Transceiver(tp.LearnedConstellation(tp.QAM(16)), network)
    scenario = {"waveform": GUARDED, "num_users": 2, "num_antennas": 16, "power_db": 20}
    data = ChannelData(scenario, steps_per_epoch=1, batch_size=2, num_vectors=48)
    trainer(max_epochs=1, limit_val_batches=0).fit(TrainModule(network, loss={loss: 1}, baselines=[]), data)
    assert seen[0].s.shape == seen[0].y.shape == (2, 48, 2)
    assert seen[0].ber.mean() < 0.01
