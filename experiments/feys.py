"""Repeat the comparison of Feys et al. (`paper`), and try the networks on other links (`reach`).

    python experiments/feys.py [paper] [reach] [--channels 128]

The link has 64 antennas, Rayleigh channels, Gaussian symbols and the paper's polynomial amplifier. Each gain
is the mean difference to the sum rate of zero forcing on the same channels and symbols, with its 95%
confidence interval. The seed was not used for training or tuning.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from scipy import stats
from torch import Tensor, nn

import torchprecode as tp

SEED, NUM_VECTORS, BATCH_SIZE = 2027, 2000, 16
BACKOFF_DB = 3.129  # the paper's mean input power of 1, below the amplifier's peak output power of 2.055
PA = tp.PolynomialPA.feys()
PREDISTORTED = tp.Predistorted(PA)


@dataclass
class Link:
    """True channels, the transmitter's estimates, Gaussian symbols and the available power."""

    h: Tensor
    estimate: Tensor
    s: Tensor
    power: float

    @classmethod
    def draw(cls, model: nn.Module, count: int, snr_db: float, seed: int = SEED) -> "Link":
        """The paper's SNR is ‖P‖² over the noise power, at the paper's back-off."""
        torch.manual_seed(seed)
        h = model(count)
        s = torch.randn(count, NUM_VECTORS, h.shape[-2], dtype=h.dtype)
        return cls(h, h, s, 10 ** ((snr_db + BACKOFF_DB) / 10))

    def __getitem__(self, channels: slice) -> "Link":
        return Link(self.h[channels], self.estimate[channels], self.s[channels], self.power)

    def simulate(self, scheme: Callable[..., Tensor], pa: nn.Module = PA) -> tuple[Tensor, Tensor]:
        """The sum rate and the radiated power of each channel."""
        power = PREDISTORTED.reachable(self.power) if pa is PREDISTORTED else self.power
        rates, radiated = [], []
        for start in range(0, len(self.h), BATCH_SIZE):
            part = self[start : start + BATCH_SIZE]
            sent = pa(scheme(part.s, part.estimate, power), self.power)
            rates.append(tp.bussgang_rate(sent @ part.h.mT, part.s).sum(-1))
            radiated.append(tp.radiated_power(sent))
        return torch.cat(rates), torch.cat(radiated)

    def closed_form(self, scheme: Callable[..., Tensor]) -> Tensor:
        """The sum rate of each channel, for a linear scheme."""
        matrix = scheme(torch.eye(self.h.shape[-2], dtype=self.h.dtype), self.estimate, self.power).mT
        return tp.polynomial_rate(matrix, self.h, self.power, PA).sum(-1)


def zero_forcing(s, h, power, backoff_db=BACKOFF_DB):
    return tp.ZeroForcing(h, power, backoff_db=backoff_db)(s)


def z3ro(s, h, power):
    return tp.Z3RO(h, power, backoff_db=BACKOFF_DB)(s)


def nlrce(s, h, power):
    precoder = tp.NLRCE(h, power, objective="sum-rate", constellation="gaussian")
    precoder.fit()
    return precoder(s)


def gradient_ascent(link, steps=400):
    """The matrices that Adam reaches from zero forcing, on the closed-form sum rate of each channel."""
    norm = (link.power / 10 ** (BACKOFF_DB / 10)) ** 0.5

    def at_backoff(matrix):
        return norm * matrix / torch.linalg.matrix_norm(matrix, keepdim=True)

    start = torch.linalg.pinv(link.h)
    matrix = (start / start.abs().mean()).requires_grad_()
    optimizer = torch.optim.Adam([matrix], lr=0.1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        (-tp.polynomial_rate(at_backoff(matrix), link.h, link.power, PA).sum()).backward()
        optimizer.step()
        schedule.step()
    return at_backoff(matrix.detach())


def best_backoff_db(link, pa):
    """The back-off, in whole decibels, with the highest mean sum rate of zero forcing."""
    return max(range(3, 21), key=lambda db: link.simulate(partial(zero_forcing, backoff_db=db), pa)[0].mean())


def gain(rates, reference):
    """The mean gain over the reference, with the half-width of its 95% confidence interval."""
    gains = rates - reference[: len(rates)]
    half_width = stats.t.ppf(0.975, len(gains) - 1) * gains.std() / len(gains) ** 0.5
    return f"{gains.mean():+.2f} ± {half_width:.2f}"


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*columns):
    print_row(*columns)
    print_row(*["---"] * len(columns))


