"""Every network and amplifier is one graph. Solvers, which are not, say so."""

import pytest
import torch
from deployable import DEPLOYABLE, exhaustive_except, fitted, inputs_for
from torch.testing import assert_close

import torchprecode as tp

from helpers import problem

pytestmark = [
    pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning"),
    pytest.mark.filterwarnings("ignore:.*torch.jit.trace.*deprecated"),
    pytest.mark.filterwarnings("ignore:the drive exceeds"),
]


def exported(module, inputs, strict=False):
    batch = torch.export.Dim("batch")
    axes = [{0: batch} if torch.is_tensor(value) else None for value in inputs]
    return torch.export.export(module, inputs, dynamic_shapes=axes, strict=strict)


def reloaded(program):
    torch.export.save(program, "graph.pt2")
    return torch.export.load("graph.pt2").module()


def compiled(module, **options):
    torch.compiler.reset()
    return torch.compile(module, fullgraph=True, backend="eager", **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", DEPLOYABLE)
def test_an_exported_graph_gives_the_eager_result_on_another_batch(name):
    module = DEPLOYABLE[name]()
    graph = exported(module, inputs_for(module, 3)).module()
    for batch in 1, 7:
        inputs = inputs_for(module, batch)
        assert_close(graph(*inputs), module(*inputs))


@pytest.mark.slow
@pytest.mark.parametrize("name", DEPLOYABLE)
def test_a_compiled_graph_gives_the_eager_result(name):
    module = DEPLOYABLE[name]()
    inputs = inputs_for(module, 3, power=10.0)
    assert_close(compiled(module)(*inputs), module(*inputs))


@pytest.mark.slow
@pytest.mark.parametrize("name", exhaustive_except("MemoryPolynomialPA"))
def test_one_compiled_graph_serves_every_batch(name):
    module = DEPLOYABLE[name]()
    graph = compiled(module, dynamic=True)
    graph(*inputs_for(module, 3))
    inputs = inputs_for(module, 7)
    with torch.compiler.set_stance("fail_on_recompile"):
        assert_close(graph(*inputs), module(*inputs))


@pytest.mark.slow
@pytest.mark.parametrize("name", exhaustive_except("Predistorted"))
def test_a_strict_export_is_saved_and_loaded(name):
    module = DEPLOYABLE[name]()
    graph = reloaded(exported(module, inputs_for(module, 3, power=10.0), strict=True))
    inputs = inputs_for(module, 7, power=10.0)
    assert_close(graph(*inputs), module(*inputs))


@pytest.mark.slow
def test_a_compiled_graph_follows_a_power_that_is_a_number():
    graph, x = compiled(tp.ClippingPA()), torch.tensor([[30 + 40j]])
    for power in 1.0, 4.0, 9.0, 16:
        assert_close(graph(x, power), x / 50 * power**0.5)
    assert_close(graph(x, tp.PerAntenna([25.0])), x / 10)


@pytest.mark.slow
def test_a_graph_still_checks_shapes_and_numbers():
    s, h = problem(2)
    with pytest.raises(ValueError, match="powers are linear, not in dB"):
        torch.export.export(tp.LinearNet(), (s, h, -3.0))
    with pytest.raises(ValueError, match="s: expected 3 users"):
        torch.export.export(tp.LinearNet(), (s[..., :2], h, 3.0))


def test_modules_do_not_share_the_compilers_limit_of_graphs():
    forwards = [cls.forward.__code__ for cls in (tp.LinearNet, tp.UnfoldedNet, tp.RappPA)]
    assert len(set(map(id, forwards))) == 3


@pytest.mark.slow
def test_a_predistorter_is_exported_straight_from_a_checkpoint():
    pa = tp.Predistorted(fitted(tp.PolynomialPA()))
    tp.save_checkpoint(pa, "pa.pt")
    inputs = inputs_for(pa, 3)
    assert_close(reloaded(exported(tp.load_checkpoint("pa.pt"), inputs))(*inputs), pa(*inputs))


@pytest.mark.slow
def test_a_predistorted_array_is_inverted_during_the_export_or_says_why_not():
    pa = tp.Predistorted(tp.AmplifierArray([tp.RappPA(), tp.SalehPA()], gain_db=1))
    inputs = inputs_for(pa, 3)
    assert_close(exported(pa, inputs).module()(*inputs), pa(*inputs))
    with pytest.raises(RuntimeError, match="call the module once before you export it"):
        torch.export.export(tp.Predistorted(tp.AmplifierArray([fitted(tp.PolynomialPA())])), inputs)


SOLVERS = {
    "halving": lambda h: tp.NLRCE(h, 10.0, f=0.15),
    "accelerated": lambda h: tp.NLRCE(h, 10.0, f=0.15, solver="accelerated"),
    "constructive interference": lambda h: tp.ConstructiveInterference(h, 10.0, constellation=tp.QAM(16)),
    "wideband": lambda h: tp.WidebandNLRCE(
        h.expand(8, -1, -1), 10.0, f=0.15, ofdm=tp.OFDM(8, spacing_khz=30)
    ),
}


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("trace", [torch.jit.trace, torch.export.export], ids=["jit", "export"])
def test_a_solver_refuses_to_be_traced(name, trace):
    s, h = problem()
    with pytest.raises(RuntimeError, match="cannot be traced or exported"):
        trace(SOLVERS[name](h), (s[None] if name == "wideband" else s,))


def test_a_jit_trace_of_a_network_does_not_miss_its_kernel():
    network = DEPLOYABLE["UnfoldedOFDMNet"]().requires_grad_(False)
    graph = torch.jit.trace(network, inputs_for(network, 3), check_trace=False)
    inputs = inputs_for(network, 3)
    assert_close(graph(*inputs), network(*inputs))
