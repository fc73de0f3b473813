"""The OFDM waveform: its subcarriers, its grids in time, and the stream that a radio sends."""

import math
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, as_complex, as_symbols, as_tensor, brief, check_count, check_number
from torchprecode._devices import chunk_size
from torchprecode._real import RealModule
from torchprecode._registry import register
from torchprecode.link._power import Power, antenna_limits
from torchprecode.link.ofdm._amplification import amplifier_size, at_its_rate, through
from torchprecode.link.ofdm._empty import warn_of_empty_channel, warn_of_empty_signal, warn_of_empty_symbols
from torchprecode.link.ofdm._indices import Indices, as_unused
from torchprecode.link.ofdm._nr import NORMAL_PREFIX, default_fft_size, nr_bandwidth_mhz, nr_subcarriers
from torchprecode.link.ofdm._paths import (
    as_delays,
    check_nanoseconds,
    profiles_by_user,
    sum_paths,
    without_padding,
)
from torchprecode.link.ofdm._prefix import check_profile, fits_prefix
from torchprecode.link.ofdm._subcarriers import Subcarriers
from torchprecode.link.ofdm._transforms import interpolate, to_bins

_MAX_SIZE = 2**20
_CHUNK = 2**17  # antenna samples at a time, so that they stay in the cache


