"""Null-space clipping, and the back-off that each filter finds for an ACLR limit."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.testing import assert_close

import torchprecode as tp

OFDM = tp.OFDM(16)


def cell(*batch):
    h = tp.Multipath(3, 12, OFDM, num_taps=3).double()(*batch) * torch.tensor([[3.0], [1.0], [0.1]])
    return torch.randn(200, 16, 3, dtype=h.dtype), h


def test_it_is_the_splitting_written_out():
    s, h = cell()
    linear = tp.WidebandLinear(h, 12.0, OFDM, backoff_db=2)(s[:1])[0].numpy()
    dft = np.exp(-2j * np.pi * np.outer(np.arange(-8, 8), np.arange(64)) / 64) / 8
    null = np.eye(12) - np.linalg.pinv(h.numpy()) @ h.numpy()
    z = linear
    for _ in range(4):
        u = z * np.minimum(1, 0.9 / np.abs(z))
        x = linear + dft.conj().T @ np.einsum("knp,kp->kn", null, dft @ (2 * u - z - linear))
        z = z + 1.2 * (x - u)
    ours = tp.NullSpaceClipping(h, 12.0, OFDM, backoff_db=2, rounds=4, clip_level=0.9, relaxation=1.2)
    assert_allclose(ours(s[:1])[0], x, atol=1e-9)


@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize("name", ["wiener", "zero-forcing", "matched", "rzf", "wmmse"])
def test_the_users_receive_the_linear_signal_with_lower_peaks(name, per_antenna):
    s, h = cell(2)
    options = {"filter": name, "backoff_db": 3, "per_antenna": per_antenna, "error_var": 0.01}
    linear, clipped, x = (
        cls(h, 12.0, OFDM, **options)(s[:8])
        for cls in (tp.WidebandLinear, tp.ClipFilter, tp.NullSpaceClipping)
    )
    link = tp.Downlink(None, 0.0, ofdm=OFDM)
    assert_close(link(x, h, 12.0), link(linear, h, 12.0))
    assert tp.aclr_db(OFDM.amplify(x, 12.0, None), OFDM).min() > 190
    for lowered in x, clipped:
        assert tp.papr_db(lowered, OFDM).mean() < tp.papr_db(linear, OFDM).mean() - 0.5


@pytest.mark.slow
@pytest.mark.parametrize("cls", [tp.WidebandLinear, tp.ClipFilter, tp.NullSpaceClipping])
def test_the_back_off_meets_the_limit_and_grows_where_that_raises_the_rate(cls):
    s, h = cell()
    powers, told = torch.tensor([1.0, 1e7]).double(), {"filter": "wmmse", "objective": "fair"}

    def measure(precoder, power):
        x = precoder(s)
        y = tp.Downlink(tp.ClippingPA(), 0.0, ofdm=OFDM)(x, h, power)
        fair_rate = tp.bussgang_rate(y, s, ofdm=OFDM).log().mean(-1).exp()
        return tp.aclr_db(OFDM.amplify(x, power, tp.ClippingPA()), OFDM), fair_rate

    precoder = cls(h, powers, OFDM, aclr_db=45, constellation="gaussian", **told)
    assert precoder.fit().converged.all()
    (limited, free), (_, best) = measure(precoder, powers)
    assert 44 < limited < 47.5 < free
    backoff_db = -10 * precoder.drive[1].log10().item()
    for change_db in -2, 2:
        assert measure(cls(h, 1e7, OFDM, backoff_db=backoff_db + change_db, **told), 1e7)[1] < best


def test_the_back_off_is_found_for_a_subclass_with_its_own_signal():
    class Louder(tp.WidebandLinear):
        def precode(self, s):
            return 2 * super().precode(s)

    h = cell()[1].cfloat()
    plain, louder = (
        cls(h, 1.0, OFDM, filter="zero-forcing", aclr_db=35) for cls in (tp.WidebandLinear, Louder)
    )
    plain.fit(), louder.fit()
    assert_close(louder.drive, plain.drive / 4, rtol=0.02, atol=0)


def test_users_with_nearly_the_same_channel_receive_the_linear_signal():
    h, s = tp.Multipath(4, 12, OFDM, num_taps=3)(), tp.QAM(16).sample((2, 16, 4))
    h[:, 1], h[:, 2], h[:, 3] = h[:, 0] + 1e-5 * h[:, 1], h[:, 0], 0
    linear, x = (cls(h, 12.0, OFDM, backoff_db=2)(s) for cls in (tp.WidebandLinear, tp.NullSpaceClipping))
    link = tp.Downlink(None, 0.0, ofdm=OFDM)
    assert_close(link(x, h, 12.0), link(linear, h, 12.0), atol=1e-4, rtol=0)
