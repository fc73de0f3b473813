"""Training a constellation, a precoder and a receiver together."""

import pytest
import torch
from lightning.pytorch import Trainer
from users_parts import Mapper, Rescaled, TableReceiver

import torchprecode as tp
from torchprecode.lightning import ChannelData, TrainModule, sweep

pytestmark = pytest.mark.slow
FLAT = {"num_users": 2, "num_antennas": 8}
OFDM = FLAT | {"waveform": "ofdm:num_subcarriers=8"}


def fit(transceiver, link, steps, **options):
    data = ChannelData(link | {"power_db": 3}, batch_size=4, num_vectors=64, steps_per_epoch=steps)
    trainer = Trainer(max_epochs=1, logger=False, enable_progress_bar=False, enable_model_summary=False)
    trainer.fit(TrainModule(transceiver, lr=0.05, **options), data)
    return trainer.checkpoint_callback.best_model_path


def sum_rate(transceiver, link):
    return sweep({"own": transceiver}, [3], channels=4, num_vectors=256, **link).curve("own", "sum_rate")[0]


def test_the_users_three_parts_are_trained_and_saved_together():
    transceiver = tp.Transceiver(Mapper(8), Rescaled(), TableReceiver())
    before = {name: value.clone() for name, value in transceiver.state_dict().items()}
    untrained = sum_rate(transceiver, FLAT)
    path = fit(transceiver, FLAT, 60, network_options={})
    assert not [name for name, value in transceiver.state_dict().items() if torch.equal(value, before[name])]
    loaded = tp.load_checkpoint(path, [Mapper, Rescaled, TableReceiver])
    assert sum_rate(loaded, FLAT) == sum_rate(transceiver, FLAT) > max(untrained + 2, 2.5)


@pytest.mark.parametrize(
    ("precoder", "link"),
    [
        (tp.PerChannel(tp.WidebandLinear), OFDM),
        (tp.PerChannel(tp.ZeroForcing, num_phases=8), FLAT),
        (tp.UnfoldedNet(2).requires_grad_(False), FLAT),
    ],
    ids=["ofdm", "no gradient", "frozen"],
)
@pytest.mark.filterwarnings("ignore:the loss has no term aclr")
def test_badly_placed_points_improve_behind_a_fixed_precoder(precoder, link):
    start = tp.CustomConstellation([1 + 0.2j, 1 - 0.2j, -1 + 0.2j, -1 - 0.2j])
    path = fit(
        tp.Transceiver(tp.LearnedConstellation(start), precoder), link, 30, baselines=["wf:sends=qpsk"]
    )
    qpsk = sum_rate(tp.Transceiver(tp.QAM(4), precoder), link)
    assert sum_rate(tp.Transceiver(start, precoder), link) < qpsk - 0.5
    assert sum_rate(tp.load_checkpoint(path), link) > qpsk - 0.1