@register("waveform", "ofdm")
class OFDM(RealModule):
    """An oversampled OFDM waveform. Calling it turns OFDM symbols into the stream that a radio transmits.

    Subcarrier k lies at the frequency k − K // 2, as in Sionna. An OFDM symbol x has T samples without its
    cyclic prefix, and its spectrum is X = √U / T · FFT(x), where U is the number of subcarriers that carry
    data. The mean power of x therefore equals the mean power of X over these subcarriers.

    Args:
        num_subcarriers: The number of subcarriers K.
        oversampling: The oversampling factor T / K. T must be a whole number of at most 2²⁰.
        prefix: The length of the cyclic prefix in samples. The default is a quarter of the OFDM symbol, or
            longer if 8 channel taps would not fit.
        ramp: The number of samples at the start of the prefix over which one OFDM symbol fades into the next.
            The default is a quarter of the prefix. The channel's delays cannot use the first half of it.
        spacing_khz: The subcarrier spacing in kHz. It is needed only for delays in seconds, and for an
            amplifier with memory.
        unused: The indices of the guard, DC and notched subcarriers, as a list or as a text such as
            `"0-4,32,58-63"`. Channels and symbols keep all K entries, but their unused entries are ignored.
            Unused subcarriers count in no error rate, and are out of band for every precoder and measure.
        bandwidth_mhz: The channel bandwidth in MHz, which `OFDM.nr` sets. With it, the ACLR is measured as on
            an NR carrier: on the stream, at one and two channel bandwidths. It needs `spacing_khz`.

    Attributes:
        fft_size: The number of samples T per OFDM symbol.

    Example:
        >>> ofdm = tp.OFDM(num_subcarriers=64, oversampling=4)
        >>> x = ofdm.modulate(tp.QAM(16).sample((3, 64, 1)))  # 3 OFDM symbols on one antenna
        >>> x.shape, ofdm(x).shape
        (torch.Size([3, 256, 1]), torch.Size([976, 1]))
    """

    # Only a waveform with unused subcarriers stores them. Any other is pickled and described without them.
    unused: tuple[int, ...] = ()

    def __init__(
        self,
        num_subcarriers: int = 64,
        oversampling: float = 4,
        *,
        prefix: int | None = None,
        ramp: int | None = None,
        spacing_khz: float | None = None,
        unused: Indices = (),
        bandwidth_mhz: float | None = None,
    ) -> None:
        super().__init__()
        self.num_subcarriers = check_count("num_subcarriers", num_subcarriers, maximum=_MAX_SIZE)
        self.oversampling = check_number("oversampling", oversampling, f"[1, {_MAX_SIZE / num_subcarriers}]")
        self.fft_size = size = round(self.oversampling * num_subcarriers)
        if abs(size - self.oversampling * num_subcarriers) > 1e-6:
            raise ValueError(
                f"oversampling: expected a whole number of samples, got {oversampling} × {num_subcarriers}"
            )
        default_prefix = min(size, math.ceil(max(size / 4, 10 * self.oversampling)))
        self.prefix = check_count("prefix", default_prefix if prefix is None else prefix, 0, size)
        self.ramp = check_count("ramp", self.prefix // 4 if ramp is None else ramp, 0, self.prefix)
        self.spacing_khz = (
            None if spacing_khz is None else check_number("spacing_khz", spacing_khz, "(0, inf)")
        )
        if indices := as_unused(unused, self.num_subcarriers):
            self.unused = indices
        self.bandwidth_mhz = None if bandwidth_mhz is None else _checked_bandwidth(bandwidth_mhz, self)

    @classmethod
    def nr(
        cls,
        bandwidth_mhz: int = 20,
        spacing_khz: int = 30,
        *,
        fft_size: int | None = None,
        ramp: int | None = None,
        unused: Indices = (),
    ) -> Self:
        """A 5G NR carrier below 7 GHz. The subcarriers are those of 3GPP TS 38.104, Table 5.3.2-1.

        Every OFDM symbol has the normal cyclic prefix, 144/2048 of its length. The carrier keeps its channel
        bandwidth, so its ACLR is measured on the stream, as clause 6.6.3 of that standard does.

        Args:
            bandwidth_mhz: The channel bandwidth in MHz, from 5 to 100.
            spacing_khz: The subcarrier spacing in kHz: 15, 30 or 60.
            fft_size: The number of samples T per OFDM symbol. The default is the smallest 2ⁿ or 3 · 2ⁿ that
                oversamples at least 3.3 times.
            ramp: The number of samples over which one OFDM symbol fades into the next. The default is a
                quarter of the prefix.
            unused: The indices of notched subcarriers, as a list or as a text such as `"120-143"`.

        Example:
            >>> nr = tp.OFDM.nr(bandwidth_mhz=20, spacing_khz=30)
            >>> nr.num_subcarriers, nr.fft_size, nr.prefix, nr.sample_rate
            (612, 2048, 144, 61440000.0)
        """
        used = nr_subcarriers(bandwidth_mhz, spacing_khz)
        size = check_count("fft_size", default_fft_size(used) if fft_size is None else fft_size, used)
        prefix = round(size * NORMAL_PREFIX)
        indices = as_unused(unused, used)
        notches: dict[str, Any] = {"unused": indices} if indices else {}  # a subclass may lack this option
        carrier = cls(used, size / used, prefix=prefix, ramp=ramp, spacing_khz=spacing_khz, **notches)
        carrier.bandwidth_mhz = float(bandwidth_mhz)
        return carrier

    @classmethod
    def from_sionna(cls, resource_grid: Any, oversampling: float = 4, *, ramp: int | None = None) -> Self:
        """The waveform of a Sionna `ResourceGrid`, with its guard and DC carriers, spacing and cyclic prefix.

        Pilots count as used subcarriers, since they are precoded like the data.

        Args:
            resource_grid: A `sionna.phy.ofdm.ResourceGrid`. Its `fft_size` is the number of subcarriers K.
            oversampling: The oversampling factor T / K. The cyclic prefix keeps its duration, rounded up to
                whole samples.
            ramp: The number of samples over which one OFDM symbol fades into the next. The default is a
                quarter of the prefix.
        """
        if not hasattr(resource_grid, "effective_subcarrier_ind"):
            raise TypeError(f"resource_grid: expected a ResourceGrid of Sionna, got {brief(resource_grid)}")
        count = int(resource_grid.fft_size)
        size = cls(count, oversampling).fft_size
        return cls(
            count,
            oversampling,
            prefix=-(-int(resource_grid.cyclic_prefix_length) * size // count),
            ramp=ramp,
            spacing_khz=float(resource_grid.subcarrier_spacing) / 1e3,
            unused=set(range(count)) - set(map(int, resource_grid.effective_subcarrier_ind)),
        )

    @property
    def used(self) -> list[int]:
        """The indices of the subcarriers that carry data."""
        return list(subcarriers_of(self).used)

    @property
    def sample_rate(self) -> float:
        """The sample rate of the transmit signal x, in Hz."""
        return self.fft_size * spacing_of(self, "a sample rate")

    def modulate(self, subcarriers: Array) -> Tensor:
        """Turn the values `(..., L, K, N)` on the subcarriers into time samples `(..., L, T, N)`.

        The values on unused subcarriers are not sent.
        """
        values = blanked("subcarriers", subcarriers, -2, self)
        values = as_complex("subcarriers", values, "num_subcarriers", "num_antennas")
        check_subcarriers("subcarriers", values, -2, self)
        grid = subcarriers_of(self)
        values = grid.select(values)
        warn_of_empty_signal(values, grid)
        return grid.modulate(values, self.fft_size)

    def demodulate(self, x: Array) -> Tensor:
        """Turn OFDM symbols `(..., L, samples, N)`, at any sample rate, into values `(..., L, K, N)`."""
        return subcarriers_of(self).demodulate(to_bins(as_samples(x, self)))

    def amplify(self, x: Array, power: Power, pa: nn.Module | None) -> Tensor:
        """The amplifiers' output for the input `x`, `(..., L, T, N)`, at a higher sample rate than x.

        x is first interpolated to the smallest multiple of T that has at least 16 K samples, so that the
        peaks between its own samples are amplified too. With `pa=None` the result is the interpolated signal.
        """
        x = as_samples(x, self, exactly=True)
        antenna_limits(power, x.flatten(-3, -2), "x")
        return through(at_its_rate(pa, self), interpolate(x, amplifier_size(self, pa)), power)

    def forward(self, x: Array) -> Tensor:
        """Join symbols `(..., L, T, N)` into a stream `(..., L · (T + prefix) + ramp, N)`.

        The ramps are raised cosines that overlap and sum to 1, so the stream keeps the symbols' peak limit.
        Symbols with a multiple of T samples, such as `amplify` gives, make a stream at that multiple of the
        sample rate.
        """
        x = as_samples(x, self)
        multiple, rest = divmod(x.shape[-2], self.fft_size)
        if rest:
            raise ValueError(
                f"x: expected a multiple of {self.fft_size} samples per symbol, got {x.shape[-2]}"
            )
        prefix, ramp = self.prefix * multiple, self.ramp * multiple
        rising = torch.sin(math.pi / 2 * (torch.arange(ramp).to(x.real) + 0.5) / ramp).square().unsqueeze(-1)
        whole, tails = torch.cat([x[..., x.shape[-2] - prefix :, :], x], -2), x[..., :ramp, :] * (1 - rising)
        earlier = torch.cat([torch.zeros_like(tails[..., :1, :, :]), tails[..., :-1, :, :]], -3)
        joined = torch.cat([whole[..., :ramp, :] * rising + earlier, whole[..., ramp:, :]], -2)
        return torch.cat([joined.flatten(-3, -2), tails[..., -1, :, :]], -2)

    def response(self, taps: Array, delays_ns: Array | list[float] | None = None) -> Tensor:
        """The frequency responses `(..., K, M, N)` on the subcarriers, from the taps `(..., D, M, N)`.

        The response at the frequency f is Σ_d taps_d exp(−j2π f τ_d).

        Args:
            taps: The complex gain of each of the D paths.
            delays_ns: The delay of each path in ns. The shape is `(D,)` if all users have the same delays,
                `(..., D, M)` for delays per user, and the shape of `taps` for delays per antenna. A negative
                delay marks an absent path, whose gain must be 0. By default the taps are 1/K of an OFDM
                symbol apart.

        Raises:
            ValueError: If more than 20% of the energy lies beyond the cyclic prefix. More than 5% causes a
                warning. A delay that all paths of a user have in common does not count.
        """
        taps = as_complex("taps", taps, "num_taps", "num_users", "num_antennas")
        if delays_ns is not None:
            delays_ns = _delays_of(taps, delays_ns)
        delays = delays_in_symbols(self, taps.shape[-3], delays_ns)
        if not fits_prefix(delays, self):
            check_profile(*profiles_by_user(taps, delays), self)
        return sum_paths(taps, delays, subcarriers_of(self).frequencies())

    def __dir__(self) -> list[str]:
        """`torch.jit.trace` reads every listed attribute, so a property that would raise is not listed."""
        return [name for name in super().__dir__() if name != "sample_rate" or self.spacing_khz is not None]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "bandwidth_mhz" not in state:  # an earlier release pickled it
            self.bandwidth_mhz = implied_bandwidth_mhz(self)


register("waveform", "nr")(OFDM.nr)


def implied_bandwidth_mhz(ofdm: OFDM) -> float | None:
    """The channel bandwidth of a waveform that `OFDM.nr` made in a release that did not keep it."""
    return nr_bandwidth_mhz(ofdm.num_subcarriers, ofdm.spacing_khz, ofdm.prefix, ofdm.fft_size)


def _checked_bandwidth(bandwidth_mhz: float, ofdm: OFDM) -> float:
    bandwidth_mhz = check_number("bandwidth_mhz", bandwidth_mhz, "(0, inf)")
    subcarriers, spacing_mhz = subcarriers_of(ofdm), spacing_of(ofdm, "a channel bandwidth") / 1e6
    first, last = (subcarriers.lowest + subcarriers.occupied[end] for end in (0, -1))
    needed_mhz = max(-2 * first, 2 * last, last - first + 1) * spacing_mhz
    widest_mhz = 2 * ofdm.num_subcarriers * spacing_mhz
    if not needed_mhz * (1 - 1e-9) <= bandwidth_mhz <= widest_mhz:
        raise ValueError(
            f"bandwidth_mhz: expected a channel that holds the used subcarriers and is at most twice as wide "
            f"as all subcarriers, so {needed_mhz:g} to {widest_mhz:g}, got {bandwidth_mhz:g}"
        )
    return bandwidth_mhz


def as_ofdm(ofdm: object) -> OFDM:
    if not isinstance(ofdm, OFDM):
        raise TypeError(f"ofdm: expected a waveform such as OFDM(num_subcarriers=64), got {ofdm!r:.80}")
    return ofdm


def subcarriers_of(ofdm: OFDM) -> Subcarriers:
    return Subcarriers(ofdm.num_subcarriers, ofdm.unused)


def samples_per_used_subcarrier(ofdm: OFDM) -> float:
    """T / U, which is the oversampling factor if all subcarriers are used."""
    return ofdm.oversampling * (ofdm.num_subcarriers / subcarriers_of(ofdm).num_used)


def spacing_of(ofdm: OFDM, need: str) -> float:
    """The subcarrier spacing in Hz. `need` says in the error message what it is needed for."""
    if ofdm.spacing_khz is None:
        raise ValueError(
            f"spacing_khz: expected one for {need}, got none; give it to the waveform, or use nr"
        )
    return 1e3 * ofdm.spacing_khz


def delays_in_symbols(ofdm: OFDM, num_taps: int, delays_ns: Tensor | None) -> Tensor:
    """The delays as fractions of an OFDM symbol. Without `delays_ns`, the taps are 1/K of a symbol apart."""
    if delays_ns is None:
        return torch.arange(num_taps, dtype=torch.float64) / ofdm.num_subcarriers
    return delays_ns * (1e-9 * spacing_of(ofdm, "delays in ns"))


def _delays_of(taps: Tensor, delays_ns: Array | list[float]) -> Tensor:
    """Check the delays of these taps, and return them as `(D,)` or with as many axes as the taps."""
    given = as_delays("delays_ns", delays_ns)
    delays = given
    if given.ndim == 1:
        delays = given[:, None, None]
    elif given.ndim < taps.ndim:
        delays = given.unsqueeze(-1)
    sizes = zip(reversed(delays.shape), reversed(taps.shape), strict=False)
    broadcasts = 3 <= delays.ndim <= taps.ndim and all(size in (1, full) for size, full in sizes)
    if not broadcasts or delays.shape[-3] != taps.shape[-3]:
        raise ValueError(
            f"delays_ns: expected the shape ({taps.shape[-3]},) for one delay per tap, "
            f"{tuple(taps.shape[:-1])} for delays per user or {tuple(taps.shape)} for delays per antenna, "
            f"got {tuple(given.shape)}"
        )
    delays = without_padding("delays_ns", delays, taps)
    check_nanoseconds("delays_ns", delays, warn_only=given.ndim == 1)  # earlier releases accepted these
    return delays.flatten() if given.ndim == 1 else delays[(None,) * (taps.ndim - delays.ndim)]


def check_subcarriers(name: str, tensor: Tensor, axis: int, ofdm: OFDM) -> None:
    if tensor.shape[axis] != ofdm.num_subcarriers:
        raise ValueError(
            f"{name}: expected the waveform's {ofdm.num_subcarriers} subcarriers on axis {axis}, got shape "
            f"{tuple(tensor.shape)}; set the waveform's num_subcarriers to match"
        )


def blanked(name: str, values: Array, axis: int, ofdm: OFDM | None) -> Tensor:
    """Set the unused subcarriers to zero, even if they hold NaN. The caller checks the shape."""
    tensor = as_tensor(name, values)
    if ofdm is None or tensor.ndim < -axis or tensor.shape[axis] != as_ofdm(ofdm).num_subcarriers:
        return tensor
    return subcarriers_of(ofdm).blank(tensor, axis)


def used_channel(h: Array, ofdm: OFDM | None) -> Tensor:
    """Check a wideband channel `(..., K, M, N)`, and return its used subcarriers, `(..., U, M, N)`."""
    h = as_wideband_channel(h, ofdm)
    subcarriers = Subcarriers(h.shape[-3]) if ofdm is None else subcarriers_of(ofdm)
    h = subcarriers.select(h, -3)
    warn_of_empty_channel("h", h, subcarriers)
    return h


def used_symbols(s: Array, ofdm: OFDM | None) -> Tensor:
    """Check wideband symbols `(..., L, K, M)`, and return their used subcarriers, `(..., L, U, M)`."""
    s = as_symbols(blanked("s", s, -2, ofdm), "num_symbols", "num_subcarriers", "num_users")
    subcarriers = Subcarriers(s.shape[-2])
    if ofdm is not None and ofdm.unused:
        check_subcarriers("s", s, -2, ofdm)
        subcarriers = subcarriers_of(ofdm)
    s = subcarriers.select(s)
    warn_of_empty_symbols(s, subcarriers)
    return s


def as_wideband_channel(h: Array, ofdm: OFDM | None) -> Tensor:
    h = as_complex("h", blanked("h", h, -3, ofdm), "num_users", "num_antennas")
    if h.ndim == 2:
        raise ValueError(
            f"h: expected a wideband channel (..., subcarriers, users, antennas), got the flat "
            f"{tuple(h.shape)}; draw one with Multipath, or make it one tap with ofdm.response(h[None])"
        )
    if ofdm is not None:
        check_subcarriers("h", h, -3, as_ofdm(ofdm))
    return h


def as_samples(x: Array, ofdm: OFDM, exactly: bool = False) -> Tensor:
    """OFDM symbols in time: on the waveform's grid or, unless `exactly`, on any that holds the band."""
    x = as_complex("x", x, "num_symbols", "num_samples", "num_antennas")
    if x.shape[-2] != ofdm.fft_size if exactly else x.shape[-2] < ofdm.num_subcarriers:
        expected = ofdm.fft_size if exactly else f"{ofdm.num_subcarriers} or more"
        raise ValueError(f"x: expected {expected} samples per symbol on axis -2, got shape {tuple(x.shape)}")
    return x


def symbols_at_a_time(size: int, x: Tensor) -> int:
    """How many OFDM symbols of `x` pass the amplifiers together, where each has `size` samples."""
    return max(1, chunk_size(_CHUNK, x) // (size * x.shape[-1]))
