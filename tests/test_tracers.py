"""Under a tracer, a counter or a transform, a call gives PyTorch's result or refuses clearly."""

import pytest
import torch
from deployable import DEPLOYABLE, inputs_for
from torch._subclasses import FakeTensorMode
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close
from torch.utils.flop_counter import FlopCounterMode

import torchprecode as tp
from torchprecode.link.ofdm._link import OFDMLink

pytestmark = [
    pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning"),
    pytest.mark.filterwarnings("ignore:.*torch.jit.*deprecated"),
]
OFDM, POWER = tp.OFDM(4), torch.tensor([5.0, 9.0])
CLOSE = {"rtol": 1e-3, "atol": 1e-3}


def normal(*shape):
    return torch.randn(shape, dtype=torch.complex64)


def channels():
    return normal(2, 4, 2, 6)


def symbols():
    return normal(2, 3, 4, 2)


def link():
    h, pa = channels(), tp.ClippingPA()

    def carry(x):
        output = OFDMLink(OFDM).carry(x, h, POWER, pa)
        return output.y * (output.measured["consumed"] + output.measured["band_powers"].sum()).sum() / 20

    return carry, lambda: normal(2, 3, 16, 6)


def clip_filter():
    precoder = tp.ClipFilter(channels(), POWER, OFDM, rounds=1, aclr_db=30)
    precoder.drive.fill_(0.5)  # as a fit would set it
    return precoder, symbols


def layers():
    network, h = DEPLOYABLE["UnfoldedOFDMNet"]().requires_grad_(False), channels()
    return lambda s: network(s, h, POWER), symbols


def gradient(function, x):
    x = x.clone().requires_grad_()
    function(x).real.square().sum().backward()
    return x.grad


def jit_trace(function, *inputs):
    return torch.jit.trace(function, inputs, check_trace=False)


def fx_trace(function, *inputs):
    return make_fx(function)(*inputs)


def on_fake_tensors(function, *inputs):
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        return function(*map(mode.from_tensor, inputs))


def mapped(function, _):
    return lambda x: torch.vmap(function)(x[None])[0]


def in_autocast(function, _):
    return torch.autocast("cpu")(lambda x: function(x))


with_kernels = pytest.mark.parametrize("build", [link, clip_filter, layers])


@pytest.mark.slow
@with_kernels
@pytest.mark.parametrize("transform", [jit_trace, fx_trace, mapped, in_autocast])
def test_a_transformed_function_follows_new_inputs(build, transform):
    function, draw = build()
    transformed, x = transform(function, draw()), draw()
    found = transformed(x), gradient(transformed, x)
    with tp.use_kernels(False):
        assert_close(found, (function(x), gradient(function, x)), **CLOSE)


@with_kernels
def test_the_counter_sees_the_forward_and_the_backward_pass(build):
    function, draw = build()

    def count(kernels):
        with tp.use_kernels(kernels), FlopCounterMode(display=False) as counter:
            gradient(lambda x: function(2 * x), draw())
        return counter.get_total_flops()

    assert count(kernels=True) == count(kernels=False) > 0


@pytest.mark.parametrize("build", [link, layers])
def test_the_counter_sees_a_backward_pass_alone(build):
    function, draw = build()

    def count(kernels):
        with tp.use_kernels(kernels):
            loss = function(draw().requires_grad_()).real.square().sum()
        with FlopCounterMode(display=False) as counter:
            loss.backward()
        return counter.get_total_flops()

    assert count(kernels=True) == count(kernels=False) > 0


@pytest.mark.slow
@pytest.mark.parametrize("build", [link, clip_filter])
def test_fake_tensors_give_the_shape(build):
    function, draw = build()
    assert on_fake_tensors(function, draw()).shape == function(draw()).shape


def test_the_aclr_is_traced_without_its_check():
    graph, x = fx_trace(lambda x: tp.aclr_db(x, OFDM), normal(1, 64, 2)), normal(1, 64, 2)
    assert_close(graph(x), tp.aclr_db(x, OFDM))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["UnfoldedCellNet", pytest.param("UnfoldedOFDMNet", marks=pytest.mark.exhaustive)]
)
def test_a_jit_trace_serves_another_batch_but_refuses_another_array(name):
    network = DEPLOYABLE[name]()
    graph, (s, h, power) = jit_trace(network, *inputs_for(network, 2)), inputs_for(network, 3)
    with tp.use_kernels(False):
        assert_close(graph(s, h, power), network(s, h, power))
    with pytest.raises(RuntimeError, match="unflatten"):
        graph(s, h[..., 1:], power)


@pytest.mark.slow
def test_a_predistorted_array_is_traced_before_its_first_call():
    pa = tp.Predistorted(tp.AmplifierArray([tp.RappPA(), tp.SalehPA()], gain_db=1))
    graph, inputs = jit_trace(pa, *inputs_for(pa, 2)), inputs_for(pa, 2)
    assert_close(graph(*inputs), pa(*inputs))


ITERATIONS = {
    "solver": lambda h: tp.WidebandNLRCE(channels(), POWER, OFDM, f=0.3)(h[:, None, :, :, 0]),
    "layer": lambda h: tp.NLRCELayer()(normal(3, 2), h, 5.0),
    "filter": lambda h: tp.WMMSE(h, 5.0).P,
    "back-off": lambda h: tp.WidebandLinear(h, 5.0, OFDM, aclr_db=30).fit().f,
    "each antenna": lambda h: tp.UnfoldedOFDMNet(1, 2, aclr_per_antenna=True)(symbols(), h, 5.0),
}


@pytest.mark.parametrize("name", ITERATIONS)
def test_an_iteration_refuses_a_trace(name):
    with pytest.raises(RuntimeError, match="cannot be traced"):
        jit_trace(ITERATIONS[name], channels())


@pytest.mark.parametrize("name", ITERATIONS)
def test_an_iteration_refuses_tensors_without_values(name):
    with pytest.raises(RuntimeError, match="cannot run on fake or meta tensors"):
        on_fake_tensors(ITERATIONS[name], channels())


@pytest.mark.parametrize("name", ["filter", "back-off"])
def test_a_fit_refuses_mapped_channels(name):
    with pytest.raises(ValueError, match="expected batch axes and not vmap"):
        torch.vmap(ITERATIONS[name])(channels())


def test_a_filter_that_is_found_already_can_be_traced():
    wmmse, s = tp.WMMSE(normal(2, 6), 5.0), normal(3, 2)
    wmmse.fit()
    assert_close(fx_trace(wmmse, normal(3, 2))(s), wmmse(s))


def test_rzf_is_mapped_over_channels():
    h = normal(3, 2, 6)
    assert_close(torch.vmap(lambda h: tp.RZF(h, 5.0).P)(h), tp.RZF(h, 5.0).P)


@pytest.mark.slow
def test_both_modes_of_differentiation_hold_a_fitted_backoff_fixed(monkeypatch):
    monkeypatch.setattr("torchprecode.precoders.wideband._linear._SAMPLES", 400)
    scheme, s = tp.PerChannel(tp.WidebandLinear, ofdm=OFDM, aclr_db=30), normal(1, 4, 2)
    h, direction = normal(4, 2, 3), normal(4, 2, 3)

    def energy(h):
        return scheme(s, h, 5.0).abs().square().sum()

    _, forward = torch.func.jvp(energy, (h,), (direction,))
    assert_close(forward, (torch.func.grad(energy)(h).conj() * direction).real.sum(), **CLOSE)
