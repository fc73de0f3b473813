"""Ranks the precoders for equal users by their required power, and gives their run times."""

import numpy as np
import torch

import torchprecode as tp
from experiments.benchmark.timing import header, row, take_turns
from torchprecode._warnings import needless_options_allowed
from torchprecode.config._settings import SweepSettings
from torchprecode.lightning import sweep
from torchprecode.study._case import Case
from torchprecode.study._sweep import Sweep

SHARED = {"estimator": "semi-analytic", "seed": 2026, "channels": 16}
TARGET = 1e-3
# Each link with its settings, and its schemes with what each is good for.
LINKS = {
    "flat": (
        {},
        {
            "nlrce:solver=accelerated": "the optimum, certified",
            "nlrce": "the paper, step for step",
            "nlrce:solver=accelerated,radiated_price=2": "less radiated power, nearly for free",
            "unfolded": "a fixed time and no fit",
            "unfolded-16qam": "the least consumed power, at this size only",
            "nlce": "a constant envelope",
            "ci": "the safety margin as a baseline",
            "end-to-end": "a matrix, for any amplifier",
            "linear": "a matrix, with no fit",
            "sum-rate": "a matrix, for Gaussian symbols",
            "lrce": "the paper's matrix",
            "lrce:penalty=gaussian": "the same, with a quick fit",
            "wf": "the usual baseline",
            "zf": "a baseline",
            "mf": "a baseline",
        },
    ),
    "1 bit, QPSK, 128×16": (
        {"constellation": "qpsk", "num_antennas": 128, "num_users": 16, "num_vectors": 200, "channels": 400},
        {
            "nlce:num_phases=4": "few phases",
            "squid": "the usual baseline",
            "c2po": "a baseline made for hardware",
            "zf:num_phases=4": "the least work",
        },
    ),
    "OFDM at 45 dB": (
        {"waveform": "ofdm", "num_vectors": 512, "channels": 8},
        {
            "nlrce:aclr_db=45": "the optimum, for any limit",
            "unfolded-ofdm": "a fixed time and no fit",
            "null-space:aclr_db=45": "the strongest baseline",
            "clip-filter:aclr_db=45": "what practice uses",
            "wf:aclr_db=45": "plain back-off",
        },
    ),
    "one user, 64QAM, Rapp": (
        {"num_users": 1, "constellation": "64qam", "pa": "rapp:smoothness=1"},
        {
            "end-to-end": "an amplifier that is known",
            "z3ro:backoff_db=6": "a soft amplifier that is not",
            "mf": "a baseline",
        },
    ),
}


@needless_options_allowed()
def times(case: Case, power_db: float) -> tuple[float, float]:
    """The seconds to fit a channel and to precode a vector, in a batch of 8 channels."""
    scheme, shape = case.curves[0].named_scheme.scheme, case.source.link.symbol_shape
    draws = [case.source.draw_channel(index, torch.Generator().manual_seed(index)) for index in range(8)]
    h = torch.stack([draw.h for draw in draws])
    s = case.source.constellation.sample((len(h), *shape(1024, h.shape[-2])))
    power = torch.full((len(h),), 10 ** (power_db / 10))
    if isinstance(scheme, tp.PerChannel):
        precoder, _ = scheme._fit(h, power)
        tasks = (lambda: scheme._fit(h, power)), (lambda: precoder(s))
    else:
        tasks = (lambda: None), (lambda: scheme(s, h, power))
    fit, apply = np.median(take_turns(*tasks, rounds=3)[0], axis=1) / len(h)
    return fit, apply / 1024


def main() -> None:
    powers = "available, dB", "95% interval", "radiated", "consumed"
    header("link", "scheme", *powers, "fit, ms per channel", "µs per vector", "pick it for")
    for link, (settings, uses) in LINKS.items():
        needed = sweep(list(uses), target_ber=TARGET, **SHARED | settings).needed()
        for found in sorted(needed, key=lambda found: found["available_db"] or np.inf):
            name, cells = found["scheme"], ["not reached", "", "", ""]
            if found["reached"]:
                interval = f"{found['available_low']:.2f} to {found['available_high']:.2f}"
                cells = [f"{found[f'{kind}_db']:.2f}" for kind in ("available", "radiated", "consumed")]
                cells.insert(1, interval)
            (case,) = Sweep(SweepSettings.from_options(settings | {"schemes": [name], "power_db": [0]})).cases
            fit, apply = times(case, found["available_db"] or 10.0)
            row(link, f"`{name}`", *cells, f"{1e3 * fit:.1f}", f"{1e6 * apply:.1f}", uses[name])
            link = ""
