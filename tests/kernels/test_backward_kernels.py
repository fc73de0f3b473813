"""Each backward kernel gives the gradients that autograd finds through the torch function."""

import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp
from torchprecode.learned._splitting_layers import Layers, run_layers
from torchprecode.link.ofdm._link import OFDMLink
from torchprecode.link.ofdm._subcarriers import Subcarriers


def gradients_of(function, inputs):
    inputs = [each.clone().requires_grad_() for each in inputs]
    outputs = function(*inputs)
    generator = torch.Generator().manual_seed(5)
    tracked = [each for each in outputs if each.requires_grad]
    weights = [torch.randn(each.shape, dtype=each.dtype, generator=generator) for each in tracked]
    return outputs, torch.autograd.grad(tracked, inputs, weights)


def assert_kernel_agrees(function, inputs, **tolerances):
    outputs, found = gradients_of(function, inputs)
    with tp.use_kernels(False):
        expected_outputs, expected = gradients_of(function, inputs)
    assert_close((outputs, found), (expected_outputs, expected), **tolerances)


def layers(subcarriers, depth, dtype=torch.complex64):
    generator, real, used = torch.Generator().manual_seed(depth), dtype.to_real(), subcarriers.num_used
    s = 2 * torch.randn(2, 2, used, 3, dtype=dtype, generator=generator)
    g = torch.randn(2, used, 3, 11, dtype=dtype, generator=generator) / 6
    constants = torch.tensor([1, 1, -0.4, 1.4, 1.2, 0.8]) + 0.1 * torch.randn(
        2, depth, 6, generator=generator
    )
    peaks = 0.5 + torch.rand(2, 11, dtype=real, generator=generator)
    return Layers(s, g, peaks, torch.tensor([0.05, 0.2], dtype=real), constants.to(real))


@pytest.mark.parametrize("depth", [1, 4])
@pytest.mark.parametrize(("subcarriers", "size"), [(Subcarriers(9), 30), (Subcarriers(12, (0, 6)), 48)])
def test_the_layers(subcarriers, size, depth):
    def run(*inputs):
        return [run_layers(Layers(*inputs), subcarriers, size)]

    assert_kernel_agrees(run, layers(subcarriers, depth), rtol=1e-3, atol=1e-3)


def test_the_kernel_runs_under_autograd():
    data = layers(Subcarriers(4), 2)
    data.constants.requires_grad_()
    assert "KernelResult" in run_layers(data, Subcarriers(4), 16).grad_fn.name()


def test_second_derivatives_go_through_torch():
    data = layers(Subcarriers(4), 2)

    def energy(constants):
        return run_layers(data._replace(constants=constants), Subcarriers(4), 16).real.square().sum()

    found = torch.autograd.functional.hessian(energy, data.constants, vectorize=True)
    with tp.use_kernels(False):
        assert_close(found, torch.autograd.functional.hessian(energy, data.constants), rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("pa", [tp.ClippingPA(), None])
@pytest.mark.parametrize("ofdm", [tp.OFDM(8), tp.OFDM(9, 3, unused=[0, 4]), tp.OFDM(4, 16)], ids=str)
def test_the_link_behind_a_clipper(ofdm, pa):
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(2, 3, ofdm.fft_size, 11, dtype=torch.complex64, generator=generator)
    h = torch.randn(2, ofdm.num_subcarriers, 2, 11, dtype=torch.complex64, generator=generator)
    link = OFDMLink(ofdm).with_power_fractions(torch.linspace(1, 2, 11) / 16.5)

    def carry(x, power):
        output = link.carry(x, h, power, pa)
        return [output.y, *output.measured.values()]

    assert_kernel_agrees(carry, [x, torch.tensor([8.0, 20.0])], rtol=1e-3, atol=1e-4)


def test_a_hook_on_the_clipper_is_called():
    pa, seen = tp.ClippingPA(), []
    pa.register_forward_hook(lambda module, inputs, output: seen.append(output.shape))
    x, h = torch.randn(1, 1, 16, 3, dtype=torch.complex64), torch.ones(1, 4, 1, 3, dtype=torch.complex64)
    OFDMLink(tp.OFDM(4)).carry(x, h, torch.ones(1), pa)
    assert seen == [(1, 64, 3)]


@pytest.mark.parametrize(
    "power", [3.0, torch.tensor([[2.0], [5.0]]), tp.PerAntenna(torch.linspace(0.1, 1, 5))]
)
def test_the_downlink_behind_a_clipper_is_its_steps_written_out(power):
    ofdm, clipper = tp.OFDM(6, unused=[2]), tp.ClippingPA()
    h = tp.Multipath(2, 5, ofdm, num_taps=2)(3)
    x = torch.randn(3, 4, 24, 5, dtype=h.dtype, requires_grad=True)
    sent = ofdm.demodulate(ofdm.amplify(x, power, clipper))
    expected = torch.einsum("bkmn,...blkn->...blkm", h, sent) * (torch.arange(6) != 2)[:, None]
    found = tp.Downlink(clipper, 0.0, ofdm=ofdm)(x, h, power)
    assert_close(found, expected)
    assert_close(*(torch.autograd.grad(y.real.square().sum(), x) for y in (found, expected)))
