"""What every public module promises, whatever torch's global modes are.

The modules come from `tp.__all__`, and their kind says how to build and call them. So a new one is tested
as soon as it is exported.
"""

from contextlib import contextmanager

import pytest
import torch
from contract import CONSTELLATIONS, FITTED, MODULES, Case, class_of
from torch.testing import assert_close

import torchprecode as tp
from torchprecode._registry import own_classes

# Channel models and batches of vectors have no inputs, and constellations have only bits.
WITH_INPUTS = [
    name
    for name in MODULES
    if not issubclass(class_of(MODULES[name]), tp.Rayleigh | tp.Multipath | tp.UMi | tp.SymbolBatch)
]
WITH_SIGNALS = [name for name in WITH_INPUTS if not issubclass(class_of(MODULES[name]), CONSTELLATIONS)]
# These refuse to differentiate with respect to the symbols. Every other module must give the derivative.
WITHOUT_DERIVATIVE = [
    "C2PO",
    "ConstructiveInterference",
    "NLCE",
    "NLCE with four phases",
    "NLRCE",
    "NLRCE accelerated",
    "NLRCE for the fair rate",
    "SQUID",
    "ZeroForcing with four phases",
]

each = pytest.mark.parametrize("name", MODULES)
precisions = pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128], ids=["single", "double"])


@contextmanager
def default_dtype(dtype):
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


@contextmanager
def matmul_precision():
    torch.set_float32_matmul_precision("medium")
    try:
        yield
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")


MODES = {
    "autocast": lambda: torch.autocast("cpu", dtype=torch.bfloat16),
    "default float64": lambda: default_dtype(torch.float64),
    "medium matmul precision": matmul_precision,
}


def test_the_suite_covers_every_registered_module():
    """The registry is filled by each class's own file, so it does not depend on `tp.__all__`."""
    registered = set(own_classes()) - {"SymbolBatch"}  # it is public only through `NLRCE.batch`
    assert registered <= set(MODULES), "these classes are registered, but not exported"
    assert {class_of(build).__name__ for build in MODULES.values()} <= set(own_classes())


@each
@precisions
def test_global_modes_change_no_answer(name, dtype):
    case = Case(name, dtype)
    expected = case.call(case.build(), *case.inputs)
    assert expected.dtype == (dtype.to_real() if "SoftBits" in name or name == "EdgeLayer" else dtype)
    for mode in MODES.values():
        with mode():
            assert_close(case.call(case.build(), *case.inputs), expected, atol=1e-6, rtol=1e-6)


@each
@precisions
def test_a_checkpoint_gives_the_same_module(name, dtype):
    case = Case(name, dtype)
    tp.save_checkpoint(module := case.build(), "module.pt")
    for default in torch.float32, torch.float64:
        with default_dtype(default):
            loaded = tp.load_checkpoint("module.pt")
        assert repr(loaded) == repr(module)
        assert_close(case.call(loaded, *case.inputs), case.call(module, *case.inputs), atol=0, rtol=0)


@pytest.mark.parametrize("name", WITH_INPUTS)
def test_vmap_gives_what_a_loop_gives(name):
    case = Case(name, torch.complex128)
    module = case.build()
    assert case.inputs
    for index, value in enumerate(case.inputs):

        def call(changed, index=index):
            return case.call(module, *case.inputs[:index], changed, *case.inputs[index + 1 :])

        stacked = torch.stack([value, value.flip(0) if value.ndim else 2 * value])
        assert_close(torch.vmap(call)(stacked), torch.stack([call(one) for one in stacked]))


def cost_along_a_line(case, module, index):
    """A real function of the module's output, as one input moves by `step` in a random direction."""
    direction = torch.randn_like(case.inputs[index])

    def cost(step):
        inputs = list(case.inputs)
        inputs[index] = inputs[index] + step * direction
        output = torch.view_as_real(case.call(module, *inputs) + 0j)
        return (output * torch.linspace(-1, 2, output.numel()).view_as(output)).sum()

    return cost


def derivative_by_autograd(cost):
    def derivative(step):
        step = step.clone().requires_grad_()
        return torch.autograd.grad(cost(step), step)[0]

    return derivative


ROUTES = (derivative_by_autograd, torch.func.grad, torch.func.jacfwd)
ZERO = torch.zeros((), dtype=torch.float64)


@pytest.mark.parametrize("name", [name for name in WITH_SIGNALS if name not in WITHOUT_DERIVATIVE])
def test_every_route_gives_the_derivative(name):
    case = Case(name, torch.complex128)
    module = case.build()
    assert case.inputs
    for index, input_name in enumerate(case.names):
        cost = cost_along_a_line(case, module, index)
        difference = (cost(ZERO + 1e-6) - cost(ZERO - 1e-6)) / 2e-6
        assert difference != 0, f"{input_name} has no effect"
        for route in ROUTES:
            assert_close(route(cost)(ZERO), difference, atol=0, rtol=1e-3)


@pytest.mark.parametrize("name", WITHOUT_DERIVATIVE)
def test_every_route_refuses_where_there_is_no_derivative(name):
    case = Case(name, torch.complex128)
    cost = cost_along_a_line(case, case.build(), case.names.index("s"))
    for route in ROUTES:
        with pytest.raises(ValueError, match="s requires a gradient, but"):
            route(cost)(ZERO)


@pytest.mark.parametrize("name", ["Wiener", "ZeroForcing", "MatchedFilter"])
def test_closed_forms_are_built_under_vmap(name):
    (s,), h = Case(name, torch.complex128).inputs, tp.Rayleigh(2, 6).double()(3)
    build = getattr(tp, name)
    assert_close(torch.vmap(lambda one: build(one, 5.0)(s))(h), build(h, 5.0)(s))


@pytest.mark.parametrize("name", FITTED)
def test_fitted_precoders_name_the_way_round_vmap(name):
    case = Case(name, torch.complex64)
    with pytest.raises(ValueError, match="expected batch axes and not vmap"):
        torch.vmap(lambda h: case.build(h).f)(torch.stack([case.h, case.h]))


def test_the_certificate_holds_under_autocast():
    h, s = tp.Rayleigh(4, 32)(), tp.QAM(16).sample((50, 4))
    exact = tp.NLRCE(h.cdouble(), 10.0, f=0.15, solver="accelerated", tol=1e-9).solve(s.cdouble())
    with torch.autocast("cpu", dtype=torch.bfloat16):
        found = tp.NLRCE(h, 10.0, f=0.15, solver="accelerated").solve(s)

    def cost(x):
        return (s - 0.15 * x.cdouble() @ h.cdouble().mT).abs().square().sum(-1) + 4 * 0.15**2

    assert (cost(found.x) / cost(exact.x) - 1 <= found.gap).all()
    assert found.gap.max() <= 1e-3


def test_a_sweep_does_not_depend_on_the_modes():
    from torchprecode.lightning import sweep

    def run():
        schemes = ["wf", "lrce:num_samples=32", "nlrce:solver=accelerated,num_samples=16", "unfolded"]
        return sweep(schemes, [6], h=h, num_users=2, channels=2, num_vectors=64).rows + (
            sweep(["zf"], [6], channel_model="rician", num_antennas=16, channels=2, num_vectors=64).rows
        )

    h = tp.Rayleigh(5, 8)(2)
    expected = run()
    for mode in MODES.values():
        with mode():
            assert run() == expected
