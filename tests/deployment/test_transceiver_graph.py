"""A transceiver and its parts are each one graph, for any batch size."""

import pytest
import torch
from torch import nn
from torch.testing import assert_close

import torchprecode as tp


class WholeLink(nn.Module):
    """From bits to soft bits, through all three parts."""

    def __init__(self):
        super().__init__()
        self.transceiver = tp.Transceiver(
            tp.LearnedConstellation(tp.QAM(16)), tp.UnfoldedNet(1), tp.LearnedSoftBits(4)
        )

    def forward(self, bits, h, noise_var):
        x = self.transceiver(self.transceiver.constellation(bits), h, 10.0)
        return self.transceiver.soft_bits(0.2 * x @ h.mT, noise_var)


def link_inputs(batch):
    return torch.randint(2, (batch, 5, 2, 4)), tp.Rayleigh(2, 6)(batch), 0.1 + torch.rand(batch, 1, 2)


def receiver_inputs(batch):
    return torch.randn(batch, 5, 2, dtype=torch.complex64), 0.1 + torch.rand(batch, 1, 2), tp.PSK(8).points


CASES = {
    "link": (WholeLink, link_inputs),
    "receiver": (lambda: tp.LearnedSoftBits(4), receiver_inputs),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_graph_gives_the_eager_result_on_another_batch(name):
    build, inputs_for = CASES[name]
    module, example, inputs = build(), inputs_for(3), inputs_for(7)
    for parameter in module.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    batch = torch.export.Dim("batch")
    axes = [{0: batch} if len(each) == 3 else None for each in example]
    assert_close(torch.export.export(module, example, dynamic_shapes=axes).module()(*inputs), module(*inputs))

    torch.compiler.reset()
    graph = torch.compile(module, fullgraph=True, dynamic=True, backend="eager")
    graph(*example)
    with torch.compiler.set_stance("fail_on_recompile"):
        assert_close(graph(*inputs), module(*inputs))
