"""The wideband link of sweeps and trainings."""

import math
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_number
from torchprecode.link._link import Link, LinkOutput, has_wideband_axis
from torchprecode.link._power import antenna_limits
from torchprecode.link.metrics._spectrum import leakage_ratio_db, peak_ratio_db
from torchprecode.link.ofdm._amplification import amplifier_size
from torchprecode.link.ofdm._bands import bands_of, leakage_of
from torchprecode.link.ofdm._empty import warn_of_empty_channel
from torchprecode.link.ofdm._mask import mask_powers
from torchprecode.link.ofdm._prefix import check_responses
from torchprecode.link.ofdm._transmission import Transmitted, transmit
from torchprecode.link.ofdm._waveform import (
    OFDM,
    as_wideband_channel,
    blanked,
    check_subcarriers,
    subcarriers_of,
)

# Run folders store sums on these two grids, so the grids must not change.
SPECTRUM_EDGES = [index / 16 for index in range(-40, 41)]  # from the centre, in channel spacings
PEAK_LEVELS_DB = [index / 4 for index in range(57)]


def link_class(waveform: str | OFDM | None) -> type[Link]:
    """The kind of link for a `waveform` setting, whose options need not be complete yet."""
    return Link if waveform in (None, "none") else OFDMLink


def check_wideband_axes(axes: str | None) -> None:
    if not has_wideband_axis(axes):
        raise ValueError(
            "axes: expected a k for the subcarriers or a t for the taps, or a p for the paths, "
            f"since there is a waveform, got {axes!r}"
        )


