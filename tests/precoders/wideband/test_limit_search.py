"""The fit of wideband NL-RCE for an ACLR limit, and the solver's state on which it builds."""

import pytest
import torch
from torch.testing import assert_close

import torchprecode as tp
from torchprecode.lightning import FitModule
from torchprecode.precoders.solvers._splitting import SplittingState
from torchprecode.precoders.wideband import _limit_search
from torchprecode.precoders.wideband._leakage import behind_amplifiers, excess_db
from torchprecode.precoders.wideband._problem import WidebandProblem

from helpers import trainer

OFDM = tp.OFDM(16)


def channels(*batch):
    return tp.Multipath(3, 19, OFDM, num_taps=3).double()(*batch)


def precoder(h, power=10.0, **options):
    return tp.WidebandNLRCE(h, power, OFDM, num_samples=128, **options)


@pytest.mark.parametrize("compiled", [True, False], ids=["kernel", "torch"])
@pytest.mark.slow
def test_a_solve_continues_from_its_state(compiled):
    s, limits = tp.QAM(16).double().sample((2, 3, 16, 3)), torch.full((2, 19), 0.5).double()
    f, price = torch.tensor([[0.25, 0.26], [300, 300]]).double()
    problem = WidebandProblem(s, channels(2), limits, f, price, OFDM, 1.0, 0.0, 0.0)
    state = SplittingState(s.new_zeros(2, 3, 64, 19), f.new_zeros(2, 3))
    with tp.use_kernels(compiled):
        cold, first = problem.solve(1e-5, 1000), problem.solve(1e-5, 1000, state)
        state.sigma[1, 2] = 0
        again = problem.solve(1e-5, 1000, state)
    assert_close(first.x, cold.x)
    assert_close(again.x[1, 2], cold.x[1, 2])
    assert again.converged.all()
    assert (again.iterations[0] < cold.iterations[0] / 2).all()


@pytest.mark.parametrize("power", [1.0, 10.0, 40.0])
@pytest.mark.slow
def test_the_shortcuts_end_where_exact_solves_would(power):
    h = channels(3)
    nl, exact = precoder(h, power, aclr_db=45), precoder(h, power, leakage_price=400, tol=1e-5)
    assert nl.fit().converged.all()
    exact.fit()
    assert_close(nl.f, exact.f, rtol=6e-3, atol=0)
    spectra, _ = behind_amplifiers(nl(nl._samples()), nl.limits.expand(3, -1), OFDM, nl.pa)
    assert excess_db(spectra, OFDM, 45).abs().max() < 0.15


@pytest.mark.slow
def test_the_fit_is_the_same_on_both_paths_and_in_any_chunks(monkeypatch):
    h = channels(3)
    compiled, plain = precoder(h, aclr_db=45), precoder(h, aclr_db=45)
    compiled.fit()
    monkeypatch.setattr(_limit_search, "_CHUNK", 1)
    with tp.use_kernels(False):
        plain.fit()
    assert_close(plain.state_dict(), compiled.state_dict())


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.slow
def test_a_resumed_fit_takes_the_same_steps(steps):
    h = channels(2)
    plain, first = precoder(h, 1.0, aclr_db=45), trainer(max_steps=steps)
    plain.fit()
    with pytest.warns(tp.ConvergenceWarning):
        first.fit(FitModule(precoder(h, 1.0, aclr_db=45)))
    first.save_checkpoint("early.ckpt")
    module = FitModule.load_from_checkpoint("early.ckpt")
    trainer(max_epochs=2).fit(module, ckpt_path="early.ckpt", weights_only=True)
    assert_close(module.precoder.state_dict(), plain.state_dict())


@pytest.mark.slow
def test_a_fit_at_a_high_snr_does_not_overshoot_the_limit_on_an_nr_carrier():
    nr, power = tp.OFDM.nr(10, 15), 80.0
    nl = tp.WidebandNLRCE(tp.Multipath(4, 8, nr)(), power, nr, aclr_db=45)
    nl.fit()
    x = nl(tp.QAM(16).sample((8, nr.num_subcarriers, 4)))
    assert 45 < tp.aclr_db(nr.amplify(x, power, tp.ClippingPA()), nr) < 51


@pytest.mark.slow
def test_the_last_step_does_not_fall_short_near_the_highest_aclr():
    ofdm = tp.OFDM(64)
    nl = tp.WidebandNLRCE(tp.Multipath(10, 100, ofdm)(), 10.0, ofdm, aclr_db=50)
    nl.fit()
    spectra, _ = behind_amplifiers(nl(nl._samples())[None], nl.limits[None], ofdm, nl.pa)
    assert excess_db(spectra, ofdm, 50).abs() < 0.15


@pytest.mark.slow
def test_half_of_the_samples_give_a_gain_that_is_as_good():
    ofdm, qam = tp.OFDM(64), tp.QAM(16)
    h, s = tp.Multipath(8, 32, ofdm)(), qam.sample((16, 64, 8))
    rough, exact = (
        tp.WidebandNLRCE(h, 20.0, ofdm, **goal) for goal in ({"aclr_db": 45}, {"num_samples": 2048})
    )
    rough.fit()
    exact.fit()

    def mse_with(f):
        y = tp.Downlink(None, 0.0, ofdm=ofdm)(tp.WidebandNLRCE(h, 20.0, ofdm, f=f)(s), h, 20.0)
        return (f * y - s).abs().square().mean() + f**2

    assert mse_with(rough.f) < 1.01 * mse_with(exact.f)
