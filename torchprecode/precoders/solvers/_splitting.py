"""The wideband solver: Douglas–Rachford splitting between the bins and the samples, with a certificate.

In peak units u = x / a, with U the unitary transform of u, K times the cost of an OFDM symbol is

    Σₖ ‖sₖ − GₖUₖ‖² + Σₙ lₙ‖Uₙ outside the band‖²   +   Σₙₜ (eₙ|uₙₜ|² + kₙ|uₙₜ|)   + noise,   under |uₙₜ| ≤ 1.

The first part falls apart by bin and the second by sample, so each has a proximal step in closed form:

    u = clip(z),    R = 2U − Z,    P = Gᴴ(GGᴴ + σ)⁻¹(s − GR) in band and −R l/(l + σ) outside,
    Z ← Z + α (U + P − Z).

σP is a dual point, which certifies the gap. That gap is the sum of one term from each part, and a symbol
doubles or halves its σ to balance the two. Such a σ is locally constant, so autograd through the steps
gives the exact derivative of the x that comes out.

Here subcarrier k takes the bin k. That turns each sample by a phase, which clipping does not see. The spectra
are stored with the used bins first, so that the band is one slice and all that is outside it is another.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torchprecode._devices import chunk_size
from torchprecode._modes import is_differentiated, is_transformed, values_of
from torchprecode._real import abs2, magnitude, scale
from torchprecode.kernels._seam import compiled
from torchprecode.link.ofdm._subcarriers import Subcarriers
from torchprecode.link.ofdm._transforms import to_bins, to_samples

_CHUNK = 2**18  # antenna samples at a time, so that they stay in the cache


class Split(NamedTuple):
    """`s` is `(B, L, K, M)`, `g` `(B, K, M, N)`, `peaks` a `(B, N)`, `prices` e, k and l `(B, 3, N)`.

    K counts only the used subcarriers.
    """

    s: Tensor
    g: Tensor
    peaks: Tensor
    prices: Tensor
    noise: Tensor


class SplittingOptions(NamedTuple):
    """When to stop, and constants from a search over sizes and powers, which set only the speed."""

    tol: float
    max_iterations: int
    rounding: float  # the relative error that the certificate allows for
    first_weight: float = 0.1  # σ over the mean eigenvalue of GGᴴ
    relaxation: float = 1.8
    shortest_round: int = 4  # steps between two certificates
    longest_round: int = 32
    first_warm_round: int = 12  # steps from a kept state, in which the solution follows the changed problem
    adapt_until: int = 300  # with σ fixed from then on, the method is the plain, convergent one


class SplittingState(NamedTuple):
    """Where a solve starts, which it overwrites with where it stops. Both tensors are contiguous.

    `z` is `(B, L, T, N)`, with its bins in the solver's order, and `sigma` is `(B, L)`. An OFDM symbol whose
    σ is zero starts from the linear precoder. No gradient passes through the state.
    """

    z: Tensor
    sigma: Tensor


class Transform:
    """The unitary transform between samples and the bins in the solver's order, both `(B, T, L, N)`."""

    def __init__(self, subcarriers: Subcarriers, size: int, device: torch.device) -> None:
        self.subcarriers, self.size = subcarriers, size
        self._order = self._places = None
        if subcarriers.unused:
            order = subcarriers.solver_order(size)
            self._order = torch.tensor(order, device=device)
            self._places = torch.tensor(sorted(range(size), key=order.__getitem__), device=device)

    def to_bins(self, samples: Tensor) -> Tensor:
        bins = to_bins(samples, 1, unitary=True)
        return bins if self._order is None else bins.index_select(1, self._order)

    def to_samples(self, bins: Tensor) -> Tensor:
        bins = bins if self._places is None else bins.index_select(1, self._places)
        return to_samples(bins, 1, unitary=True)

    def transmit_signal(self, u: Tensor, peaks: Tensor) -> Tensor:
        """Turn the solver's u into x, `(B, L, T, N)`: scale it and centre its band."""
        phase = self.subcarriers.shift_to_centre(self.size, peaks).unsqueeze(-1)
        return (u.transpose(1, 2) * (phase * peaks[:, None, None])).contiguous()


