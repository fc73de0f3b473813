"""The link: all that a sweep or a training knows about the way in which its signals travel."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from torch import Tensor, nn

from torchprecode._checks import Array, as_complex, as_tensor
from torchprecode._real import abs2
from torchprecode._registry import Entry, is_wideband, named
from torchprecode.link._power import PerAntenna, antenna_limits, consumed_power, radiated_power
from torchprecode.link.amplifiers._base import check_memoryless

CLIPPING_MARGIN = 1e-4  # keeps a sample that a precoder has put exactly on the limit from counting as clipped
_SET_A_WAVEFORM = "set a waveform, such as ofdm:num_subcarriers=64"


@dataclass(frozen=True)
class LinkOutput:
    """The received signal of a transmission, and the measurements of the transmitted signal.

    Attributes:
        y: The received signal without noise, with all of a user's symbols on one axis: `(B, symbols, M)`.
        measured: The `radiated` power, the `consumed` power and the fraction of `clipped` samples, each
            `(B,)`, and the further measurements of this kind of link.
    """

    y: Tensor
    measured: dict[str, Tensor]


class Link:
    """The link of the paper, with a flat channel. Another kind of link overrides what differs.

    Sweeps and trainings ask the link for all shapes, names and measurements, and so never need to know its
    kind. All its tensors have one batch axis.

    Attributes:
        wideband: Selects the registered schemes, channel models and measures that belong to this link.
        default_channel_model: The name of the channel model that is used if none is given.
        channel_hint: Advice for a user whose channel has the wrong shape.
        signal_hint: Advice for a user whose transmit signal has the wrong shape.
    """

    wideband = False
    default_channel_model = "rayleigh"
    channel_hint = "a wideband channel needs a waveform"
    signal_hint = "a scheme returns one transmit vector per symbol vector"
    _power_fractions: Tensor | None = None

    @property
    def measures_stream(self) -> bool:
        """Whether the spectrum is measured on the continuous signal, as on an NR carrier."""
        return False

    def adjacent_channels(self) -> list[list[float]]:
        """The edges of each adjacent channel that the ACLR counts, in channel spacings from the centre."""
        return []

    @classmethod
    def registered(cls, kind: str) -> Mapping[str, Entry]:
        """The names of this kind, `"scheme"` or `"channel_model"`, that exist for this link."""
        return named(kind, cls.wideband)

    def check_scheme_class(self, scheme: type) -> None:
        """Refuse a class of the library that was made for the other kind of link."""
        if is_wideband(scheme) not in (None, self.wideband):
            raise ValueError(self.unsuited_scheme(scheme.__name__))

    def unsuited_scheme(self, name: str) -> str:
        """The message for a scheme of the other kind of link."""
        return f"scheme {name} is for a wideband link; {_SET_A_WAVEFORM}"

    def unsuited_channel_model(self, name: str) -> str:
        """The message for a channel model of the other kind of link."""
        return f"channel_model: {name} is wideband; {_SET_A_WAVEFORM}"

    def check(self, pa: nn.Module | None) -> None:
        """Refuse an amplifier that cannot run on this link."""
        check_memoryless(pa)

    def context(self) -> dict[str, Any]:
        """The keyword arguments that describe this link to schemes and channel models."""
        return {}

    def with_power_fractions(self, fractions: Tensor | None) -> Self:
        """This link with the given fraction of the available power at each antenna, or with equal ones."""
        link = copy.copy(self)
        link._power_fractions = fractions  # noqa: SLF001
        return link

    def limits(self, power: Tensor) -> Tensor | PerAntenna:
        """The available power in the form in which schemes and amplifiers get it."""
        if self._power_fractions is None:
            return power
        return PerAntenna(power.unsqueeze(-1) * self._power_fractions.to(power))

    def channel_shape(self, num_users: int, num_antennas: int) -> tuple[int, ...]:
        return num_users, num_antennas

    def symbol_shape(self, num_vectors: int, num_users: int) -> tuple[int, ...]:
        """The shape of `s` for one channel, with at least `num_vectors` symbols per user."""
        return num_vectors, num_users

    def data_shape(self, num_vectors: int, num_users: int) -> tuple[int, ...]:
        """`symbol_shape` without the unused subcarriers."""
        return num_vectors, num_users

    def select(self, values: Tensor, axis: int = -2) -> Tensor:
        """Drop the unused subcarriers, which are on the axis −2 of symbols and −3 of channels."""
        return values

    def spread(self, values: Tensor, axis: int = -2) -> Tensor:
        """The inverse of `select`, with zeros on the unused subcarriers."""
        return values

    def blanked(self, name: str, values: Array, axis: int = -2) -> Tensor:
        """A user's symbols or channels, of a shape not yet checked, with zeros on the unused subcarriers."""
        return as_tensor(name, values)

    def signal_shape(self, num_vectors: int, num_antennas: int) -> tuple[int, ...]:
        """The shape of `x` for one channel."""
        return num_vectors, num_antennas

    def as_channels(self, h: Array) -> Tensor:
        """Channels that are in memory, checked and with one batch axis."""
        h = as_complex("h", h, "num_users", "num_antennas")
        return h.reshape(-1, *h.shape[-2:])

    def check_file_axes(self, axes: str | None) -> None:
        """Refuse the `axes` of a channel file that was made for the other kind of link."""
        if has_wideband_axis(axes):
            raise ValueError(f"axes: expected no k, t or p, unless you {_SET_A_WAVEFORM}, got {axes!r}")

    def check_channels(self, name: str, h: Tensor) -> None:
        """Refuse stored channels that do not fit the waveform. A flat link has no waveform to fit."""

    def channels_from_taps(self, taps: Tensor, spacing_ns: float | None, max_bytes: int) -> Tensor:
        """The channels for the impulse responses `(B, taps, M, N)`."""
        raise ValueError(f"expected flat channels, got impulse responses; {_SET_A_WAVEFORM}")

    def carry(self, x: Tensor, h: Tensor, power: Tensor, pa: nn.Module | None) -> LinkOutput:
        """Send `x` through the amplifiers and the channel. The result is differentiable."""
        self.check(pa)
        sent, measured = _amplify(x, self.limits(power), pa)
        return LinkOutput(sent.to(h.dtype) @ h.mT, measured)

    def batch_aclr_db(self, output: LinkOutput) -> Tensor | None:
        """The ACLR of a whole batch, or `None` if this link has no adjacent channels."""
        return None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "shares" in state:  # the name under which release 0.2.0 pickled the fractions
            state["_power_fractions"] = state.pop("shares")
        vars(self).update(state)


def has_wideband_axis(axes: str | None) -> bool:
    """Whether the `axes` of a channel file include subcarriers, taps or paths."""
    return bool(set(axes or "") & set("ktp"))


def _amplify(
    x: Tensor, power: Tensor | PerAntenna, pa: Callable[..., Tensor] | None
) -> tuple[Tensor, dict[str, Tensor]]:
    """The amplifiers' output for the samples `(B, samples, N)`, and its measurements."""
    above = abs2(x.detach()) > (1 + CLIPPING_MARGIN) * antenna_limits(power, x, "x").unsqueeze(-2)
    clipped = above.sum((-2, -1)).to(x.real) / x[0].numel() * (pa is not None)
    sent = x if pa is None else pa(x, power).to(x.dtype)
    return sent, {
        "radiated": radiated_power(sent),
        "consumed": consumed_power(sent, power),
        "clipped": clipped,
    }
