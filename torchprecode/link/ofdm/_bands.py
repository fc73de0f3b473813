"""Where the wanted channel and the adjacent channels of a waveform lie, and the power in each of them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchprecode._modes import full_precision
from torchprecode.link.ofdm._filters import Passband, Window, filter_weights
from torchprecode.link.ofdm._subcarriers import Subcarriers
from torchprecode.link.ofdm._waveform import OFDM, subcarriers_of


@dataclass(frozen=True)
class Bands:
    """The wanted channel and its adjacent channels. All frequencies are in subcarrier spacings.

    On an NR carrier they are those of 3GPP TS 38.104, clause 6.6.3: each filter is as wide as the carrier's
    subcarriers, the adjacent channels lie one and two channel bandwidths away, and the stream is measured.

    Any other waveform has no channel bandwidth. Its adjacent channels touch the occupied band, and each OFDM
    symbol is measured alone, so that only the amplifiers' spectral regrowth counts.

    Attributes:
        subcarriers: The subcarriers of the waveform.
        bandwidth: The channel bandwidth of an NR carrier.
        window: The window with which the symbols of an NR carrier are joined.
    """

    subcarriers: Subcarriers
    bandwidth: float | None = None
    window: Window | None = None

    @property
    def width(self) -> int:
        """The width of each measurement filter."""
        if self.bandwidth is not None and self.subcarriers.count <= self.bandwidth:
            return self.subcarriers.count  # unused subcarriers do not make a carrier narrower
        return len(self.subcarriers.occupied)

    @property
    def centre(self) -> float:
        if self.bandwidth is not None:
            return 0.0
        return self.subcarriers.lowest + self.subcarriers.occupied.start + (self.width - 1) / 2

    @property
    def spacing(self) -> float:
        """The distance between the centres of two neighbouring channels."""
        return self.width if self.bandwidth is None else self.bandwidth

    @property
    def orders(self) -> tuple[int, ...]:
        """The number of spacings from the wanted channel to each measured channel, in rising order."""
        return (-1, 0, 1) if self.bandwidth is None else (-2, -1, 0, 1, 2)

    def powers(self, by_bin: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The power of the worst adjacent channel below, the wanted power, and the worst power above.

        `by_bin` holds the power of each bin in the order of the FFT, `(..., size)`. The results are `(...)`.
        """
        return self.worst_sides(self.behind(self._passbands(), by_bin))

    def filters(self, size: int) -> Tensor:
        """The fraction of each bin's power that falls into each measured channel, `(size, channels)`."""
        return filter_weights(self._passbands(), self.window, size)

    def worst_sides(self, powers: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The results of `powers`, from the power in each measured channel, `(..., channels)`."""
        wanted = self.orders.index(0)
        return powers[..., :wanted].amax(-1), powers[..., wanted], powers[..., wanted + 1 :].amax(-1)

    def adjacent_fraction(self, size: int) -> Tensor:
        """The fraction of each bin's power that falls into any adjacent channel, `(size,)`."""
        adjacent = [index for index, order in enumerate(self.orders) if order]
        return self.filters(size)[:, adjacent].sum(-1)

    @full_precision
    def behind(self, passbands: tuple[Passband, ...], by_bin: Tensor) -> Tensor:
        """The power behind any filters, `(..., filters)`."""
        return by_bin @ filter_weights(passbands, self.window, by_bin.shape[-1]).to(by_bin)

    def _passbands(self) -> tuple[Passband, ...]:
        centres = [self.centre + order * self.spacing for order in self.orders]
        return tuple((centre - self.width / 2, centre + self.width / 2) for centre in centres)


def leakage_of(below: Tensor, within: Tensor, above: Tensor) -> Tensor:
    """The power of the worst adjacent channel over the wanted power. It is 0 for a silent signal."""
    return below.maximum(above) / within.clamp(min=torch.finfo(within.dtype).tiny)


def bands_of(ofdm: OFDM) -> Bands:
    if ofdm.bandwidth_mhz is None or ofdm.spacing_khz is None:
        return Bands(subcarriers_of(ofdm))
    window = ofdm.prefix / ofdm.fft_size, ofdm.ramp / ofdm.fft_size
    return Bands(subcarriers_of(ofdm), 1e3 * ofdm.bandwidth_mhz / ofdm.spacing_khz, window)