@compiled("_wideband")
def solve_split(
    data: Split,
    subcarriers: Subcarriers,
    size: int,
    options: SplittingOptions,
    state: SplittingState | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """x `(B, L, T, N)`, and the iterations and the certified gap `(B, L)`."""
    symbols = max(1, chunk_size(_CHUNK, data.g) // (size * data.g.shape[-1]))
    transform, rows = Transform(subcarriers, size, data.g.device), []
    for channels in _slices(len(data.s), max(1, symbols // data.s.shape[1])):
        s, *rest = (tensor[channels] for tensor in data)
        pieces = []
        for run in _slices(s.shape[1], symbols):
            own_state = state and SplittingState(*(tensor[channels, run] for tensor in state))
            pieces.append(_solve(Split(s[:, run], *rest), transform, options, own_state))
        rows.append([torch.cat(parts, 1) for parts in zip(*pieces, strict=True)])
    x, iterations, gap = (torch.cat(parts) for parts in zip(*rows, strict=True))
    return x, iterations, gap


def _slices(count: int, step: int) -> list[slice]:
    return [slice(first, first + step) for first in range(0, max(count, 1), step)]


def _solve(
    data: Split, transform: Transform, options: SplittingOptions, state: SplittingState | None
) -> tuple[Tensor, Tensor, Tensor]:
    s, g = data.s.transpose(1, 2), data.g
    gram, identity = (g @ g.mH).unsqueeze(2), torch.eye(g.shape[-2], dtype=g.dtype, device=g.device)
    sigma = options.first_weight * abs2(g).sum(-1).mean((1, 2))[:, None, None, None].expand(
        -1, 1, s.shape[2], 1
    )
    inverse = torch.linalg.inv(gram + sigma.unsqueeze(-1) * identity)
    z = torch.nn.functional.pad(_apply(inverse, s) @ g.conj(), (0, 0, 0, 0, 0, transform.size - g.shape[1]))
    is_warm = torch.zeros_like(sigma, dtype=torch.bool)
    if state is not None:
        kept_z, kept_sigma = state.z.transpose(1, 2), state.sigma[:, None, :, None]
        is_warm = kept_sigma > 0
        z, sigma = torch.where(is_warm, kept_z, z), torch.where(is_warm, kept_sigma, sigma)
        inverse = torch.linalg.inv(gram + sigma.unsqueeze(-1) * identity)
    # Only each round's start is kept for the backward pass. `torch.func` cannot do that.
    frugal = any(map(is_differentiated, data)) and not any(map(is_transformed, data))
    run = partial(checkpoint, _round, use_reentrant=False) if frugal else _round

    done, x, gap = 0, torch.zeros_like(z), torch.full_like(sigma.detach(), torch.inf)
    iterations = torch.zeros_like(gap, dtype=torch.long)
    while True:
        steps = min(
            max(options.shortest_round, done // 6), options.longest_round, options.max_iterations - done
        )
        z, u, spectrum, v, push = run(
            z, s, g, inverse, sigma, data.prices, transform, steps, options.relaxation
        )
        done, running = done + steps, gap > options.tol
        with torch.no_grad():
            now, lag, slack = _certify(data, transform, options, z, u, spectrum, v, push, sigma)
        is_early = is_warm & (done < min(options.first_warm_round, options.max_iterations))
        running = running & ~is_early
        x, gap = torch.where(running, u, x), torch.where(running, now.detach(), gap)
        iterations = torch.where(running, done, iterations)
        if state is not None:
            kept_z.copy_(torch.where(running, z.detach(), kept_z))
            kept_sigma.copy_(torch.where(running, sigma.detach(), kept_sigma))
        if done >= options.max_iterations or not values_of(gap > options.tol).any():
            return transform.transmit_signal(x, data.peaks), iterations.flatten(1), gap.flatten(1)
        change = torch.where(lag > 4 * slack, 2, torch.where(slack > 4 * lag, 0.5, 1)).to(sigma)
        change = change.masked_fill(is_early, 1)
        z = z.lerp(spectrum + push, options.relaxation)
        if done <= options.adapt_until and values_of(change != 1).any():
            z, sigma = z + push * (1 / change - 1), sigma * change  # the dual point σP stays
            inverse = torch.linalg.inv(gram + sigma.unsqueeze(-1) * identity)


def _round(
    z: Tensor,
    s: Tensor,
    g: Tensor,
    inverse: Tensor,
    sigma: Tensor,
    prices: Tensor,
    transform: Transform,
    steps: int,
    relaxation: float,
) -> tuple[Tensor, ...]:
    """Take some steps, but leave out the last update of Z. Returns Z, u, U, the dual variables v and P."""
    (ridge, lasso, leak), used = prices[:, :, None, None].unbind(1), g.shape[1]
    for step in range(steps):
        samples = transform.to_samples(z)
        before = abs2(samples).clamp(min=1e-20).sqrt()
        u = scale(samples, ((sigma * before - lasso / 2) / (sigma + ridge)).clamp(0, 1) / before)
        spectrum = transform.to_bins(u)
        reflected = 2 * spectrum - z
        v = _apply(inverse, s - reflected[:, :used] @ g.mT)
        push = torch.cat([v @ g.conj(), reflected[:, used:] * (-leak / (leak + sigma))], 1)
        if step < steps - 1:
            z = z.lerp(spectrum + push, relaxation)
    return z, u, spectrum, v, push


def _certify(
    data: Split,
    transform: Transform,
    options: SplittingOptions,
    z: Tensor,
    u: Tensor,
    spectrum: Tensor,
    v: Tensor,
    push: Tensor,
    sigma: Tensor,
) -> tuple[Tensor, Tensor, Tensor]:
    """The relative gap, and the parts of the absolute gap that are due to the bins and to the samples.

    The bound is the same as for the flat problem, with the leakage as more rows of the residual.
    """

    def total(values: Tensor) -> Tensor:
        return values.sum((1, 3), keepdim=True)

    (ridge, lasso, leak), used = data.prices[:, :, None, None].unbind(1), data.g.shape[1]
    s, outside = data.s.transpose(1, 2), spectrum[:, used:]
    r, w, q = (
        s - spectrum[:, :used] @ data.g.mT,
        sigma * v,
        (2 * outside - z[:, used:]) * (sigma / (leak + sigma)),
    )
    cost = total(abs2(r)) + total(leak * abs2(outside)) + total(ridge * abs2(u) + lasso * magnitude(u))
    along, size = total((w.conj() * s).real), total(abs2(w)) + total(leak * abs2(q))
    profit = (2 * sigma * magnitude(transform.to_samples(push)) - lasso).relu()
    amplitude = (profit / (2 * ridge).clamp(min=1e-30)).clamp(max=1)
    worth = total(amplitude * (profit - ridge * amplitude))
    plain = 2 * along - size - worth
    rescaled = (along - worth / 2).relu().square() / size.clamp(min=1e-30)
    bound = torch.where(total(ridge + lasso) > 0, plain.relu(), rescaled)

    error = options.rounding * (total(abs2(s)) + z.shape[1] * total(leak)).sqrt()
    rounding = error * (cost.sqrt() + error) + options.rounding * cost
    lag = total(abs2(r - w)) + total(leak * abs2(outside - q))
    gap = ((cost - bound).relu() + rounding) / (bound + data.noise[:, None, None, None])
    return gap, lag, cost - plain - lag


def _apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices @ vectors.unsqueeze(-1)).squeeze(-1)
