"""Complex values kept and computed in real tensors.

State is real because casts, DDP and checkpoint formats mishandle complex tensors. Hot loops are real because
real kernels are faster. They use the *planar* form: all real parts of a vector, then all imaginary parts.
"""

from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchprecode._modes import is_transformed
from torchprecode._registry import listed_options, plain_defaults


class RealModule(nn.Module):
    """A module whose state stays real: a cast to a complex type sets only the precision."""

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def keep_real(tensor: Tensor) -> Tensor:
            cast = fn(tensor)
            return cast.real.clone() if cast.is_complex() and not tensor.is_complex() else cast

        return super()._apply(keep_real, recurse)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A module that an earlier release pickled gets the defaults of the options added since."""
        super().__setstate__(state)
        for name, default in plain_defaults(type(self)).items():
            if not (hasattr(self, name) or hasattr(self, f"_{name}")):
                setattr(self, name, default)

    def extra_repr(self) -> str:
        return ", ".join(listed_options(self))


class Source(RealModule):
    """A module without tensor inputs, whose output has the precision and the device set by `.to()`."""

    _like: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("_like", torch.empty(0), persistent=False)

    def _cast(self, values: Tensor) -> Tensor:
        return values.to(self._like.device, torch.promote_types(self._like.dtype, torch.complex64))


def to_planar(z: Tensor) -> Tensor:
    """Complex `(..., K)` to real `(..., 2K)`."""
    return torch.cat([z.real, z.imag], -1)


def from_planar(x: Tensor) -> Tensor:
    """Real `(..., 2K)` to complex `(..., K)`."""
    return torch.complex(*x.chunk(2, -1))


def planar_matrix(a: Tensor) -> Tensor:
    """The real matrix `R` with `to_planar(z) @ R == to_planar(z @ a)`. Its transpose stands for `a.mH`."""
    return torch.cat([to_planar(a), to_planar(1j * a)], -2)


def planar_abs2(x: Tensor) -> Tensor:
    """|z|² of planar `(..., 2K)`, as `(..., K)`."""
    re, im = x.chunk(2, -1)
    squared = re * re
    return torch.addcmul(squared, im, im) if is_transformed(x) else squared.addcmul_(im, im)


def planar_scale_(x: Tensor, gain: Tensor) -> Tensor:
    """Multiply planar `(..., 2K)` in place by real gains `(..., K)`."""
    x.unflatten(-1, (2, -1)).mul_(gain.unsqueeze(-2))
    return x


def planar_clip_(u: Tensor) -> Tensor:
    """Clip the magnitudes of planar `(..., 2K)` at 1, in place."""
    return planar_scale_(u, planar_abs2(u).clamp_(min=1).rsqrt_())


def abs2(z: Tensor) -> Tensor:
    """|z|². Unlike `z.abs() ** 2` it has a finite gradient at zero and at denormals."""
    return torch.addcmul(z.real * z.real, z.imag, z.imag)


def magnitude(z: Tensor) -> Tensor:
    """|z|, with a gradient of zero at zero."""
    squared = abs2(z)
    return squared * squared.clamp(min=torch.finfo(squared.dtype).tiny ** 0.5).rsqrt()


def scale(z: Tensor, gain: Tensor) -> Tensor:
    """`z * gain`, without making a complex copy of a real gain."""
    return z * gain if gain.is_complex() else torch.complex(z.real * gain, z.imag * gain)


def clip(z: Tensor, limits: Tensor | float = 1.0) -> Tensor:
    """Limit |z|² to `limits`, and keep the phase."""
    return scale(z, (abs2(z) / limits).clamp(min=1).rsqrt())


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b` in the higher of the two precisions."""
    dtype = torch.promote_types(a.dtype, b.dtype)
    return a.to(dtype) @ b.to(dtype)


def flat_batch(tensor: Tensor, batch: tuple[int, ...], axes: int, like: Tensor) -> Tensor:
    """Broadcast all but the last `axes` axes to `batch` and flatten them, in the precision of `like`."""
    tail = tensor.shape[tensor.ndim - axes :]
    dtype = like.dtype if tensor.is_complex() else like.real.dtype
    if tensor.dtype != dtype or tensor.shape != (*batch, *tail):
        tensor = tensor.to(dtype).expand((*batch, *tail))
    return tensor.reshape(-1, *tail)


def widen(z: Tensor) -> Tensor:
    """Complex values in double precision if the device supports it, for small ill-conditioned problems."""
    return z if z.device.type == "mps" else z.to(torch.complex128)


def complex_normal(shape: tuple[int, ...], like: Tensor, generator: torch.Generator | None) -> Tensor:
    """CN(0, 1) samples in the precision and on the device of `like`, wherever the generator lives."""
    device = like.device if generator is None else generator.device
    samples = torch.randn(shape, dtype=like.dtype.to_complex(), device=device, generator=generator)
    return samples.to(like.device)