def compare(num_users, snr_db, channels):
    """Print the table for one number of users and one SNR."""
    model = tp.Rayleigh(num_users, 64)
    link = Link.draw(model, channels, snr_db)
    tuning = Link.draw(model, min(channels, BATCH_SIZE), snr_db, SEED + 1)
    simulated, exact = link.simulate(zero_forcing)[0], link.closed_form(zero_forcing)

    def report(label, on, scheme, pa=PA):
        rates, radiated = on.simulate(scheme, pa)
        closed_form = gain(on.closed_form(scheme), exact) if pa is PA else "–"
        radiated_db = 10 * (radiated.mean() / link.power).log10()
        print_row(label, f"{rates.mean():.2f}", gain(rates, simulated), closed_form, f"{radiated_db:.1f}")

    print(f"\n64×{num_users} at {snr_db} dB\n")
    print_header("Scheme", "Sum rate", "Gain, simulated", "Gain, closed form", "Radiated power (dB)")
    report("Zero forcing", link, zero_forcing)
    if num_users == 1:
        report("Z3RO", link, z3ro)
    for name in "edge-gnn", "distortion-aware":
        report(name, link, tp.pretrained(name))
    few = link[:BATCH_SIZE]  # for the slow schemes, which are fitted to each channel
    matrices = gradient_ascent(few)
    report("Gradient ascent", few, lambda s, h, power: s @ matrices.mT)
    report("Predistorted zero forcing", link, zero_forcing, PREDISTORTED)
    for label, pa in ("Zero forcing", PA), ("Predistorted zero forcing", PREDISTORTED):
        db = best_backoff_db(tuning, pa)
        report(f"{label} at its best back-off, {db} dB", link, partial(zero_forcing, backoff_db=db), pa)
    report("Predistorted NL-RCE", few, nlrce, PREDISTORTED)


def paper(channels):
    for num_users, snr_db in (2, 30), (4, 30), (2, 20), (4, 20), (1, 30):  # Z3RO serves only one user
        compare(num_users, snr_db, channels)


def other_links(channels):
    """Links at 30 dB that differ from the training in one respect."""
    draw = partial(Link.draw, count=channels, snr_db=30)
    for num_antennas, num_users in (64, 3), (64, 8), (16, 2), (32, 2), (32, 4), (128, 2), (128, 4):
        yield f"{num_antennas}×{num_users}", draw(tp.Rayleigh(num_users, num_antennas))
    for users in 2, 4:
        for corr in 0.7, 0.9:
            yield f"64×{users}, correlation {corr}", draw(tp.Kronecker(users, 64, antenna_corr=corr))
        yield f"64×{users}, Rician", draw(tp.Rician(users, 64))
        for spread_db in 10, 20:
            link = draw(tp.Rayleigh(users, 64))
            link.h *= torch.logspace(spread_db / 40, -spread_db / 40, users).unsqueeze(-1)
            yield f"64×{users}, gains {spread_db} dB apart", link
        for nmse in 0.01, 0.1:
            link = draw(tp.Rayleigh(users, 64))
            link.h = (1 - nmse) ** 0.5 * link.estimate + nmse**0.5 * torch.randn_like(link.h)
            yield f"64×{users}, estimate with an NMSE of {nmse}", link


def reach(channels):
    networks = {name: tp.pretrained(name) for name in ("edge-gnn", "distortion-aware")}
    print("\nOther links at 30 dB, simulated\n")
    print_header("Link", "Sum rate of zero forcing", *networks, "Predistorted zero forcing")
    for label, link in other_links(min(channels, 32)):
        reference = link.simulate(zero_forcing)[0]
        rates = [link.simulate(network)[0] for network in networks.values()]
        rates.append(link.simulate(zero_forcing, PREDISTORTED)[0])
        print_row(label, f"{reference.mean():.2f}", *(gain(each, reference) for each in rates))


if __name__ == "__main__":
    parts = {"paper": paper, "reach": reach}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="paper|reach", help="both by default")
    parser.add_argument("--channels", type=int, default=128, help="channel realisations per table")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= parts.keys() or arguments.channels < 2:
        parser.error("expected the parts paper or reach, and at least 2 channels")
    warnings.filterwarnings("ignore", "the pretrained network")  # some links are outside its range on purpose
    for part in arguments.parts or parts:
        parts[part](arguments.channels)
