"""Random channels, and what is done to them before a precoder sees them."""

import math

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, check_count, check_memory, check_number
from torchprecode._real import Source, complex_normal
from torchprecode._registry import register


@register("channel_model", "rayleigh")
class Rayleigh(Source):
    """Channels with independent CN(0, 1) entries.

    Call it with the sizes of the batch axes. Channels are complex64 until the module is cast with `.to()`.

    Args:
        num_users: M.
        num_antennas: N.

    Example:
        >>> tp.Rayleigh(num_users=10, num_antennas=100)(8).shape
        torch.Size([8, 10, 100])
    """

    def __init__(self, num_users: int, num_antennas: int) -> None:
        super().__init__()
        self.num_users = check_count("num_users", num_users)
        self.num_antennas = check_count("num_antennas", num_antennas)

    def forward(self, *batch_shape: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw channels `(*batch_shape, M, N)`."""
        shape = [check_count("batch size", size) for size in batch_shape]
        shape += [self.num_users, self.num_antennas]
        check_memory(f"channels of shape {tuple(shape)}", 2 * self._like.itemsize * math.prod(shape))
        return complex_normal(tuple(shape), self._like, generator)


@register("channel_model", "kronecker")
class Kronecker(Rayleigh):
    """Correlated Rayleigh channels: E[h_mn h*_kl] = user_corr^|m − k| · antenna_corr^|n − l|.

    Args:
        num_users: M.
        num_antennas: N.
        antenna_corr: The correlation of neighbouring antennas, in [0, 1).
        user_corr: The correlation of neighbouring users, in [0, 1).

    Example:
        >>> tp.Kronecker(4, 32, antenna_corr=0.7)().shape
        torch.Size([4, 32])
    """

    def __init__(
        self, num_users: int, num_antennas: int, *, antenna_corr: float = 0.5, user_corr: float = 0.0
    ) -> None:
        super().__init__(num_users, num_antennas)
        self.antenna_corr = check_number("antenna_corr", antenna_corr, "[0, 1)")
        self.user_corr = check_number("user_corr", user_corr, "[0, 1)")

    @property
    def working_bytes(self) -> int:
        """The memory that a call takes beside the channels, which sweeps count towards `max_bytes`."""
        return 32 * (self.num_antennas**2 + self.num_users**2)

    def forward(self, *batch_shape: int, generator: torch.Generator | None = None) -> Tensor:
        check_memory("num_users, num_antennas", self.working_bytes)
        users = self._cast(_correlation_root(self.user_corr, self.num_users))
        antennas = self._cast(_correlation_root(self.antenna_corr, self.num_antennas))
        return users @ super().forward(*batch_shape, generator=generator) @ antennas.mT


@register("channel_model", "rician")
class Rician(Rayleigh):
    """A line of sight from a half-wavelength linear array, plus scattering, with unit mean gain.

    h_mn = √(K/(K+1)) exp(j(φ_m + π n sin θ_m)) + √(1/(K+1)) CN(0, 1). Each user's phase φ is uniform, and
    its angle θ is uniform over a sector around broadside.

    Args:
        num_users: M.
        num_antennas: N.
        k_factor_db: K in dB.
        sector_degrees: The whole width of the sector.

    Example:
        >>> tp.Rician(4, 32, k_factor_db=10.0)(2, 3).shape
        torch.Size([2, 3, 4, 32])
    """

    def __init__(
        self, num_users: int, num_antennas: int, *, k_factor_db: float = 10.0, sector_degrees: float = 120.0
    ) -> None:
        super().__init__(num_users, num_antennas)
        self.k_factor_db = check_number("k_factor_db", k_factor_db, "[-300, 300]")
        self.sector_degrees = check_number("sector_degrees", sector_degrees, "[0, 360]")

    def forward(self, *batch_shape: int, generator: torch.Generator | None = None) -> Tensor:
        scattered = super().forward(*batch_shape, generator=generator)
        phase, turn = complex_normal((2, *scattered.shape[:-1], 1), scattered, generator).angle()  # uniform
        theta = turn * (self.sector_degrees / 360)
        antenna = torch.arange(self.num_antennas).to(theta)
        direct = torch.exp(1j * (phase + math.pi * antenna * theta.sin()))
        k = 10 ** (self.k_factor_db / 10)
        return math.sqrt(k / (k + 1)) * direct + math.sqrt(1 / (k + 1)) * scattered


def estimate_channel(h: Array, csi_error: float, generator: torch.Generator | None = None) -> Tensor:
    """An imperfect estimate of a channel: √(1 − ε) h + √ε CN(0, g), with g each user's mean |h|².

    Args:
        h: The true channel, `(..., M, N)`.
        csi_error: ε in [0, 1], the share of the estimate's power that is error.
        generator: The source of the error.

    Returns:
        The estimate, `(..., M, N)`, with the gain of `h` on average.

    Example:
        >>> h = tp.Rayleigh(2, 8)()
        >>> torch.equal(tp.estimate_channel(h, 0.0), h)
        True
    """
    h = as_complex("h", h, "num_users", "num_antennas")
    share = check_number("csi_error", csi_error, "[0, 1]")
    level = torch.linalg.vector_norm(h, dim=-1, keepdim=True) / math.sqrt(h.shape[-1])
    return math.sqrt(1 - share) * h + math.sqrt(share) * level * complex_normal(h.shape, h, generator)


def draw_users(h: Array, num_users: int, generator: torch.Generator | None = None) -> Tensor:
    """Draw distinct users at random, anew for each channel of the batch.

    Args:
        h: Channels to a pool of users, `(..., pool, N)`.
        num_users: How many to draw.
        generator: The source of the choice.

    Returns:
        Channels `(..., num_users, N)`.

    Example:
        >>> pool = tp.Rayleigh(500, 16)()
        >>> tp.draw_users(pool.expand(20, -1, -1), num_users=4).shape
        torch.Size([20, 4, 16])
    """
    h = as_complex("h", h, "num_users", "num_antennas")
    if check_count("num_users", num_users) > h.shape[-2]:
        raise ValueError(f"num_users: expected at most the {h.shape[-2]} that there are, got {num_users}")
    device = generator.device if generator else h.device
    keys = torch.rand(h.shape[:-1], generator=generator, dtype=torch.float32, device=device)
    return h.take_along_dim(keys.topk(num_users).indices.unsqueeze(-1).to(h.device), dim=-2)


def _correlation_root(corr: float, size: int) -> Tensor:
    """The Cholesky factor of the matrix corr^|i − j|, which is that of a first-order autoregression."""
    index = torch.arange(size, dtype=torch.float64)
    root = (corr ** (index.unsqueeze(-1) - index).abs()).tril()
    root[:, 1:] *= math.sqrt(1 - corr**2)
    return root.masked_fill(root < 1e-20, 0)  # denormals would slow the product down
