"""The sample symbols on which precoders are fitted.

All channels of a batch share the samples, so a channel's result does not depend on the batch that it is in.
"""

import math
from typing import Literal, TypeAlias

import torch
from torch import Tensor, nn

from torchprecode._checks import check_count, check_memory
from torchprecode._modes import is_mapped
from torchprecode.link.modulation._constellation import Constellation, sample_block
from torchprecode.link.modulation._names import GAUSSIAN, keep_constellation

Symbols: TypeAlias = Constellation | Literal["gaussian"] | None

NOT_DIFFERENTIATED = "this precoder is fitted by iterations that are not differentiated (NLRCELayer is)"


def check_not_mapped(h: Tensor, limits: Tensor) -> None:
    """A precoder cannot keep what it has fitted to channels or powers that `vmap` maps over."""
    if is_mapped(h) or is_mapped(limits):
        raise ValueError("h, power: expected batch axes and not vmap, which cannot map over parameters")


def check_samples(num_samples: int, h: Tensor, limits: Tensor) -> int:
    """Check that parameters can be fitted to these channels on so many samples."""
    check_not_mapped(h, limits)
    count = check_count("num_samples", num_samples)
    check_memory(f"num_samples={count}", 64 * count * sum(h.shape[-2:]))
    return count


def sample_seed(generator: torch.Generator | None, device: torch.device) -> Tensor:
    """The seed of a precoder's samples, which it keeps as a buffer. Without a generator the seed is 0."""
    if generator is None:
        return torch.tensor(0, device=device)
    return torch.randint(2**31, (), generator=generator, device=generator.device).to(device)


def keep_symbols(precoder: nn.Module, constellation: Symbols) -> None:
    """Keep the source of a precoder's samples as its `_constellation`."""
    if not isinstance(constellation, str):
        keep_constellation(precoder, constellation)
    elif constellation == GAUSSIAN:
        vars(precoder)["_constellation"] = GAUSSIAN
    else:
        raise TypeError(f'constellation: expected one such as QAM(16), or "gaussian", got {constellation!r}')


def sample_symbols(constellation: Constellation | str, shape: tuple[int, ...], seed: int) -> Tensor:
    """Sample symbols `(..., M)` in double precision. Each user's samples have a mean energy near or at 1."""
    if isinstance(constellation, Constellation):
        return sample_block(constellation, shape, seed)
    generator = torch.Generator().manual_seed(seed)
    s = torch.randn(math.prod(shape[:-1]), shape[-1], dtype=torch.complex128, generator=generator)
    if len(s) >= 2 * shape[-1]:  # whitening removes most of the scatter of the means over the samples
        s = torch.linalg.qr(s).Q * len(s) ** 0.5
    return s.reshape(shape)


def seed_of_draw(seed: Tensor, draw: int) -> int:
    return int(seed) + 7919 * (draw + 1)
