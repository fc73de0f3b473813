"""The script that draws the fair rate against the operations, on a tiny link."""

from pathlib import Path

import pytest
import torch

import torchprecode as tp
from experiments import cell_cost


@pytest.mark.slow
def test_it_measures_and_draws_the_network():
    h = tp.Multipath(2, 8, cell_cost.OFDM)(1)
    s = torch.randn(1, 2, 64, 2, dtype=h.dtype)
    schemes = cell_cost.schemes()
    weak, strong = (cell_cost.measure(schemes["unfolded-cell"][""], s, h, power) for power in (1.0, 100.0))
    assert strong[0] > weak[0] + 4
    assert strong[1] == weak[1] < weak[2]  # a network's operations do not depend on the power
    cell_cost.draw({name: {"": strong} for name in schemes}, Path("figure"))
    assert Path("figure.png").stat().st_size > 10_000
