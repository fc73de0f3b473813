"""Compares the library with NumPy, cvxpylayers and Sionna, at 100×10 with 16QAM and a power of 10 dB."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from numpy.testing import assert_allclose
from sionna.phy.channel import AWGN
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.mimo import rzf_precoding_matrix
from threadpoolctl import threadpool_limits

import torchprecode as tp
from experiments import reference
from experiments.benchmark.timing import header, row, spread, take_turns

M, N, POWER = 10, 100, 10.0
PEAK, QAM = (POWER / N) ** 0.5, tp.QAM(16)


def main() -> None:
    header("task", "compared with", "unit", "our time", "their time", "their threads", "their time ÷ ours")
    against_numpy()
    against_cvxpylayers()
    gaussian_against_sampled()
    unfolded_against_linear()
    against_sionna()


def report(
    work: str, peer: str, unit: str, ours: np.ndarray, theirs: np.ndarray, threads: int | None
) -> None:
    threads = threads or torch.get_num_threads()
    row(work, peer, unit, spread(ours), spread(theirs), threads, spread(theirs / ours))


def one_thread(task: Callable[[], Any]) -> Callable[[], Any]:
    """Limit NumPy to one thread. Its products are small, and its idle threads would slow down PyTorch."""

    def limited() -> Any:
        with threadpool_limits(1, user_api="blas"):
            return task()

    return limited


def as_numpy(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cdouble().numpy()


def against_numpy() -> None:
    """Complete fits with the same samples, μ and ε. For NL-RCE, NumPy solves only the first channel."""
    h, s, mu = tp.Rayleigh(M, N)(32), QAM.sample((32, 1000, M)), 1.0
    H = as_numpy(h[0])

    def nlrce() -> tuple[tp.NLRCE, int, torch.Tensor]:
        nl = tp.NLRCE(h, POWER, mu=mu)
        return nl, int(nl.fit().iterations[0]), nl(s)

    nl, rounds, x = nlrce()

    def numpy_nlrce() -> tuple[float, np.ndarray]:
        f = reference.algorithm_2(
            H, POWER, [as_numpy(nl._samples(i)) for i in range(rounds)], lambda _: mu, 1e-4
        )
        start = reference.wiener(H, POWER)[0]
        return f, np.array([reference.algorithm_3(H, v, f, PEAK, start, mu, 1e-4)[0] for v in as_numpy(s[0])])

    (ours, theirs), (_, (f, plain)) = take_turns(nlrce, one_thread(numpy_nlrce), rounds=3)
    assert_allclose(nl.f[0].item(), f, rtol=1e-3)
    assert np.linalg.norm(as_numpy(x[0]) - plain) < 0.01 * np.linalg.norm(plain)
    report("NL-RCE, Algorithms 2 and 3", "NumPy", "s per channel", ours / len(h), theirs, 1)

    def lrce() -> tp.LRCE:
        precoder = tp.LRCE(h[:16], POWER, mu=0.3)
        precoder.fit()
        return precoder

    samples = as_numpy(lrce()._samples())
    plain_fits = one_thread(
        lambda: [reference.algorithm_1(as_numpy(H), POWER, 0.1, samples, 0.3, 1e-5) for H in h[:16]]
    )
    (ours, theirs), (fitted, plain) = take_turns(lrce, plain_fits, rounds=5)
    costs = [
        reference.psi(P, f, as_numpy(H), POWER, 0.1, samples) for (P, f, _), H in zip(plain, h, strict=False)
    ]
    assert_allclose(fitted.loss().item(), sum(costs), rtol=1e-3)
    report("L-RCE, Algorithm 1", "NumPy", "ms per channel", 1e3 * ours / 16, 1e3 * theirs / 16, 1)


def against_cvxpylayers() -> None:
    """Both layers compute the gradient of the radiated power for s. Our layer also computes it for h."""
    h, s, f, rho, shared = tp.Rayleigh(M, N)(), QAM.sample((4000, M)), 0.128, 2.0, 16
    problem, parameter, variable = reference.convex_problem(f * as_numpy(h), PEAK, ridge=f**2 * rho)
    layer, peer = (
        tp.NLRCELayer(radiated_price=rho),
        CvxpyLayer(problem, [parameter], [variable], solver=cp.DIFFCP),
    )

    def ours() -> torch.Tensor:
        symbols = s.clone().requires_grad_()
        (len(s) * tp.radiated_power(layer(symbols, h.clone().requires_grad_(), POWER, f))).backward()
        return torch.cat([symbols.grad.real, symbols.grad.imag], -1)[:shared]

    def theirs(**solver_args: float) -> torch.Tensor:
        symbols = torch.cat([s.real, s.imag], -1)[:shared].double().requires_grad_()
        peer(symbols, solver_args=solver_args)[0].square().sum().backward()
        return symbols.grad

    (our_times, their_times), (gradient, _) = take_turns(ours, theirs, rounds=9)
    precise = theirs(eps=1e-9)  # The timed runs use the default accuracy of cvxpylayers.
    assert ((gradient - precise).norm(dim=-1) / precise.norm(dim=-1)).median() < 0.01
    times = 1e6 * our_times / len(s), 1e6 * their_times / shared
    report("`NLRCELayer`, forward and backward", "cvxpylayers", "µs per vector", *times, None)


def gaussian_against_sampled() -> None:
    h, s = tp.Rayleigh(M, N)(16), QAM.sample((16, 1000, M))

    def fit(**options: Any) -> tp.LRCE:
        lrce = tp.LRCE(h, POWER, **options)
        lrce.fit()
        return lrce

    (ours, theirs), fitted = take_turns(lambda: fit(penalty="gaussian"), fit, rounds=7)
    rates = [tp.expected_ber(tp.ClippingPA()(lrce(s), POWER) @ h.mT, s, QAM).mean().item() for lrce in fitted]
    assert_allclose(*rates, rtol=0.1)
    report(
        "L-RCE, Gaussian penalty",
        "our sampled L-RCE",
        "ms per channel",
        1e3 * ours / 16,
        1e3 * theirs / 16,
        None,
    )


def unfolded_against_linear() -> None:
    h, s, network, pa = tp.Rayleigh(M, N)(), QAM.sample((4000, M)), tp.pretrained("unfolded"), tp.ClippingPA()
    transposed = tp.Wiener(h, POWER).P.mT  # The time to compute this matrix is not counted.
    (ours, theirs), _ = take_turns(lambda: network(s, h, POWER), lambda: pa(s @ transposed, POWER), rounds=61)
    report(
        "`unfolded`",
        "one matrix product and clipping",
        "µs per vector",
        1e6 * ours / len(s),
        1e6 * theirs / len(s),
        None,
    )


def against_sionna() -> None:
    """Sionna also uses one precoding matrix per channel, and its faster demapper."""
    h, bits = tp.Rayleigh(M, N)(16), torch.randint(2, (16, 1000, M, 4))
    link, receiver, power = tp.Downlink(pa=None), tp.BlindGain(QAM), 10**0.5
    mapper, demapper, awgn = Mapper("qam", 4), Demapper("maxlog", "qam", 4, hard_out=True), AWGN()
    flat_bits, noise_var = bits.flatten(-2).float(), torch.tensor(1.0)

    def ours() -> float:
        r = link(tp.Wiener(h, power)(QAM(bits)), h, power)
        return tp.ber(QAM.decide(receiver(r)), bits).mean().item()

    def theirs() -> float:
        matrix = rzf_precoding_matrix(h, alpha=M / power) * (power / M) ** 0.5
        r = awgn(mapper(flat_bits) @ matrix.mT @ h.mT, noise_var)
        gain = (h @ matrix).diagonal(dim1=-2, dim2=-1).unsqueeze(-2)
        return (demapper(r / gain, noise_var) != flat_bits).float().mean().item()

    (our_times, their_times), rates = take_turns(ours, theirs, rounds=41)
    assert_allclose(*rates, rtol=0.1)
    report(
        "a linear link at 5 dB",
        "Sionna",
        "ns per bit",
        1e9 * our_times / bits.numel(),
        1e9 * their_times / bits.numel(),
        None,
    )
