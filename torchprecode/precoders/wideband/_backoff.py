"""The search for the back-off with which a precoder meets an ACLR limit."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.optim._base import scattered, unfinished
from torchprecode.optim._scalar import Secant
from torchprecode.precoders._fit import Fit, FitReport
from torchprecode.precoders.wideband._leakage import warn_out_of_reach

_LARGEST_DB = 60.0


def search_backoff(
    drive: Tensor,
    trial: Callable[[Tensor], tuple[Tensor, Tensor]],
    first_db: float,
    aclr_per_db: float,
    aclr_db: float,
    ofdm: OFDM,
) -> FitReport:
    """Set `drive` to the back-off that meets the limit, or to a larger one if that serves the users better.

    Args:
        drive: The ratio of the mean power to the available power, for each channel.
        trial: For the channels with the given indices, at their present `drive`, gives the excess of the ACLR
            over its target and the users' loss, both in dB.
        first_db: The back-off from which the search starts.
        aclr_per_db: About how many dB of ACLR one more dB of back-off gains.
        aclr_db: The limit, for the warning that it cannot be met.
        ofdm: The waveform, for the same warning.
    """
    backoff, largest = torch.full_like(drive, 10 ** (first_db / 10)), 10 ** (_LARGEST_DB / 10)
    met = torch.ones_like(drive, dtype=torch.bool)
    harmful_from = torch.full_like(drive.flatten(), torch.inf)  # more back-off is known to raise the loss
    secant = Secant(backoff, slope=aclr_per_db * 10 / math.log(10), tol=3e-3, reach=0.5)

    def trial_at(values: Tensor, channels: Tensor) -> tuple[Tensor, Tensor]:
        drive.view(-1)[channels] = 1 / values
        excess_db, loss_db = trial(channels)
        return excess_db.detach(), loss_db.detach()  # `no_grad` does not stop forward-mode derivatives

    @torch.no_grad()
    def closure() -> Tensor:
        """The excess and the slope of the loss both rise with the back-off. The larger root counts."""
        running = unfinished(secant, drive)
        now = backoff.view(-1)[running]
        direction, loss = trial_at(now, running)
        met.view(-1)[running] = (direction >= 0) | (now < largest)
        is_open = (direction >= 0) & (now < harmful_from[running])
        if is_open.any():
            channels = running[is_open]
            slope = 50 * (trial_at(1.05 * now[is_open], channels)[1] - loss[is_open])
            drive.view(-1)[channels] = 1 / now[is_open]
            harmful_from[channels] = torch.where(slope > 0, now[is_open], harmful_from[channels])
            direction[is_open] = direction[is_open].minimum(slope)
        backoff.grad = scattered(
            direction * torch.where(direction > 0, now > 1, now < largest), running, drive
        )
        return scattered(10 ** (loss / 10), running, drive)

    fit = Fit(drive, secant, closure, converged=met)
    for _ in fit.run(50):
        pass
    if not met.all():
        warn_out_of_reach(aclr_db, f"back-off up to {_LARGEST_DB:g} dB", ofdm, "ask for less")
    return fit.report()
