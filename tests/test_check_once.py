"""A training step checks each tensor once, and still finds every invalid value."""

import pytest
import torch

import torchprecode as tp
from torchprecode._check_once import checking_once
from torchprecode._checks import as_positive, check_finite
from torchprecode._devices import may_read
from torchprecode.lightning import TrainModule


@pytest.mark.parametrize("band", [(), (4,)], ids=["flat", "wideband"])
@pytest.mark.filterwarnings("ignore:the loss has no")
def test_a_training_step_checks_its_channel_and_its_power_once(band, monkeypatch):
    checked = []

    def note(values):
        checked.append(values.data_ptr())
        return may_read(values)

    s, h = tp.QAM(4).sample((2, 8, *band, 3)), torch.randn(2, *band, 3, 6, dtype=torch.complex64)
    batch = {"s": s, "h": h, "power": torch.tensor([4.0, 5.0]), "waveform": tp.OFDM(4) if band else None}
    module = TrainModule(tp.UnfoldedOFDMNet(1, 2) if band else tp.UnfoldedNet(1, 2))
    monkeypatch.setattr("torchprecode._checks.may_read", note)
    module.training_step(batch, 0)
    assert [checked.count(batch[name].data_ptr()) for name in ("s", "h", "power")] == [1, 1, 1]


def test_a_change_in_place_is_checked_again():
    values = torch.ones(2, 3)
    with checking_once():
        check_finite("values", values)
        values[0][1] = torch.nan
        for changed in values, values[0]:
            with pytest.raises(ValueError, match="expected finite"):
                check_finite("values", changed)


def test_a_part_does_not_vouch_for_the_whole_nor_one_check_for_another():
    values = torch.tensor([-1.0, torch.nan])
    part = values[:1]
    with checking_once():
        check_finite("part", part)
        with pytest.raises(ValueError, match="expected finite"):
            check_finite("values", values)
        with pytest.raises(ValueError, match="> 0"):
            as_positive("part", part)
