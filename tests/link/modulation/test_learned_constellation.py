"""The constellation whose points are parameters."""

import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp


@pytest.mark.parametrize("start", [tp.QAM(64), tp.PSK(8), tp.CustomConstellation([1, -3j])])
def test_it_starts_with_the_points_and_the_labels_of_its_constellation(start):
    bits = torch.randint(2, (50, 3, start.bits_per_symbol))
    assert_close(tp.LearnedConstellation(start)(bits), start(bits))


def test_training_keeps_unit_energy_and_leaves_the_start_alone():
    start = tp.QAM(16)
    learned = tp.LearnedConstellation(start).double()
    learned(torch.tensor([0, 0, 1, 1])).abs().backward()
    torch.optim.SGD(learned.parameters(), lr=0.5).step()
    assert learned.points[3].abs() < start.points[3].abs() - 0.1
    assert learned.points.abs().square().mean().item() == pytest.approx(1)
    assert torch.equal(start.points, tp.QAM(16).points)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="at most 256 points to learn, got 1024"):
        tp.LearnedConstellation(tp.QAM(1024))
    with pytest.raises(TypeError, match=r"expected an object such as QAM\(16\)"):
        tp.LearnedConstellation(64)
    with pytest.raises(ValueError, match="bits: expected 0 or 1, got 2"):
        tp.LearnedConstellation(tp.QAM(4))(torch.tensor([0, 2]))