class OFDMLink(Link):
    """Sends OFDM symbols through the amplifiers at their own rate, and through a channel per subcarrier.

    Beside what every link measures, it measures:

    - `band_powers`, `(B, 3)`: the powers in the worst adjacent channel below, in the wanted channel and in
      the worst adjacent channel above, as `Bands` defines them;
    - `antenna_leakage`, `(B,)`: the leaked power over the wanted power at the worst antenna;
    - `mask_powers`, on an NR carrier only: the power behind each filter of the emission mask;
    - `spectrum`: the mean density between each two of the `SPECTRUM_EDGES`, times 1/16 of a filter's width;
    - `papr_db`, `(B,)`: the mean PAPR at the amplifiers' input;
    - `papr_ccdf`: the fraction of OFDM symbols whose PAPR exceeds each of the `PEAK_LEVELS_DB`.
    """

    wideband = True
    default_channel_model = "multipath"
    channel_hint = "the waveform needs one matrix per subcarrier"
    signal_hint = "the scheme and the waveform need the same samples per symbol, so match their oversampling"

    def __init__(self, ofdm: OFDM) -> None:
        self.ofdm = ofdm

    @property
    def measures_stream(self) -> bool:
        return self.ofdm.bandwidth_mhz is not None

    def adjacent_channels(self) -> list[list[float]]:
        bands = bands_of(self.ofdm)
        half_width = bands.width / bands.spacing / 2
        return [[order - half_width, order + half_width] for order in bands.orders if order]

    def unsuited_scheme(self, name: str) -> str:
        others = ", ".join(self.registered("scheme"))
        return f"scheme {name} has no wideband form; use one of {others}, or no waveform"

    def unsuited_channel_model(self, name: str) -> str:
        return f"channel_model: {name} is flat; with a waveform use multipath, which is flat for num_taps=1"

    def check(self, pa: nn.Module | None) -> None:
        amplifier_size(self.ofdm, pa)

    def context(self) -> dict[str, Any]:
        return {"ofdm": self.ofdm}

    def channel_shape(self, num_users: int, num_antennas: int) -> tuple[int, ...]:
        return self.ofdm.num_subcarriers, num_users, num_antennas

    def symbol_shape(self, num_vectors: int, num_users: int) -> tuple[int, ...]:
        return self._num_symbols(num_vectors), self.ofdm.num_subcarriers, num_users

    def data_shape(self, num_vectors: int, num_users: int) -> tuple[int, ...]:
        return self._num_symbols(num_vectors), subcarriers_of(self.ofdm).num_used, num_users

    def select(self, values: Tensor, axis: int = -2) -> Tensor:
        return subcarriers_of(self.ofdm).select(values, axis)

    def spread(self, values: Tensor, axis: int = -2) -> Tensor:
        return subcarriers_of(self.ofdm).spread(values, axis)

    def blanked(self, name: str, values: Array, axis: int = -2) -> Tensor:
        return blanked(name, values, axis, self.ofdm)

    def signal_shape(self, num_vectors: int, num_antennas: int) -> tuple[int, ...]:
        return self._num_symbols(num_vectors), self.ofdm.fft_size, num_antennas

    def as_channels(self, h: Array) -> Tensor:
        h = as_wideband_channel(h, self.ofdm)
        return h.reshape(-1, *h.shape[-3:])

    def check_file_axes(self, axes: str | None) -> None:
        if axes is not None:  # a path list in Sionna's layout needs no axes
            check_wideband_axes(axes)

    def check_channels(self, name: str, h: Tensor) -> None:
        check_subcarriers(name, h, -3, self.ofdm)
        warn_of_empty_channel(name, self.select(h, -3), subcarriers_of(self.ofdm))
        check_responses(h, self.ofdm)

    def channels_from_taps(self, taps: Tensor, spacing_ns: float | None, max_bytes: int) -> Tensor:
        needed = taps.nbytes // taps.shape[1] * self.ofdm.num_subcarriers
        if needed > max_bytes:
            raise ValueError(
                f"max_bytes: expected at most {max_bytes} bytes of frequency responses, got {needed}; "
                "raise max_bytes"
            )
        nonzero = taps.flatten(2).any(-1).any(0).nonzero()  # the file may pad the taps with zeros
        num_taps = int(nonzero.max()) + 1 if len(nonzero) else 1
        delays = None
        if spacing_ns is not None:
            delays = torch.arange(num_taps).double() * check_number("tap_spacing_ns", spacing_ns, "(0, inf)")
        return self.ofdm.response(taps[:, :num_taps], delays)

    def carry(self, x: Tensor, h: Tensor, power: Tensor, pa: nn.Module | None) -> LinkOutput:
        subcarriers, h = subcarriers_of(self.ofdm), self.select(h, -3)
        warn_of_empty_channel("h", h, subcarriers)
        by_symbol = transmit(x.flatten(0, 1), self.limits(power.repeat_interleave(x.shape[1])), self.ofdm, pa)
        sent = Transmitted(*(part.unflatten(0, x.shape[:2]) for part in by_symbol))
        y = (sent.data.to(h.dtype).transpose(1, 2) @ h.mT).transpose(1, 2) * math.sqrt(subcarriers.num_used)

        spectrum = sent.spectrum.mean(1)
        peaks = antenna_limits(self.limits(power), sent.data.flatten(1, 2), "x").sqrt()
        papr_db = peak_ratio_db(sent.peak_power, sent.mean_power).flatten(1)
        exceeds_level = papr_db.unsqueeze(-1) > papr_db.new_tensor(PEAK_LEVELS_DB)
        measured = {
            "radiated": spectrum.sum(-1),
            "consumed": (peaks * sent.amplitude.mean(1)).sum(-1),
            "clipped": sent.clipped.mean((1, 2)),
            "papr_db": papr_db.mean(1),
            "papr_ccdf": exceeds_level.to(papr_db).mean(1),
        }
        return LinkOutput(y.flatten(1, 2), measured | self._leakage(spectrum, sent.filtered))

    def batch_aclr_db(self, output: LinkOutput) -> Tensor:
        return leakage_ratio_db(*(band.mean() for band in output.measured["band_powers"].unbind(-1)))

    def _num_symbols(self, num_vectors: int) -> int:
        return -(-num_vectors // subcarriers_of(self.ofdm).num_used)

    def _leakage(self, spectrum: Tensor, filtered: Tensor) -> dict[str, Tensor]:
        """The measurements of the array's power by bin, and of the antennas' filtered powers."""
        bands = bands_of(self.ofdm)
        cells = tuple(pairwise(bands.centre + edge * bands.spacing for edge in SPECTRUM_EDGES))
        measured = {
            "band_powers": torch.stack(bands.powers(spectrum), -1),
            "antenna_leakage": leakage_of(*(band.mean(1) for band in bands.worst_sides(filtered))).amax(-1),
            "spectrum": bands.behind(cells, spectrum.detach()) * (bands.width / bands.spacing),
        }
        if self.measures_stream:
            measured["mask_powers"] = mask_powers(spectrum.detach(), self.ofdm)
        return measured
