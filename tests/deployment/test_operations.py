"""The count of operations, against counts that are derived by hand."""

import numpy as np
import pytest
import torch
from deployable import DEPLOYABLE, NETWORKS, inputs_for
from torch.utils.flop_counter import FlopCounterMode

import torchprecode as tp

from helpers import problem

M, N, L = 3, 12, 8  # the users, antennas and vectors of `problem`


def count(scheme, *batch, **context):
    return tp.count_operations(scheme, *problem(*batch), 10.0, **context)


def zero_forcing(s, h, power):
    return s @ (h.mH @ torch.linalg.inv(h @ h.mH)).mT


@pytest.mark.parametrize("batch", [(), (5,), (2, 3)])
@pytest.mark.parametrize("mode", [torch.enable_grad, torch.inference_mode])
def test_zero_forcing_has_the_textbook_count(batch, mode):
    with mode():
        found = count(zero_forcing, *batch)
    gram, inverse, product = 8 * M * M * N, 8 * M**3, 8 * N * M * M
    assert found.per_channel == gram + inverse + product
    assert found.per_symbol == 8 * M * N
    assert found.total == found.per_channel + L * found.per_symbol
    assert found.by_kind == {
        "products": gram + product + L * 8 * M * N,
        "transforms": 0,
        "decompositions": inverse,
        "elementwise": 0,
    }


def test_one_channel_for_many_blocks_is_counted_once():
    s, h = problem(5)
    assert tp.count_operations(zero_forcing, s, h[0], 10.0).per_channel == count(zero_forcing).per_channel


WORK = {
    "complex sum": (lambda h: h + h, 2 * M * N),
    "complex product": (lambda h: h * h, 6 * M * N),
    "real factor": (lambda h: 2 * h, 2 * M * N),
    "complex quotient": (lambda h: h / h, 11 * M * N),
    "in place": (lambda h: h.clone().mul_(h), 6 * M * N),
    "magnitude and sum": (lambda h: h.abs().sum(), 5 * M * N),
    "copies": (lambda h: torch.cat([h.mH, h.mH]).conj().resolve_conj()[[0, 2]], 0),
    "real product": (lambda h: h.real @ h.imag.T, 2 * M * M * N),
    "layer": (lambda h: torch.nn.functional.linear(h.real, h.imag, h.real[:, 0]), M * M * (2 * N + 1)),
    "convolution": (lambda h: torch.conv1d(h.real, h.real.new_ones(5, M, 3)), 2 * 5 * (N - 2) * M * 3),
    "fft": (lambda h: torch.fft.fft(h, 16), M * 5 * 16 * 4),
    "real fft": (lambda h: torch.fft.rfft(h.real, 16), M * 2.5 * 16 * 4),
    "solve": (lambda h: torch.linalg.solve(h[:, :M], h), 4 * (2 / 3 * M**3 + 2 * M * M * N)),
    "cholesky": (lambda h: torch.linalg.cholesky(torch.eye(6)), 6**3 / 3),
    "svd": (torch.linalg.svd, 4 * (6 * N * M**2 + 20 * M**3)),
}


@pytest.mark.parametrize("name", WORK)
def test_the_conventions(name):
    work, expected = WORK[name]

    def scheme(s, h, power):
        work(h)
        return s

    assert count(scheme).per_channel == pytest.approx(expected)


def test_a_wideband_scheme_is_counted_per_ofdm_symbol():
    ofdm = tp.OFDM(16)
    s, h = tp.QAM(16).sample((2, 5, 16, M)), tp.Multipath(M, N, ofdm, num_taps=2)(2)
    found = tp.count_operations(tp.PerChannel(tp.WidebandLinear), s, h, 10.0, ofdm=ofdm)
    filters, ffts, scaling = 16 * 8 * M * N, N * 5 * 64 * 6, 2 * 16 * N
    assert found.per_symbol == filters + ffts + scaling


