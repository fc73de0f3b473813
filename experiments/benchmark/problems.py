"""The convex problems on which the solvers are compared, and the true optimality gap of an answer."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

import torchprecode as tp

USERS, ANTENNAS, POWER, LEAKAGE_PRICE = 10, 100, 10.0, 400.0
QAM, OFDM = tp.QAM(16), tp.OFDM(64)


@dataclass(frozen=True)
class Problem:
    """NL-RCE for the channel `h`, the receive gain `f` and a batch of symbols `s`, with unit noise power.

    On a flat link, `h` is `(M, N)` and `s` is `(B, M)`. With `ofdm`, `h` is `(K, M, N)` and `s` is
    `(B, K, M)`.
    """

    h: Tensor
    s: Tensor
    f: float
    ofdm: tp.OFDM | None = None

    @property
    def peak(self) -> float:
        return (POWER / self.h.shape[-1]) ** 0.5

    def precoder(self, tol: float) -> tp.Precoder:
        if self.ofdm is None:
            return tp.NLRCE(self.h, POWER, f=self.f, solver="accelerated", tol=tol)
        return tp.WidebandNLRCE(self.h, POWER, self.ofdm, f=self.f, leakage_price=LEAKAGE_PRICE, tol=tol)

    def cost(self, x: Tensor) -> Tensor:
        """Φ of the answers `x` to the first `len(x)` entries of the batch, in double precision."""
        x, h, s, users = x.cdouble(), self.h.cdouble(), self.s[: len(x)], self.h.shape[-2]
        if self.ofdm is None:
            return (s - self.f * x @ h.mT).abs().square().sum(-1) + self.f**2 * users
        count = len(h)
        bins = torch.fft.fft(x, dim=1, norm="forward").roll(count // 2, 1)
        received = torch.einsum("kmn,bkn->bkm", h, count**0.5 * bins[:, :count])
        error = (s - self.f * received).abs().square().sum(-1).mean(-1)
        leaked = bins[:, count:].abs().square().sum((1, 2))
        return error + self.f**2 * (users + LEAKAGE_PRICE * leaked)

    @cached_property
    def optimum(self) -> Tensor:
        """The least Φ, from a solution in double precision with a certified gap of 1e-5."""
        precise = replace(self, h=self.h.cdouble()).precoder(tol=1e-5)
        return self.cost(precise(self.s.cdouble()))

    def true_gaps(self, x: Tensor) -> Tensor:
        assert not (x.abs() > self.peak * (1 + 1e-5)).any(), "the answer exceeds the peak amplitude"
        gaps = self.cost(x) / self.optimum[: len(x)] - 1
        assert not (gaps < -2e-5).any(), "the answer is better than the reference solution"
        return gaps


def draw(seed: int, wideband: bool, batch: int) -> Problem:
    """One Rayleigh-fading channel with its fitted receive gain, and `batch` vectors or OFDM symbols."""
    torch.manual_seed(seed)
    if wideband:
        h, s = tp.Multipath(USERS, ANTENNAS, OFDM)(), QAM.sample((batch, OFDM.num_subcarriers, USERS))
        precoder = tp.WidebandNLRCE(h, POWER, OFDM, leakage_price=LEAKAGE_PRICE)
    else:
        h, s = tp.Rayleigh(USERS, ANTENNAS)(), QAM.sample((batch, USERS))
        precoder = tp.NLRCE(h, POWER, solver="accelerated")
    precoder.fit()
    return Problem(h, s, precoder.f.item(), OFDM if wideband else None)
