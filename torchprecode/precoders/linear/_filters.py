"""The linear filters in closed form, which the flat and the wideband precoders share.

Channels are `(..., M, N)`, or `(..., K, M, N)` where `channel_axes` is 3. All K subcarriers then share one
scale, because each user has one receive gain for the whole band.
"""

from collections.abc import Callable
from typing import Literal, TypeAlias

import torch
from torch import Tensor

from torchprecode._real import abs2, widen

FilterName: TypeAlias = Literal["wiener", "zero-forcing", "matched", "rzf", "wmmse"]


def regularized_inverse(h: Tensor, ridge: Tensor) -> Tensor:
    """Hᴴ(HHᴴ + ridge · I)⁻¹. The Gram matrix squares the condition number, so this is in double precision."""
    h = widen(h)
    return torch.linalg.solve(_regularized_gram(h, ridge), h).mH


def orthonormal_rows(h: Tensor) -> Tensor:
    """Rows Q for which QᴴQ projects onto the span of the rows of H. A dependent row becomes zero."""
    h = widen(h)
    factor = torch.linalg.cholesky(_regularized_gram(h, h.real.new_full((), 1e-36)))
    return torch.linalg.solve_triangular(factor, h, upper=False)


def _regularized_gram(h: Tensor, ridge: Tensor) -> Tensor:
    gram = h @ h.mH
    diagonal = gram.diagonal(dim1=-2, dim2=-1).real
    floor = 16 * torch.finfo(diagonal.dtype).eps * diagonal.sum(-1)  # keeps duplicate users solvable
    identity = torch.eye(h.shape[-2], dtype=diagonal.dtype, device=h.device)
    return gram + torch.maximum(ridge, floor)[..., None, None] * identity


# Each filter up to its scale, from the channel and the ratio M · noise_var / power.
FILTERS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "wiener": regularized_inverse,
    "zero-forcing": lambda h, _: torch.linalg.pinv(h),
    "matched": lambda h, _: h.mH.resolve_conj(),
    "rzf": regularized_inverse,
    "wmmse": regularized_inverse,
}


def first_user_weights(name: str, noise: Tensor) -> Tensor:
    """How much a filter cares about each user's interference. RZF and WMMSE measure it against the noise."""
    return 1 / noise if name in ("rzf", "wmmse") else torch.ones_like(noise)


def linear_filter(name: str, h: Tensor, power: Tensor, noise: Tensor, channel_axes: int = 2) -> Tensor:
    """The matrices of one of `FILTERS` at a mean transmit power, for the users' `noise`, `(..., M)`."""
    over_band = (..., *[None] * (channel_axes - 2))
    if name != "rzf":
        matrix = FILTERS[name](h, (noise.sum(-1) / power)[over_band])
    else:  # each user's channel is measured against its noise, and all beams get the same power
        matrix = regularized_inverse(h * noise.rsqrt()[*over_band, :, None], (h.shape[-2] / power)[over_band])
        matrix = matrix.resolve_conj()  # `vmap` cannot take the imaginary part of a conjugate view
        energies = abs2(matrix).sum(tuple(range(-channel_axes, -1)), keepdim=True)
        matrix = matrix * energies.clamp(min=torch.finfo(energies.dtype).tiny ** 0.5).rsqrt()
    return at_power(matrix, power, channel_axes).to(h.dtype)


def wiener_filter(h: Tensor, power: Tensor, noise_var: float, channel_axes: int = 2) -> tuple[Tensor, Tensor]:
    """The Wiener filter's P and f, from which the iterative precoders start."""
    matrix = regularized_inverse(h, (h.shape[-2] * noise_var / power)[..., *[None] * (channel_axes - 2)])
    f = _excess_amplitude(matrix, power, channel_axes)
    return (matrix / f[..., *[None] * channel_axes]).to(h.dtype), f.to(h.dtype.to_real())


def at_power(matrix: Tensor, power: Tensor, channel_axes: int = 2) -> Tensor:
    """Scale precoding matrices so that ‖P‖², averaged over the subcarriers, equals `power`."""
    return matrix / _excess_amplitude(matrix, power, channel_axes)[..., *[None] * channel_axes]


def best_gain(effective: Tensor, noise_var: float) -> Tensor:
    """The f of least MSE, |tr Re HP| / (‖HP‖² + tr C_η), for the effective channels HP, `(..., K, M, M)`."""
    received = abs2(effective).sum((-2, -1)).mean(-1) + effective.shape[-1] * noise_var
    return effective.real.diagonal(dim1=-2, dim2=-1).sum(-1).mean(-1).abs() / received


def _excess_amplitude(matrix: Tensor, power: Tensor, channel_axes: int) -> Tensor:
    norm = torch.linalg.vector_norm(matrix, dim=tuple(range(-channel_axes, 0)))
    return norm / (power * matrix.shape[-channel_axes:-2].numel()).sqrt()
