"""The base class of the precoders."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, as_symbols, broadcast_batches, check_number, check_users
from torchprecode._modes import full_precision
from torchprecode._real import RealModule
from torchprecode._registry import listed_options
from torchprecode.link._power import Power, antenna_limits
from torchprecode.link.channels._gain import check_some_gain
from torchprecode.link.modulation._names import constellation_named
from torchprecode.link.ofdm._waveform import OFDM, subcarriers_of, used_symbols
from torchprecode.precoders._fit import FitReport
from torchprecode.precoders._user_gains import UserGains, relative_gains


class Precoder(RealModule, ABC):
    """The base class of the precoders that are built for a batch of channels.

    It checks its arguments, broadcasts them to one batch shape `...`, and keeps them as real buffers. To
    write your own precoder, define `precode`. Define `fit` too if it has parameters to fit.

    Args:
        h: The channels, complex `(..., M, N)`.
        power: The available power, linear: a number, a tensor that broadcasts over `...`, or `PerAntenna`.
        noise_var: The noise power at each user, linear.
        user_gains: Gives each user its own receive gain. With one common f, the weakest user limits all the
            others. Give either the gains up to a common factor, `(..., M)`, or an exponent α for the gains
            ‖hₘ‖^−α. An exponent of 0 is the common f, and 1 spends the same power on every user.

    Attributes:
        limits: The peak power aₙ² of each antenna, `(..., N)`.
        user_gains: The relative receive gains `(..., M)` with a mean square of 1, or `None`. User m scales
            its signal by f times its relative gain. The rows of `h` include these gains.

    Example:
        >>> class EqualGain(tp.Precoder):
        ...     def precode(self, s):
        ...         return (s @ self.h.conj()).sgn() * self.limits.sqrt().unsqueeze(-2)
        >>> x = EqualGain(tp.Rayleigh(1, 4)(), power=8.0)(torch.ones(5, 1))
        >>> round(tp.radiated_power(x).item(), 3)
        8.0
    """

    _channel_axes = 2  # a wideband precoder has 3, with the subcarriers first
    _channel: Tensor
    ofdm: OFDM  # a wideband precoder has one, and keeps `h` only on its used subcarriers
    limits: Tensor
    user_gains: Tensor | None

    def __init__(
        self, h: Array, power: Power, *, noise_var: float = 1.0, user_gains: UserGains = None
    ) -> None:
        super().__init__()
        self.noise_var = check_number("noise_var", noise_var, "(0, inf)")
        h = as_complex("h", h, "num_users", "num_antennas")
        gains = None
        if user_gains is not None:
            between = self._channel_axes - 2  # a wideband channel's subcarriers
            gains = relative_gains(user_gains, h.movedim(-2, -2 - between).flatten(-1 - between))
            h = h * gains[..., *[None] * between, :, None]
        rows = h.flatten(-self._channel_axes, -2)
        limits = antenna_limits(power, rows, "h")
        check_some_gain(rows)
        batch = broadcast_batches(h=rows.shape[:-2], power=limits.shape[:-1])
        h = h.expand(*batch, *h.shape[-self._channel_axes :])
        dense = torch.contiguous_format
        self.register_buffer("_channel", torch.view_as_real(h.clone(memory_format=dense)))
        self.register_buffer("limits", limits.expand(*batch, -1).clone(memory_format=dense))
        self.register_buffer("user_gains", None if gains is None else gains.expand(*batch, -1).clone())
        # Checkpoints store this as the option. If it was an array, the buffer restores its values.
        self._user_gains = user_gains if isinstance(user_gains, int | float | None) else 0.0

    @property
    def h(self) -> Tensor:
        """The channels, complex `(..., M, N)`."""
        return torch.view_as_complex(self._channel)

    def fit(self) -> FitReport:
        """Fit the parameters. A precoder in closed form has none, and reports no iterations."""
        history = self.limits.new_empty(0, *self._batch_shape)
        iterations = torch.zeros(self._batch_shape, dtype=torch.long, device=self.limits.device)
        return FitReport(history, history, history, iterations, converged=iterations == 0)

    @full_precision
    def forward(self, s: Array) -> Tensor:
        """Precode symbols `(..., L, M)` into the amplifiers' input `(..., L, N)`."""
        return self.precode(self._as_symbols(s))

    @abstractmethod
    def precode(self, s: Tensor) -> Tensor:
        """Precode symbols that `forward` has checked. Define this method, but call the module itself."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_constellation_name" in state:  # as release 0.1.0 pickled it
            state["_constellation"] = constellation_named(state.pop("_constellation_name"))
        super().__setstate__(state)

    def extra_repr(self) -> str:
        """An option that is an array shows as its range of values, and not as its placeholder."""
        options = {line.partition("=")[0]: line for line in listed_options(self)}
        for name in options:
            if (values := self._buffers.get(f"_{name}_values")) is not None:
                options[name] = f"{name}: {values.min():.3g} to {values.max():.3g}"
        return ", ".join([f"h: {tuple(self.h.shape)}", *options.values()])

    @property
    def _batch_shape(self) -> torch.Size:
        return self.limits.shape[:-1]

    def _as_symbols(self, s: Array) -> Tensor:
        wideband = self._channel_axes == 3
        s = used_symbols(s, self.ofdm) if wideband else as_symbols(s)
        check_users(s, h := self.h, wideband)
        broadcast_batches(precoder=self._batch_shape, s=s.shape[: -self._channel_axes])
        s = s if s.dtype == h.dtype else s.to(torch.complex128)
        return subcarriers_of(self.ofdm).spread(s) if wideband else s


def given_channel_shape(precoder: Precoder) -> list[int]:
    """The shape of the channels with which a precoder is built, which includes the unused subcarriers."""
    shape = list(precoder.h.shape)
    if precoder._channel_axes == 3:  # noqa: SLF001
        shape[-3] = precoder.ofdm.num_subcarriers
    return shape