def test_input_checks_are_not_counted_but_still_run():
    assert count(tp.PerChannel(tp.Wiener)).per_symbol == 8 * M * N
    with pytest.raises(ValueError, match="h: expected finite values"):
        count(lambda s, h, power: tp.Wiener(h / 0, power)(s))


def test_a_fit_counts_per_channel_and_iterations_count_per_symbol():
    s, h = problem()

    def solver(**options):
        return tp.count_operations(tp.PerChannel(tp.NLRCE, solver="accelerated", **options), s, h, 10.0)

    loose, tight, fitted = solver(f=0.2, tol=1e-2), solver(f=0.2, tol=1e-8), solver(num_samples=16)
    iterations = tp.NLRCE(h, 10.0, f=0.2, solver="accelerated", tol=1e-8).solve(s).iterations
    two_products = 2 * 8 * M * N
    assert 1 < tight.per_symbol / (two_products * iterations.double().mean()) < 3
    assert tight.per_symbol > 2 * loose.per_symbol
    assert fitted.per_channel > 16 * loose.per_symbol > 16 * two_products


@pytest.mark.parametrize("name", NETWORKS)
def test_every_operator_of_every_network_is_known(name):
    network = DEPLOYABLE[name]()
    found = tp.count_operations(network, *inputs_for(network, 2))
    assert not found.uncounted
    assert found.per_channel > 0 < found.per_symbol


def test_a_scheme_gets_the_context_that_it_names():
    seen = []

    def scheme(s, h, power, error_var, pa):
        seen.append((error_var, pa))
        return s

    count(scheme, error_var=0.1, constellation=tp.QAM(4))
    assert seen == [(0.1, None)]
    with pytest.raises(ValueError, match="error_var"):
        count(tp.PerChannel(tp.RZF), error_var=-1.0)


@pytest.mark.filterwarnings("error")
def test_context_that_a_precoder_does_not_need_causes_no_warning():
    count(tp.PerChannel(tp.LRCE, penalty="gaussian", tol=1e-2), constellation=tp.QAM(16))


def test_unknown_work_is_named():
    def scheme(s, h, power):
        torch.linalg.matrix_exp(h[:, :M])
        return s @ torch.from_numpy(np.linalg.pinv(h.numpy())).T

    with pytest.warns(UserWarning, match="lower bound, since it leaves out .* linalg_matrix_exp, NumPy"):
        assert count(scheme).uncounted == ("linalg_matrix_exp", "NumPy")


def test_a_compiled_scheme_is_counted_in_full():
    assert count(torch.compile(zero_forcing, fullgraph=True, backend="eager")) == count(zero_forcing)


def test_a_transceiver_costs_what_its_precoder_costs():
    precoder = tp.PerChannel(tp.RZF)
    assert count(tp.Transceiver(tp.QAM(16), precoder), error_var=0.1) == count(precoder, error_var=0.1)


def test_a_class_is_no_scheme():
    with pytest.raises(TypeError, match=r"such as PerChannel\(Wiener\)"):
        count(tp.Wiener)


@pytest.mark.parametrize("name", ["halving", "accelerated", "network"])
def test_pytorchs_counter_does_not_miss_the_kernels(name):
    network = DEPLOYABLE["UnfoldedOFDMNet"]().requires_grad_(False)
    scheme = network if name == "network" else tp.PerChannel(tp.NLRCE, f=0.2, solver=name, tol=1e-2)
    inputs = inputs_for(network, 2) if name == "network" else (*problem(), 10.0)

    def flops(kernels):
        with tp.use_kernels(kernels), FlopCounterMode(display=False) as counter:
            scheme(*inputs)
        return counter.get_total_flops()

    assert flops(kernels=True) == flops(kernels=False)


def test_a_users_network_gets_a_power_for_each_channel_as_in_a_training():
    class Mine(torch.nn.Module):
        def forward(self, s, h, power):
            return s @ (h.conj() * power[:, None, None])

    for scheme in Mine(), tp.Transceiver(tp.QAM(16), Mine()):
        counted = count(scheme, 2)
        assert (counted.per_channel, counted.per_symbol) == (2 * M * N, 8 * M * N)
